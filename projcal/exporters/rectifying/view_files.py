"""The TIFF files that `rectify` writes."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import tifffile

from projcal.exporters.fdk.preparing import FdkPreparation
from projcal.exporters.projections.pieces import ViewSource
from projcal.exporters.projections.preparation import Preparation
from projcal.exporters.rectifying.plain_turn import Files
from projcal.findings import Finding, warning
from projcal.scan.reader import Reader

WHITE_LEVEL = 60_000  # the open beam in 16-bit output, which leaves room above it for noise
FEWEST_COUNTS = 2  # rounding changes a line integral by a quarter or more below this


def how_stored(counts: bool) -> dict[str, str]:
    """The entries of provenance that let `Export.read` take the files for what they are."""
    if counts:
        return {"dtype": "uint16", "values": "counts", "polarity": "dark"}
    return {"dtype": "float32", "values": "attenuation", "polarity": "bright"}


def describe_values(counts: bool) -> str:
    return f"16-bit intensities with the open beam at {WHITE_LEVEL}" if counts else "-log(I/I0) in float32"


def write_views(
    folder: Path, files: Files, preparation: Preparation, take: ViewSource, reader: Reader, *, counts: bool
) -> list[Finding]:
    """Write each file as soon as it is made. `take` counts the views by their place in `files.used`."""
    images, used = preparation.finishing(take), files.used

    def write(file: int) -> bool:
        """Returns whether 16 bits were too few."""
        parts = map(images, np.searchsorted(used, files.views[file]).tolist())
        image = (
            sum(parts, next(parts)) if files.views[file] else np.zeros(preparation.given.shape, np.float32)
        )
        if counts:
            image = _as_counts(image)
        tifffile.imwrite(folder / f"proj_{files.numbers[file]:05d}.tif", image)
        return bool(counts and isinstance(preparation, FdkPreparation) and image.min() < FEWEST_COUNTS)

    if clipped := sum(reader.map(write, range(len(files.numbers)), "resampling")):
        cause = (
            f"In {clipped} files the weighted shadows are too deep for 16 bits, which falsifies the volume."
        )
        return [warning("counts-clipped", f"{cause} Leave out --counts, if your program reads float32.")]
    return []


def _as_counts(line_integrals: np.ndarray) -> np.ndarray:
    counts = np.subtract(np.float32(np.log(WHITE_LEVEL)), line_integrals)
    np.exp(counts, out=counts)
    np.minimum(counts, np.iinfo(np.uint16).max, out=counts)
    return np.rint(counts, out=counts).astype(np.uint16)
