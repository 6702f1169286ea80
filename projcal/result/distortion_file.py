"""`distortion.tif`, the map for programs that do not evaluate the model in `geometry.json`."""

from __future__ import annotations

from io import BytesIO

from projcal.geometry import Distortion

MAP_NAME = "distortion.tif"
DESCRIPTION = "projcal distortion: ideal less stored position in pixels, x then y"


def to_tiff(distortion: Distortion) -> bytes:
    import tifffile

    file = BytesIO()
    tifffile.imwrite(file, distortion.to_map(), photometric="minisblack", description=DESCRIPTION)
    return file.getvalue()
