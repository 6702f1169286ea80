"""Flats and darks: checked when the scan is opened, averaged when first needed."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Sequence
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from projcal.errors import InputError
from projcal.findings import Finding, warning
from projcal.phrases import name_some
from projcal.sampling import spread
from projcal.scan.formats.frames import ArrayFrames, FileFrames, Frames, frame_name
from projcal.scan.formats.headers import Headers
from projcal.scan.formats.layout import Frame, FrameError
from projcal.scan.listing import reference_files
from projcal.scan.reference_levels import Levels, mean_level
from projcal.scan.wrapping import Wrap

# The mean of 32 adds 1.6 % to the noise of a view; more would only cost time.
MAX_AVERAGED = 32


class Reference:
    """The mean of some frames. `label` says which."""

    def __init__(self, frames: Frames, label: str, other_paths: Collection[str] = ()) -> None:
        self.frames, self.label = frames, label
        self.other_paths = other_paths  # of the headers and links that led to the frames
        self.exposure_s: float | None = None  # of the mean, once that is known
        self.findings: tuple[Finding, ...] = ()
        self._lock = threading.Lock()
        self._done = False
        self._mean: NDArray[np.float32] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Reference, (self.frames, self.label, self.other_paths)

    def mean(
        self, wrap: Wrap, misfits: Callable[[Levels], list[int]], cause: str
    ) -> NDArray[np.float32] | None:
        """Without the frames that `misfits` picks by their levels. `cause` says what is wrong with those."""
        with self._lock:
            if not self._done:
                views = spread(self.frames.views, MAX_AVERAGED).tolist()
                self._mean, levels = self._average(views, wrap)
                if odd := misfits(levels):
                    names = name_some([self.frames.name(view) for view in odd], 3)
                    self.findings += (warning("unusable-reference", f"Skipped: {names}. {cause}"),)
                    self._mean, levels = self._average([view for view in levels if view not in odd], wrap)
                times = [time for view in levels if (time := self.frames.exposure_s(view))]
                self.exposure_s = fmean(times) if levels and len(times) == len(levels) else None
                self._done = True
        return self._mean

    def _average(self, views: list[int], wrap: Wrap) -> tuple[NDArray[np.float32] | None, Levels]:
        levels: Levels = {}
        total, counts = np.zeros(self.frames.shape), np.zeros(self.frames.shape, np.uint8)
        for view in views:
            try:
                image = wrap.undone(self.frames.read(view, None)[0])
            except FrameError as error:
                self.findings += (warning("unusable-reference", f"Skipped: {error}"),)
                continue
            valid = np.abs(image) <= np.finfo(np.float32).max if image.dtype.kind == "f" else True
            np.add(total, image, out=total, where=valid)
            counts += valid
            levels[view] = mean_level(image)
        if not counts.any():
            cause = f"{self.label} cannot be used: there is no finite pixel."
            self.findings += (warning("unusable-reference", cause),)
            return None, {}
        mean = np.divide(total, np.maximum(counts, 1), out=total).astype(np.float32)
        if not counts.all():
            mean[counts == 0] = np.median(mean[counts > 0])
        return mean, levels


def from_files(
    paths: Sequence[str], kind: str, shape: tuple[int, int], headers: Headers
) -> tuple[Reference | None, list[str]]:
    """A file that holds flats or darks besides its views gives only those."""
    contents = list(map(headers.for_references().content, paths))
    reference, faults = from_frames(
        [frame for own in contents for frame in getattr(own, kind) or own.frames], shape
    )
    if reference:
        reference.other_paths = set(paths).union(*(content.other_paths for content in contents))
    return reference, faults


def from_frames(frames: Sequence[Frame], shape: tuple[int, int]) -> tuple[Reference | None, list[str]]:
    """The usable ones, and what is wrong with each of the others."""
    usable, faults = [], []
    for frame in frames:
        if frame.layout is None:
            faults.append(
                f"{frame_name(frame)} {frame.damage}"
                + f". {frame.remedy.removesuffix('.')}" * bool(frame.remedy)
            )
        elif frame.layout.shape != shape:
            faults.append(f"{frame_name(frame)} {_other_size(frame.layout.shape, shape)}")
        else:
            usable.append(frame)
    if not usable:
        return None, faults
    label = frame_name(usable[0])
    if len(usable) > 1:
        used = f"{MAX_AVERAGED} of " if len(usable) > MAX_AVERAGED else ""
        label = f"mean of {used}{len(usable)}, {label} to {frame_name(usable[-1])}"
    return Reference(FileFrames(dict(enumerate(usable))), label), faults


def from_option(
    value: Any, option: str, shape: tuple[int, int], headers: Headers
) -> tuple[Reference | None, list[str]]:
    """What the user gave: False, a path or pattern, a list of those, or an array."""
    if value is False:
        return None, []
    if (paths := reference_files(value, option, raw=bool(headers.hints.raw))) is not None:
        reference, faults = from_files(paths, option, shape, headers)
        if reference is None and faults:
            raise InputError(f"--{option} cannot be used: {faults[0]}. Give {option} of this scan.")
        return reference, faults
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise InputError(f"The {option} differ in size. Give an array, a path or a pattern.") from error
    frames = ArrayFrames(array[None] if array.ndim == 2 else array, f"The array of {option}")
    if frames.shape != shape:
        raise InputError(
            f"The array of {option} {_other_size(frames.shape, shape)}. Give those of this scan."
        )
    return Reference(frames, f"an array of {len(frames.views)}"), []


def _other_size(found: tuple[int, int], wanted: tuple[int, int]) -> str:
    return f"is {found[1]} × {found[0]} pixels, but the projections are {wanted[1]} × {wanted[0]}"
