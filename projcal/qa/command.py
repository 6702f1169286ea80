"""The command line that repeats a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from projcal.errors import InputError
from projcal.phrases import quoted, view_runs
from projcal.result import Calibration
from projcal.result.wording import ALIGNED

# What was given in memory has no name on a command line; these stand in for the file to save it to.
PLACEHOLDERS = {"flats": "FLATS", "darks": "DARKS", "angles": "ANGLES.txt", "start": "GEOMETRY.json"}
OTHER_FLAGS = {"distances": "--distance", "start": "--from"}


def command_line(result: Calibration) -> str:
    """The shell command that repeats the choices behind `result`.

    Whatever was given as an array or a table shows as a name in capitals, such as SCAN.

    Parameters
    ----------
    result : Calibration
        Of `projcal.calibrate`, `projcal.align` or `projcal.solve`.

    Returns
    -------
    str

    Examples
    --------
    >>> projcal.qa.command_line(projcal.calibrate("testdata/scan", pixel_size=0.4, drop_views=[3, 4, 5]))
    'projcal calibrate ...scan --pixel-size 0.4 --drop-views 3-5'
    """
    if not isinstance(result, Calibration):
        raise InputError(f"command_line takes a result of projcal.calibrate, not {type(result).__name__}.")
    if scan := getattr(result.evidence, "scan", None):  # only a scan that is at hand knows its folders
        return _line(result, scan.source, scan.settings)
    return recorded_command_line(result)


def recorded_command_line(result: Calibration) -> str:
    """With the names of the files alone, for a page that others may read."""
    return _line(result, result.provenance.get("scan"), {})


def _line(result: Calibration, scan: str | None, paths: Mapping[str, Any]) -> str:
    settings = {**(result.provenance.get("settings") or {}), **paths}
    tracks = result.provenance.get("tracks")
    if scan is not None and tracks is None:
        words = [
            "align" if result.method == ALIGNED else "calibrate",
            "SCAN" if scan == "array" else _path(scan),
        ]
    elif "settings" in result.provenance:
        words = ["solve", "TRACKS.csv" if tracks in (None, "table") else _path(tracks)]
    else:
        raise InputError("This result does not record its settings. Give one of projcal.calibrate.")
    words = ["projcal", *words, *flags(settings)]
    return quoted(*words)


def _path(path: Any) -> str:
    return f"./{path}" if str(path).startswith("-") else str(path)


def flags(settings: Mapping[str, Any]) -> list[str]:
    """The words on a command line for the keywords `settings`."""
    words = []
    for name, value in settings.items():
        flag = OTHER_FLAGS.get(name) or f"--{name.replace('_', '-')}"
        if value is True:
            words.append(flag)
        elif value is False and name not in PLACEHOLDERS:
            words.append(f"--no-{flag[2:]}")
        else:
            for text in _texts(name, value):
                # After a space, a value with a minus sign would be taken for a flag.
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words


def _texts(name: str, value: Any) -> list[str]:
    if name in PLACEHOLDERS:
        named = isinstance(value, str) and value not in ("array", "result")
        return ["none" if value is False else value if named else PLACEHOLDERS[name]]
    if name == "detector":
        return ["x".join(map(str, value))]
    if name == "fix":
        return [f"{parameter}={_text(number)}" for parameter, number in value.items()]
    if name == "distances":
        return [_text([part for part in distance if part is not None]) for distance in value]
    if name == "angle_step":
        return [_text(abs(value))]
    if name == "drop_views":
        return [",".join(view_runs(value))]
    if name == "pixel_size" and isinstance(value, list | tuple) and len(set(value)) == 1:
        return [_text(value[0])]
    return [_text(value)]


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_text, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
