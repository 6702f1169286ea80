"""HTML in which text stays text: a plain string is always escaped, and only `Html` is not."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files

from projcal.phrases import printable

MAX_LINES, MAX_LETTERS = 40, 2000  # of warnings or notes, and of each; they can quote a user's file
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


def definitions(rows: Mapping[str, Content]) -> Html:
    return tag("dl", [join(tag("dt", name), tag("dd", value)) for name, value in rows.items() if value])


def lines(texts: Iterable[str]) -> list[Html]:
    return [tag("div", text) for text in bounded(texts)]


def bounded(texts: Iterable[str]) -> list[str]:
    """The first of `texts`, each cut to a length that a page can show."""
    texts = list(map(str, texts))
    shown = [text[:MAX_LETTERS] + "…" * (len(text) > MAX_LETTERS) for text in texts[:MAX_LINES]]
    return shown + [f"And {len(texts) - MAX_LINES} more."] * (len(texts) > MAX_LINES)


def asset(package: str, name: str) -> Html:
    """A style sheet or script that ships with projcal."""
    return Html(files(package).joinpath(name).read_text(encoding="utf-8"))


def cell(*contents: Content) -> Html:
    """The output of a notebook's cell, with its own styles."""
    return tag("div.projcal.cell", tag("style", asset("projcal.display", "facts.css")), contents)
