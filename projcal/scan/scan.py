"""A scan: frames that are read when asked for, and what the folder says about them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from projcal.display.markup import macros
from projcal.errors import InputError
from projcal.findings import Finding, ranked, texts
from projcal.phrases import name_size
from projcal.scan.corrections.correcting import Correction
from projcal.scan.corrections.exposure_times import about_times, flat_gain, view_gains
from projcal.scan.corrections.shift_signs import NOTABLE_PX, settle_shifts
from projcal.scan.folder.ordering import Order
from projcal.scan.formats.content import Logarithms, Shifts
from projcal.scan.formats.frames import Frames
from projcal.scan.formats.layout import Boxes, FrameError
from projcal.scan.reference_levels import LIT, UNLIT, lit_darks, mean_level, unlit_flats
from projcal.scan.references import Reference
from projcal.scan.scanners.sidefile import Nominal
from projcal.scan.wrapping import Wrap, find_wrap

_MIN_COUNTS = 30  # floats below this are transmissions or line integrals
_SAME_ANGLE_DEG = 0.01


@dataclass(eq=False, repr=False)
class Scan:
    """The projections of one scan. Made by `open_scan`; reading is thread-safe.

    `len(scan)` counts the views, missing ones included. A view's number is `frame` in the tracks.

    Attributes
    ----------
    source : str
        The path or pattern that was opened, or "array".
    angles_deg : ndarray, shape (len(scan),), or None
        Only where each view's angle is known. The sense of rotation is not implied.
    angles_source : str or None
        Where `angles_deg` came from.
    nominal : Nominal
        What the scanner's own file states.
    corrected : bool
        Whether that file says that the scanner has applied flats and darks.
    white_level : float or None
        The stored value of the open beam, if that file states it.
    logarithms : Logarithms or None
        Set if the files state that their values are logarithms, with how matter looks in them, if known.
    settings : dict
        The options that were given to `open_scan`, as plain data.
    left_out : list of str
        Each file, series or folder around the projections that is not used, with the reason.
    """

    source: str
    _frames: Frames
    _order: Order
    _references: dict[str, Reference | None] = field(default_factory=dict)
    angles_deg: NDArray[np.float64] | None = None
    angles_source: str | None = None
    nominal: Nominal = field(default_factory=Nominal)
    corrected: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    _findings: list[Finding] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list, kw_only=True)
    white_level: float | None = field(default=None, kw_only=True)
    logarithms: Logarithms | None = field(default=None, kw_only=True)
    _shifts: Shifts | None = field(default=None, kw_only=True)
    _other_paths: frozenset[str] = field(default=frozenset(), kw_only=True)

    def __len__(self) -> int:
        return self._order.count

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What was used and left out, and what deserves a look. Pixels add theirs once they are read."""
        about_corrections = self._corrected[1]
        about_wrap = self._wrap.findings if "_wrap" in vars(self) else ()
        about_flat = about_times({}, self._flat[1]) if "_flat" in vars(self) else ()
        about_references = (entry.findings for entry in self._references.values() if entry)
        return ranked(self._findings, about_corrections, about_wrap, about_flat, *about_references)

    @property
    def notes(self) -> list[str]:
        """The texts of the notes among the findings."""
        return texts(self.findings, "note")

    @property
    def warnings(self) -> list[str]:
        """The texts of the warnings among the findings."""
        return texts(self.findings, "warning")

    @property
    def views(self) -> NDArray[np.intp]:
        """The views that exist, in ascending order."""
        return np.array(self._frames.views, np.intp)

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns) of every frame."""
        return self._frames.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of what `read` returns."""
        return np.dtype(np.float32) if self._corrected[0] else self._wrap.dtype

    @property
    def flat(self) -> NDArray[np.float32] | None:
        """The mean flat at the views' exposure time, (rows, columns), with the dark in it. Always finite."""
        return self._flat[0]

    @property
    def dark(self) -> NDArray[np.float32] | None:
        """The mean dark, (rows, columns). Always finite."""
        darks = self._references.get("darks")
        if not darks:
            return None
        # Where the counts ran over the top of their type, a dark lies below them and is not one of them.
        wrap = self._wrap if (self._wrap.lowest or 0) <= 0 else Wrap(self._wrap.stored)
        return darks.mean(wrap, partial(lit_darks, beam_level=self._beam_level), LIT)

    @property
    def bytes_read(self) -> int:
        """Bytes of pixel data read from the scan's files so far, flats and darks included."""
        references = sum(reference.frames.bytes_read for reference in self._references.values() if reference)
        return self._frames.bytes_read + references

    @property
    def frames_decoded(self) -> int:
        """How often a compressed or tiled projection has been decoded, whole or in part."""
        return self._frames.frames_decoded

    @property
    def paths(self) -> set[Path]:
        """The files that are read: those of the views, flats and darks, side files and lists of angles."""
        paths = {*self._frames.paths, *self._other_paths}
        for reference in filter(None, self._references.values()):
            paths.update(reference.frames.paths, reference.other_paths)
        return set(map(Path, paths))

    def name(self, view: int) -> str:
        """The file, and in a stack the page, of a view."""
        return self._frames.name(self._checked(view))

    def read(self, view: int, *, keep: bool = False) -> NDArray[Any]:
        """One frame, (rows, columns): grey values as stored, not flat-corrected.

        Counts that have wrapped round the ends of their type are put right, and what the files state is
        applied: lookup tables, exposure times and shifts. `flat` and `dark` hold for the outcome.
        With `keep`, a compressed frame goes to a temporary file and is not decoded again.
        Raises `FrameError` if the frame is missing or unreadable.
        """
        return self._read(self._checked(view), None, keep)[0]

    def read_windows(self, view: int, boxes: ArrayLike) -> list[NDArray[Any]]:
        """Parts of one frame, without reading the rest.

        Parameters
        ----------
        boxes : array of int, shape (n, 4)
            Top, bottom, left, right; half-open, and inside the frame.
        """
        view = self._checked(view)
        try:
            array = np.asarray(boxes)
        except ValueError:
            array = np.asarray(None)
        if array.size == 0:
            return []
        if array.ndim != 2 or array.shape[1] != 4 or array.dtype.kind not in "iu":
            raise InputError("boxes must be integers of shape (n, 4): top, bottom, left, right.")
        rows, columns = self.shape
        listed = array.tolist()
        for top, bottom, left, right in listed:
            if not (0 <= top <= bottom <= rows and 0 <= left <= right <= columns):
                raise InputError(
                    f"The box {top, bottom, left, right} is not inside {rows} rows and {columns} columns. "
                    "Clip it to the frame."
                )
        return self._read(view, listed)

    def close(self) -> None:
        """Drop the kept frames now rather than with the scan. The scan can still be read."""
        self._frames.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        missing = len(self) - len(self._frames.views)
        parts = [f"{len(self)} views" + (f" ({missing} missing)" if missing else "")]
        parts.append(f"{self.shape[1]} × {self.shape[0]} {self.dtype}")
        parts += [kind for kind, reference in self._references.items() if reference]
        parts += [self.nominal.scanner] if self.nominal.scanner else []
        parts += [f"warnings: {len(self.warnings)}"] if self.warnings else []
        return f"<Scan {self.source}: {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        from projcal.scan.thumbnails import thumbnails

        said = {"Notes": self.notes, "Warnings": self.warnings}
        return macros().cell(thumbnails(self._frames), macros().definitions({**scan_rows(self), **said}))

    def __getstate__(self) -> dict[str, Any]:
        """A copy works out its own flat and corrections, which are as large as frames."""
        return {name: own for name, own in vars(self).items() if name not in ("_flat", "_corrected")}

    @cached_property
    def _wrap(self) -> Wrap:
        return find_wrap(self._frames)

    def _stored(self, view: int, boxes: Boxes | None, keep: bool = False) -> list[NDArray[Any]]:
        return [self._wrap.undone(window) for window in self._frames.read(view, boxes, keep)]

    def _read(self, view: int, boxes: Boxes | None, keep: bool = False) -> list[NDArray[Any]]:
        stored, correction = partial(self._stored, view, keep=keep), self._corrected[0]
        return correction.read(view, boxes, stored) if correction else stored(boxes)

    @cached_property
    def _corrected(self) -> tuple[Correction | None, list[Finding]]:
        """What is done to each view, if anything, and what there is to say about it."""
        gains = view_gains(self._frames)
        shifts = self._shifts if self._shifts and np.abs(self._shifts.px).max() >= NOTABLE_PX else None
        if not (gains or shifts):
            return None, []
        if self._holds_counts:
            correction = replace(Correction.around(self.shape, self.flat, self.dark), gains=gains)
        else:
            correction = Correction.around(self.shape, None, None)
        findings = about_times(correction.gains, 1)
        if shifts:

            def transmission(view: int) -> NDArray[np.float32]:
                return correction.transmission(view, self._stored(view, None)[0], np.s_[:, :])

            px, said = settle_shifts(
                shifts, self._frames.views, transmission, closes_turn=self._closes_turn()
            )
            correction, findings = replace(correction, shifts_px=px), [*findings, said]
        return correction if correction.gains or correction.shifts_px is not None else None, findings

    @cached_property
    def _flat(self) -> tuple[NDArray[np.float32] | None, float]:
        """With the factor by which its light was scaled."""
        flat = self._stored_flat()
        gain = (
            1.0
            if flat is None
            else flat_gain(self._frames, cast(Reference, self._references["flats"]).exposure_s)
        )
        if flat is None or gain == 1 or not self._holds_counts:
            return flat, 1.0
        dark = Correction.around(self.shape, flat, self.dark).dark
        return dark + (flat - dark) * np.float32(gain), gain

    def _stored_flat(self) -> NDArray[np.float32] | None:
        flats = self._references.get("flats")
        return flats.mean(self._wrap, unlit_flats, UNLIT) if flats else None

    @cached_property
    def _holds_counts(self) -> bool:
        """Exposure times and flats mean nothing to views that were corrected already."""
        return self._wrap.dtype.kind != "f" or self._view_level() > _MIN_COUNTS

    def _closes_turn(self) -> bool:
        steps = (len(self) - 1) * (self.nominal.angle_step or 0)
        arc = steps if self.angles_deg is None else self.angles_deg[-1] - self.angles_deg[0]
        return bool(abs(abs(arc) - 360) < _SAME_ANGLE_DEG)

    def _beam_level(self) -> float:
        flat = self._stored_flat()
        return self._view_level() if flat is None else mean_level(flat)

    def _view_level(self) -> float:
        with suppress(FrameError):
            return mean_level(self._stored(self.views[len(self.views) // 2], None)[0])
        return 0.0

    def _checked(self, view: int) -> int:
        if not isinstance(view, int | np.integer) or not 0 <= view < len(self):
            raise InputError(f"There is no view {view!r}. Give a whole number from 0 to {len(self) - 1}.")
        return int(view)


def scan_rows(scan: Scan) -> dict[str, str | None]:
    """What a scan holds, as the rows of a table."""
    views, missing = scan.views, len(scan) - len(scan.views)
    stated = {name: value for name, value in asdict(scan.nominal).items() if value is not None}
    origin = ", ".join(str(stated.pop(name)) for name in ("file", "scanner") if name in stated)
    values = ", ".join(f"{name} {name_size(value)}" for name, value in stated.items())
    return {
        "Scan": scan.source,
        "Views": f"{len(views)}{f' ({missing} missing)' * bool(missing)}, "
        f"from {scan.name(views[0])} to {scan.name(views[-1])}",
        "Frames": f"{scan.shape[1]} × {scan.shape[0]} pixels, {scan.dtype}",
        "Scanner's file": f"{origin}: {values or 'no values'}" if origin else "none",
        "Angles": scan.angles_source,
    }
