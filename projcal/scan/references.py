"""Flats and darks: checked when the scan is opened, averaged when first needed."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from projcal.errors import InputError
from projcal.findings import Finding, warning
from projcal.sampling import spread
from projcal.scan.formats.frames import ArrayFrames, FileFrames, Frames, frame_name
from projcal.scan.formats.headers import Headers
from projcal.scan.formats.layout import FrameError
from projcal.scan.listing import reference_files

# The mean of 32 adds 1.6 % to the noise of a view; more would only cost time.
MAX_AVERAGED = 32


class Reference:
    """The mean of some frames. `label` says which."""

    def __init__(self, frames: Frames, label: str) -> None:
        self.frames, self.label = frames, label
        self.findings: tuple[Finding, ...] = ()
        self._lock = threading.Lock()
        self._done = False
        self._mean: NDArray[np.float32] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Reference, (self.frames, self.label)

    def mean(self) -> NDArray[np.float32] | None:
        with self._lock:
            if not self._done:
                self._mean, self._done = self._average(), True
        return self._mean

    def _average(self) -> NDArray[np.float32] | None:
        total, counts = np.zeros(self.frames.shape), np.zeros(self.frames.shape, np.uint8)
        for view in spread(self.frames.views, MAX_AVERAGED).tolist():
            try:
                (image,) = self.frames.read(view, None)
            except FrameError as error:
                self.findings += (warning("unusable-reference", f"Skipped: {error}"),)
                continue
            valid = np.abs(image) <= np.finfo(np.float32).max if image.dtype.kind == "f" else True
            np.add(total, image, out=total, where=valid)
            counts += valid
        if not counts.any():
            cause = f"{self.label} cannot be used: there is no finite pixel."
            self.findings += (warning("unusable-reference", cause),)
            return None
        mean = np.divide(total, np.maximum(counts, 1), out=total).astype(np.float32)
        if not counts.all():
            mean[counts == 0] = np.median(mean[counts > 0])
        return mean


def from_files(
    paths: Sequence[str], shape: tuple[int, int], headers: Headers
) -> tuple[Reference | None, list[str]]:
    """The usable frames among these files, and what is wrong with each of the others."""
    usable, faults = [], []
    for frame in (frame for path in paths for frame in headers.frames(path)):
        if frame.layout is None:
            faults.append(f"{frame_name(frame)} {frame.damage}")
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


def from_option(value: Any, option: str, shape: tuple[int, int]) -> tuple[Reference | None, list[str]]:
    """What the user gave: False, a path or pattern, a list of those, or an array."""
    if value is False:
        return None, []
    if (paths := reference_files(value, option)) is not None:
        reference, faults = from_files(paths, shape, Headers())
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
