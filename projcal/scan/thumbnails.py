"""Frames as small grey pictures in a page."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Sequence
from contextlib import suppress
from itertools import count

import numpy as np
from imagecodecs import jpeg8_encode, png_encode
from markupsafe import Markup

from projcal.display.markup import macros
from projcal.sampling import spread
from projcal.scan.formats.frames import Frames
from projcal.scan.formats.layout import FrameError
from projcal.scan.pixels import bin_frame

QUALITIES = (80, 60, 40)
THUMBNAILS, THUMBNAIL_SIDE, THUMBNAIL_BYTES = 4, 400, 30_000


def thumbnails(frames: Frames) -> Markup:
    """A few views, as they are stored."""
    urls = {}
    for view in spread(frames.views, THUMBNAILS + 1)[:THUMBNAILS].tolist():
        with suppress(FrameError):
            frame = bin_frame(frames.read(view, None, True)[0], binning_for(frames.shape, THUMBNAIL_SIDE))
            (urls[view],) = jpeg_urls(
                [to_grey(frame, *np.quantile(frame, [0.001, 0.999]).tolist())], THUMBNAIL_BYTES
            )
    return macros().thumbnails(urls)


def binning_for(shape: tuple[int, int], side: int) -> int:
    """The binning that brings the longer side of a frame nearest to `side` pixels."""
    return min(max(round(max(shape) / side), 1), min(shape))


def to_grey(values: np.ndarray, black: float, white: float) -> np.ndarray:
    scaled = (values - np.float32(black)) * np.float32(255 / ((white - black) or 1))
    scaled[np.isnan(scaled)] = 0
    return scaled.clip(0, 255, out=scaled).astype(np.uint8)


def data_url(content: bytes, kind: str) -> Markup:
    return Markup(f"data:image/{kind};base64,{b64encode(content).decode()}")


def png_url(grey: np.ndarray) -> Markup:
    return data_url(bytes(png_encode(np.ascontiguousarray(grey))), "png")


def jpeg_urls(greys: Sequence[np.ndarray], most_bytes: int) -> list[Markup]:
    """The images at the best quality, and if need be the finest size, at which each fits in `most_bytes`."""
    settings = ((binning, quality) for binning in count(1) for quality in QUALITIES)
    # The views of a scan are alike, so each starts from what the last one needed.
    (binning, quality), urls = next(settings), []
    for grey in greys:
        while True:
            image = grey if binning == 1 else bin_frame(grey, binning).astype(np.uint8)
            content = bytes(jpeg8_encode(np.ascontiguousarray(image), level=quality))
            if len(content) <= most_bytes or min(image.shape) < 16:
                break
            binning, quality = next(settings)
        urls.append(data_url(content, "jpeg"))
    return urls
