"""HTML in which text stays text: a plain string is always escaped, and only `Html` is not."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from itertools import count

import numpy as np
from imagecodecs import jpeg8_encode, png_encode

from projcal.phrases import printable
from projcal.scan.pixels import bin_frame

QUALITIES = (80, 60, 40)
VOID = {"img", "input", "meta", "link", "br"}
FLAG = re.compile(r"(?<![\w-])(--[a-z][a-z-]+|`[^`]+`)")


class Html(str):
    """Markup that is safe as it is."""


Content = str | None | Iterable["Content"]


def join(*contents: Content) -> Html:
    parts = []
    for content in contents:
        if isinstance(content, str):
            parts.append(content if isinstance(content, Html) else escape(printable(content)))
        elif content is not None:
            parts.append(join(*content))
    return Html("".join(parts))


def tag(name: str, /, *contents: Content, **attributes: object) -> Html:
    """An element. "p.note" has the class "note"; underscores in attributes' names become hyphens."""
    name, *classes = name.split(".")
    attributes |= {"class": " ".join(classes)} if classes else {}
    listed = "".join(
        f' {key.replace("_", "-")}="{join(value if isinstance(value, str) else str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{listed}>" + ("" if name in VOID else f"{join(*contents)}</{name}>"))


def prose(text: str) -> Html:
    """A message, with the flags that it names set as code."""
    parts = FLAG.split(text)
    return join(tag("code", part.strip("`")) if index % 2 else part for index, part in enumerate(parts))


def data_url(content: bytes, kind: str) -> Html:
    return Html(f"data:image/{kind};base64,{b64encode(content).decode()}")


def png_url(grey: np.ndarray) -> Html:
    return data_url(bytes(png_encode(np.ascontiguousarray(grey))), "png")


def jpeg_urls(greys: Sequence[np.ndarray], most_bytes: int) -> list[Html]:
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
