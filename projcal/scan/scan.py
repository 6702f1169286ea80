"""A scan: frames that are read when asked for, and what the folder says about them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from projcal.display.markup import cell, definitions, lines
from projcal.errors import InputError
from projcal.findings import Finding, ranked, texts
from projcal.phrases import name_size
from projcal.scan.folder.ordering import Order
from projcal.scan.formats.frames import Frames
from projcal.scan.formats.layout import FrameError
from projcal.scan.reference_levels import LIT, UNLIT, lit_darks, mean_level, unlit_flats
from projcal.scan.references import Reference
from projcal.scan.scanners.sidefile import Nominal
from projcal.scan.wrapping import Wrap, find_wrap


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

    def __len__(self) -> int:
        return self._order.count

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What was used and left out, and what deserves a look. Pixels add theirs once they are read."""
        about_wrap = self._wrap.findings if "_wrap" in vars(self) else ()
        return ranked(
            self._findings, about_wrap, *(entry.findings for entry in self._references.values() if entry)
        )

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
        return self._wrap.dtype

    @property
    def flat(self) -> NDArray[np.float32] | None:
        """The mean flat, (rows, columns), with the dark still in it. Always finite."""
        flats = self._references.get("flats")
        return flats.mean(self._wrap, unlit_flats, UNLIT) if flats else None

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
        """The files that hold the views, the flats and the darks."""
        references = (reference.frames for reference in self._references.values() if reference)
        return {Path(path) for frames in (self._frames, *references) for path in frames.paths}

    def name(self, view: int) -> str:
        """The file, and in a stack the page, of a view."""
        return self._frames.name(self._checked(view))

    def read(self, view: int, *, keep: bool = False) -> NDArray[Any]:
        """One frame, (rows, columns): grey values as stored, not flat-corrected.

        Counts that have wrapped round the ends of their type are put right.
        With `keep`, a compressed frame goes to a temporary file and is not decoded again.
        Raises `FrameError` if the frame is missing or unreadable.
        """
        return self._wrap.undone(self._frames.read(self._checked(view), None, keep)[0])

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
        return [self._wrap.undone(window) for window in self._frames.read(view, listed)]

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

        said = {"Notes": lines(self.notes), "Warnings": lines(self.warnings)}
        return cell(thumbnails(self._frames), definitions({**scan_rows(self), **said}))

    @cached_property
    def _wrap(self) -> Wrap:
        return find_wrap(self._frames)

    def _beam_level(self) -> float:
        if self.flat is not None:
            return mean_level(self.flat)
        with suppress(FrameError):
            return mean_level(self.read(self.views[len(self.views) // 2]))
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
