"""What ImageJ, OME and tifffile say about a stack in the description of its first page."""

from __future__ import annotations

import json
import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

from projcal.scan.formats.layout import DamagedError
from projcal.scan.formats.ome import OmePlanes, ome_planes
from projcal.scan.limits import check_view_count

if TYPE_CHECKING:
    import tifffile


def stated_frames(page: tifffile.TiffPage, path: str, *, alone: bool) -> int:
    """The number of frames that the description claims for this file, or 0.

    `alone` says that no other page follows. Stacks with two axes besides the image's are refused.
    """
    text, stated, axes = page.description, 0, []
    if text.startswith("ImageJ="):
        counts = dict(re.findall(r"^(images|channels|slices|frames)=(\d+)", text, re.MULTILINE))
        stated = int(counts.pop("images", 0))
        axes = [int(count) for count in counts.values()]
    elif text.startswith("{") and '"shape":' in text[:64]:
        try:
            shape = [int(length) for length in json.loads(text)["shape"]]
        except (ValueError, TypeError, KeyError):
            return 0
        stated = math.prod(shape) // max(1, page.size)
        axes = [length for length in shape if length > 1][: -sum(length > 1 for length in page.shape)]
    elif not alone:
        # OME counts the planes of sibling files too, so it states no count for this one.
        axes = planes_of(page, path).axes
    if len(long := [length for length in axes if length > 1]) > 1:
        raise DamagedError(f"holds {' × '.join(map(str, long))} images, not one series of views")
    # A frame cut from a stack often keeps the description of the stack.
    if alone and page.parent.filehandle.size < 2 * page.nbytes:
        return 0
    check_view_count(stated, f"The header of {path} claims that it")
    return stated


def planes_of(page: tifffile.TiffPage, path: str) -> OmePlanes:
    if "<OME" not in page.description[:1024]:
        return OmePlanes([], [])
    return ome_planes(page.description, Path(path).name, page.samplesperpixel)


def page_order(page: tifffile.TiffPage, path: str, pages: int) -> list[int]:
    """The pages in the order of their planes. Only OME can state another than that of the file."""
    order = [index for _, index in planes_of(page, path).places] if pages > 1 else []
    return order if sorted(order) == list(range(pages)) else list(range(pages))


def imagej_rescale(page: tifffile.TiffPage) -> tuple[float, float]:
    """Slope and intercept of ImageJ's straight-line calibration, by which it also stores signed counts."""
    stated = page.parent.imagej_metadata if page.description.startswith("ImageJ=") else None
    if not stated or stated.get("cf") != 0:
        return 1, 0
    return float(stated.get("c1", 1)) or 1, float(stated.get("c0", 0))
