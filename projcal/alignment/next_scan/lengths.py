"""Lengths that the user gives beside an earlier calibration."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from projcal.alignment.next_scan.choices import Choices
from projcal.errors import InputError
from projcal.result import Calibration, Parameter
from projcal.result.derived import with_sod


def with_given_lengths(
    start: Calibration, choices: Choices, given: dict[str, Any], mirrored: bool | None
) -> tuple[Calibration, Choices]:
    """The distances replace those of `start`. The pixel size only tells the binning."""
    if mirrored is not None and mirrored != start.detector.mirrored:
        raise InputError(
            f"The earlier calibration is {'not ' * mirrored}mirrored. Leave out the flag, or calibrate anew."
        )
    if any(given.values()) and start.unit != "mm":
        raise InputError(
            "The earlier calibration is in pixels, so lengths in mm do not fit it. Leave them out, or "
            "calibrate again with --pixel-size."
        )
    if given["pixel_size"] and choices.binning is None:
        ratios = np.divide(given["pixel_size"], start.detector.pixel_size).tolist()
        try:
            choices = replace(choices, binning=Choices.checked(binning=ratios).binning)
        except InputError:
            raise InputError(
                f"Pixels of {given['pixel_size'][0]:g} mm are no binning of the earlier calibration's "
                f"{start.detector.pixel_size[0]:g} mm. Leave out --pixel-size, or calibrate again."
            ) from None
    if given["sdd"]:
        parameters = start.parameters | {"sdd": Parameter(value=given["sdd"], status="given")}
        # The detector moves along the beam, and every ray stays as it is.
        before, now = (
            own.matrices(0)[0, :, :3] for own in (start.geometry, replace(start.geometry, sdd=given["sdd"]))
        )
        matrices = now @ np.linalg.inv(before) @ start.projection_matrices
        start = replace(start, parameters=parameters, projection_matrices=matrices)
    sod = Parameter(value=given["sod"], status="given") if given["sod"] else start.parameters["sod"]
    return with_sod(start, sod) if given["sod"] or given["sdd"] else start, choices
