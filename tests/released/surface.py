"""What the user docs show, as data. `python -m tests.released.surface` prints it, to pin a new release."""

import argparse
import inspect
import json
import re
from dataclasses import fields, is_dataclass

from docs.make_api import PAGE, public_names
from projcal.cli import build_parser

# Only projcal builds these, so their constructors are no promise.
MADE_BY_PROJCAL = {"Calibration", "Combination", "Evidence", "Export", "Scan"}
# Where the docstring promises only some of the attributes
STABLE_MEMBERS = {"Evidence": ["scan", "tracks"]}


def parameters(function):
    """Each parameter as "name kind", with " = default" if it has one."""
    return [
        f"{name} {entry.kind.name}" + ("" if entry.default is entry.empty else f" = {entry.default!r}")
        for name, entry in inspect.signature(function).parameters.items()
    ]


def describe_class(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("projcal")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    names = STABLE_MEMBERS.get(kind.__name__) or sorted(name for name in names if not name.startswith("_"))
    described = {
        name: parameters(member) if inspect.isroutine(member := getattr(kind, name, None)) else None
        for name in names
    }
    if issubclass(kind, BaseException):
        return described | {f"is a {base.__name__}": None for base in kind.__mro__[1:-2]}
    return described if kind.__name__ in MADE_BY_PROJCAL else described | {"()": parameters(kind)}


def names():
    """By dotted name: a callable's parameters, or None for any other value."""
    surface = {}
    for path, name, value in public_names():
        surface[f"{path}.{name}"] = parameters(value) if inspect.isfunction(value) else None
        if inspect.isclass(value):
            surface |= {f"{path}.{name}.{key}": entry for key, entry in describe_class(value).items()}
    return surface


def documented(surface):
    """The entries whose name stands as code in the README or in a page other than the reference."""
    pages = [PAGE.parents[1] / "README.md", *(page for page in PAGE.parent.glob("*.md") if page != PAGE)]
    code = " ".join(
        re.findall(r"```.*?```|`[^`]+`", "".join(page.read_text("utf-8") for page in pages), re.DOTALL)
    )
    shown, called = set(re.findall(r"\w+", code)), set(re.findall(r"(\w+)\(", code))

    def is_shown(key):
        owner, _, name = key.rpartition(".")
        owner = owner.rpartition(".")[2]
        if name == "()":
            return owner in called
        return (name in shown or name.startswith("is a ")) and (owner.islower() or owner in shown)

    return {key: value for key, value in surface.items() if is_shown(key)}


def flags():
    """By "command flag": how many words it takes, its choices, and whether it must be given."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    surface = {}
    for command, parser in commands.choices.items():
        for place, action in enumerate(parser._get_positional_actions()):
            surface[f"{command} #{place}"] = [action.nargs, [], True]
        for action in parser._get_optional_actions():
            for flag in action.option_strings:
                surface[f"{command} {flag}"] = [action.nargs, list(action.choices or ()), action.required]
    return surface


if __name__ == "__main__":
    pinned = documented(names()) | flags()
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in pinned.items()]
    print("{\n" + ",\n".join(lines) + "\n}")
