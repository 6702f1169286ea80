"""What a scan may hold. Both limits lie well above what scanners write."""

from __future__ import annotations

from projcal.errors import InputError
from projcal.files.memory import check_memory

MAX_SIDE = 16384
MAX_PIXELS = MAX_SIDE**2
MAX_VIEWS = 100_000
WORK_BYTES_PER_PIXEL = 8  # besides the stored frame, any work needs two of float32


def check_frame_size(shape: tuple[int, int], origin: str) -> None:
    if shape[0] * shape[1] > MAX_PIXELS:
        raise InputError(
            f"{origin} has frames of {shape[1]} × {shape[0]} pixels; the limit is {MAX_SIDE}² pixels. "
            "Bin or crop the frames."
        )


def check_frame_fits(shape: tuple[int, int], itemsize: int, origin: str) -> None:
    check_memory(
        shape[0] * shape[1] * (itemsize + WORK_BYTES_PER_PIXEL),
        f"A frame of {origin}, with {shape[1]} × {shape[0]} pixels,",
        "Bin or crop the frames, or use a larger machine.",
    )


def check_view_count(views: int, origin: str) -> None:
    if views > MAX_VIEWS:
        raise InputError(
            f"{origin} has more than {MAX_VIEWS} views, which is the limit. "
            "Give a part of it: a few hundred views over one turn are enough."
        )
