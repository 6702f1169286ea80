"""A detector that distorts smoothly, as lenses, fibre tapers and image intensifiers do."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.findings import Finding, concern
from projcal.geometry import Detector
from projcal.result import Uncertainty
from projcal.solver.conventions import pixel_grid
from projcal.solver.least_squares.unknowns import Extension, Names
from projcal.solver.sightings import Sightings

DISTORTION_TERMS = Names(("radial", "swirl", "off_centre_x", "off_centre_z"))
LARGEST_SHARE = 0.05  # of the half diagonal: a prior so wide that it only keeps the equations regular
HARMFUL_BLUR_VOXELS = 0.25  # as for a fixed value that is wrong


@dataclass(frozen=True, eq=False)
class Distortion(Extension):
    """The third-order DISTORTION_TERMS, in pixel widths at the detector's corner.

    For a place p as a complex number, radial distortion about c is (p - c) |p - c|². To first order in c
    that is p |p|² - (2 c |p|² + c* p²), so the centre enters linearly. `centre` is the point about
    which this is expanded, in half diagonals.
    """

    centre: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def absent(cls, seen: Sightings) -> Distortion:
        return cls(
            np.zeros(len(DISTORTION_TERMS)),
            np.full(len(DISTORTION_TERMS), LARGEST_SHARE * _half_diagonal(seen.detector)),
        )

    def on_detector(self, pixels: np.ndarray, detector: Detector) -> np.ndarray:
        grid = pixel_grid(detector)
        x, z = grid / _half_diagonal(detector) @ (pixels - np.array(detector.center)[:, None])
        x, z = x - self.centre[0], z - self.centre[1]
        squared = x**2 + z**2
        patterns = {
            "radial": (x * squared, z * squared),
            "swirl": (-z * squared, x * squared),
            "off_centre_x": (squared + 2 * x**2, 2 * x * z),
            "off_centre_z": (2 * x * z, squared + 2 * z**2),
        }
        return (np.linalg.inv(grid) @ np.array([patterns[term] for term in DISTORTION_TERMS])).swapaxes(0, 1)

    def settled(self) -> Distortion:
        """About the fitted centre. The second order in c shears the image, which passes for a tilt."""
        radial, swirl = self.coefficients[DISTORTION_TERMS.at("radial", "swirl")]
        off_centre = self.coefficients[DISTORTION_TERMS.at("off_centre_x", "off_centre_z")]
        centre = self.centre - off_centre * radial / (radial**2 + swirl**2)
        x, z = centre / max(np.linalg.norm(centre), 1)  # no further out than the corners
        return replace(self, centre=(x, z), coefficients=DISTORTION_TERMS.vector(radial=radial, swirl=swirl))

    def finding(self, cost: Uncertainty) -> Finding:
        size_px = np.hypot(*self.coefficients[DISTORTION_TERMS.at("radial", "swirl")])
        return concern(
            "detector-distortion",
            f"The tracks show detector distortion of about {size_px:.2g} px at the corners, which the "
            f"geometry does not correct. It blurs by {cost.blur_voxels:.2g} voxels and displaces by "
            f"{cost.displacement_voxels:.2g}, and the deviations allow for it. To be rid of it, undistort "
            "the projections first.",
            harmful=cost.blur_voxels > HARMFUL_BLUR_VOXELS,
        )


def _half_diagonal(detector: Detector) -> float:
    return float(np.linalg.norm(pixel_grid(detector) @ [detector.columns, detector.rows]) / 2)
