"""Text on the command line becomes values. What cannot is wrong usage."""

from __future__ import annotations

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from functools import wraps
from typing import Any

from projcal.phrases import parse_views

MAX_VIEW = 10_000_000


def _like(example: str) -> Callable[[Callable[[str], Any]], Callable[[str], Any]]:
    def decorate(parse: Callable[[str], Any]) -> Callable[[str], Any]:
        @wraps(parse)
        def checked(text: str) -> Any:
            try:
                return parse(text)
            except ValueError:
                raise ArgumentTypeError(f"cannot use {text!r}; write {example}") from None

        return checked

    return decorate


def _finite(text: str, above: float = -math.inf) -> float:
    if not above < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


@_like("a number such as -1.5")
def number(text: str) -> float:
    return _finite(text)


@_like("a number above 0, with a decimal point, such as 12.5")
def positive(text: str) -> float:
    return _finite(text, 0)


@_like("a number of degrees other than 0, such as 0.5")
def step(text: str) -> float:
    return _finite(text.removeprefix("-"), 0)


@_like("a whole number from 1")
def count(text: str) -> int:
    return int(_finite(str(int(text)), 0))


@_like("it like 0.2, or 0.2,0.3 for oblong pixels, with a decimal point")
def pixel_size(text: str) -> tuple[float, float]:
    sizes = [_finite(word, 0) for word in text.split(",")]
    width, height = sizes * 2 if len(sizes) == 1 else sizes
    return width, height


@_like("it like 2048x1536")
def detector(text: str) -> tuple[int, int]:
    columns, rows = (int(_finite(str(int(word)), 0)) for word in re.split("[x×]", text.lower()))
    return columns, rows


@_like("it like 100,50,900,700, with left < right and top < bottom")
def region(text: str) -> tuple[float, float, float, float]:
    left, top, right, bottom = map(_finite, text.split(","))
    if left >= right or top >= bottom:
        raise ValueError(text)
    return left, top, right, bottom


@_like("it like tilt=0")
def fixed(text: str) -> tuple[str, float]:
    name, value = text.split("=")
    return name.strip().replace("-", "_"), _finite(value)


@_like("it like 0,3,25.4, or 0,3,25.4,0.01 with a tolerance")
def distance(text: str) -> tuple[Any, ...]:
    first, second, *lengths = text.split(",")
    if len(lengths) not in (1, 2):
        raise ValueError(text)
    return first.strip(), second.strip(), *(_finite(length, 0) for length in lengths)


@_like("it like 0,41-45")
def views(text: str) -> list[int]:
    return parse_views(text, limit=MAX_VIEW)


@_like("it like 2, or 2x1 for columns and rows")
def binning(text: str) -> tuple[float, ...]:
    return tuple(map(float, re.split("[x,]", text.lower())))


@_like("it like 100,50,800,600")
def crop(text: str) -> tuple[int, ...]:
    left, top, columns, rows = map(int, text.split(","))
    return left, top, columns, rows


@_like("it like 100,200")
def slices(text: str) -> tuple[int, int]:
    start, stop = map(int, re.split("[,:]", text))
    return start, stop


def references(text: str) -> str | bool:
    return False if text == "none" else text
