"""The files that projcal writes, known by their content. A name proves nothing."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from os import PathLike
from pathlib import Path

GEOMETRY, TRACKS, TRUTH = "geometry.json", "tracks.csv", "truth.json"
RECTIFIED = "rectified_from"  # the key of provenance that marks an output of `rectify`
NPY_MARK = "# projcal projections"  # NumPy's header is a line of Python, so it may end in a comment
HEAD_BYTES = 4096

_MARKS = {
    "geometry": rb'\A\s*\{\s*"format": "projcal-geometry"',
    "tracks": rb'\A(?=.*\breason\b).*\b(x_fit|elongation)\b|\A\s*\{\s*"format": "projcal-tracks"',
    "report": rb"\A<!doctype html>(?s:.*)<title>[^<]* projcal\b",
    "map": rb"\A(II|MM)(?s:.*)projcal distortion: ",
    "export": rb"(?m)^(# )?Export to [^\n]*: \d+ views from ",
    "projections": rb"\A\x93NUMPY[^\n]*" + NPY_MARK.encode(),
}
# What is made from one geometry, and lies beside it.
_OF_A_RESULT = re.compile(
    r"geometry\.json|tracks\.(csv|json)|report(-refused)?\.html|distortion\.tif|geometry_\w+\.(txt|xml|py)"
)


def kind_of(path: Path) -> str | None:
    """None for a file that projcal did not write, or that is a frame of one of its scans."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(HEAD_BYTES).removeprefix(b"\xef\xbb\xbf")
            return next((kind for kind, mark in _MARKS.items() if re.search(mark, head)), None)
    return None


def scan_files(folder: Path) -> set[Path]:
    """The frames of a rectified or a simulated scan, which its geometry vouches for."""
    listed = _provenance(folder / TRUTH).get("simulated_files", ())
    is_rectified = RECTIFIED in _provenance(folder / GEOMETRY)
    return {
        path
        for path in folder.glob("*")
        if path.name in listed or (is_rectified and re.fullmatch(r"proj_\d+\.tif", path.name))
    }


def result_files(folder: Path) -> set[Path]:
    """All that belongs to the geometry or the tracks in `folder`."""
    named = {path for path in folder.glob("*") if _OF_A_RESULT.fullmatch(path.name) and kind_of(path)}
    return named | (scan_files(folder) if RECTIFIED in _provenance(folder / GEOMETRY) else set())


def geometry_files(source: object) -> list[Path]:
    """The file that is read for a calibration that is given as a path: a geometry.json, or its folder."""
    if not isinstance(source, str | PathLike):
        return []
    return [Path(source, GEOMETRY) if Path(source).is_dir() else Path(source)]


def _provenance(path: Path) -> dict:
    with suppress(OSError, ValueError, KeyError, TypeError):
        if kind_of(path) == "geometry":
            return dict(json.loads(path.read_bytes())["provenance"])
    return {}
