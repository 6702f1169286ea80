"""Whether matter is dark or bright in a scan.

No single sign holds for markers and samples alike: a sample may show no air, a collimator looks like air in
a negative, and pores move like markers of the other polarity. So several clues vote. Each gives a number
from -1 (matter is dark) to 1 (matter is bright), and 0 if it has nothing to say.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projcal.exposure.response import MAX_LINE_INTEGRAL, Polarity

SURE, SUPPORT = 0.7, 0.2  # a smaller majority is reported as a guess
SKEWS = (1.0, 3.0)  # of what moves: a large body reaches the first by chance, and compact things the second
CLEAR_SHARE = 0.3  # of the range of values: a difference this large is matter, not the beam's profile
MIN_SIDE = 8  # pixels; a narrower frame shows no shapes
RIM, INSIDE_COLLIMATOR = 0.03, 0.17  # how far into the frame two rings lie, as a share of its sides
AIR_SHARE = 0.03  # of the pixels; so many at one telling value are no accident
NEAR_AIR = 0.08  # how near to 1 noise and flicker leave the transmission of air
MAX_TRANSMISSION = 1.3  # noise and flicker carry air this far
NEGATIVE_OR_SLIP = 0.25  # flats darker than all views may also be swapped with the darks, or exposed less
HINT = 0.5  # the vote of a clue that holds as a rule only
SPARSE_SHARE = 0.1  # share of the pixels that things take up where little is in view
NOISE_SHARE = 0.15  # of the pixels, at each end of the range, whose noise is compared
CLEAR_NOISE_RATIO = 1.5
COUNTS_OR_ATTENUATION = -0.25  # both are noisier where they are higher, so that says little
CLEAR_LEVEL_RATIO = 1.15  # between a flat and the views; flicker stays below


@dataclass(frozen=True, eq=False)
class _Pictures:
    """Binned views (n, rows, columns) as stored, with the medians of the flat and of the dark."""

    frames: np.ndarray
    is_float: bool
    flat: float | None
    dark: float | None

    @cached_property
    def smooth(self) -> np.ndarray:
        """The frames without broken pixels and lines, at half the size."""
        return _middle_of_three(_middle_of_three(self.frames).swapaxes(1, 2)).swapaxes(1, 2)

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the largest value of a typical view."""
        return float(np.median(self.smooth.min(axis=(1, 2)))), float(np.median(self.smooth.max(axis=(1, 2))))

    @property
    def span(self) -> float:
        return max(self.extremes[1] - self.extremes[0], 1e-30)

    @cached_property
    def sample(self) -> np.ndarray:
        return self.smooth[:, ::2, ::2]

    @cached_property
    def normalised(self) -> bool:
        """Whether the values are as small as transmissions and line integrals are."""
        return self.is_float and max(map(abs, self.extremes)) < MAX_LINE_INTEGRAL


def _middle_of_three(frames: np.ndarray) -> np.ndarray:
    """The median of each second row and its two neighbours."""
    above, own, below = frames[:, :-2:2], frames[:, 1:-1:2], frames[:, 2::2]
    return np.maximum(np.minimum(above, own), np.minimum(np.maximum(above, own), below))


def _references(pictures: _Pictures) -> float:
    """A flat holds the least matter that there can be, and a dark stands for the most."""
    flat, dark = pictures.flat, pictures.dark
    if flat is None or pictures.normalised or flat < MAX_TRANSMISSION:
        return 0.0  # no flat, or one that may be in another unit than the views
    low, high = np.quantile(pictures.sample, [AIR_SHARE, 1 - AIR_SHARE])
    if dark is not None and max(flat, dark) > CLEAR_LEVEL_RATIO * min(flat, dark) >= 0:
        return -1.0 if flat > dark else NEGATIVE_OR_SLIP
    if 0 < CLEAR_LEVEL_RATIO * low < flat:
        return -1.0
    if high > CLEAR_LEVEL_RATIO * flat:
        return 1.0 if low < CLEAR_LEVEL_RATIO * flat else NEGATIVE_OR_SLIP
    return 0.0


def _moving_things(pictures: _Pictures) -> float:
    """Things take up less of the picture than what is around them, so they make the longer tail."""
    frames = pictures.smooth - np.median(pictures.sample, axis=(1, 2), keepdims=True)
    moving = frames - np.sort(frames, axis=0)[len(frames) // 2]
    largest = np.abs(moving).max(axis=(1, 2), keepdims=True) + np.float32(1e-30)
    moving /= largest
    squares = moving * moving
    skew = np.median((squares * moving).mean(axis=(1, 2)) / (squares.mean(axis=(1, 2)) ** 1.5 + 1e-30))
    # Pores have the other sign, but are faint beside the body that holds them.
    depth = min(float(np.median(largest)) / pictures.span, 1)
    return float(np.sign(skew) * np.interp(abs(skew), SKEWS, (0, 1))) * depth


def _middle_and_rim(pictures: _Pictures) -> float:
    """The object stands on the axis, so there is more of it in the middle of the frame than at the rim."""
    image = np.median(pictures.sample, axis=0)
    rows, columns = image.shape
    middle = image[rows // 3 : rows - rows // 3, columns // 3 : columns - columns // 3].mean()

    def ring(depth: float) -> float:
        top, left = int(depth * rows), int(depth * columns)
        box = image[top : rows - top, left : columns - left]
        return float(np.mean([edge.mean() for edge in (box[0], box[-1], box[:, 0], box[:, -1])]))

    outer, inner = middle - ring(RIM), middle - ring(INSIDE_COLLIMATOR)
    # The two disagree behind a collimator, whose shadow lies at the rim, and for a tube.
    return float(np.clip(outer * (outer * inner > 0) / (CLEAR_SHARE * pictures.span), -1, 1))


def _value_of_air(pictures: _Pictures) -> float:
    """Air is 0 in attenuation and 1 in transmissions. Other large numbers are counts, as a rule."""
    values, (low, high) = pictures.sample, pictures.extremes
    at_zero = np.mean(values <= 0) > AIR_SHARE and np.mean(values >= 0) > AIR_SHARE
    if not pictures.normalised:
        return 0.0 if at_zero else -HINT
    if at_zero:
        return float(np.sign(low + high))
    if high > MAX_TRANSMISSION:
        return HINT
    return -HINT if abs(np.quantile(values, 1 - AIR_SHARE) - 1) < NEAR_AIR else 0.0


def _commonest_value(pictures: _Pictures) -> float:
    """Where little is in view, nearly all pixels lie at one end of the range, and that end is air."""
    place = (pictures.sample - pictures.extremes[0]) / pictures.span
    return float(_crowds_near_zero(place)) - float(_crowds_near_zero(1 - place))


def _crowds_near_zero(place: np.ndarray) -> bool:
    """Whether values from 0 to 1 begin in the lowest quarter, and all but a few lie in the lower half."""
    low, high = np.quantile(place, [SPARSE_SHARE, 1 - SPARSE_SHARE])
    return bool(low < 1 / 4 and high < 1 / 2)


def _noise(pictures: _Pictures) -> float:
    """Counts are noisier where they are higher, and a negative where it is lower."""
    if pictures.normalised:
        return 0.0
    values, below = pictures.frames[:, :-1:2], pictures.frames[:, 1::2]
    rough = np.abs(np.diff(values - below, axis=2))[..., ::2]
    pairs = values + below
    level = pairs[..., :-1:2] + pairs[..., 1::2]
    low, high = np.quantile(level[:, ::2, ::2], [NOISE_SHARE, 1 - NOISE_SHARE])
    ratio = (np.median(rough[level <= low]) + 1e-9) / (np.median(rough[level >= high]) + 1e-9)
    return float(np.clip(np.log(ratio) / np.log(CLEAR_NOISE_RATIO), COUNTS_OR_ATTENUATION, 1))


_VOTES = {
    _references: 4.0,
    _moving_things: 1.5,
    _value_of_air: 1.5,
    _middle_and_rim: 1.2,
    _noise: 1.2,
    _commonest_value: 1.0,
}


def find_polarity(
    frames: np.ndarray, dtype: np.dtype, flat: np.ndarray | None = None, dark: np.ndarray | None = None
) -> tuple[Polarity, bool]:
    """The polarity of binned, finite `frames` (n, rows, columns), and whether the clues agree on it."""
    if min(frames.shape[1:]) < MIN_SIDE:
        return "dark", False
    levels = (None if image is None else float(np.median(image[::7, ::7])) for image in (flat, dark))
    pictures = _Pictures(frames, dtype.kind == "f", *levels)
    with np.errstate(all="ignore"):
        votes = {clue: weight * np.nan_to_num(clue(pictures)) for clue, weight in _VOTES.items()}
    majority = sum(votes.values())
    # The inside of a hollow object has its rim the other way round, so that clue needs another's support.
    support = np.sign(majority) * (majority - votes[_middle_and_rim])
    return "bright" if majority > 0 else "dark", bool(abs(majority) >= SURE and support >= SUPPORT)
