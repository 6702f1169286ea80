"""Comments, tables and scripts, in which whatever users wrote stays text."""

from __future__ import annotations

import inspect
import textwrap
from typing import Any

import numpy as np

from projcal.exporters.plan import Plan, Target

COMMENT_WIDTH = 108


def comment_lines(paragraphs: list[str]) -> list[str]:
    """Lines of printable ASCII, which every reader decodes alike and none takes for two lines."""
    lines = []
    for paragraph in paragraphs:
        plain = paragraph.replace("°", " deg").replace("±", "+-")
        plain = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in plain)
        lines += textwrap.wrap(
            plain, COMMENT_WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
        )
    return lines


def commented(paragraphs: list[str]) -> str:
    """The paragraphs as comments that begin with #."""
    return "".join(f"# {line}\n" for line in comment_lines(paragraphs))


def table(rows: np.ndarray, comments: list[str], usage: list[str]) -> str:
    """Text for `numpy.loadtxt`, with every digit kept. The lines of `usage` are code, and stay whole."""
    lines = [*(f"# {line}" for line in usage), *(" ".join(map(repr, row)) for row in rows.tolist())]
    return commented(comments) + "".join(f"{line}\n" for line in lines)


def script(target: Target, plan: Plan, comments: list[str], *, arranges: bool) -> str:
    """A module that needs the target but not projcal. If it `arranges`, it takes the stored projections."""
    entries = "".join(f"    {key!r}: {_literal(value)},\n" for key, value in plan.data.items())
    names = "`geometry`, `volume` and `arrange`" if arranges else "`geometry` and `volume`"
    order = "" if plan.layout.order is None else f"view_order = {_literal(plan.layout.order)}\n"
    # Python reads an encoding from comments in the first two lines, so no comment stands there.
    return f'''"""Import {names} from here. Needs {target.title}, not projcal."""

{commented(comments)}
from __future__ import annotations

from typing import Any

import numpy as np


{inspect.getsource(target.build)}

{_arrange(plan) if arranges else ""}data = {{
{entries}}}
{order}
geometry, volume = build(data)
'''


def _arrange(plan: Plan) -> str:
    return f'''def arrange(stack: np.ndarray) -> np.ndarray:
    """Line integrals as stored, (view, row, column), in the order that `geometry` describes."""
    return np.ascontiguousarray({plan.layout.expression()}, np.float32)


'''


def _literal(value: Any) -> str:
    if isinstance(value, np.ndarray):
        if value.size <= 3:
            return f"np.array({value.tolist()})"
        return "np.array([\n" + "".join(f"        {row},\n" for row in value.tolist()) + "    ])"
    return repr(value.item() if isinstance(value, np.generic) else value)
