"""Write docs/api.md from the docstrings: `python docs/make_api.py`."""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

MODULES = ("", "scan", "exposure", "detection", "tracking", "solver", "result", "geometry", "exporters")
MODULES += ("qa", "simulation")
PAGE = Path(__file__).with_name("api.md")
SECTION = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
HEAD = """# API reference

`python docs/make_api.py` writes this page from the docstrings. The tests run every example, after
`import projcal` and `import numpy as np`, in a folder that holds the clone's `testdata/`. A name is listed
under the shortest path that gives it.
"""


def public_names() -> Iterator[tuple[str, str, Any]]:
    """The module, name and value of each public function and class, once."""
    seen: set[Any] = set()
    for path in (f"projcal.{name}".rstrip(".") for name in MODULES):
        module = import_module(path)
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            value = getattr(module, name)
            if (inspect.isfunction(value) or inspect.isclass(value)) and value not in seen:
                seen.add(value)
                yield path, name, value


def call(name: str, function: Any) -> str:
    """How it is called, without the types, which the docstring gives in words."""
    parameters = inspect.signature(function).parameters.values()
    bare = [
        entry.replace(annotation=entry.empty) for entry in parameters if entry.name not in ("self", "cls")
    ]
    return f"{name}{inspect.Signature(bare)}"


def markdown(docstring: str) -> str:
    """NumPy-style sections as lists, and examples as code."""
    summary, *sections = SECTION.split(docstring.replace("``", "`"))
    parts = [summary.strip()]
    for title, text in zip(sections[::2], map(str.strip, sections[1::2]), strict=True):
        if title == "Examples":
            parts.append(f"```pycon\n{text}\n```")
        elif title in ("References", "Notes"):
            parts.append(text)
        else:
            parts += [f"**{title}**", "\n".join(map(entry_line, re.split(r"\n(?=\S)", text)))]
    return "\n\n".join(parts)


def entry_line(entry: str) -> str:
    head, _, description = entry.partition("\n")
    name, _, kind = head.partition(" : ")
    return (
        f"- `{name}`" + f" ({kind})" * bool(kind) + f": {' '.join(description.split())}" * bool(description)
    )


def members(kind: type) -> Iterator[str]:
    for name, member in inspect.getmembers(kind):
        own = any(name in vars(base) for base in kind.__mro__ if base.__module__.startswith("projcal"))
        if own and not name.startswith("_") and (text := inspect.getdoc(member)):
            if inspect.isroutine(member) and not isinstance(member, cached_property):
                yield f"#### `{call(f'{kind.__name__}.{name}', member)}`\n\n{markdown(text)}"
            elif isinstance(member, property | cached_property):
                yield f"#### `{kind.__name__}.{name}`\n\n{markdown(text)}"


def render() -> str:
    parts, last = [HEAD.strip()], None
    for path, name, value in public_names():
        if path != last:
            parts += [f"## {(last := path)}", markdown(inspect.getdoc(import_module(path)) or "")]
        parts.append(f"### {path}.{name}")
        if inspect.isfunction(value):
            parts.append(f"```text\n{textwrap.fill(call(name, value), 100, subsequent_indent='    ')}\n```")
        parts.append(markdown(inspect.getdoc(value) or ""))
        parts += members(value) if inspect.isclass(value) else ()
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
