"""PNG, JPEG and BMP files: one frame each. imagecodecs decodes what Pillow would cut down to 8 bits."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import BmpImagePlugin, ExifTags, JpegImagePlugin, PngImagePlugin
from PIL.ImageFile import ImageFile

from projcal.scan.formats.content import FileContent, Hints, stack_shape
from projcal.scan.formats.curves import CURVE_IN_DOUBT, EXIF_SRGB, SRGB_UNDONE, srgb_curve
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout

# By the first two bytes: the reader, the most pixels that a byte can hold, and the mark at a file's end.
_KINDS: dict[bytes, tuple[type[ImageFile], int, bytes]] = {
    b"\x89P": (PngImagePlugin.PngImageFile, 8256, b"IEND\xae\x42\x60\x82"),
    b"\xff\xd8": (JpegImagePlugin.JpegImageFile, 512, b"\xff\xd9"),
    b"BM": (BmpImagePlugin.BmpImageFile, 128, b""),
}
_PNG_BITS_AT = 24


def read(path: str, hints: Hints) -> FileContent:
    with Path(path).open("rb") as file:
        start, size = file.read(32), file.seek(0, os.SEEK_END)
        file.seek(max(0, size - 8))
        end = file.read()
    if start[:2] not in _KINDS:
        raise DamagedError("is truncated, or no picture")
    reader, most_per_byte, end_mark = _KINDS[start[:2]]
    try:
        image = reader(path)
    except SyntaxError:
        if reader is not JpegImagePlugin.JpegImageFile or not end.endswith(end_mark):
            raise
        return _deep_jpeg(path)
    with image:
        _, (rows, columns) = stack_shape(image.size[::-1], np.dtype(np.uint8))
        if rows * columns > most_per_byte * size:
            raise DamagedError(f"has a header that claims {columns} × {rows} pixels, more than it holds")
        colour_space = _exif_colour_space(image)
        bits = 16 if image.format == "PNG" and start[_PNG_BITS_AT] == 16 else 8
        layout = Layout(
            "pictures",
            (rows, columns),
            np.dtype(f"u{bits // 8}"),
            colour=image.mode in ("RGB", "RGBA", "CMYK") or (image.format, image.mode) == ("PNG", "P"),
            palette=_grey_palette(image),
            curve=srgb_curve(bits) if colour_space == EXIF_SRGB else None,
            compressed=not _is_mapped(image),
        )
        if not (end.endswith(end_mark) if end_mark else size > rows * columns * len(image.getbands())):
            # Both raise if the file is cut off, and not if a camera has appended something.
            image.verify() if image.format == "PNG" else image.load()
        names_a_curve = colour_space or "srgb" in image.info or image.info.get("gamma", 1) != 1
    said = [SRGB_UNDONE] if layout.curve else [CURVE_IN_DOUBT] if names_a_curve else []
    return FileContent([Frame(path, None, layout)], findings=said)


def _deep_jpeg(path: str) -> FileContent:
    """Of more than 8 bits, whose header Pillow refuses."""
    samples = np.atleast_3d(imagecodecs.jpeg_decode(Path(path).read_bytes()))
    _, shape = stack_shape(samples.shape[:2], samples.dtype)
    return FileContent(
        [Frame(path, None, Layout("pictures", shape, samples.dtype, colour=samples.shape[2] > 2))]
    )


def _exif_colour_space(image: ImageFile) -> int | None:
    if "exif" not in image.info:  # Pillow would decode a PNG in search of it
        return None
    return image.getexif().get_ifd(ExifTags.IFD.Exif).get(ExifTags.Base.ColorSpace)


def _grey_palette(image: ImageFile) -> bytes | None:
    """In BMP a grey palette holds the values. A coloured one is only a way to show them."""
    if (image.format, image.mode) != ("BMP", "P") or image.palette is None:
        return None
    mode, entries = image.palette.getdata()
    colours = np.frombuffer(entries, np.uint8).reshape(-1, len(mode))[:256, :3]
    return None if np.ptp(colours, axis=1).any() else colours[:, 0].tobytes().ljust(256, b"\0")


def _is_mapped(image: ImageFile) -> bool:
    """Pillow maps such a file into memory, so a window costs only its rows."""
    return image.format == "BMP" and image.mode in ("L", "P") and not image.info["compression"]


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    with Path(frame.path).open("rb") as file:
        reader, size = _KINDS[file.read(2)][0], os.fstat(file.fileno()).st_size
    if reader is PngImagePlugin.PngImageFile or layout.stored.itemsize > 1:
        codec = imagecodecs.png_decode if reader is PngImagePlugin.PngImageFile else imagecodecs.jpeg_decode
        return np.atleast_3d(codec(Path(frame.path).read_bytes())), size
    with reader(frame.path) as image:
        if boxes is None or layout.compressed:
            return _samples(image.convert("RGB") if image.mode == "CMYK" else image), size
        windows = [_samples(image.crop((left, top, right, bottom))) for top, bottom, left, right in boxes]
    return windows, sum(map(len, windows)) * layout.shape[1]


def _samples(image: Any) -> NDArray[np.uint8]:
    return np.atleast_3d(np.array(image, np.uint8))
