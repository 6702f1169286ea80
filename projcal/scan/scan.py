"""A scan: frames that are read when asked for, and what the folder says about them."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from projcal.display.markup import cell, definitions, lines
from projcal.errors import InputError
from projcal.findings import Finding, ranked, texts
from projcal.phrases import name_size
from projcal.scan.folder.ordering import Order
from projcal.scan.formats.frames import Frames
from projcal.scan.references import Reference
from projcal.scan.scanners.sidefile import Nominal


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
        The `flats`, `darks` and `angles` that were given to `open_scan`, as plain data.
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

    def __len__(self) -> int:
        return self._order.count

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What was used and left out, and what deserves a look. Flats and darks add theirs once read."""
        return ranked(self._findings, *(entry.findings for entry in self._references.values() if entry))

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
        return self._frames.dtype

    @property
    def flat(self) -> NDArray[np.float32] | None:
        """The mean flat, (rows, columns), with the dark still in it. Always finite."""
        return self._mean("flats")

    @property
    def dark(self) -> NDArray[np.float32] | None:
        """The mean dark, (rows, columns). Always finite."""
        return self._mean("darks")

    @property
    def bytes_read(self) -> int:
        """Bytes of pixel data read from the scan's files so far, flats and darks included."""
        references = sum(reference.frames.bytes_read for reference in self._references.values() if reference)
        return self._frames.bytes_read + references

    @property
    def frames_decoded(self) -> int:
        """How often a compressed or tiled projection has been decoded, whole or in part."""
        return self._frames.frames_decoded

    def name(self, view: int) -> str:
        """The file, and in a stack the page, of a view."""
        return self._frames.name(self._checked(view))

    def read(self, view: int, *, keep: bool = False) -> NDArray[Any]:
        """One frame, (rows, columns): grey values as stored, not flat-corrected.

        With `keep`, a compressed frame goes to a temporary file and is not decoded again.
        Raises `FrameError` if the frame is missing or unreadable.
        """
        return self._frames.read(self._checked(view), None, keep)[0]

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
        return self._frames.read(view, listed)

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

    def _mean(self, kind: str) -> NDArray[np.float32] | None:
        reference = self._references.get(kind)
        return reference.mean() if reference else None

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
