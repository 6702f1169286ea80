"""The open beam and the dark signal of a scan: its flats and darks, or else an even beam."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from projcal.errors import InputError
from projcal.exposure.response import Response
from projcal.findings import Finding, warning
from projcal.scan import Scan
from projcal.scan.pixels import bin_frame, bright_level, mark_bad_pixels

MIN_COUNTS = 2.0  # an open beam below this is a transmission, or a gain
MIN_FLAT_COUNTS = 30.0  # more than any transmission or line integral
MAX_FLAT_ATTENUATION = 0.3  # a flat that was saved as -log lies about 0
LEAST_TRANSMISSION = 1e-3  # no sample is scanned with less than this in its brightest parts
MAX_LEVEL_RATIO = 1.2  # a tube's output drifts by less between the flats and the views
USUAL_AIR = (0.8, 1.3)  # in transmissions, with that drift
NEARLY_AIR = 0.95
AIR_QUANTILES = (0.9, 0.98)  # the brightest tenth of the picture, without its hot pixels
EVEN_AIR = 1.05  # the open beam varies by less between those
SHADOW_SHARE = 0.15  # of the picture, which a sample beside air takes up at least
LIT_DARK = 0.1  # of the beam; a dark that is this much brighter than a shadow had some
SHADOW = 0.8  # of the open beam; darker than any falloff towards the corners

NO_FLATS = warning(
    "no-flats",
    "The scan holds counts and has no flats, so the beam is taken to be even, which can give rings and "
    "cupping. Unless the scanner has corrected it already, give --flats (in Python, flats= of open_scan). "
    "The brightest parts are taken for air; if the sample fills the view, give --open-beam.",
)
NOT_APPLIED = warning(
    "flats-not-applied",
    "The views look corrected already, so the flats and darks beside them, which are in another unit, are "
    "not applied. To apply the flats all the same, name them with --flats.",
)
PATTERN_APPLIED = warning(
    "flats-scaled",
    "The views look corrected already, and the given flats are in another unit. The flats' pattern is "
    "applied, at the views' level. If that corrects them twice, give --flats none.",
)
UNLIT_FLATS = warning(
    "flats-not-applied",
    "The flats show no more beam than a dark, so neither can be applied. Are flats and darks swapped?",
)
_GIVEN_FLATS_UNLIT = (
    "The given flats show no more beam than a dark. If flats and darks are swapped, swap them back. "
    "To do without flats, give --flats none."
)
DARKS_TOO_BRIGHT = warning(
    "darks-not-applied",
    "The darks are as bright as the views, or brighter than their shadows, so they are not subtracted. Check "
    "that the tube was off for them, and that the scanner has not subtracted them already.",
)

Findings = tuple[Finding, ...]


class Beam(NamedTuple):
    """Intensities, each (rows, columns). NaN in `beam` marks a bad pixel."""

    beam: np.ndarray  # less the dark
    dark: np.ndarray | None
    from_flats: bool
    findings: Findings


def find_beam(scan: Scan, response: Response, lit: np.ndarray, open_beam: float | None) -> Beam:
    """`lit` holds the binned intensities of a typical view, and `open_beam` is the user's for I0."""
    level = bright_level(lit)
    if _corrected_already(scan, response, level):
        return _beside_corrected_views(scan, *_own_open_beam(response, lit, open_beam))
    flat, dark = (None if image is None else response.intensity(image) for image in (scan.flat, scan.dark))
    findings: Findings = ()
    if (
        flat is not None
        and dark is not None
        and _are_both_lit(flat, dark, level)
        and not response.logarithmic
    ):
        dark, findings = None, (DARKS_TOO_BRIGHT,)
    if flat is not None:
        flat = _less_its_dark(flat, dark)
        if flat is None and "flats" in scan.settings:
            raise InputError(_GIVEN_FLATS_UNLIT)
        if flat is None:  # then the darks may be the flats
            dark, findings = None, (UNLIT_FLATS,)
    # A dark of zeros beside line integrals stands for the open beam, give or take the noise.
    if dark is not None and not np.median(dark[::7, ::7]) < level * (SHADOW if response.logarithmic else 1):
        dark, findings = None, (*findings, DARKS_TOO_BRIGHT)
    if dark is not None and not response.logarithmic and _outshines_shadows(dark, lit, level):
        dark, findings = None, (*findings, DARKS_TOO_BRIGHT)
    if flat is not None:
        return Beam(flat, dark, True, findings + _match_level(flat, dark, lit, open_beam, scan.dtype))
    if response.logarithmic or (scan.dtype.kind == "f" and level < MIN_COUNTS):
        level, assumed = _own_open_beam(response, lit, open_beam)
    elif open_beam is None and (white := _stated_white(scan, response, level)):
        level, assumed = white, ()
    else:
        level, assumed = open_beam or level, () if scan.corrected else (NO_FLATS,)
    beam = np.float32(level) if dark is None else np.float32(level) - dark
    beam = np.where(beam > 0, beam, np.float32(np.nan))
    return Beam(np.broadcast_to(beam, scan.shape), dark, False, findings + assumed)


def _stated_white(scan: Scan, response: Response, level: float) -> float | None:
    """The scanner's own I0, unless the views have since been saved in 8 bits, as a negative or brighter."""
    if scan.white_level is None or response.values != "counts" or scan.dtype.itemsize == 1:
        return None
    white = float(response.intensity(np.array([scan.white_level]))[0])
    return white if level < MAX_LEVEL_RATIO * white else None


def _are_both_lit(flat: np.ndarray, dark: np.ndarray, level: float) -> bool:
    """Then their difference is noise, and no flat."""
    of_flat, of_dark = bright_level(flat), bright_level(dark)
    return of_flat > SHADOW * level and SHADOW * of_flat < of_dark < of_flat / SHADOW


def _outshines_shadows(dark: np.ndarray, lit: np.ndarray, level: float) -> bool:
    """No shadow is darker than no beam. Single pixels may be, if they are broken."""
    if bright_level(dark) < LIT_DARK * level or min(lit.shape) < 2:
        return False
    excess = bin_frame(dark, len(dark) // len(lit))[: len(lit), : lit.shape[1]] - lit
    solid = np.minimum.reduce([excess[1:, 1:], excess[1:, :-1], excess[:-1, 1:], excess[:-1, :-1]])
    return bool(solid.max() > LIT_DARK * level)


def _corrected_already(scan: Scan, response: Response, level: float) -> bool:
    """Whether the views hold transmissions or line integrals, and the flats or darks beside them do not."""
    reference = scan.dark if scan.flat is None else scan.flat
    if reference is None or scan.dtype.kind != "f":
        return False
    own = bright_level(reference)
    if response.logarithmic:
        are_line_integrals = abs(response.scale) == 1 and not response.zero
        return are_line_integrals and own > MAX_FLAT_ATTENUATION
    looks_like_air, too_dark = USUAL_AIR[0] < level < USUAL_AIR[1], level < LEAST_TRANSMISSION * own
    return own > MIN_FLAT_COUNTS and level < MIN_COUNTS and (looks_like_air or too_dark or scan.flat is None)


def _beside_corrected_views(scan: Scan, level: float, assumed: Findings) -> Beam:
    if scan.flat is None or "flats" not in scan.settings:
        return Beam(np.broadcast_to(np.float32(level), scan.shape), None, False, (NOT_APPLIED, *assumed))
    flat = _less_its_dark(np.array(scan.flat), scan.dark)
    if flat is None:
        raise InputError(_GIVEN_FLATS_UNLIT)
    flat *= np.float32(level / bright_level(flat))
    return Beam(flat, None, True, (PATTERN_APPLIED, *assumed))


def _less_its_dark(flat: np.ndarray, dark: np.ndarray | None) -> np.ndarray | None:
    """`flat`, changed in place and with its bad pixels marked; None if it shows no beam."""
    if dark is not None and bright_level(flat) > bright_level(dark):
        flat -= dark
    elif dark is not None and bright_level(flat) > MIN_COUNTS:  # a map of gains has no dark in it
        return None
    mark_bad_pixels(flat)
    return flat if bright_level(flat) > 0 else None


def _match_level(
    flat: np.ndarray, dark: np.ndarray | None, lit: np.ndarray, open_beam: float | None, dtype: np.dtype
) -> Findings:
    """Scale `flat` in place where it cannot be I0. It may be far brighter than a dense sample's views."""
    offset, own, level = 0.0 if dark is None else bright_level(dark), bright_level(flat), bright_level(lit)
    if open_beam is not None:
        flat *= np.float32((open_beam - offset) / own)
        return ()
    ratio = (level - offset) / own
    cause = f"The views' brightest parts are {ratio:.3g} times as bright as the flats"
    beyond_the_type = dtype.kind in "iu" and own > MAX_LEVEL_RATIO * np.iinfo(dtype).max
    if ratio > MAX_LEVEL_RATIO or beyond_the_type:
        flat *= np.float32(ratio)
        remedy = "If those parts are not air, give export or rectify the beam's value with --open-beam."
        return (warning("flats-scaled", f"{cause}, which are scaled to match. {remedy}"),)
    if ratio < 1 / MAX_LEVEL_RATIO:
        passed = (lit - offset) / bin_frame(flat, len(flat) // len(lit))[: len(lit), : lit.shape[1]]
        if _shows_air(passed) or level < MIN_COUNTS < MIN_FLAT_COUNTS < own:
            remedy = f"If they are air, the flats were exposed otherwise: give --open-beam {level:.4g}."
            return (warning("open-beam-assumed", f"{cause}, and are taken to be sample. {remedy}"),)
    return ()


def _own_open_beam(response: Response, lit: np.ndarray, open_beam: float | None) -> tuple[float, Findings]:
    """I0 for transmissions and line integrals, which have their own and need not show any air."""
    if open_beam is not None or response.logarithmic:
        return open_beam or 1.0, ()
    level, shows_air = bright_level(lit), _shows_air(lit)
    chosen, other = (level, 1.0) if shows_air or level > 1 else (1.0, level)
    if level > (USUAL_AIR[0] if shows_air else NEARLY_AIR):
        return chosen, ()
    cause = f"The views reach only {level:.2g}, and the open beam is taken to be {chosen:.2g}."
    remedy = f"If they show {'no air' if shows_air else 'air'}, give --open-beam {other:.4g}."
    return chosen, (warning("open-beam-assumed", f"{cause} {remedy}"),)


def _shows_air(image: np.ndarray) -> bool:
    """Air is even, and lies beside a shadow that takes up a good part of the picture."""
    shaded, level, brightest = np.quantile(image, [SHADOW_SHARE, *AIR_QUANTILES])
    return bool(brightest < EVEN_AIR * level and shaded < SHADOW * level)
