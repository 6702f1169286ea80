"""Slices through three markers, with the nominal geometry and with the calibrated one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import irfft2, rfft2

from projcal.detection.windows import Windows
from projcal.errors import InputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.helix import Helix, lifted
from projcal.exposure import Exposure
from projcal.geometry import Geometry
from projcal.qa import images
from projcal.qa.reconstruction import VOXELS, Patch, direction_gaps, sources, triangulate
from projcal.qa.subject import Subject
from projcal.result import Calibration
from projcal.sampling import spread
from projcal.scan import Scan
from projcal.scan.reader import Reader
from projcal.scan.thumbnails import to_grey
from projcal.solver.sightings import STRAY

# Half a patch, in the marker's radii: as wide as the nominal geometry's ring, while the marker still shows.
PATCH_RADII = (2.2, 7.0)
SMALL_PATCH_PX = 54  # about small markers it may always reach this far, at 1.5 pixels a voxel
MAX_WEDGE_DEG = 35  # a marker unseen from a wider wedge of directions is smeared by any geometry
STREAKY_WEDGE_DEG = 12
MIN_SLICE_VIEWS = 3
VIEWS_PER_BATCH, BATCH_PIXELS = 16, 1_000_000  # enough to hide Python, few enough for the cache
OUTLINE_RADII = 1.5  # holds the edge of a marker that is not round


@dataclass(frozen=True, kw_only=True, eq=False)
class SlicePair:
    """One marker, reconstructed twice. Each slice is centred where its geometry puts the marker.

    Attributes
    ----------
    place : str
        "top", "middle" or "bottom".
    nominal, calibrated : (n, n) array
        Attenuation per unit of length, seen from above.
    nominal_sharpness, calibrated_sharpness : float
        The steepness of the marker's edge. 1 is what is reached when each view is moved so that the
        marker's shadow is exactly in place.
    width : float
        Of a slice, in the result's unit.
    views : int
        How many went into it.
    wedge_deg : float
        The widest range of directions from which the marker was not seen. It smears both slices.
    """

    place: str
    marker: Any
    nominal: np.ndarray
    calibrated: np.ndarray
    nominal_sharpness: float
    calibrated_sharpness: float
    width: float
    views: int
    wedge_deg: float

    @property
    def caveat(self) -> str:
        """Why even the right geometry leaves streaks, if it does."""
        return f", unseen over {self.wedge_deg:.0f}°" if self.wedge_deg > STREAKY_WEDGE_DEG else ""

    def greys(self) -> tuple[np.ndarray, np.ndarray]:
        """Both slices as uint8, on one scale."""
        white = float(np.quantile(self.calibrated, 0.999))
        ground = float(np.median(self.calibrated))
        black = ground - 0.08 * (white - ground)
        return to_grey(self.nominal, black, white), to_grey(self.calibrated, black, white)


def nominal_geometry(result: Calibration) -> tuple[Geometry, str]:
    """What one would reconstruct with before calibrating, and that in words."""
    lean_deg = round(_lean_deg(result.geometry))
    # Under a lean, a scanner's file measures its distances along another line.
    stated = (result.provenance.get("nominal") or {}) if result.unit == "mm" and not lean_deg else {}
    known = {name: stated[name] for name in ("sdd", "sod") if stated.get(name)}
    distances = {name: result.parameters[name].value for name in ("sdd", "sod")} | known
    # Anyone knows that their detector lies on its side.
    quarter_turns = round(result.parameters["rotation"].value / 90)
    other = "".join(f", the calibrated {name}" for name in distances if name not in known)
    origin = f"the scanner file's {' and '.join(known)}{other}" if known else "the calibrated distances"
    pose = "a centred detector, exactly on its side" if quarter_turns else "a centred, unrotated detector"
    pose += f", facing a beam that rises by {lean_deg}°" * bool(lean_deg)
    pose += "; the calibrated travel" * bool(Helix.of(result))
    level = Geometry(detector=result.detector, rotation=90.0 * quarter_turns, **distances)
    return _facing_beam(level, lean_deg), f"{origin}; {pose}"


def _lean_deg(geometry: Geometry) -> float:
    return Acquisition(
        detector=geometry.detector, angles_deg=np.zeros(1), rigid=geometry.matrices(0)[0]
    ).lean_deg


def _facing_beam(level: Geometry, lean_deg: float) -> Geometry:
    """The detector at right angles to a beam that rises by `lean_deg`, and centred on it."""
    tilted = replace(level, tilt=lean_deg)
    vectors, (sin, cos) = tilted.vectors(), (np.sin(np.radians(lean_deg)), np.cos(np.radians(lean_deg)))
    to_beam = level.sdd * sin * np.array([0, -sin, cos])
    shift_h, shift_v = (
        float(to_beam @ step / (step @ step)) for step in (vectors.column_step, vectors.row_step)
    )
    return replace(tilted, shift_h=shift_h, shift_v=shift_v)


def _pixel_at_markers(geometry: Geometry) -> float:
    """A leaning beam is longer than sod to the axis, and shorter than sdd to the detector."""
    return geometry.voxel_size / np.cos(np.radians(_lean_deg(geometry))) ** 2


def reconstruct_slices(result: Calibration) -> list[SlicePair]:
    """Small slices through the top, middle and bottom markers, from the scan's own projections.

    Parameters
    ----------
    result : Calibration
        From `projcal.calibrate`, which keeps the scan at hand. With two markers there is no middle one.

    Returns
    -------
    list of SlicePair

    Examples
    --------
    >>> result = projcal.calibrate("testdata/scan", pixel_size=0.4, sod=100)
    >>> [pair.place for pair in projcal.qa.reconstruct_slices(result)]
    ['top', 'middle', 'bottom']
    """
    subject = Subject.of(result)
    result, scan, tracks = subject.need_result(), subject.need_scan(), subject.need_tracks()
    exposure = subject.exposure
    pool = np.intersect1d(images.affordable_views(subject), tracks.loc[tracks["used"], "frame"])
    views = spread(pool, images.WINDOWED_VIEWS)
    nominal = nominal_geometry(result)[0]
    studies = [_Study(subject, nominal, name, own) for name, own in _choose_markers(subject, views).items()]

    def backproject(batch: np.ndarray) -> list[_Contributions]:
        read = {view: _read_windows(scan, view, studies) for view in batch}
        return [
            study.contributions({view: own[study] for view, own in read.items() if study in own}, exposure)
            for study in studies
        ]

    pixels = max(int(windows.size.prod()) for study in studies for _, windows in study.windows)
    views_per_batch = np.clip(BATCH_PIXELS // pixels, 1, VIEWS_PER_BATCH)
    batches = np.array_split(views, ceil(len(views) / views_per_batch))
    by_study = zip(*Reader(scan).map(backproject, batches), strict=True)
    places = {1: ["middle"], 2: ["top", "bottom"], 3: ["top", "middle", "bottom"]}[len(studies)]
    return [study.pair(place, own) for study, place, own in zip(studies, places, by_study, strict=True)]


def _read_windows(scan: Scan, view: int, studies: list[_Study]) -> dict[_Study, list[np.ndarray]]:
    """The windows of the studies that use `view`; none if it cannot be read."""
    boxes = {study: study.boxes[view] for study in studies if view in study.boxes}
    read = images.read_windows(scan, view, np.reshape(list(boxes.values()), (-1, 4)))
    remaining = iter(read or ())
    return {study: list(islice(remaining, len(own))) for study, own in boxes.items() if read}


def _choose_markers(subject: Subject, views: np.ndarray) -> dict[Any, np.ndarray]:
    """Up to three markers from the top down, each with the views that hold its whole shadow."""
    result = subject.need_result()
    matrices = result.projection_matrices[views]
    whole, wedge = {}, {}
    for name in sorted(result.markers, key=lambda name: -result.markers[name][2]):
        inside = subject.inside(subject.predicted(matrices, [name])[:, 0], subject.radii[name])
        if inside.sum() >= MIN_SLICE_VIEWS:
            whole[name], wedge[name] = views[inside], _wedge_deg(matrices[inside], result.markers[name])
    if not whole:
        raise InputError("No marker lies whole within enough views for a slice. Set them further inside.")
    allowed = max(MAX_WEDGE_DEG, 1.2 * sorted(wedge.values())[:3][-1])
    names = [name for name in whole if wedge[name] <= allowed]
    return {names[index]: whole[names[index]] for index in spread(np.arange(len(names)), 3)}


def _wedge_deg(matrices: np.ndarray, point: np.ndarray) -> float:
    rays = point - sources(matrices)
    return float(np.degrees(direction_gaps(np.arctan2(rays[:, 1], rays[:, 0]))[1].max()))


def _windows_about(low: np.ndarray, high: np.ndarray, shape: tuple[int, int]) -> Windows:
    """Windows of one size that hold the pixels from `low` to `high` (views, 2), as far as the frame does."""
    top, bottom, left, right = images.box_about(low, high, shape).T
    size = np.array([max(right - left), max(bottom - top)])
    return Windows(np.minimum(np.c_[left, top], shape[::-1] - size), size)


class _Contributions(NamedTuple):
    rows: np.ndarray  # which of a study's views
    sums: np.ndarray  # (patches, VOXELS²)


class _Study:
    """A marker's three patches: nominal, calibrated, and with every shadow in place as the yardstick."""

    def __init__(self, subject: Subject, nominal: Geometry, marker: Any, views: np.ndarray) -> None:
        result = subject.need_result()
        self.marker, self.views, radius_px = marker, views, float(subject.radii[marker])
        matrices, center = result.projection_matrices[views], result.markers[marker]
        uncalibrated = nominal.matrices(result.angles_deg[views])
        if helix := Helix.of(result):
            uncalibrated = lifted(uncalibrated, helix.heights(result.angles_deg[views]))
        elsewhere, miss_px = triangulate(uncalibrated, subject.predicted(matrices, [marker])[:, 0])
        table = subject.residuals[subject.residuals["marker"] == marker].drop_duplicates("frame")
        measured = table[table["used"] | (table["reason"] == STRAY)]
        errors = measured.set_index("frame")[["dx", "dy"]].reindex(views, fill_value=0)
        in_place = matrices.copy()
        in_place[:, :2] += errors.to_numpy()[:, :, None] * matrices[:, 2:]

        least, most = radius_px * np.array(PATCH_RADII)
        half_px = np.clip(1.2 * (miss_px + radius_px), least, max(most, SMALL_PATCH_PX))
        pixels_per_voxel = 2 * half_px / VOXELS
        pixel, nominal_pixel = _pixel_at_markers(result.geometry), _pixel_at_markers(nominal)
        self.width, self._radius = float(2 * half_px * pixel), radius_px / pixels_per_voxel
        self.patches = [
            Patch(uncalibrated, elsewhere, pixels_per_voxel * nominal_pixel, nominal_pixel),
            Patch(matrices, center, pixels_per_voxel * pixel, pixel, result.distortion),
            Patch(in_place, center, pixels_per_voxel * pixel, pixel, result.distortion),
        ]
        # The last two lie close together, and share a window in each view.
        low, high = np.array([patch.bounds() for patch in self.patches]).swapaxes(0, 1)
        self.windows = [
            (self.patches[group], _windows_about(low[group].min(0), high[group].max(0), subject.shape))
            for group in (slice(0, 1), slice(1, 3))
        ]
        self.boxes = dict(zip(views, np.stack([own.boxes for _, own in self.windows], axis=1), strict=True))
        self._scale, self._wedge_deg = nominal_pixel / pixel, _wedge_deg(matrices, center)

    def contributions(self, stored: dict[int, list[np.ndarray]], exposure: Exposure) -> _Contributions:
        """Of the `stored` windows of some views."""
        rows = np.searchsorted(self.views, list(stored))
        sums = []
        for (patches, windows), stack in zip(self.windows, zip(*stored.values(), strict=True), strict=False):
            corners = windows.corners[rows]
            line_integrals = exposure.line_integrals(np.array(stack), corners)
            sums += [patch.contribution(rows, line_integrals, corners) for patch in patches]
        return _Contributions(rows, np.array(sums) if stored else np.zeros((len(self.patches), VOXELS**2)))

    def pair(self, place: str, batches: Sequence[_Contributions]) -> SlicePair:
        rows, sums = np.concatenate([own.rows for own in batches]), np.sum([own.sums for own in batches], 0)
        nominal, calibrated, best = (
            patch.image(rows, own) for patch, own in zip(self.patches, sums, strict=True)
        )
        nominal = nominal * self._scale  # another sod must not pass for another contrast
        return SlicePair(
            place=place,
            marker=self.marker,
            nominal=nominal,
            calibrated=calibrated,
            nominal_sharpness=sharpness(nominal, best, self._radius),
            calibrated_sharpness=sharpness(calibrated, best, self._radius),
            width=self.width,
            views=len(self.views),
            wedge_deg=self._wedge_deg,
        )


def sharpness(image: np.ndarray, best: np.ndarray, radius: float) -> float:
    """How steeply `image` rises along the outline of the marker in `best`, which itself gets 1.

    The outline is tried everywhere, so a marker that is sharp but out of place loses nothing,
    while noise and streaks, which do not follow it, gain nothing. `radius` is in voxels.
    """
    slopes, outline = (np.array(np.gradient(each)) for each in (image, best))
    distance = np.hypot(*(np.indices(best.shape) - (len(best) - 1) / 2))
    outline *= distance < OUTLINE_RADII * radius + 2
    matches = irfft2((rfft2(slopes) * rfft2(outline).conj()).sum(axis=0), best.shape)
    return float(matches.max() / ((outline**2).sum() or 1))
