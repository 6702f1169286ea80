"""HTML from Jinja templates, in which text stays text: only `Markup` is not escaped."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cache
from importlib.resources import files
from typing import Any

from markupsafe import Markup

from projcal.phrases import printable

MAX_LINES, MAX_LETTERS = 40, 2000  # of warnings or notes, and of each; they can quote a user's file
FLAG = re.compile(r"(?<![\w-])(--[a-z][a-z-]+|`[^`]+`)")


@cache
def macros(template: str = "display/facts.html") -> Any:
    """The macros of a template in the package, as functions that return `Markup`."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("projcal", "."),
        autoescape=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"asset": asset, "bounded": bounded, "split_at_flags": FLAG.split}
    return environment.get_template(template).module


def bounded(texts: Iterable[str]) -> list[str]:
    """The first of `texts`, each cut to a length that a page can show."""
    texts = list(map(str, texts))
    shown = [text[:MAX_LETTERS] + "…" * (len(text) > MAX_LETTERS) for text in texts[:MAX_LINES]]
    return shown + [f"And {len(texts) - MAX_LINES} more."] * (len(texts) > MAX_LINES)


def asset(name: str) -> Markup:
    """A style sheet or script that ships with projcal."""
    return Markup(files("projcal").joinpath(name).read_text(encoding="utf-8"))
