"""A calibration in a dozen lines."""

from __future__ import annotations

import numpy as np

from projcal.errors import TRY_ALIGN
from projcal.findings import texts
from projcal.geometry import Distortion
from projcal.phrases import printable
from projcal.result.contents import Contents
from projcal.result.wording import ALIGNED, listed_parameters, recorded, remark_on, unit_of, with_std


def _found(result: Contents) -> str:
    size, polarity = (
        recorded(result.provenance, "marker_size_px", int | float),
        result.provenance.get("polarity"),
    )
    kind = f"{polarity} markers" if polarity else "markers"
    markers = f"{len(result.markers)} {kind}" + (f" of {size:.0f} px" if size else "")
    markers = "a sample" if result.method == ALIGNED else markers
    line = f"{markers} in {len(result.angles_deg)} views over {np.ptp(result.angles_deg):.1f}°"
    if result.sightings:
        line += f", {result.sightings['used']} of {result.sightings['total']} sightings used"
    scan = result.provenance.get("scan")
    return (f"{scan}: " if scan else "") + line + (" (closed form)" if result.method == "graetz" else "")


def _table(result: Contents) -> list[str]:
    parameters = listed_parameters(result)
    figures = {name: f"{with_std(entry)} {unit_of(name, result)}" for name, entry in parameters.items()}
    width = max(map(len, figures.values()))
    return [
        f"  {name:<11}{figure:<{width}}  {remark_on(result, name)}".rstrip()
        for name, figure in figures.items()
    ]


def _coverage(distortion: Distortion) -> str:
    if not len(distortion.covered):
        return ""
    (left, top), (right, bottom) = distortion.covered.min(axis=0), distortion.covered.max(axis=0)
    return (
        f"The markers covered {100 * distortion.covered_share:.0f} % of the detector, within columns "
        f"{left:.0f} to {right:.0f} and rows {top:.0f} to {bottom:.0f}; the rest is extrapolated."
    )


def _quality(result: Contents) -> list[str]:
    lines = ["Aligned without markers." if result.method == ALIGNED else f"Residual {result.rms_px:.2g} px."]
    if result.uncertainty:
        lines[0] += (
            f" What is left uncertain blurs by {result.uncertainty.blur_voxels:.2g} voxels"
            f" and displaces by {result.uncertainty.displacement_voxels:.2g} voxels."
        )
    sizes = recorded(result.per_view, "motion_px", dict) or {}
    kinds = [
        f"{name} {size:.2g} px" for name in sizes if name != "all" and (size := recorded(sizes, name, float))
    ]
    held_out, rigid = (recorded(result.per_view, f"{name}_rms_px", float) for name in ("held_out", "rigid"))
    if kinds and held_out and rigid:
        lines.append(
            f"Each view corrected for {', '.join(kinds)}. A marker left out of a view's correction is missed "
            f"by {held_out:.2g} px, against {rigid:.2g} px uncorrected."
        )
    if distortion := result.distortion:
        found = (
            f"Corrected for distortion: {', '.join(distortion.kinds)}"
            if distortion.kinds
            else "No distortion shows"
        )
        lines.append(f"{found}. {_coverage(distortion)}")
    return lines


def summarize(result: Contents) -> str:
    lines = [f"DOUBTFUL: {text}" for text in texts(result.findings, "doubt")]
    lines += [_found(result), *_table(result), *_quality(result)]
    lines += [f"Note: {text}" for text in texts(result.findings, "note")]
    lines += [f"Warning: {text}" for text in texts(result.findings, "warning")]
    if result.doubtful:
        lines.append("Next: remove the doubt at the top before you reconstruct with this geometry.")
        lines += [] if result.method == ALIGNED or TRY_ALIGN in " ".join(result.warnings) else [TRY_ALIGN]
    return "\n".join(map(printable, lines))
