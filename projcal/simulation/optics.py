"""Where a detector stores what falls on it: lenses, curved panels, tiles, and cameras at an angle.

These are physical models in closed form. They share no code with the models that the solver fits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyvander2d

from projcal.arguments import as_floats, check_number, check_positive, check_whole
from projcal.errors import InputError
from projcal.geometry import Detector, Distortion, Geometry, Seam, project
from projcal.geometry.projection import rotation_about

INVERSION_STEPS, INVERTED_PX = 50, 1e-7
# Of the half diagonal. A stronger pincushion would fold the corners over.
STRONGEST_BEND = 0.15
# A lens is a cubic. A cylinder is no polynomial, but this degree follows one to 0.001 px.
LENS_DEGREE, CYLINDER_DEGREE = 3, 11


@dataclass(frozen=True, kw_only=True)
class Optics:
    """How the stored picture departs from that of a flat, even grid of pixels.

    Attributes
    ----------
    barrel_px, swirl_px : float
        A lens or an image intensifier. Half a diagonal from its centre, the ideal place of a pixel lies so
        far outward, and so far clockwise, of the stored one. Both grow with the cube of the distance.
    center : (float, float)
        That centre, from the middle of the frame, in frame widths and heights.
    curve_radius_mm : float or None
        The panel is a cylinder of this radius, hollow towards the source. Its columns stay straight.
    tile_px, gap_px : int, float
        The panel is made of square tiles of this side, with gaps for which no pixels are stored.
    keystone_deg : (float, float)
        A camera looks at the screen so far from the side, and so far from above.
    camera_mm : float
        Its distance from the screen.
    aspect : float
        The rows are so many times further apart than the detector's pixel size says.
    """

    barrel_px: float = 0.0
    swirl_px: float = 0.0
    center: tuple[float, ...] = (0.04, -0.02)
    curve_radius_mm: float | None = None
    tile_px: int = 256
    gap_px: float = 0.0
    keystone_deg: tuple[float, ...] = (0.0, 0.0)
    camera_mm: float = 400.0
    aspect: float = 1.0

    def __post_init__(self) -> None:
        for name in ("barrel_px", "swirl_px"):
            check_number(name, getattr(self, name), -2000, 2000)
        for name, limit in (("center", 0.5), ("keystone_deg", 60)):
            object.__setattr__(self, name, as_floats(name, getattr(self, name), 2))
            check_number(f"The size of {name}", max(map(abs, getattr(self, name))), 0, limit)
        if self.curve_radius_mm is not None:
            check_positive("curve_radius_mm", self.curve_radius_mm)
        check_whole("tile_px", self.tile_px, 8)
        check_number("gap_px", self.gap_px, 0, self.tile_px / 4)
        check_positive("camera_mm", self.camera_mm)
        check_number("aspect", self.aspect, 0.5, 2)

    @property
    def bends(self) -> bool:
        """Whether straight lines become curves."""
        return bool(self.barrel_px or self.swirl_px or self.curve_radius_mm)

    @property
    def distorts(self) -> bool:
        """Whether matrices alone cannot tell where a point is stored."""
        return self.bends or bool(self.gap_px)


def check_optics(optics: Optics, detector: Detector) -> None:
    """Refuse what would fold the picture over."""
    strongest = STRONGEST_BEND * np.hypot(*detector.center)
    if np.hypot(optics.barrel_px, optics.swirl_px) > strongest:
        raise InputError(f"Barrel and swirl are too strong for this detector. Give up to {strongest:.3g} px.")
    width, height = np.multiply([detector.columns, detector.rows], detector.pixel_size)
    if optics.curve_radius_mm and optics.curve_radius_mm < width:
        raise InputError(f"The panel's curve is too tight. Give a radius of at least {width:.4g} mm.")
    if any(optics.keystone_deg) and optics.camera_mm < max(width, height):
        raise InputError(f"The camera is too close. Give a distance of at least {max(width, height):.4g} mm.")


def camera_homography(optics: Optics, detector: Detector) -> np.ndarray:
    """(3, 3): from the screen's pixels to those of the camera. Matrices can hold this part of the optics."""
    (x, y), (width, height), distance = detector.center, detector.pixel_size, optics.camera_mm
    to_screen_mm = np.array([[width, 0, -x * width], [0, height, -y * height], [0, 0, 1]])
    turn = rotation_about("y", optics.keystone_deg[0]) @ rotation_about("x", optics.keystone_deg[1])
    to_camera = np.column_stack([turn[:, :2] / distance, [0, 0, 1]])
    lens = np.array([[distance / width, 0, x], [0, distance / (height * optics.aspect), y], [0, 0, 1]])
    return lens @ to_camera @ to_screen_mm


class PixelGrid:
    """The stored pixels of a scanner, and their places on a flat, even grid. Positions are (..., 2)."""

    def __init__(self, optics: Optics, geometry: Geometry) -> None:
        self._optics, self._geometry = optics, geometry
        self._size = np.array([geometry.detector.columns, geometry.detector.rows])
        self._middle = np.array(geometry.detector.center)

    def to_ideal(self, stored: np.ndarray) -> np.ndarray:
        """Where the rays to `stored` positions meet the ideal detector."""
        return stored + self._bend(stored) + self._optics.gap_px * self._tiles_from_middle(stored)

    def nearest_stored(self, ideal: np.ndarray) -> np.ndarray:
        """The inverse of `to_ideal`, with a position in a gap at the edge of a tile."""
        stored = ideal
        for _ in range(INVERSION_STEPS):
            before, stored = stored, self._without_gaps(ideal - self._bend(stored))
            if np.abs(stored - before).max(initial=0) < INVERTED_PX:
                break
        return stored

    def to_stored(self, ideal: np.ndarray) -> np.ndarray:
        """The inverse of `to_ideal`; NaN in a gap."""
        if not self._optics.distorts:
            return ideal
        stored = self.nearest_stored(ideal)
        in_gap = np.abs(self.to_ideal(stored) - ideal).max(axis=-1, keepdims=True) > 1000 * INVERTED_PX
        return np.where(in_gap, np.nan, stored)

    def as_distortion(self) -> Distortion:
        """The same grid in the form that a calibration stores."""
        optics, (columns, rows) = self._optics, self._size.tolist()
        seams = [
            Seam(axis="y" if axis else "x", at=edge - 0.5, step=tuple(step.tolist()))
            for axis, step in enumerate(optics.gap_px * np.eye(2))
            for edge in range(optics.tile_px, self._size[axis], optics.tile_px)
            if optics.gap_px
        ]
        kinds = {"radial": optics.barrel_px, "swirl": optics.swirl_px}
        kinds |= {"curved": optics.curve_radius_mm or 0, "tiles": optics.gap_px}
        return Distortion(
            columns=columns,
            rows=rows,
            polynomial=self._polynomial() if optics.bends else np.zeros((2, 1, 1)),
            seams=tuple(seams),
            kinds=tuple(kind for kind, size in kinds.items() if size),
            covered=np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * self._size - 0.5,
        )

    def _polynomial(self) -> np.ndarray:
        degree = CYLINDER_DEGREE if self._optics.curve_radius_mm else LENS_DEGREE
        # Chebyshev's nodes keep a polynomial from swinging near the edges.
        nodes = np.cos(np.linspace(0, np.pi, 2 * degree + 1))
        offsets = np.stack(np.meshgrid(nodes, nodes), -1).reshape(-1, 2) * self._size / 2
        u, v = offsets.T / (np.hypot(*self._size) / 2)
        powers = polyvander2d(u, v, [degree, degree])
        kept = np.add.outer(np.arange(degree + 1), np.arange(degree + 1)).ravel() <= degree
        terms = np.zeros((len(kept), 2))
        terms[kept] = np.linalg.lstsq(powers[:, kept], self._bend(self._middle + offsets), rcond=None)[0]
        return terms.T.reshape(2, degree + 1, degree + 1)

    def _bend(self, stored: np.ndarray) -> np.ndarray:
        """Beyond the frame it stays as at the edge, so that the grid can be inverted everywhere."""
        inside = stored.clip(-0.5, self._size - 0.5)
        return self._lens(inside) + (self._cylinder(inside) if self._optics.curve_radius_mm else 0)

    def _lens(self, stored: np.ndarray) -> np.ndarray:
        optics = self._optics
        outward = (stored - self._middle - self._size * optics.center) / np.hypot(*self._middle)
        clockwise = np.stack([-outward[..., 1], outward[..., 0]], axis=-1)
        squared = np.sum(outward**2, axis=-1, keepdims=True)
        return squared * (optics.barrel_px * outward + optics.swirl_px * clockwise)

    def _cylinder(self, stored: np.ndarray) -> np.ndarray:
        """The ideal detector touches the cylinder along its middle column."""
        vectors, detector = self._geometry.vectors(), self._geometry.detector
        radius, pitch = self._optics.curve_radius_mm, detector.pixel_size[0]
        normal = np.cross(vectors.column_step, vectors.row_step)
        inward = (
            normal / np.linalg.norm(normal) * np.sign(normal @ (vectors.source - vectors.detector_center))
        )
        across, down = (stored - self._middle).reshape(-1, 2).T[..., None]
        arc = across * pitch / radius
        on_circle = radius * (np.sin(arc) * vectors.column_step / pitch + (1 - np.cos(arc)) * inward)
        places = vectors.detector_center + on_circle + down * vectors.row_step
        return project(vectors.matrices(detector), places).reshape(stored.shape) - stored

    def _tiles_from_middle(self, stored: np.ndarray) -> np.ndarray:
        return self._tile(stored) - self._tile(self._middle)

    def _tile(self, stored: np.ndarray) -> np.ndarray:
        return (stored + 0.5).clip(0, self._size - 0.5) // self._optics.tile_px

    def _without_gaps(self, spread: np.ndarray) -> np.ndarray:
        side, gap = self._optics.tile_px, self._optics.gap_px
        from_first_edge = spread + 0.5 + gap * self._tile(self._middle)
        last_tile = self._tile(self._size)
        tile = (from_first_edge // (side + gap)).clip(0, last_tile)
        within = from_first_edge - tile * (side + gap)
        return tile * side + np.where(tile < last_tile, np.minimum(within, side - INVERTED_PX), within) - 0.5
