"""The open beam and the dark signal of a scan: its flats and darks, or else an even beam."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.exposure.response import Response
from projcal.findings import Finding, warning
from projcal.scan import Scan
from projcal.scan.pixels import bright_level, mark_bad_pixels

MIN_COUNTS = 2.0  # an open beam below this is a transmission, so it was divided by a flat
MIN_FLAT_COUNTS = 30.0  # more than any transmission or line integral
MAX_BRIGHTENING = 1.5  # a tube's output drifts by less between the flats and the views
FULL_TRANSMISSION = 0.8  # transmissions whose brightest parts reach this show the open beam
EVEN_AIR = 1.05  # the open beam varies by less over its brightest tenth
SHADOW = 0.8  # of the open beam; darker than any falloff towards the corners

NO_FLATS = warning(
    "no-flats",
    "The scan holds counts and has no flats, so the beam is taken to be even, which can give rings and "
    "cupping. Unless the scanner has corrected it already, give --flats (in Python, flats= of open_scan).",
)
NOT_APPLIED = warning(
    "flats-not-applied",
    "The views look corrected already, so the flats and darks beside them, which hold counts, are not "
    "applied. To apply the flats all the same, name them with --flats.",
)
PATTERN_APPLIED = warning(
    "flats-scaled",
    "The views look corrected already, and the given flats hold counts. The flats' pattern is applied, at "
    "the views' level. If that corrects them twice, give --flats none.",
)
UNLIT_FLATS = warning("flats-not-applied", "The flats show no beam, so they cannot be applied. Give others.")
DARKS_TOO_BRIGHT = warning(
    "darks-not-applied",
    "The darks are as bright as the views, so they are not subtracted from them. Check that they are darks "
    "of this scan, and that the scanner has not subtracted them already.",
)


class Beam(NamedTuple):
    """Intensities, each (rows, columns). NaN in `beam` marks a bad pixel."""

    beam: np.ndarray  # less the dark
    dark: np.ndarray | None
    from_flats: bool
    findings: tuple[Finding, ...]


def find_beam(scan: Scan, response: Response, lit: np.ndarray, open_beam: float | None) -> Beam:
    """`lit` holds the intensities of a typical view, and `open_beam` is the user's for I0."""
    level = bright_level(lit)
    normalised = response.logarithmic or (scan.dtype.kind == "f" and level < MIN_COUNTS)
    in_counts = [
        bright_level(image) > MIN_FLAT_COUNTS for image in (scan.flat, scan.dark) if image is not None
    ]
    if normalised and scan.dtype.kind == "f" and any(in_counts):
        return _beside_corrected_views(scan, *_even_level(response, lit, open_beam))
    flat, dark = (None if image is None else response.intensity(image) for image in (scan.flat, scan.dark))
    # A flat that is no brighter than the dark is a map of gains, which has no dark in it.
    if flat is not None and dark is not None and bright_level(flat) > bright_level(dark):
        flat -= dark
    findings: tuple[Finding, ...] = ()
    if dark is not None and not np.median(dark[::7, ::7]) < level:
        dark, findings = None, (DARKS_TOO_BRIGHT,)
    if flat is not None:
        mark_bad_pixels(flat)
        if bright_level(flat) > 0:
            scaled = _match_level(flat, 0.0 if dark is None else bright_level(dark), level, open_beam)
            return Beam(flat, dark, True, findings + scaled)
        findings += (UNLIT_FLATS,)
    if normalised:
        level, assumed = _even_level(response, lit, open_beam)
    else:
        level, assumed = open_beam or level, () if scan.corrected else (NO_FLATS,)
    beam = np.float32(level) if dark is None else np.float32(level) - dark
    beam = np.where(beam > 0, beam, np.float32(np.nan))
    return Beam(np.broadcast_to(beam, scan.shape), dark, False, findings + assumed)


def _match_level(
    flat: np.ndarray, offset: float, level: float, open_beam: float | None
) -> tuple[Finding, ...]:
    """Scale `flat` in place where it cannot be I0. It may be far brighter than a dense sample's views."""
    ratio = ((level if open_beam is None else open_beam) - offset) / bright_level(flat)
    if open_beam is None and ratio <= MAX_BRIGHTENING:
        return ()
    flat *= np.float32(ratio)
    cause = f"The views are {ratio:.3g} times as bright as the flats, which are scaled up to match."
    remedy = "If the views show no air, give the open beam's value with --open-beam."
    return (warning("flats-scaled", f"{cause} {remedy}"),) if open_beam is None else ()


def _beside_corrected_views(scan: Scan, level: float, assumed: tuple[Finding, ...]) -> Beam:
    """For flats and darks in counts, and views that hold transmissions or line integrals."""
    if scan.flat is None or "flats" not in scan.settings:
        return Beam(np.broadcast_to(np.float32(level), scan.shape), None, False, (NOT_APPLIED, *assumed))
    flat = scan.flat - (0 if scan.dark is None else scan.dark)
    mark_bad_pixels(flat)
    flat *= np.float32(level / (bright_level(flat) or 1))
    return Beam(flat, None, True, (PATTERN_APPLIED, *assumed))


def _even_level(
    response: Response, lit: np.ndarray, open_beam: float | None
) -> tuple[float, tuple[Finding, ...]]:
    """I0 for transmissions and line integrals, which have their own and need not show any air."""
    if open_beam is not None or response.logarithmic:
        return open_beam or 1.0, ()
    level = bright_level(lit)
    if level >= FULL_TRANSMISSION:
        return level, ()
    # Air is even, and lies beside something darker.
    darkest, brightest = np.quantile(lit, [0.02, 0.98])
    chosen, other = (
        (level, 1.0) if brightest < EVEN_AIR * level and darkest < SHADOW * level else (1.0, level)
    )
    cause = f"The views reach only {level:.2g}, and the open beam is taken to be {chosen:.2g}."
    remedy = f"If they show {'air' if chosen == 1 else 'no air'}, give --open-beam {other:.4g}."
    return chosen, (warning("open-beam-assumed", f"{cause} {remedy}"),)
