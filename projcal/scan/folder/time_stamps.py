"""Times of day in file names, as cameras and grabbers write them in place of a running number."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

_DATE = r"(?P<year>(?:19|20)\d\d)[-_.]?(?P<month>\d\d)[-_.]?(?P<day>\d\d)(?:[-_ t]+|[ _]at[ _])?"
_CLOCK = r"(?P<hour>[01]\d|2[0-3])[-_.:h]?(?P<minute>[0-5]\d)[-_.:m]?(?P<second>[0-5]\d)"
_FRACTION = r"(?:[.,]?(?P<fraction>\d{3}|\d{6}|(?<=[.,])\d+))?"
_UNIX = r"(?P<unix>1[3-9]\d{8})"
_STAMPS = [re.compile(rf"(?<!\d){form}{_FRACTION}(?!\d)") for form in (_DATE + _CLOCK, _UNIX, _CLOCK)]
_DAY_S = 86400


class TimeStamps(NamedTuple):
    seconds: list[float]  # of each name
    span: tuple[int, int]  # where the stamp stands in the first name


def find_time_stamps(stems: Sequence[str]) -> TimeStamps | None:
    """None unless every name has a stamp, and the time passes from name to name."""
    for form in _STAMPS:
        for place, first in enumerate(form.finditer(stems[0])):
            seconds = _all_seconds(form, place, stems)
            if seconds and len({int(own) for own in seconds}) > 1 and 2 * len(set(seconds)) > len(stems):
                return TimeStamps(seconds, first.span())
    return None


def _all_seconds(form: re.Pattern[str], place: int, stems: Sequence[str]) -> list[float] | None:
    seconds = []
    for stem in stems:
        try:
            seconds.append(_seconds(list(form.finditer(stem))[place].groupdict()))
        except (IndexError, ValueError):
            return None
    if max(seconds) < _DAY_S:
        # With no date, a scan over midnight shows by a gap of most of a day.
        gap, morning_ends = max(((b - a, a) for a, b in pairwise(sorted(seconds))), default=(0, 0))
        return [own + _DAY_S * (gap > _DAY_S / 2 and own <= morning_ends) for own in seconds]
    return seconds


def _seconds(parts: dict[str, str | None]) -> float:
    number = {name: int(text) for name, text in parts.items() if text}
    fraction = float(f"0.{parts['fraction'] or 0}")
    if "unix" in number:
        return number["unix"] + fraction
    days = date(number["year"], number["month"], number["day"]).toordinal() if "year" in number else 0
    return days * _DAY_S + number["hour"] * 3600 + number["minute"] * 60 + number["second"] + fraction
