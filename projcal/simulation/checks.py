"""Refuse values that describe no scan, naming the option."""

from __future__ import annotations

from collections.abc import Collection
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np

from projcal.errors import InputError


def check_number(name: str, value: Any, low: float = -inf, high: float = inf, *, whole: bool = False) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    typed = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if typed and (whole or isfinite(value)) and low <= value <= high:
        return
    span = f" from {low:g} to {high:g}" if high < inf else f" of at least {low:g}" if low > -inf else ""
    raise InputError(f"{name} is {value!r}. Give a {'whole' if whole else 'finite'} number{span}.")


def check_positive(name: str, value: Any) -> None:
    """Refuse anything but a finite number above zero."""
    check_number(name, value)
    if value <= 0:
        raise InputError(f"{name} is {value!r}. Give a number above 0.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse anything but one of `choices`."""
    if not isinstance(value, str | bool | np.bool_ | None) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose one of: {', '.join(map(str, choices))}.")


def check_type(name: str, value: Any, *kinds: type) -> None:
    """Refuse anything but an instance of one of `kinds`."""
    if not isinstance(value, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{name} is of type {type(value).__name__}. Give one of type {wanted}.")


def as_tuple(name: str, values: Any, count: int | None = None) -> tuple[Any, ...]:
    """The items of a sequence, of which there must be `count` if that is given."""
    if np.iterable(values) and not isinstance(values, str | bytes):
        items = tuple(values)
        if count in (None, len(items)):
            return items
    raise InputError(f"{name} is {values!r}. Give a sequence{f' of {count} numbers' if count else ''}.")


def as_floats(name: str, values: Any, count: int | None = None) -> tuple[float, ...]:
    """The finite numbers of a sequence."""
    items = as_tuple(name, values, count)
    for item in items:
        check_number(f"A value of {name}", item)
    return tuple(map(float, items))
