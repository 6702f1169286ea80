"""What is known of a scan, kept in a column of its tracks.

A column survives what a header comment, a second file and `attrs` do not: `pandas.read_csv`, a spreadsheet,
and being copied alone. The record stands in several rows, so that it also survives a choice of rows.
"""

from __future__ import annotations

import json
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from projcal.arguments import as_floats, as_tuple, check_positive, check_type, check_whole
from projcal.errors import InputError
from projcal.findings import Finding, doubt, ranked, warning
from projcal.phrases import parse_views, view_runs

if TYPE_CHECKING:
    import pandas as pd

COLUMN = "scan_record"
COPIES = 12
CELL_LETTERS = 30_000  # spreadsheets cut a cell at 32 767, so a longer record is split
MAX_VIEWS = 1_000_000  # every view gets a matrix, so a mistyped frame number must not size an array
_PIECE = re.compile(r"\[(\d+)\](.*)", re.DOTALL)

_WITHOUT = "so what tracking found out about the scan is lost, its doubts too. Track the scan again."
DAMAGED = doubt("scan-record-damaged", f"The tracks' column {COLUMN} cannot be read, {_WITHOUT}")
EMPTY = warning("scan-record-missing", f"No row with an entry in {COLUMN} is left, {_WITHOUT}")


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanRecord:
    """What `solve` cannot see in the sightings. Tracks from elsewhere have an empty one."""

    detector: tuple[int, int] | None = None
    views: int | None = None
    angles_deg: list[float] | None = None
    angles_source: str | None = None
    rough_step_deg: float | None = None
    missed: dict[str, list[int]] = field(default_factory=dict)  # by marker: where it had to show, and did not
    findings: tuple[Finding, ...] = ()
    provenance: dict[str, Any] = field(default_factory=dict)

    def written_into(self, tracks: pd.DataFrame) -> pd.DataFrame:
        content = vars(self) | {
            "missed": {marker: ",".join(view_runs(views)) for marker, views in self.missed.items()},
            "findings": [finding.to_dict() for finding in self.findings],
        }
        text = json.dumps(content, separators=(",", ":"), allow_nan=False)
        pieces = [text[start : start + CELL_LETTERS] for start in range(0, len(text), CELL_LETTERS)]
        if len(pieces) > 1:
            pieces = [f"[{place}]{piece}" for place, piece in enumerate(pieces)]
        # Rows drawn at random: a fixed stride could pick the same marker in every view.
        used = np.flatnonzero(tracks["used"])
        rows = np.r_[used[0], np.random.default_rng(0).permutation(used[1:])][: COPIES * len(pieces)]
        cells = np.full(len(tracks), "", object)
        cells[rows] = np.resize(np.array(pieces, object), len(rows))
        return tracks.assign(**{COLUMN: cells})

    @classmethod
    def read_from(cls, tracks: pd.DataFrame) -> ScanRecord:
        """The record in `tracks`. Of the records of several scans, only the findings still hold."""
        if COLUMN not in tracks:
            return cls()
        # `read_tracks` removes the apostrophe that marks text for a spreadsheet, and pandas does not.
        cells = {cell.removeprefix("'") for cell in tracks[COLUMN].unique() if isinstance(cell, str) and cell}
        if not cells:
            return cls(findings=(EMPTY,))
        pieces = {int(piece[1]): piece[2] for cell in cells if (piece := _PIECE.fullmatch(cell))}
        whole = ["".join(pieces[place] for place in sorted(pieces))] if pieces else sorted(cells)
        try:
            records = [_checked(json.loads(text)) for text in whole]
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError, InputError):
            return cls(findings=(DAMAGED,))
        return records[0] if len(records) == 1 else cls(findings=ranked(*(own.findings for own in records)))


def _checked(content: dict[str, Any]) -> ScanRecord:
    """Keys that a later release has added are passed over."""
    columns, rows = (
        check_whole("detector", size, 1) for size in as_tuple("detector", content["detector"], 2)
    )
    angles, source, step = content["angles_deg"], content["angles_source"], content["rough_step_deg"]
    check_type("provenance", content["provenance"], dict)
    return ScanRecord(
        detector=(columns, rows),
        views=check_whole("views", content["views"], 1, MAX_VIEWS),
        angles_deg=None if angles is None else list(as_floats("angles", angles, content["views"])),
        angles_source=source and str(source),
        rough_step_deg=None if step is None else check_positive("step", step),
        missed={
            marker: parse_views(runs, limit=content["views"]) for marker, runs in content["missed"].items()
        },
        findings=tuple(
            Finding(code=own["code"], severity=own["severity"], message=own["message"], views=own["views"])
            for own in content["findings"]
        ),
        provenance=content["provenance"],
    )
