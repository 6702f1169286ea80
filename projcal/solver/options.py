"""The keywords of `solve`, checked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from projcal.arguments import (
    as_floats,
    as_tuple,
    check_number,
    check_positive,
    check_switch,
    check_whole,
    is_number,
)
from projcal.errors import InputError
from projcal.files.angles import read_angles
from projcal.geometry import Detector
from projcal.geometry.parameters import PARAMETERS
from projcal.track_table.record import MAX_MATRICES
from projcal.track_table.shadows import Shadows

ANGLE_LIMITS_DEG = {"slant": 80.0, "tilt": 80.0, "rotation": 90.0, "shear": 80.0}


class Distance(NamedTuple):
    """A known length between two markers, with its standard deviation where the user gave one."""

    first: Any
    second: Any
    length: float
    tolerance: float | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """What the user knows. `fix` holds the angle step too, unsigned."""

    detector: Detector
    unit: str
    sod: float | None
    method: str
    angles_deg: np.ndarray | None
    views: int | None
    per_view: bool | None  # None for each of these three: correct it if the tracks prove it
    distortion: bool | None
    round_markers: bool | None
    fix: dict[str, float]
    distances: tuple[Distance, ...]
    spacing: float | None
    drop_markers: tuple[Any, ...]
    drop_views: tuple[int, ...]
    step_hint: float | None
    shear_is_known: bool = False
    shadows: Shadows | None = None  # what the tracker saw of the markers' shapes
    blank_views: tuple[int, ...] = ()  # or unreadable ones

    @property
    def unused_views(self) -> set[int]:
        """Those that are blank, or dropped. Their matrices do not matter."""
        return {*self.blank_views, *self.drop_views}


def _count(name: str, value: Any, least: int) -> int:
    """Counts may come from a table of floats."""
    return check_whole(name, int(value) if is_number(value) and value % 1 == 0 else value, least)


def _angle(name: str, value: Any) -> float:
    if abs(check_number(name, value)) > ANGLE_LIMITS_DEG.get(name, math.inf):
        raise InputError(f"{name} must lie within ±{ANGLE_LIMITS_DEG[name]:g}°, not at {value!r}.")
    return float(value)


def _checked_step(name: str, value: Any) -> float:
    return check_positive(f"The size of {name}", abs(check_number(name, value)))


def _checked_detector(size: Any, pixel_size: Any, shear: Any, mirrored: Any) -> Detector:
    counts = as_tuple("detector", size, like="(columns, rows)")
    if len(counts) != 2:
        raise InputError(f"detector must be (columns, rows), not {size!r}.")
    if pixel_size is None:
        pixel_size = 1.0
    pitch = (
        [pixel_size]
        if isinstance(pixel_size, Real)
        else as_tuple("pixel_size", pixel_size, like="(0.2, 0.3)")
    )
    if len(pitch) not in (1, 2):
        raise InputError(f"pixel_size must be one length or two, not {pixel_size!r}.")
    return Detector(
        columns=_count("The detector's columns", counts[0], 2),
        rows=_count("The detector's rows", counts[1], 2),
        pixel_size=(check_positive("pixel_size", pitch[0]), check_positive("pixel_size", pitch[-1])),
        shear_deg=0.0 if shear is None else _angle("shear", shear),
        mirrored=bool(_insisted("mirrored", mirrored)),
    )


def _fixed(fix: Any) -> dict[str, float]:
    if not isinstance(fix, Mapping):
        raise InputError(f"fix must be a mapping such as {{'tilt': 0}}, not {fix!r}.")
    checks = {"sdd": check_positive, "sod": check_positive, "angle_step": _checked_step}
    for name in fix:
        if name not in (*PARAMETERS, "shear"):
            raise InputError(f"Cannot fix {name!r}. Choose from {', '.join(PARAMETERS)} and shear.")
    return {name: checks.get(name, _angle)(name, value) for name, value in fix.items()}


def _distance(entry: Any) -> Distance:
    fields = as_tuple("A distance", entry, like="(0, 1, 25.0)")
    if len(fields) not in (3, 4):
        raise InputError(f"A distance is (marker, marker, length) and an optional tolerance, not {entry!r}.")
    if str(fields[0]) == str(fields[1]):
        raise InputError(f"A distance needs two different markers, not {fields[0]!r} twice.")
    tolerance = (
        check_positive("A tolerance", fields[3]) if len(fields) == 4 and fields[3] is not None else None
    )
    return Distance(fields[0], fields[1], check_positive("A distance", fields[2]), tolerance)


def _turning_angles(angles: Any) -> np.ndarray:
    is_path = isinstance(angles, str | PathLike)
    values = read_angles(angles) if is_path else np.array(as_floats("angles", angles, like="[0, 3, 7]"))
    if len(values) < 2 or not np.ptp(values):
        raise InputError(
            "The angles do not differ, so the stage would not turn. Give one per view, in degrees."
        )
    return values


def check_options(
    *,
    detector: Any,
    pixel_size: Any = None,
    sod: Any = None,
    sdd: Any = None,
    method: Any = "refined",
    angle_step: Any = None,
    angles: Any = None,
    views: Any = None,
    mirrored: Any = False,
    per_view: Any = None,
    distortion: Any = None,
    round_markers: Any = None,
    fix: Any = None,
    shear: Any = None,
    distances: Any = None,
    spacing: Any = None,
    drop_markers: Any = None,
    drop_views: Any = None,
    step_hint: Any = None,
) -> Options:
    """Options from the keywords of `solve`, or an InputError that names the wrong one."""
    fix = _fixed({} if fix is None else fix)
    short_forms = {"sdd": sdd, "angle_step": angle_step, "shear": shear}
    for name, value in _fixed(
        {name: value for name, value in short_forms.items() if value is not None}
    ).items():
        if fix.setdefault(name, value) != value:
            raise InputError(f"{name} is given twice, as {value:g} and {fix[name]:g}. Give it once.")
    options = Options(
        shear_is_known="shear" in fix,
        detector=_checked_detector(detector, pixel_size, fix.pop("shear", None), mirrored),
        unit="pixel" if pixel_size is None else "mm",
        sod=fix.get("sod", None if sod is None else check_positive("sod", sod)),
        method=method,
        angles_deg=None if angles is None else _turning_angles(angles),
        views=None if views is None else _count("views", views, 1),
        per_view=_insisted("per_view", per_view),
        distortion=_insisted("distortion", distortion),
        round_markers=_insisted("round_markers", round_markers),
        fix=fix,
        distances=tuple(map(_distance, _several("distances", distances, "[(0, 1, 25.0)]"))),
        spacing=None if spacing is None else check_positive("spacing", spacing),
        drop_markers=_several("drop_markers", drop_markers, "[2, 5]"),
        drop_views=tuple(
            _count("A view to drop", view, 0) for view in _several("drop_views", drop_views, "[0, 1]")
        ),
        step_hint=None if step_hint is None else _checked_step("step_hint", step_hint),
    )
    _check_together(options)
    return options


def _insisted(name: str, value: Any) -> bool | None:
    return None if value is None else check_switch(name, value)


def _several(name: str, values: Any, example: str) -> tuple[Any, ...]:
    return () if values is None else as_tuple(name, values, like=example)


def _check_together(options: Options) -> None:
    if not isinstance(options.method, str) or options.method not in ("refined", "graetz"):
        raise InputError(f"method must be 'refined' or 'graetz', not {options.method!r}.")
    beyond = (
        options.per_view
        or options.distortion
        or options.round_markers
        or options.distances
        or options.spacing
    )
    if options.method == "graetz" and (beyond or set(options.fix) - {"tilt", "sod", "angle_step"}):
        raise InputError(
            "The closed form (graetz) takes no per-view motion, no distortion, no shadows, no distances and "
            "no fixed parameter but tilt, sod and angle_step. Use --method refined."
        )
    if "sod" in options.fix and (options.distances or options.spacing):
        raise InputError("A fixed sod and known distances both set the scale. Give one of them.")
    if options.views and options.views > MAX_MATRICES:
        raise InputError(f"{options.views} views are more than the limit of {MAX_MATRICES}.")
    if options.angles_deg is not None:
        if "angle_step" in options.fix:
            raise InputError("Both an angle step and a list of angles are given. Give one of them.")
        if options.views and options.views != len(options.angles_deg):
            raise InputError(
                f"There are {len(options.angles_deg)} angles for {options.views} views. Give one per view."
            )
