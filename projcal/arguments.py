"""Checks of what a caller passes. Each returns the value in its plain type, or refuses it by name."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from math import inf
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

from projcal.errors import InputError

LARGEST = 1e12  # beyond any length or count in any unit, and far from overflow when squared


def is_number(value: Any) -> bool:
    """Whether `value` is a finite real number. True and False are not."""
    return isinstance(value, Real) and not isinstance(value, bool) and abs(cast(float, value)) <= LARGEST


def is_positive(value: Any) -> bool:
    return is_number(value) and value > 0


def is_whole(value: Any) -> bool:
    """Whether `value` is of an integer type. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def check_number(name: str, value: Any, low: float = -inf, high: float = inf) -> float:
    if not (is_number(value) and low <= value <= high):
        raise InputError(f"{name} is {value!r}. Give a finite number{_span(low, high)}.")
    return float(value)


def check_whole(name: str, value: Any, low: float = -inf, high: float = inf) -> int:
    if not (is_whole(value) and low <= value <= high):
        raise InputError(f"{name} is {value!r}. Give a whole number{_span(low, high)}.")
    return int(value)


def _span(low: float, high: float) -> str:
    return f" from {low:g} to {high:g}" if high < inf else f" of at least {low:g}" if low > -inf else ""


def check_positive(name: str, value: Any) -> float:
    if not (is_number(value) and value > 1 / LARGEST):
        raise InputError(f"{name} is {value!r}. Give a finite number above 0.")
    return float(value)


def check_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not isinstance(value, str | bool | np.bool_ | None) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of: {', '.join(map(str, choices))}.")


def check_type(name: str, value: Any, *kinds: type) -> None:
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{name} is of type {type(value).__name__}. Give one of type {wanted}.")


def as_tuple(name: str, values: Any, count: int | None = None, *, like: str = "") -> tuple[Any, ...]:
    """The items of a sequence, of which there must be `count` if that is given. `like` is an example."""
    if np.iterable(values) and not isinstance(values, str | bytes | Mapping):
        items = tuple(values)
        if count in (None, len(items)):
            return items
    wanted = (f" of {count} numbers" if count else "") + (f" such as {like}" if like else "")
    raise InputError(f"{name} is {values!r}. Give a sequence{wanted}.")


def as_floats(name: str, values: Any, count: int | None = None, *, like: str = "") -> tuple[float, ...]:
    """The finite numbers of a sequence."""
    return tuple(
        check_number(f"A value of {name}", item) for item in as_tuple(name, values, count, like=like)
    )
