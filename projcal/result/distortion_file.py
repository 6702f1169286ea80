"""`distortion.tif`, the map for programs that do not evaluate the model in `geometry.json`."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from io import BytesIO
from pathlib import Path

from projcal.geometry import Distortion

MAP_NAME = "distortion.tif"
DESCRIPTION = "projcal distortion: ideal less stored position in pixels, x then y"
HEADER_BYTES = 4096


def to_tiff(distortion: Distortion) -> bytes:
    import tifffile

    file = BytesIO()
    tifffile.imwrite(file, distortion.to_map(), photometric="minisblack", description=DESCRIPTION)
    return file.getvalue()


def outdated_maps(written: Collection[Path]) -> list[Path]:
    """Our own earlier maps beside the new geometries, whose matrices they would give another meaning."""
    beside = [path.with_name(MAP_NAME) for path in written if path.name == "geometry.json"]
    return [path for path in beside if path not in written and _is_ours(path)]


def _is_ours(path: Path) -> bool:
    with suppress(OSError, ValueError), path.open("rb") as file:
        return DESCRIPTION.encode() in file.read(HEADER_BYTES)
    return False
