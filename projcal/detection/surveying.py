"""The survey stage: a few binned views, less whatever stays put, and the spots in them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter

from projcal.arguments import check_switch, check_type, is_number
from projcal.detection.blobs import find_blobs
from projcal.detection.search import Region, Search
from projcal.errors import InputError
from projcal.exposure import Exposure
from projcal.exposure.exposing import LIT_QUANTILE
from projcal.findings import Finding, ranked
from projcal.sampling import spread
from projcal.scan import Scan
from projcal.scan.pixels import bin_frame, bright_level
from projcal.scan.reader import CLOSE_LOOK, MIN_FRAME_PX, QUICK_LOOK, Progress, Reader

MIN_VIEWS = 8  # a run that proposes an orbit, and two views that confirm it
# Known angles that span more are taken modulo a turn. Fewer turns stay in order, since they may be helical.
MAX_UNWRAPPED_DEG = 1900
BLANK_LEVEL = 0.2  # a view with less than this share of the usual beam was taken with the tube off
# Markers may cover a pixel in this share of the views and still stay out of the static image.
STATIC_QUANTILE = 0.8
LOG_FLOOR = 0.04  # share of the beam added before the logarithm, to calm the noise where it is dark
BRIGHTEST = 5.0  # times the beam; beyond lie only hot pixels, and noise that a flat has blown up
SPOTS_PER_VIEW = 150
SHADOW_SHARE = 0.2  # of its contrast, by which a spot must be darker than that place usually is
SPOT_COLUMNS = ["x", "y", "radius", "contrast"]
NOISE_VIEWS = 5
QUIET_QUANTILE = 0.3  # of the pixels' noise; it is the usual noise even if a sample fills most of the frame
MOTION_QUANTILE = 0.999
MOTION_OVER_NOISE = 12  # the largest of a thousand changes by noise is 5 times their median
LEAST_NOISE = 1e-4  # in attenuation; stands in for the noise of a scan that has none


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survey:
    """What a few views of a scan show. Made by `survey`.

    To link spots of your own, give `link` a copy: ``dataclasses.replace(found, spots=table)``.

    Attributes
    ----------
    spots : DataFrame
        frame, x, y, radius and contrast (in attenuation) of each moving spot, roughly, in the scan's pixels.
    views : (n,) array
        The views that were searched. Blank ones are left out.
    frames : (n, rows, columns) array
        Their intensities, binned by `binning`, with the open beam near 1.
    static : (rows, columns) array
        What stays put in them.
    exposure : Exposure
    findings : tuple of Finding
    """

    spots: pd.DataFrame
    views: np.ndarray
    binning: int
    frames: np.ndarray
    static: np.ndarray
    noise_map: np.ndarray
    level: float  # the intensity that 1 stands for
    positions: np.ndarray  # of each view of the scan in the motion: its number, or its nominal angle
    angle_step: float | None
    search: Search
    exposure: Exposure
    findings: tuple[Finding, ...]
    close: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords of `survey` that narrowed the search."""
        return self.search.settings

    def spots_in(self, stored: np.ndarray) -> pd.DataFrame:
        """The spots that the same search finds in any frame of the scan, as `Scan.read` gives it."""
        frame = self.exposure.response.intensity(bin_frame(stored, self.binning))
        frame = (frame / np.float32(max(bright_level(frame), 1e-30))).clip(0, BRIGHTEST)
        return pd.DataFrame(_search(self, frame), columns=SPOT_COLUMNS)

    def __repr__(self) -> str:
        return (
            f"<Survey: {len(self.spots)} moving spots in {len(self.views)} views, binned by {self.binning}>"
        )


def survey(
    scan: Scan,
    exposure: Exposure,
    *,
    marker_size: float | None = None,
    threshold: float | None = None,
    region: Region | None = None,
    angle_step: float | None = None,
    close: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Survey:
    """Search a few views of a scan for spots that move.

    Parameters
    ----------
    scan : Scan
    exposure : Exposure
        From `expose`.
    marker_size : pixels, optional
        Look only for markers of about this diameter.
    threshold : float, optional
        Noise deviations by which a spot must stand out; 4.5 by default.
    region : (left, top, right, bottom), optional
        Use only the sightings within these pixels.
    angle_step : degrees, optional
        From one frame number to the next. It is needed only for more than a few turns.
    close : bool
        Search 96 views of about 900² pixels, instead of 32 of about 400².
    workers : int, optional
        Threads; by default one per core. The result does not depend on it.
    progress : callable, optional
        Called with the task's name, the steps done and the steps in all.

    Returns
    -------
    Survey

    Examples
    --------
    >>> scan = projcal.open_scan("testdata/scan")
    >>> found = projcal.survey(scan, projcal.expose(scan))
    >>> list(found.spots)
    ['frame', 'x', 'y', 'radius', 'contrast']
    """
    check_type("scan", scan, Scan)
    check_type("exposure", exposure, Exposure)
    search = Search.checked(marker_size=marker_size, threshold=threshold, region=region)
    if min(scan.shape) < MIN_FRAME_PX:
        raise InputError(
            f"Frames of {scan.shape[1]} x {scan.shape[0]} pixels are too small to show markers. "
            "Point projcal at the projections themselves, not at previews or sinograms."
        )
    reader, positions = Reader(scan, workers, progress), _positions(scan, angle_step)
    look = CLOSE_LOOK if check_switch("close", close) else QUICK_LOOK
    binning = look.binning(scan.shape)
    if search.marker_size is not None:
        binning = max(CLOSE_LOOK.binning(scan.shape), min(binning, int(search.marker_size / 2)))
    in_order = scan.views[np.argsort(positions[scan.views], kind="stable")]
    views, stored = reader.binned(
        spread(in_order, look.views), binning, "looking for markers", at_least=MIN_VIEWS
    )
    lit, frames, level = _lit_frames(exposure.response.intensity(stored))
    static = np.sort(frames, axis=0)[int(STATIC_QUANTILE * (len(frames) - 1))].copy()
    unsearched = Survey(
        spots=pd.DataFrame(),
        views=views[lit],
        binning=binning,
        frames=frames,
        static=static,
        noise_map=_noise_map(frames, static),
        level=level,
        positions=positions,
        angle_step=angle_step,
        close=close,
        search=search,
        exposure=exposure,
        findings=ranked(exposure.findings, reader.findings),
    )
    found = list(reader.map(lambda frame: _search(unsearched, frame), frames))
    spots = pd.DataFrame(np.concatenate(found), columns=SPOT_COLUMNS)
    spots.insert(0, "frame", np.repeat(views[lit], [len(blobs) for blobs in found]))
    return replace(unsearched, spots=spots)


def _positions(scan: Scan, angle_step: float | None) -> np.ndarray:
    """Each view's place in the motion: its number, unless angles are needed to put the views in order."""
    numbers = np.arange(len(scan), dtype=float)
    if angle_step is not None and not (is_number(angle_step) and angle_step):
        raise InputError(f"The angle step must be a number of degrees other than 0, not {angle_step!r}.")
    if scan.angles_deg is not None and angle_step is None:
        angles = np.nan_to_num(scan.angles_deg - scan.angles_deg[scan.views[0]])
    elif angle_step is not None and abs(angle_step) * len(scan) > MAX_UNWRAPPED_DEG:
        angles = numbers * abs(angle_step)
    else:
        return numbers
    if not np.ptp(angles[scan.views]):
        raise InputError("All views have the same angle, so nothing turns. Check the list of angles.")
    return angles % 360 if np.ptp(angles) > MAX_UNWRAPPED_DEG else angles


def _lit_frames(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Which of the intensities `frames` had a beam, those over their own beam, and the usual beam."""
    levels = np.array([bright_level(frame) for frame in frames])
    usual = float(np.quantile(levels, LIT_QUANTILE, method="higher"))
    lit = (levels > BLANK_LEVEL * usual) & (levels < usual / BLANK_LEVEL) | (levels == usual)
    frames = frames[lit]
    frames /= np.maximum(levels[lit], 1e-30).astype(np.float32)[:, None, None]
    return lit, frames.clip(0, BRIGHTEST, out=frames), usual


def _moving(frame: np.ndarray, static: np.ndarray) -> np.ndarray:
    """The attenuation of what does not stay put."""
    return np.log((static + np.float32(LOG_FLOOR)) / (frame + np.float32(LOG_FLOOR)))


def _search(found: Survey, frame: np.ndarray) -> np.ndarray:
    image = _moving(frame, found.static)
    blobs = find_blobs(image, search=found.search, binning=found.binning, noise_map=found.noise_map)
    # Where the sample is missing or thinner than usual, its gaps curve like spots. But they cast no shadow.
    x, y = (blobs[:, :2].T // found.binning).astype(int)
    is_shadow = image[y, x] > SHADOW_SHARE * blobs[:, SPOT_COLUMNS.index("contrast")]
    return blobs[is_shadow][:SPOTS_PER_VIEW]


def _noise_map(frames: np.ndarray, static: np.ndarray) -> np.ndarray:
    """How many times noisier than usual each pixel is: behind a dense sample, or in a collimator's shadow."""
    images = _moving(frames[:: max(1, len(frames) // NOISE_VIEWS)][:NOISE_VIEWS], static)
    rough = np.abs(np.diff(np.diff(images, axis=1), axis=2))
    # A marker's rim is rough too, but not in most of the views.
    local = gaussian_filter(np.sort(rough, axis=0)[(len(images) - 1) // 2], 2, mode="nearest")
    usual = max(float(np.quantile(local[::4, ::4], QUIET_QUANTILE)), LEAST_NOISE)
    return np.pad(np.maximum(local / usual, 1), ((0, 1), (0, 1)), mode="edge")


def static_spots(found: Survey) -> np.ndarray:
    """Rows of (x, y, radius, contrast) for the spots that stay put: dirt, or a marker on the axis."""
    image = -np.log(found.static + np.float32(LOG_FLOOR))
    return find_blobs(image, search=found.search, binning=found.binning, refuse_crowds=False)


def anything_moves(found: Survey) -> bool:
    """Whether any part of the image changes by more than noise does."""
    change = np.abs(np.diff(found.frames[:: max(1, len(found.frames) // 4)], axis=0))
    stands_out = np.quantile(change, MOTION_QUANTILE) > MOTION_OVER_NOISE * np.median(change)
    return bool(len(found.spots) > len(found.views) / 2 or stands_out)
