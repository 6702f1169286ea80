"""The stage that decides how a scan's stored values become transmission."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import ceil
from typing import Any, get_args
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from projcal.arguments import check_choice, check_number, check_switch, check_type
from projcal.errors import InputError
from projcal.exposure.beam import find_beam
from projcal.exposure.polarity import find_polarity
from projcal.exposure.response import Polarity, Response, ValueKind, find_response
from projcal.findings import Finding, concerns, note, ranked, warning
from projcal.plain_data import as_settings
from projcal.sampling import spread
from projcal.scan import Scan
from projcal.scan.pixels import bright_level, mend
from projcal.scan.reader import CLOSE_LOOK, QUICK_LOOK, Reader

SAMPLED_VIEWS = 8
LIT_QUANTILE = 0.8  # of the views' levels, which passes over blank views
MIN_TRANSMISSION = 1e-4  # line integrals stop here: below it a detector gives only noise
# What is in question for a volume, but not for the centres of markers once those are found
ONLY_FOR_VOLUMES = ("no-flats", "open-beam-assumed", "polarity-guessed", "unknown-scale", "stated-curve")

_POLARITY_OF: dict[ValueKind, Polarity] = {"counts": "dark", "negative": "bright"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Exposure:
    """What turns the stored pixels of one scan into transmission. Made by `expose`.

    Attributes
    ----------
    beam : (rows, columns) array
        The intensity of the open beam, less the dark. NaN marks a bad pixel.
    dark : (rows, columns) array or None
    from_flats : bool
        Whether `beam` comes from flats.
    findings : tuple of Finding
        What was chosen and what is in question, with the findings of the scan.
    """

    response: Response
    beam: np.ndarray
    dark: np.ndarray | None = None
    from_flats: bool = False
    findings: tuple[Finding, ...] = ()
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def polarity(self) -> Polarity:
        """How matter looks in the stored images: "dark" or "bright"."""
        return self.response.polarity

    @property
    def values(self) -> ValueKind:
        """What the stored numbers are: "counts" (transmissions too), "negative" or "attenuation"."""
        return self.response.values

    def transmission(self, stored: np.ndarray, corners: np.ndarray | tuple[int, int] = (0, 0)) -> np.ndarray:
        """I / I0 of a frame, or of one or n windows whose first pixels (x, y) are `corners`."""
        left, top = np.transpose(corners)
        values = self.response.intensity(stored)
        if self.dark is not None:
            values -= sliding_window_view(self.dark, stored.shape[-2:])[top, left]
        values /= sliding_window_view(self.beam, stored.shape[-2:])[top, left]
        return values

    def line_integrals(
        self, stored: np.ndarray, corners: np.ndarray | tuple[int, int] = (0, 0)
    ) -> np.ndarray:
        """Like `transmission`, but -log of it, with bad pixels mended and 0 where no beam falls."""
        values = mend(self.transmission(stored, corners), core=1)
        np.clip(values, np.float32(MIN_TRANSMISSION), np.finfo(np.float32).max, out=values)
        return np.negative(np.log(values, out=values), out=values)

    def __repr__(self) -> str:
        return "\n".join(finding.message for finding in reversed(remarks_on(self)))


def remarks_on(exposure: Exposure) -> list[Finding]:
    """What is in question, and what was chosen."""
    return concerns(exposure.findings) + [own for own in exposure.findings if own.code == "exposure"]


def expose(
    scan: Scan,
    *,
    polarity: Polarity | None = None,
    values: ValueKind | None = None,
    open_beam: float | None = None,
    stretch: bool = False,
    workers: int | None = None,
) -> Exposure:
    """Decide from a few of a scan's own views how its stored values become transmission.

    It serves scans of markers and of samples alike. Flats that were given to `open_scan` are applied,
    or refused if they show no beam.

    Parameters
    ----------
    scan : Scan
    polarity : "dark" or "bright", optional
        How matter looks in the stored images.
    values : "counts", "negative" or "attenuation", optional
        What the stored numbers are. Transmissions are counts, and attenuation is -log(I / I0).
    open_beam : float, optional
        The stored value of the open beam. By default that of the flats, or else the scanner's white
        level, or else that of the brightest parts.
    stretch : bool
        Take a very low contrast for an offset, and remove it. That suits markers, not volumes.
    workers : int, optional
        Threads; by default one per core.

    Returns
    -------
    Exposure
        Print it to see what was chosen.

    Examples
    --------
    >>> scan = projcal.open_scan("testdata/scan")
    >>> exposure = projcal.expose(scan)
    >>> exposure.values, exposure.polarity, exposure.from_flats
    ('counts', 'dark', False)
    >>> exposure.line_integrals(scan.read(0)).shape
    (160, 200)
    """
    check_type("scan", scan, Scan)
    settings = as_settings(polarity=polarity, values=values, open_beam=open_beam)
    polarity, sure = _stated_polarity(polarity, values), True
    if scan.logarithms and values is None:
        polarity, values = polarity or scan.logarithms.polarity, "attenuation"
    reader, look = Reader(scan, workers), CLOSE_LOOK if check_switch("stretch", stretch) else QUICK_LOOK
    _, frames = reader.binned(spread(scan.views, SAMPLED_VIEWS), look.binning(scan.shape), at_least=1)
    if polarity is None:
        polarity, sure = find_polarity(frames, scan.dtype, scan.flat, scan.dark)
    response = find_response(frames, scan.dtype, polarity, values, stretch=stretch)
    by_light = sorted(response.intensity(frames), key=bright_level)
    lit = by_light[ceil(LIT_QUANTILE * (len(by_light) - 1))]
    if open_beam is not None:
        open_beam = float(response.intensity(np.array([check_number("open_beam", open_beam)]))[0])
        if not open_beam > 0:
            raise InputError(f"An open_beam of {settings['open_beam']:g} is no beam. Give the value of air.")
    beam, dark, from_flats, about_beam = find_beam(scan, response, lit, open_beam)
    if not np.isfinite(beam[::3, ::3]).any() and bright_level(lit) > 0:
        raise InputError("The flats and darks leave no pixel with a beam. Give those of this scan, or none.")
    said = _what_was_chosen(response, from_flats, dark is not None, sure)
    if dark is None:
        said += _judge_white_level(response, scan.dtype)
    return Exposure(
        response=response,
        beam=beam,
        dark=dark,
        from_flats=from_flats,
        findings=ranked(scan.findings, reader.findings, said, about_beam),
        settings=settings,
    )


def _stated_polarity(polarity: Polarity | None, values: ValueKind | None) -> Polarity | None:
    check_choice("polarity", polarity, (*get_args(Polarity), None))
    check_choice("values", values, (*get_args(ValueKind), None))
    if values is None:
        return polarity
    implied = _POLARITY_OF.get(values, polarity or "bright")
    if polarity not in (None, implied):
        raise InputError(f"Matter is {implied} in values of the kind {values!r}. Leave out the polarity.")
    return implied


def _what_was_chosen(response: Response, from_flats: bool, has_dark: bool, sure: bool) -> list[Finding]:
    applied = " and ".join(["flats"] * from_flats + ["darks"] * has_dark) or "no flats"
    said = [
        note("exposure", f"Exposure: {response.values}, with matter {response.polarity}; {applied} applied.")
    ]
    if not sure:
        cause = (
            f"The views hardly show whether matter is dark or bright; it is taken to be {response.polarity}."
        )
        said.append(warning("polarity-guessed", f"{cause} Give --values or --polarity to settle it."))
    if response.logarithmic and abs(response.scale) != 1:
        cause = (
            "The views are taken to be attenuation in an unknown unit, so a volume has an arbitrary scale."
        )
        said.append(warning("unknown-scale", f"{cause} If they are not, give --values."))
    return said


def _judge_white_level(response: Response, dtype: np.dtype) -> list[Finding]:
    """A negative's darks hold its white. Without them only the largest number of its type is a safe guess."""
    if response.values != "negative" or (dtype.kind == "u" and response.zero == np.iinfo(dtype).max):
        return []
    cause = f"The views are taken to be a negative in which {response.zero:g} stands for no beam."
    return [warning("unknown-scale", f"{cause} If it is another number, give --darks, which show it.")]


_EXPOSURES: WeakKeyDictionary[Scan, dict[Polarity | None, Exposure]] = WeakKeyDictionary()


def remembered_exposure(scan: Scan, polarity: Polarity | None) -> Exposure:
    """`expose`, once for each scan, for callers that come back view by view."""
    known = _EXPOSURES.setdefault(scan, {})
    if polarity not in known:
        known[polarity] = expose(scan, polarity=polarity)
    return known[polarity]
