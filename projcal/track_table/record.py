"""What is known of a scan, kept in a column of its tracks.

A column survives what a header comment, a second file and `attrs` do not: `pandas.read_csv`, a spreadsheet,
and being copied alone. The record stands in several rows, so that it also survives a choice of rows. It is
packed into letters and digits, so that no reader takes a part of it for a separator or a comment.
"""

from __future__ import annotations

import json
import re
import zlib
from base64 import urlsafe_b64decode, urlsafe_b64encode
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from projcal.arguments import as_floats, as_tuple, check_positive, check_type, check_whole
from projcal.errors import InputError
from projcal.findings import Finding, concerns, doubt, ranked, warning
from projcal.phrases import parse_views, view_runs
from projcal.track_table.shadows import Shadows

COLUMN = "scan_record"
FILLER = "."  # in the other rows; `dropna` would take an empty cell's row away
COPIES = 12
CELL_LETTERS = 30_000  # spreadsheets cut a cell at 32 767, so a longer record is split
MAX_MATRICES = 1_000_000  # every view gets one, so a mistyped frame number must not size an array
MAX_RECORD_BYTES = 100_000_000
_CELL = re.compile(r"frame(\d+)\.part(\d+)\.([\w=-]+)")  # the row's own frame shows if it was renumbered

_WITHOUT = "so what tracking found out about the scan is lost, its doubts too. Track the scan again."
DAMAGED = doubt("scan-record-damaged", f"The tracks' column {COLUMN} cannot be read, {_WITHOUT}")
EMPTY = warning("scan-record-missing", f"No row with an entry in {COLUMN} is left, {_WITHOUT}")
RENUMBERED = warning(
    "frames-renumbered",
    "The frames have been renumbered since they were tracked, so the scan's list of angles is not used and "
    "its findings name the old numbers. To have them judged afresh, renumber the files and track again.",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanRecord:
    """What `solve` cannot see in the sightings. Tracks from elsewhere have an empty one."""

    detector: tuple[int, int] | None = None
    views: int | None = None
    last_used_view: int | None = None
    angles_deg: list[float] | None = None
    angles_source: str | None = None
    rough_step_deg: float | None = None
    missed: dict[str, list[int]] = field(default_factory=dict)  # by marker: where it had to show, and did not
    shadows: Shadows | None = None
    findings: tuple[Finding, ...] = ()
    provenance: dict[str, Any] = field(default_factory=dict)

    def written_into(self, tracks: pd.DataFrame) -> pd.DataFrame:
        """`tracks` with this record in their last column."""
        used = np.flatnonzero(tracks["used"])
        frames = pd.to_numeric(tracks["frame"]).to_numpy()
        content = vars(self) | {
            "last_used_view": int(frames[used].max()),
            "missed": {marker: ",".join(view_runs(views)) for marker, views in self.missed.items()},
            "shadows": self.shadows and self.shadows.to_rows(),
            "findings": [finding.to_dict() for finding in self.findings],
        }
        text = pack(content)
        parts = [text[start : start + CELL_LETTERS] for start in range(0, len(text), CELL_LETTERS)]
        # Rows drawn at random: a fixed stride could pick the same marker in every view.
        rows = np.r_[used[0], used[-1], np.random.default_rng(0).permutation(used[1:-1])]
        cells = np.full(len(tracks), FILLER, object)
        for count, row in enumerate(rows[: COPIES * len(parts)]):
            cells[row] = f"frame{int(frames[row])}.part{count % len(parts)}.{parts[count % len(parts)]}"
        return tracks.drop(columns=COLUMN, errors="ignore").assign(**{COLUMN: cells})

    @classmethod
    def read_from(cls, tracks: pd.DataFrame) -> ScanRecord:
        """The record in `tracks`, as far as it still holds for them."""
        if COLUMN not in tracks:
            return cls()
        rows = tracks[tracks[COLUMN].notna() & ~tracks[COLUMN].isin([FILLER, ""])]
        if not len(rows):
            return cls(findings=(EMPTY,))
        try:
            frames, parts, texts = zip(*(_parsed_cell(str(cell)) for cell in rows[COLUMN]), strict=True)
            by_part = dict(sorted(zip(parts, texts, strict=True)))
            whole = ["".join(by_part.values())] if len(by_part) > 1 else sorted(set(texts))
            record = _agreed([_as_record(unpack(text)) for text in whole])
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError, zlib.error, InputError):
            return cls(findings=(DAMAGED,))
        if (pd.to_numeric(rows["frame"], errors="coerce") == np.array(frames)).all():
            return record
        by_number = record.angles_deg or any(own.views for own in concerns(record.findings))
        findings = record.findings + (RENUMBERED,) * bool(by_number)
        return cls(
            detector=record.detector, shadows=record.shadows, findings=findings, provenance=record.provenance
        )


def pack(content: dict[str, Any]) -> str:
    return urlsafe_b64encode(zlib.compress(json.dumps(content, allow_nan=False).encode())).decode()


def unpack(text: str) -> Any:
    return json.loads(zlib.decompressobj().decompress(urlsafe_b64decode(text), MAX_RECORD_BYTES))


def _parsed_cell(cell: str) -> tuple[int, int, str]:
    if not (match := _CELL.fullmatch(cell.strip())):
        raise ValueError(cell)
    return int(match[1]), int(match[2]), match[3]


def _agreed(records: list[ScanRecord]) -> ScanRecord:
    """Of tables that were joined: all findings, and the facts that they share. Marker ids may have moved."""
    first, *others = records
    if not others:
        return first
    facts = ("detector", "views", "angles_deg", "angles_source", "provenance")
    shared = {
        name: vars(first)[name]
        for name in facts
        if all(vars(own)[name] == vars(first)[name] for own in others)
    }
    return replace(
        ScanRecord(**shared),
        shadows=first.shadows if "provenance" in shared else None,
        findings=ranked(*(own.findings for own in records)),
    )


def _as_record(content: dict[str, Any]) -> ScanRecord:
    """Keys that a later release has added are passed over."""
    columns, rows = (
        check_whole("detector", size, 1) for size in as_tuple("detector", content["detector"], 2)
    )
    views = check_whole("views", content["views"], 1, MAX_MATRICES)
    angles, source, step = content["angles_deg"], content["angles_source"], content["rough_step_deg"]
    check_type("provenance", content["provenance"], dict)
    return ScanRecord(
        detector=(columns, rows),
        views=views,
        last_used_view=check_whole("last_used_view", content["last_used_view"], 0),
        angles_deg=None if angles is None else list(as_floats("angles", angles, views)),
        angles_source=str(source) if source else None,
        rough_step_deg=None if step is None else check_positive("step", step),
        missed={marker: parse_views(runs, limit=views) for marker, runs in content["missed"].items()},
        shadows=Shadows.from_rows(content["shadows"]) if content.get("shadows") else None,
        findings=tuple(
            Finding(code=own["code"], severity=own["severity"], message=own["message"], views=own["views"])
            for own in content["findings"]
        ),
        provenance=content["provenance"],
    )
