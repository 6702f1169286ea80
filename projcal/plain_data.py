"""Values as strict JSON can hold them."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

LONGEST_ROW = 4  # of a table of distances; an array with longer rows holds images
FILE_SETTINGS = ("flats", "darks", "angles", "start", "tracks")


def as_plain(value: Any) -> Any:
    """Lists, dicts, numbers and text. What is not finite becomes None, and what is unknown its text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_plain(entry) for key, entry in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return [as_plain(entry) for entry in value] if np.iterable(value) else str(value)


def as_settings(**options: Any) -> dict[str, Any]:
    """The options that were given, for the record. Images are only mentioned."""
    plain = {name: "array" if _holds_images(value) else as_plain(value) for name, value in options.items()}
    return {name: value for name, value in plain.items() if value not in (None, [], {})}


def _holds_images(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and _holds_images(value[0])
    shape: tuple[int, ...] = getattr(value, "shape", ())
    return len(shape) > 1 and shape[-1] > LONGEST_ROW


def without_folders(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With only the name of each file. A result may be sent to anyone, and a path says who a customer is."""

    def named(value: Any) -> Any:
        return list(map(named, value)) if isinstance(value, list) else with_names(value, [value])

    return {name: named(value) if name in FILE_SETTINGS else value for name, value in settings.items()}


def with_names(words: Any, paths: Iterable[str]) -> Any:
    """Text with each of these paths, of any system, cut to its name. Other values stay as they are."""
    if isinstance(words, str):
        for path in sorted(paths, key=len, reverse=True):
            words = words.replace(path, PureWindowsPath(path).name or path)
    return words
