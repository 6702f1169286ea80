"""The blocks of docs/recipes.md, and ways to run them."""

import re
import shlex
import sys
from pathlib import Path

from projcal.cli import main

PAGE = (Path(__file__).parents[2] / "docs" / "recipes.md").read_text(encoding="utf-8")


def blocks(heading):
    section = re.split(rf"^#+ {heading}$", PAGE, flags=re.MULTILINE | re.IGNORECASE)[1].split("\n## ")[0]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)


def block(heading):
    return blocks(heading)[0]


def run_commands(heading):
    for line in block(heading).splitlines():
        program, *arguments = shlex.split(line)
        assert program == "projcal" and main(arguments) == 0


def run_recipe(target, **options):
    """The names that the recipe leaves behind. `options` are added to its call of `export`."""
    names, added = {}, "".join(f", {name}={value!r}" for name, value in options.items())
    sys.path.insert(0, str(Path.cwd()))
    try:
        for code in blocks(target):
            exec(code.replace("fdk=True", f"fdk=True{added}"), names)
    finally:
        del sys.path[0]
        sys.modules.pop("geometry_tomosipo", None)
    return names
