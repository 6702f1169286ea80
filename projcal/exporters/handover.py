"""A scan's geometry, ready for one target."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from projcal.errors import ExportError, InputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.closest import cost_px
from projcal.exporters.file_text import script
from projcal.exporters.sample_exposure import expose_sample
from projcal.exporters.targets import BY_NAME
from projcal.exporters.volume_grid import FieldOfView, VolumeGrid
from projcal.exposure.response import Polarity, ValueKind
from projcal.files.atomic import write_files
from projcal.findings import Finding, any_doubt, note, ranked, texts, warning, warnings_of
from projcal.scan.opening import ScanSource, open_scan

_FOR_MOTION = "`projcal rectify` removes most of that; ASTRA and tomosipo take the geometry as it is."


class ExportWarning(UserWarning):
    """Something was assumed, lost or doubtful. What `export` warns of is also in the result's `warnings`."""


class Export:
    """A geometry in one reconstructor's form. Made by `projcal.export`; print it for a summary.

    Only `geometry` and `volume`, and for RTK `arrange` and `read`, need the reconstructor installed.

    Attributes
    ----------
    target : str
    grid : VolumeGrid
        The voxels that fit the field of view, in projcal's frame.
    cost_px : float
        How far at most the target's closest geometry misplaces a point of the field of view, in pixels
        of the exported detector. 0 if it is exact.
    findings : tuple of Finding
        What was assumed or lost, with the doubts and warnings of the calibration.
    notes, warnings : tuple of str
        The messages of the notes, and of the doubts and warnings.
    doubtful : bool
    """

    def __init__(
        self,
        target: str,
        scan: Acquisition,
        *,
        unit: str,
        findings: Sequence[Finding],
        voxel_size: float | None = None,
        provenance: Mapping[str, Any] | None = None,
        values: str = "-log(I/I0)",
    ) -> None:
        self._provenance, self._values = provenance or {}, values
        self.target = target
        self._target, self._scan, self._unit = BY_NAME[target], scan, unit
        field = FieldOfView.of(scan)
        self.grid: VolumeGrid = field.grid(voxel_size)
        self._plan = plan = self._target.plan(scan, self.grid)
        self.cost_px = cost_px(plan.layout.describe(scan), plan.matrices, field.radius)
        costs = []
        if self.cost_px:
            cost = (
                f"{self._target.title} cannot express {plan.cannot}. The closest geometry is off by up to "
                f"{self.cost_px:g} px. "
                + ("Run `projcal rectify` first to remove that." if scan.moving is None else _FOR_MOTION)
            )
            costs.append(warning("closest-geometry", cost))
        self.findings = ranked(findings, costs, _field_notes(field), plan.findings)
        self.notes, self.warnings = tuple(texts(self.findings, "note")), warnings_of(self.findings)
        self.doubtful = any_doubt(self.findings)

    @property
    def geometry(self) -> Any:
        """The target's own geometry or model; (views, 3, 4) for "matrices", and a dict for "plain"."""
        return self._built[0]

    @property
    def volume(self) -> Any:
        """The target's own form of `grid`. None for TIGRE, LEAP and mbirjax, whose `geometry` holds it."""
        return self._built[1]

    def arrange(self, stack: Any) -> Any:
        """Line integrals (view, row, column), as stored, flipped and ordered for `geometry`.

        Returns a float32 array, or for RTK an image with its spacing and origin.
        """
        expected = (len(self._scan), self._scan.detector.rows, self._scan.detector.columns)
        stack = _numeric_array(stack, "The projections")
        self._check_shape(stack.shape, expected)
        arranged, wrap = self._plan.layout.apply(stack), self._target.wrap
        return arranged if wrap is None else self._call(wrap, arranged, self._plan.data)

    def read(
        self,
        scan: ScanSource,
        *,
        polarity: Polarity | None = None,
        values: ValueKind | None = None,
        open_beam: float | None = None,
    ) -> Any:
        """All of a scan as -log(I / I0), in memory, passed through `arrange`.

        Parameters
        ----------
        scan : path, pattern, array, or projcal.scan.Scan
            Flats and darks are found by name; for others, give ``projcal.open_scan(scan, flats=...)``.
        polarity, values, open_beam : optional
            Override what `projcal.expose` decides from the scan.

        Warns
        -----
        ExportWarning
            For each warning of `projcal.expose`, such as that the scan holds counts and has no flats.
        """
        scan = open_scan(scan)
        shape = (len(scan.views), *scan.shape)
        self._check_shape(shape, (len(self._scan), self._scan.detector.rows, self._scan.detector.columns))
        exposure = expose_sample(
            scan, self._provenance, polarity=polarity, values=values, open_beam=open_beam
        )
        for message in warnings_of(own for own in exposure.findings if own not in self.findings):
            warnings.warn(message, ExportWarning, stacklevel=2)
        try:
            stack = np.empty(shape, np.float32)
            for index, view in enumerate(scan.views):
                stack[index] = exposure.line_integrals(scan.read(view))
            return self.arrange(stack)
        except MemoryError as error:
            raise ExportError(
                f"The scan needs {np.prod(shape) * 4e-9:.0f} GB and does not fit in memory. Bin it, or "
                "read it view by view with projcal.detection.line_integrals."
            ) from error

    def as_zyx(self, volume: Any) -> np.ndarray:
        """The target's reconstructed volume with indices that run along projcal's +z, +y and +x."""
        volume, axes = _numeric_array(volume, "The volume"), self._plan.volume_axes
        if volume.ndim != 3:
            raise InputError(f"The volume has the shape {volume.shape}. Give an array with three axes.")
        volume = np.flip(volume, tuple(index for index, axis in enumerate(axes) if axis[0] == "-"))
        return volume.transpose([[axis[1] for axis in axes].index(name) for name in "zyx"])

    @property
    def file_name(self) -> str:
        """The usual name of the file that `save` writes."""
        return f"geometry_{self.target}{self._target.suffix}"

    def to_text(self) -> str:
        """The content of the file, with the summary as its opening comment."""
        if self._target.write is None:
            return script(self._target, self._plan, self._lines())
        return self._target.write(self._plan, self._lines())

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the file to `path`, or under `file_name` if `path` is a folder, and return where it is."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"The path is {path!r}. Give the name of a file or a folder.")
        is_folder = os.path.isdir(path) or os.fspath(path).endswith(("/", os.sep))  # noqa: PTH112
        path = Path(path, self.file_name) if is_folder else Path(path)
        write_files({path: self.to_text()})
        return path

    def summary(self) -> str:
        """What was exported, how to arrange the projections, and what to be careful of."""
        return "\n".join(self._lines())

    __repr__ = summary

    def _lines(self) -> list[str]:
        scan, grid, unit = self._scan, self.grid, self._unit
        slices, width, _ = grid.shape
        return [
            f"Export to {self._target.title}: {len(scan)} views from {scan.angles_deg[0]:z.6g}° to "
            f"{scan.angles_deg[-1]:z.6g}°, stored as {scan.detector.columns} x {scan.detector.rows} pixels. "
            f"Unit: {unit}.",
            *(f"Warning: {message}" for message in self.warnings),
            f"Projections: {self._values}, {self._plan.layout}",
            f"Volume: {width} x {width} x {slices} (x, y, z) voxels of {grid.voxel_size:.6g} {unit}, "
            f"centred at z = {round(grid.center_z, 6) + 0.0:g}. "
            f"Its indices run along {', '.join(self._plan.volume_axes)}.",
            *([] if self.cost_px else ["The target expresses this geometry exactly."]),
            *self.notes,
        ]

    @cached_property
    def _built(self) -> tuple[Any, Any]:
        return self._call(self._target.build, self._plan.data)

    def _call(self, function: Any, *arguments: Any) -> Any:
        title = self._target.title
        try:
            return function(*arguments)
        except ImportError as error:
            raise ExportError(
                f"{title} is not installed here, or not in a version that works ({error}). "
                f"{self._target.install}, or use save() and take the file to where it is."
            ) from error
        except (AttributeError, TypeError, ValueError) as error:
            raise ExportError(
                f"{title} did not take the geometry ({error}). Its version may differ from the one in "
                f"docs/export.md. {self._target.install}."
            ) from error

    def _check_shape(self, shape: tuple[int, ...], expected: tuple[int, ...]) -> None:
        if shape != expected:
            raise ExportError(
                f"The projections have the shape {shape}, but this export is for {expected} (views, rows, "
                "columns). Export with for_scan=, or with views=, binning= and crop= that describe them."
            )


def _numeric_array(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}.")
    return array


def _field_notes(field: FieldOfView) -> list[Finding]:
    findings = []
    if field.narrow <= 0:
        findings.append(
            note(
                "axis-off-detector",
                "The rotation axis misses the detector, so the middle of the volume is never seen.",
            )
        )
    elif field.half_fan and field.full_turn:
        findings.append(
            note(
                "half-fan",
                "Half-fan scan: the grid reaches as far as the wide side. FDK needs displaced-detector "
                "weights.",
            )
        )
    if not field.full_turn:
        findings.append(note("short-scan", "Less than a full turn: FDK needs short-scan (Parker) weights."))
    return findings
