"""Sort file names into series: names that differ only in their numbers."""

from __future__ import annotations

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from statistics import median_low

from projcal.scan.folder.time_stamps import TimeStamps, find_time_stamps
from projcal.scan.formats.registry import DICOM, format_of, split_ending
from projcal.scan.listing import natural_key
from projcal.scan.scanners.sidefile import SideFile

_NUMBER = re.compile(r"([-+]*[0-9]+(?:[.,][0-9]+|p[0-9]+(?=_?deg))?)")
_UNIT_AFTER = re.compile(r"[ _]?(deg(rees?|s)?|°|º|grad)(?![a-z])")
_WORD_BEFORE = re.compile(r"(?<![a-z])(angle|ang|theta|omega|phi|winkel|deg)[ _=]?$")
# DICOM files are often named by an identifier or a checksum, which says nothing about their order.
_IDENTIFIER = re.compile(r"[0-9]+(\.[0-9]+){4,}|(?=[-0-9]*[a-f])[-0-9a-f]{16,}")
# A lone file this many steps beyond the others is an extra view, not the end of a long gap.
_STRAY_STEPS = 10
# Any step with a fraction puts decimals in at least half of the names; this is far fewer.
_RARE = 0.1


@dataclass(frozen=True)
class NameField:
    """One number that varies from name to name. Its values are `units` / 10 ** `decimals`."""

    position: int
    units: list[int]
    decimals: int
    is_angle: bool  # the name says so

    @property
    def unique(self) -> bool:
        return len(set(self.units)) == len(self.units)


@dataclass
class Series:
    """Names relative to `folder`, each split into text, number, text, ..., text."""

    folder: Path
    names: list[str]
    parts: list[list[str]]
    planes: Sequence[tuple[str, int]] = ()  # the file and the page of each view, where the files state them

    def is_named_in(self, side: SideFile) -> bool:
        return side.claims(self.folder, self.names[0])

    def paths(self) -> list[str]:
        folder = os.path.join(self.folder, "")  # noqa: PTH118
        return [folder + name for name in self.names]

    @cached_property
    def prefix(self) -> str:
        return common_start(self.names)

    @cached_property
    def pattern(self) -> str:
        """The only name, or the names with a star for what varies."""
        if len(self.names) == 1:
            return self.names[0]
        ending = common_start([name[len(self.prefix) :][::-1] for name in self.names])[::-1]
        return f"{self.prefix}*{ending}"

    @cached_property
    def times(self) -> TimeStamps | None:
        """The time in each name. A bare number is one only if it does not do as a count."""
        stamps = find_time_stamps(["".join(parts) for parts in self.parts])
        if stamps is None:
            return None
        varying = [field for field in self._all_fields if self._lies_in(field, stamps)]
        if len(varying) != 1:
            return stamps
        start, end = self._span(varying[0])
        is_bare = stamps.span[1] - stamps.span[0] <= end - start
        return None if _is_count(varying[0], stamps, is_bare) else stamps

    @cached_property
    def fields(self) -> list[NameField]:
        """The numbers that vary, other than those of a time stamp."""
        if not (stamps := self.times):
            return self._all_fields
        return [f for f in self._all_fields if not (self._lies_in(f, stamps) or self._is_fraction(f, stamps))]

    @cached_property
    def _all_fields(self) -> list[NameField]:
        found = (self._field(position) for position in range(1, len(self.parts[0]), 2))
        return [field for field in found if field and len(set(field.units)) > 1]

    def _span(self, field: NameField) -> tuple[int, int]:
        """Where the number stands in the first name."""
        ends = list(accumulate(map(len, self.parts[0])))
        return ends[field.position - 1], ends[field.position]

    def _lies_in(self, field: NameField, stamps: TimeStamps) -> bool:
        start, end = self._span(field)
        return start < stamps.span[1] and end > stamps.span[0]

    def _is_fraction(self, field: NameField, stamps: TimeStamps) -> bool:
        """In 12-03-59_250 the last number counts milliseconds, unless it goes up by one from name to name."""
        digits = len(self.parts[0][field.position].lstrip("+-"))
        if (
            self._span(field)[0] - stamps.span[1] > 1
            or digits not in (3, 6)
            or field.is_angle
            or field.decimals
        ):
            return False
        in_time = [unit for _, unit in sorted(zip(stamps.seconds, field.units, strict=True))]
        return median_low(b - a for a, b in pairwise(in_time)) not in (1, 2) and in_time != sorted(in_time)

    def subset(self, members: Iterable[int]) -> Series:
        chosen = list(members)
        return Series(self.folder, [self.names[at] for at in chosen], [self.parts[at] for at in chosen])

    def _field(self, position: int) -> NameField | None:
        texts = [parts[position] for parts in self.parts]
        if len(set(texts)) == 1:
            return None
        digits = [text.lstrip("+-") for text in texts]
        signs = [text[: len(text) - len(rest)] for text, rest in zip(texts, digits, strict=True)]
        # Dashes that every name has are a separator; one more is a minus.
        separator = common_start(signs)
        pieces = [re.split("[.,p]", text) for text in digits]
        decimals = max(len(piece[1]) if piece[1:] else 0 for piece in pieces)
        before, after = self.parts[0][position - 1], self.parts[0][position + 1]
        is_angle = bool(_UNIT_AFTER.match(after) or _WORD_BEFORE.search(_without_unit(before, position)))
        if is_angle and before.endswith(("_", " ", "=")):
            separator = ""
        if (
            decimals
            and not is_angle
            and len({piece[0] for piece in pieces}) == 1
            and all(p[1:] for p in pieces)
        ):
            # In scan2.0001 the point is a separator.
            return NameField(position, [int(piece[1]) for piece in pieces], 0, False)
        units = [int(piece[0] + "".join(piece[1:]).ljust(decimals, "0")) for piece in pieces]
        minus = [sign[len(separator) :].endswith("-") for sign in signs]
        return NameField(
            position, [-u if m else u for u, m in zip(units, minus, strict=True)], decimals, is_angle
        )


def _is_count(field: NameField, stamps: TimeStamps, is_bare: bool) -> bool:
    """Read as a count, a time jumps by 40 at each full minute. `is_bare` says that no date stands apart."""
    steps, pauses = ([b - a for a, b in pairwise(sorted(own))] for own in (field.units, stamps.seconds))
    step, pause = median_low(steps), median_low(pauses)
    if is_bare and (min(field.units) <= 1 or max(pauses) > _STRAY_STEPS * pause):
        return True  # sub-scans count from 000000 and from 010000
    is_even = step > 0 and all(own % step == 0 for own in steps)
    return is_even and round(max(steps) * pause, 3) <= round(max(pauses) * step, 3)


def _without_unit(text: str, position: int) -> str:
    """In 9deg_3 the unit belongs to the first number."""
    unit = _UNIT_AFTER.match(text) if position > 1 else None
    return text[unit.end() :] if unit else text


def common_start(texts: list[str]) -> str:
    first, last = min(texts, default=""), max(texts, default="")
    return first[: next((at for at, letter in enumerate(first) if letter != last[at]), len(first))]


def find_series(folder: Path, names: Iterable[str]) -> list[Series]:
    """Every name lands in exactly one series, if need be in one of its own."""
    groups: dict[tuple[str, ...], Series] = {}
    for name in names:
        stem, kind = split_ending(name.lower())[0], format_of(name)
        is_identifier = kind in (DICOM, None) and _IDENTIFIER.search(stem)
        parts = [""] if is_identifier else _NUMBER.split(stem)
        key = (kind.title if kind else "", *parts[::2])
        if key not in groups:
            groups[key] = Series(folder, [], [])
        groups[key].names.append(name)
        groups[key].parts.append(parts)
    found = [series for group in groups.values() for series in _split(group)]
    return sorted(found, key=lambda series: natural_key(series.names[0]))


def _split(series: Series) -> list[Series]:
    fields = series.fields
    labels: list[object] = []
    if len(fields) > 1 and not any(field.unique for field in fields):
        # Sub-scans, or repeats of each view: the number with the fewest values tells them apart.
        labels = list(min(fields, key=lambda field: len(set(field.units))).units)
        if 2 * len(set(labels)) > len(labels):
            return [series]
    elif len(fields) == 1 and fields[0].decimals and not fields[0].is_angle:
        # p_180.0 does not belong among p_0 to p_119.
        whole = [parts[fields[0].position].lstrip("+-").isdigit() for parts in series.parts]
        labels = list(whole) if whole.count(False) <= _RARE * len(whole) else []
    elif len(fields) == 1 and not fields[0].is_angle:
        labels = _by_spelling(series, fields[0])
        if len(set(labels)) < 2:
            labels = _by_run(fields[0].units)
    members = defaultdict(list)
    for index, label in enumerate(labels):
        members[label].append(index)
    if len(members) < 2:
        return [series]
    return [part for chosen in members.values() for part in _split(series.subset(chosen))]


def _by_spelling(series: Series, field: NameField) -> list[object]:
    """p_180 does not belong among p_0000 to p_0359, nor are p-1, p-2 the negatives of p1, p2."""
    if min(field.units) < 0:
        mirrored = 0 not in field.units and 1 in field.units and -1 in field.units
        return [mirrored and unit < 0 for unit in field.units]
    digits = [parts[field.position].lstrip("+-") for parts in series.parts]
    padded = Counter(len(text) for text in digits if text[0] == "0" and len(text) > 1)
    if not padded:
        return []
    width = padded.most_common(1)[0][0]
    # A prefix may end in a zero, as in p_01 ... p_09, p_010: then no number comes twice or is far off.
    if field.unique and max(field.units) - min(field.units) < 2 * len(digits) and len(padded) > 1:
        return []
    short = sum(len(text) < width for text in digits)
    usual = width if short < padded[width] else 0
    return [
        len(text) if text[0] == "0" and len(text) > 1 else usual if len(text) >= width else 0
        for text in digits
    ]


def _by_run(units: list[int]) -> list[object]:
    """Part the numbers where a prefix that ends in digits changes, and before a lone straggler."""
    numbers = sorted(set(units))
    step = median_low(b - a for a, b in pairwise(numbers))
    runs, start = {numbers[0]: numbers[0]}, numbers[0]
    for index, (before, number) in enumerate(pairwise(numbers)):
        gap = (number - before) / step
        lone = index in (0, len(numbers) - 2) and gap > _STRAY_STEPS
        restarts = (
            gap > _STRAY_STEPS and number % 1000 == start % 1000 <= 1 and before - start < number - before
        )
        if lone or restarts or gap > _STRAY_STEPS * len(numbers):
            start = number
        runs[number] = start
    return [runs[unit] for unit in units]
