"""Bicubic resampling of views under a homography, and at once out of their distortion."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from projcal.exporters.pixel_shifts import PixelShifts
from projcal.exporters.projections.mesh_passes import MeshPasses
from projcal.exporters.projections.pieces import Piece, PieceSource, ViewSource, in_one_piece
from projcal.exporters.projections.two_passes import TAPS, TwoPasses

MAX_TWO_PASS_TURN_DEG = 5.0  # beyond this, two passes blur diagonal detail more than one does
SEAM_PX = 0.3  # a smooth bend changes by less from one pixel to the next
SWAP_AXES = np.eye(3)[[1, 0, 2]]


def resampled(
    take: ViewSource,
    maps: np.ndarray,
    stored_shape: tuple[int, int],
    shape: tuple[int, int],
    shifts: PixelShifts | None = None,
) -> PieceSource:
    """`maps` take new pixels (x, y, 1) to stored ones: (3, 3) for all views alike, or (views, 3, 3).

    With `shifts` they lead to ideal positions. Beyond the stored picture, its edge is repeated.
    """
    if shifts is not None:
        ideal = shifts.table + np.indices(stored_shape, np.float32)[::-1]
        if maps.ndim == 3:
            return in_one_piece(lambda view: _from_mesh(ideal, maps[view], shape)(take(view)))
        for_all = _from_mesh(ideal, maps, shape)
        return in_one_piece(lambda view: for_all(take(view)))
    if maps.ndim == 3:
        return in_one_piece(lambda view: _warped(take(view), maps[view], shape))
    turn_deg = _turn_deg(maps, shape)
    if turn_deg <= MAX_TWO_PASS_TURN_DEG:
        return partial(TwoPasses(maps, stored_shape, shape).pieces, take)
    if turn_deg >= 90 - MAX_TWO_PASS_TURN_DEG:
        lying = TwoPasses(maps @ SWAP_AXES, stored_shape, shape[::-1])
        return lambda views: map(Piece.transposed, lying.pieces(take, views))
    return in_one_piece(lambda view: _warped(take(view), maps, shape))


def _from_mesh(
    ideal: np.ndarray, homography: np.ndarray, shape: tuple[int, int]
) -> Callable[[np.ndarray], np.ndarray]:
    """For images whose pixels lie at the `ideal` positions (2, rows, columns)."""
    turn_deg = _turn_deg(homography, shape)
    x, y, depth = (
        by_x * ideal[0] + by_y * ideal[1] + rest for by_x, by_y, rest in np.linalg.inv(homography).tolist()
    )
    is_lying = turn_deg > 45
    passes = (
        MeshPasses(y / depth, x / depth, shape[::-1]) if is_lying else MeshPasses(x / depth, y / depth, shape)
    )

    def in_two_passes(image: np.ndarray) -> np.ndarray:
        return passes(image).T if is_lying else passes(image)

    if min(turn_deg, 90 - turn_deg) <= MAX_TWO_PASS_TURN_DEG:
        return in_two_passes
    from scipy.ndimage import laplace, map_coordinates, maximum_filter

    # The passes blur no ramp, so they still tell where each new pixel lies in the stored picture.
    ramps: Any = np.indices(ideal.shape[1:], np.float32)
    places = np.array([in_two_passes(ramp) for ramp in ramps])
    # A spline takes the pixels to be evenly spaced, so the passes serve beside the seams.
    at_seam = sum(np.abs(laplace(shift)) for shift in ideal - ramps[::-1]) > SEAM_PX
    beside_seam = map_coordinates(maximum_filter(at_seam, len(TAPS) + 1), places, order=0, mode="nearest")

    def in_one_pass(image: np.ndarray) -> np.ndarray:
        sharp = map_coordinates(image, places, order=3, mode="nearest")
        return np.where(beside_seam, in_two_passes(image), sharp) if beside_seam.any() else sharp

    return in_one_pass


def _turn_deg(homography: np.ndarray, shape: tuple[int, int]) -> float:
    """From 0 to 90: the angle between the middle one of the new columns and the stored columns."""
    across, down, _ = np.abs(np.cross(homography @ [shape[1] / 2, 0, 1], homography[:, 1]))
    return float(np.degrees(np.arctan2(down, across)))


def _warped(image: np.ndarray, homography: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    from skimage.transform import warp

    image = np.require(image, requirements="W")  # warp refuses a read-only array, though it only reads
    return warp(image, homography / homography[2, 2], output_shape=shape, order=3, mode="edge", clip=False)
