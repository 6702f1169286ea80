"""OME-TIFF, whose XML says which page of which file each view is."""

from __future__ import annotations

from typing import NamedTuple
from xml.etree import ElementTree

from projcal.scan.limits import check_view_count


class OmePlanes(NamedTuple):
    axes: list[int]  # the lengths besides those of an image
    places: list[tuple[str, int]]  # the name of the file and the page of each plane, in their order


def ome_planes(description: str, name: str, samples: int) -> OmePlanes:
    """Those of the image that the file `name` is part of. `samples` is the number of values in a pixel."""
    try:
        root = ElementTree.fromstring(description)
    except ElementTree.ParseError:
        return OmePlanes([], [])
    images = [(pixels, _places(pixels, root.get("UUID"), name)) for pixels in root.iterfind(".//{*}Pixels")]
    own = [image for image in images if name in dict(image[1])] or images
    if not own:
        return OmePlanes([], [])
    pixels, places = own[0]
    depth, times, channels = (int(pixels.get(f"Size{axis}", 1)) for axis in "ZTC")
    return OmePlanes([depth, times, channels // samples, len(own)], places)


def _places(pixels: ElementTree.Element, own_uuid: str | None, own_name: str) -> list[tuple[str, int]]:
    places: dict[int, tuple[str, int]] = {}
    for run in pixels.iterfind("{*}TiffData"):
        first = sum(int(run.get(f"First{axis}", 0)) for axis in "ZTC")
        page, count = int(run.get("IFD", 0)), int(run.get("PlaneCount", 1))
        check_view_count(len(places) + count, f"The header of {own_name} claims that it")
        # A file that was renamed still knows itself by its UUID.
        other = run.find("{*}UUID")
        name = own_name if other is None or other.text == own_uuid else other.get("FileName", own_name)
        places |= {first + step: (name, page + step) for step in range(count)}
    return [places[plane] for plane in sorted(places)]
