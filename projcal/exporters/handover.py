"""A scan's geometry, ready for one target."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from projcal.display.progress import chosen_progress
from projcal.errors import ExportError, InputError, OutputError
from projcal.exporters.acquisition import Acquisition
from projcal.exporters.closest import cost_px
from projcal.exporters.fdk.limits import judge_scan
from projcal.exporters.fdk.preparing import prepare_for_fdk
from projcal.exporters.file_text import script
from projcal.exporters.paths import about_path, refuse_fdk
from projcal.exporters.projections.pieces import ViewSource
from projcal.exporters.projections.portion import Portion, grid_outline
from projcal.exporters.projections.preparation import Preparation
from projcal.exporters.projections.stack import Destination
from projcal.exporters.remarks import (
    about_cost,
    about_distortion,
    about_field,
    about_motion,
    describe_grid,
    describe_prepared,
    motion_left_px,
)
from projcal.exporters.sample_exposure import expose_sample, refuse_weighted
from projcal.exporters.targets import BY_NAME
from projcal.exporters.volume_grid import FieldOfView, VolumeGrid
from projcal.exposure.response import Polarity, ValueKind
from projcal.files.output import Output
from projcal.findings import Finding, any_doubt, ranked, texts, warnings_of
from projcal.scan.opening import ScanSource, open_scan
from projcal.scan.reader import Progress, Reader

Vet = Callable[[Reader, Mapping[str, Any]], None]


class ExportWarning(UserWarning):
    """Something was assumed, lost or doubtful. What `export` warns of is also in the result's `warnings`."""


class Export:
    """A geometry in one reconstructor's form. Made by `projcal.export`; print it for a summary.

    Only `geometry` and `volume`, and for RTK `arrange` and `read`, need the reconstructor installed.

    Attributes
    ----------
    target : str
    unit : str
        Of the volume's lengths: "mm" if the scale is known, else "pixel" or "arbitrary units".
    fdk : bool
        Whether the projections are resampled and weighted for FDK.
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
        fdk: bool = False,
        portion: Portion | None = None,
        provenance: Mapping[str, Any] | None = None,
        values: str = "-log(I/I0)",
        left_out: np.ndarray | None = None,
        with_projections: bool = False,
    ) -> None:
        self._provenance, self._values = provenance or {}, values
        self._images = len(scan)
        self._kept = np.arange(len(scan)) if left_out is None else np.flatnonzero(~left_out)
        scan = scan.select(self._kept)
        self._stored_ones_fit = not (with_projections and scan.shifts)
        self.target, self.fdk = target, fdk
        self._target, self._scan, self.unit = BY_NAME[target], scan, unit
        self._portion = portion = portion or Portion()
        coarse = portion.coarser(scan)
        field = FieldOfView.of(coarse)
        self.grid: VolumeGrid = portion.part_of(field.grid(voxel_size))
        self._preparation: Preparation
        if fdk:
            refuse_fdk(scan, self._provenance)
            self._preparation = for_fdk = prepare_for_fdk(
                coarse, portion.downsample, self.grid, self._target.fdk
            )
            about_scan = judge_scan(for_fdk.weights, self.grid, unit)
        else:
            needed = grid_outline(self.grid, coarse.matrices) if portion.slices else None
            self._preparation = Preparation.of(coarse, portion.downsample, needed)
            about_scan = about_path(scan, self._provenance) or about_field(field, self._provenance)
        given = self._preparation.given
        self._plan = plan = self._target.plan(given, self.grid, fdk)
        inexact_px = cost_px(plan.layout.describe(given), plan.matrices, field.radius)
        unmoved_px = motion_left_px(self._preparation, field.radius)
        self.cost_px = max(inexact_px, unmoved_px)
        self.findings = ranked(
            findings,
            about_cost(self._target.title, plan.cannot, given, inexact_px),
            about_motion(unmoved_px),
            about_distortion(scan, is_applied=not self._is_as_stored),
            about_scan,
            plan.findings,
        )
        self.notes, self.warnings = tuple(texts(self.findings, "note")), warnings_of(self.findings)
        self.doubtful = any_doubt(self.findings)
        self._read: tuple[Path, ...] = ()
        self._vet: Vet | None = None

    def _guarded(self, *, read: Iterable[Path], vet: Vet | None) -> Export:
        """No file among `read` is written over, and `vet` may refuse a scan that is to be read."""
        self._read, self._vet = tuple(path.absolute() for path in read), vet
        return self

    @property
    def geometry(self) -> Any:
        """The target's own geometry or model; (views, 3, 4) for "matrices", and a dict for "plain"."""
        return self._built[0]

    @property
    def volume(self) -> Any:
        """The target's own form of `grid`. None for TIGRE, LEAP and mbirjax, whose `geometry` holds it."""
        return self._built[1]

    def arrange(self, stack: Any) -> Any:
        """Your own line integrals (view, row, column), as stored, made into what `geometry` describes.

        It undoes a calibrated distortion. Returns a new float32 array, or for RTK an image with its spacing
        and origin.
        """
        stack = _numeric_array(stack, "The projections")
        self._check_shape(stack.shape)
        take = self._preparation.from_stack(stack, self._kept)
        self._warn_of(self._preparation.look_at_sample(take, self._kept))
        return self._destination.in_memory(self._preparation, take)

    def read(
        self,
        scan: ScanSource,
        *,
        polarity: Polarity | None = None,
        values: ValueKind | None = None,
        open_beam: float | None = None,
        out: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        workers: int | None = None,
        progress: Progress | bool = True,
    ) -> Any:
        """All of a scan as -log(I / I0), passed through `arrange`.

        Parameters
        ----------
        scan : path, pattern, array, or projcal.scan.Scan
            Flats and darks are found by name; for others, give ``projcal.open_scan(scan, flats=...)``.
        polarity, values, open_beam : optional
            Override what `projcal.expose` decides from the scan.
        out : path, optional
            A `.npy` file that holds the projections in place of the memory. The result maps that file.
        overwrite : bool
            Delete earlier projections in `out`. By default they are moved to `projcal-earlier/`.
        workers : int, optional
            Threads; by default one per core.
        progress : bool or callable
            Whether a terminal or a notebook shows a bar; or a function, as for `projcal.calibrate`.

        Warns
        -----
        ExportWarning
            For each warning of `projcal.expose`, such as that the scan holds counts and has no flats.
            With `fdk`, also if the sample is wider than the picture.

        Raises
        ------
        ExportError
            If the export was not made for this scan, and the scan shows another geometry or blank views.
        """
        reader = Reader(open_scan(scan), workers, chosen_progress(progress))
        output = None if out is None else self._destination.checked(out, self._read, reader.scan, overwrite)
        preparation, take, findings = self._open(
            reader, polarity=polarity, values=values, open_beam=open_beam
        )
        self._warn_of(findings)
        if output is None:
            return self._destination.in_memory(preparation, take, reader)
        return self._destination.mapped(self._destination.on_disk(preparation, take, reader, *output))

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
        return f"geometry_{self.target}{'_fdk' * self.fdk}{self._target.suffix}"

    def to_text(self) -> str:
        """The content of the file, with the summary as its opening comment."""
        if self._target.write is None:
            return script(self._target, self._plan, self._lines(), arranges=self._is_as_stored)
        return self._target.write(self._plan, self._lines())

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the file to `path`, or under `file_name` if `path` is a folder, and return where it is.

        An earlier export there is moved to `projcal-earlier/`, or with `overwrite` deleted.
        """
        path = self._file_at(path)
        Output.of(path.parent, self._read, overwrite).write({path.name: self.to_text()})
        return path

    def _file_at(self, path: str | os.PathLike[str]) -> Path:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"The path is {path!r}. Give the name of a file or a folder.")
        is_folder = os.path.isdir(path) or os.fspath(path).endswith(("/", os.sep))  # noqa: PTH112
        return Path(path, self.file_name) if is_folder else Path(path)

    def summary(self) -> str:
        """What was exported, how to arrange the projections, and what to be careful of."""
        return "\n".join(self._lines())

    __repr__ = summary

    def _lines(self) -> list[str]:
        stored, unit = self._scan.detector, self.unit
        first, last = self._scan.angles_deg[[0, -1]]
        if self._is_as_stored:
            projections = f"{self._values}, {self._plan.layout}"
        else:
            projections = describe_prepared(self._shape, self._plan.layout, fdk=self.fdk)
        is_exact = not self.cost_px and not (self._scan.shifts and self._is_as_stored)
        return [
            f"Export to {self._target.title}: {len(self._scan)} views from {first:z.6g}° to {last:z.6g}°, "
            f"stored as {stored.columns} x {stored.rows} pixels. Unit: {unit}.",
            *(f"Warning: {message}" for message in self.warnings),
            f"Projections: {projections}",
            f"Volume: {describe_grid(self.grid, unit)}. "
            f"Its indices run along {', '.join(self._plan.volume_axes)}.",
            *(["The target expresses this geometry exactly."] if is_exact else []),
            *self.notes,
        ]

    @property
    def _is_as_stored(self) -> bool:
        """Whether flips alone make the target's array from the stored one, but for a stated distortion."""
        is_whole = self._portion == Portion() and len(self._kept) == self._images
        return is_whole and self._stored_ones_fit and not self.fdk

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._plan.layout.shape_of(self._preparation.given)

    @property
    def _destination(self) -> Destination:
        return Destination(self._shape, self._plan.layout, self._holder if self._target.holder else None)

    def _open(self, reader: Reader, **overrides: Any) -> tuple[Preparation, ViewSource, list[Finding]]:
        """The scan's line integrals, and what is in question about them and has not been said."""
        scan = reader.scan
        self._check_shape((len(scan.views), *scan.shape))
        refuse_weighted(self._provenance)
        if self._vet:
            self._vet(reader, overrides)
        exposure = expose_sample(scan, self._provenance, **overrides)
        preparation = self._preparation.under(exposure)
        views = scan.views[self._kept]
        take = preparation.from_scan(scan, exposure, views)
        findings = [own for own in exposure.findings if own not in self.findings]
        return preparation, take, findings + preparation.look_at_sample(take, views)

    def _warn_of(self, findings: list[Finding]) -> None:
        for message in warnings_of(findings):
            warnings.warn(message, ExportWarning, stacklevel=3)

    def _holder(self, on_disk: np.ndarray | None) -> tuple[Any, np.ndarray]:
        return self._call(self._target.holder, self._plan.data, self._shape, on_disk)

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

    def _check_shape(self, shape: tuple[int, ...]) -> None:
        if shape != (expected := (self._images, *self._scan.shape)):
            raise ExportError(
                f"The projections have the shape {shape}, but this export is for {expected} (views, rows, "
                "columns). Export with for_scan=, or with views=, binning= and crop= that describe them."
            )


def write_files(
    export: Export,
    path: str,
    reader: Reader | None,
    projections: str | None,
    overwrite: bool,
    **overrides: Any,
) -> tuple[Path, tuple[str, ...]]:
    """`Export.read` into a file and `save`, for a command. It needs no target installed.

    Returns where the geometry is, and the warnings about the projections.
    """
    file, findings = export._file_at(path), list[Finding]()
    Output.of(file.parent, export._read, overwrite).check([file.name])
    if reader and projections:
        if os.path.realpath(file) == os.path.realpath(projections):
            raise OutputError(
                f"{file} cannot hold both the geometry and the projections. Choose another with -o."
            )
        output = export._destination.checked(projections, export._read, reader.scan, overwrite)
        preparation, take, findings = export._open(reader, **overrides)
        export._destination.on_disk(preparation, take, reader, *output)
    return export.save(file, overwrite=overwrite), warnings_of(findings)


def _numeric_array(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be an array of numbers, not {type(values).__name__}.")
    return array
