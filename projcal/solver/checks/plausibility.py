"""Whether a good fit agrees with what the user stated. A slip in an option leaves no residual."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from projcal.findings import Finding, concern, doubt, note, warning
from projcal.geometry.parameters import SHIFTS
from projcal.phrases import name_some
from projcal.result import Calibration
from projcal.solver.least_squares.fit import Fit
from projcal.solver.options import Options
from projcal.solver.steps.tilt import STEEP_DEG, lean_deg

# A ruler or a scanner's file gives sod to a few percent; a wrong marker id changes it by far more.
NOTABLE_SOD_MISMATCH, HARMFUL_SOD_MISMATCH = 0.03, 0.1
MAX_TILT_DEG = 8.0  # no mount is this far off by accident, but a pixel aspect off by 1 % can look so
SDD_RANGE_MM = (5.0, 20_000.0)  # from a tabletop microscope to a hall; a slip of the unit is 1000-fold
CONTACT = 0.01  # of sdd: markers cannot orbit an axis that is this close to the detector
CERTAIN = 5.0  # deviations
EDGE_PX = 2.0  # by which noise may carry a centre past the edge
CENTRAL = 0.2  # of the width: an axis further from the middle is half-fan, whichever way the size is read


def judge_statements(result: Calibration, fit: Fit, options: Options) -> Iterator[Finding]:
    """Check the stated scale, pixel aspect and detector size against the result."""
    yield from _judge_scale(result)
    yield from _judge_sod(result, options)
    yield from _judge_tilt(result, lean_deg(fit))
    yield from _judge_detector(result, fit.sightings.pixels[:, fit.used])


def judge_unit(result: Calibration) -> Iterator[Finding]:
    given = result.parameters["sod"].status != "assumed" or result.parameters["sdd"].status == "given"
    if result.unit == "pixel" and given:
        yield warning(
            "lengths-in-pixels",
            "With no pixel size, sdd, sod and distances are taken to be in pixels. Give --pixel-size.",
        )


def _judge_scale(result: Calibration) -> Iterator[Finding]:
    sdd, sod, unit = result.parameters["sdd"], result.parameters["sod"], result.unit
    if sod.value > (1 + CONTACT) * sdd.value + CERTAIN * np.hypot(sdd.std or 0, sod.std or 0):
        yield doubt(
            "sod-exceeds-sdd",
            f"sod ({sod.value:.5g} {unit}) exceeds sdd ({sdd.value:.5g} {unit}), which puts the object "
            "behind the detector. Check the pixel size (is the scan binned?) and the unit of sod.",
        )
    elif unit == "mm" and sod.status != "assumed" and abs(sod.value / sdd.value - 1) < CONTACT:
        yield warning(
            "sod-equals-sdd",
            f"sdd ({sdd.value:.5g} mm) nearly equals sod ({sod.value:.5g} mm), which puts the axis on the "
            "detector. Check that --pixel-size is the detector's pixel, not the voxel size.",
        )
    if unit == "mm" and not SDD_RANGE_MM[0] < sdd.value < SDD_RANGE_MM[1]:
        yield warning(
            "unlikely-sdd",
            f"An sdd of {sdd.value / 1000:.3g} m is unlikely. Check that the pixel size of "
            f"{result.detector.pixel_size[0]:g} is in mm: 100 µm is --pixel-size 0.1.",
        )


def _judge_sod(result: Calibration, options: Options) -> Iterator[Finding]:
    sod, stated = result.parameters["sod"], options.sod
    if stated is None or sod.status != "measured":
        return
    mismatch = (abs(sod.value - stated) - 2 * (sod.std or 0)) / stated
    if mismatch > NOTABLE_SOD_MISMATCH:
        suspects = []
        if options.distances:
            pairs = [f"{distance.first},{distance.second}" for distance in options.distances]
            suspects.append(f"the marker ids and lengths of --distance {name_some(pairs)}")
        if options.spacing:
            suspects.append(f"that markers {name_some(list(result.markers))} are a row with that --spacing")
        yield concern(
            "sod-contradicted",
            f"The known lengths give an sod of {sod.value:.5g} {result.unit}, which is used, but --sod or "
            f"the scanner's file states {stated:.5g}. Check {', and '.join(suspects)} (the report shows "
            "the ids). If they are right, correct --sod.",
            harmful=mismatch > HARMFUL_SOD_MISMATCH,
        )


def _judge_tilt(result: Calibration, lean: float) -> Iterator[Finding]:
    tilt, (width, height) = result.parameters["tilt"], result.detector.pixel_size
    is_steep = abs(lean) > STEEP_DEG
    from_likely = min(abs(tilt.value), abs(tilt.value - lean * is_steep))
    if is_steep and tilt.status == "assumed":
        yield doubt(
            "tilt-assumed",
            f"The beam rises by about {abs(lean):.0f}° against the stage's plane, and no slant shows the "
            f"detector's tilt. It is assumed to be {tilt.value:.1f}°, and heights depend on that. Give --fix "
            f"tilt={lean:.1f} if the detector faces the source, --fix tilt=0 if it stands parallel to the "
            "axis, or --distance at two heights.",
        )
    elif tilt.status != "given" and from_likely - 2 * (tilt.std or 0) > MAX_TILT_DEG:
        yield doubt(
            "unlikely-tilt",
            f"A tilt of {tilt.value:.1f}° is unlikely, and is what a wrong pixel aspect looks like: pixels "
            f"were taken to be {width:g} wide and {height:g} high. Give their size as --pixel-size W,H "
            f"(with decimal points), or --fix tilt={tilt.value:.2f} if the detector is tilted on purpose.",
        )
    elif is_steep:
        yield note(
            "leaning-axis", f"The axis leans by about {abs(lean):.0f}° against the beam, as in laminography."
        )


def _judge_detector(result: Calibration, pixels: np.ndarray) -> Iterator[Finding]:
    size = np.array([result.detector.columns, result.detector.rows])

    def outside(size: np.ndarray) -> int:
        return int((np.abs(pixels.T - (size - 1) / 2) > size / 2 + EDGE_PX).any(axis=1).sum())

    if not (count := outside(size)):
        return
    cause = f"{count} used sightings lie outside the detector of {size[0]}x{size[1]} pixels."
    if outside(size[::-1]):
        yield warning(
            "outside-detector", f"{cause} Check --detector COLUMNSxROWS: the shifts count from its middle."
        )
        return
    # Simulated tracks that run past the edge may fit the swapped size by chance. A true swap also
    # brings the rotation axis near the middle.
    across = int(abs(result.parameters["rotation"].value) > 45)
    shift = result.parameters[SHIFTS[across]].value
    swapped_shift = shift + (size[1 - across] - size[across]) / 2
    yield concern(
        "detector-swapped",
        f"{cause} Did you mean --detector {size[1]}x{size[0]}? Columns come first.",
        harmful=abs(swapped_shift) < min(abs(shift) - EDGE_PX, CENTRAL * size[1 - across]),
    )
