"""HTML in which text stays text: a plain string is always escaped, and only `Html` is not."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Iterable
from html import escape

import numpy as np
from imagecodecs import jpeg8_encode, png_encode

from projcal.result.wording import printable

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


def jpeg_url(grey: np.ndarray, most_bytes: int) -> Html:
    """The image at the best quality, and if need be the finest size, that fits in `most_bytes`."""
    while True:
        for quality in (80, 60, 40, 25):
            content = bytes(jpeg8_encode(np.ascontiguousarray(grey), level=quality))
            if len(content) <= most_bytes or min(grey.shape) < 16:
                return data_url(content, "jpeg")
        rows, columns = grey.shape[0] // 2, grey.shape[1] // 2
        grey = grey[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).mean(axis=(1, 3)).astype(np.uint8)
