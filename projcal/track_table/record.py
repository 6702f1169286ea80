"""What is known of a scan beyond its sightings, and how that stays with its tracks.

The record is JSON text: in the table's `attrs`, and on disk in a file beside it. Both are easily lost, so
three plain columns say which record a row belongs to, which frame it had, and how much the record had to
say against the scan.
"""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from projcal.arguments import as_floats, as_tuple, check_positive, check_type, check_whole
from projcal.errors import InputError
from projcal.files.tracks import RECORD, RECORD_ID
from projcal.findings import Finding, concern, concerns, doubt, ranked, warning
from projcal.phrases import parse_views, view_runs
from projcal.plain_data import as_plain
from projcal.result.storage import to_json
from projcal.track_table.shadows import Shadows

FORMAT, VERSION = "projcal-tracks", 1
COLUMNS = (RECORD, "tracked_frame", "scan_warnings")
MAX_MATRICES = 1_000_000  # every view gets one, so a mistyped frame number must not size an array
UNREADABLE_RECORD = (ValueError, TypeError, KeyError, AttributeError, RecursionError, InputError)

KEEP_TOGETHER = (
    "Keep tracks.json beside the table, and in Python read the two with projcal.load_tracks, not with pandas."
)
DAMAGED = doubt(
    "scan-record-damaged",
    "The tracks' record of their scan cannot be read, so what tracking found out is lost, its doubts too. "
    "Track the scan again.",
)
RENUMBERED = warning(
    "frames-renumbered",
    "The frames have been renumbered since they were tracked, so the scan's list of angles is not used and "
    "its findings name the old numbers. To have them judged afresh, renumber the files and track again.",
)


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanRecord:
    """What `solve` cannot see in the sightings. Tracks from elsewhere have an empty one."""

    id: str | None = None  # given once, so that an edited copy of the table still finds a renewed record
    findings: tuple[Finding, ...] = ()
    detector: tuple[int, int] | None = None
    views: int | None = None
    last_used_view: int | None = None
    angles_deg: list[float] | None = None
    angles_source: str | None = None
    rough_step_deg: float | None = None
    provenance: dict[str, Any] = field(default_factory=dict)
    missed: dict[str, list[int]] = field(default_factory=dict)  # by marker: where it had to show, and did not
    shadows: Shadows | None = None

    def written_into(self, tracks: pd.DataFrame) -> pd.DataFrame:
        """`tracks` with this record in their `attrs`, and with the columns that tie them to it."""
        content = vars(self) | {
            "missed": {marker: ",".join(view_runs(views)) for marker, views in self.missed.items()},
            "shadows": self.shadows and self.shadows.to_rows(),
            "findings": [finding.to_dict() for finding in self.findings],
        }
        content["id"] = self.id or "id" + hashlib.sha256(json.dumps(content).encode()).hexdigest()[:12]
        cells = content["id"], tracks["frame"], len(concerns(self.findings))
        tracks = tracks.drop(columns=list(COLUMNS), errors="ignore").assign(
            **dict(zip(COLUMNS, cells, strict=True))
        )
        # As text, since pandas copies the attrs at every step.
        tracks.attrs[RECORD] = to_json({"format": FORMAT, "version": VERSION} | content)
        return self.shown_in(tracks)

    def shown_in(self, tracks: pd.DataFrame) -> pd.DataFrame:
        """`tracks`, with the entries in their `attrs` that are there for the user."""
        tracks.attrs["findings"] = [finding.to_dict() for finding in self.findings]
        if self.detector:
            tracks.attrs |= {"detector": self.detector, "views": self.views}
        return tracks

    @classmethod
    def read_from(cls, tracks: pd.DataFrame) -> ScanRecord:
        """The record of `tracks`, as far as it still holds for them."""
        record = _from_json(tracks.attrs[RECORD]) if RECORD in tracks.attrs else cls()
        if record.findings == (DAMAGED,) and not record.id:
            return record
        if RECORD not in tracks:
            return cls(findings=tuple(own for own in record.findings if own.severity == "doubt"))
        ours = tracks[tracks[RECORD].isin([own for own in tracks[RECORD].unique() if is_record_id(own)])]
        is_foreign = ours[RECORD] != record.id
        if is_foreign.all():
            return cls(findings=(missing(_warnings_of(ours)),))
        if is_foreign.any():  # tables were joined, so marker ids may have moved
            findings = ranked(record.findings, [missing(_warnings_of(ours[is_foreign]))])
            return cls(detector=record.detector, findings=findings)
        frames = (
            ours.reindex(columns=["frame", "tracked_frame"]).apply(pd.to_numeric, errors="coerce").dropna()
        )
        return record if frames["frame"].eq(frames["tracked_frame"]).all() else record.renumbered()

    def renumbered(self) -> ScanRecord:
        """Without all that names a view by its number, but for the findings."""
        by_number = self.angles_deg or any(own.views for own in concerns(self.findings))
        findings = self.findings + (RENUMBERED,) * bool(by_number)
        return ScanRecord(
            detector=self.detector, shadows=self.shadows, findings=findings, provenance=self.provenance
        )

    def ending_with(self, tracks: pd.DataFrame) -> ScanRecord:
        """With the last view that `tracks` use, by which a table that was cut short is known."""
        return replace(self, last_used_view=int(pd.to_numeric(tracks["frame"][tracks["used"]]).max()))

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> ScanRecord:
        """Raises one of UNREADABLE_RECORD. Keys that a later release has added are passed over."""

        def optional(key: str, check: Any, *limits: Any) -> Any:
            return None if content[key] is None else check(key, content[key], *limits)

        sizes, views = optional("detector", as_tuple, 2), optional("views", check_whole, 1, MAX_MATRICES)
        angles = optional("angles_deg", as_floats, views or 0)
        check_type("provenance", content["provenance"], dict)
        return cls(
            id=content["id"] if is_record_id(content.get("id")) else None,
            findings=tuple(
                Finding(**{key: own[key] for key in ("code", "severity", "message", "views")})
                for own in content["findings"]
            ),
            detector=sizes and tuple(check_whole("detector", size, 1) for size in sizes),
            views=views,
            last_used_view=optional("last_used_view", check_whole, 0),
            angles_deg=list(angles) if angles else None,
            angles_source=str(content["angles_source"] or "") or None,
            rough_step_deg=optional("rough_step_deg", check_positive),
            provenance=as_plain(content["provenance"]),
            missed={
                marker: parse_views(runs, limit=views or 0) for marker, runs in content["missed"].items()
            },
            shadows=Shadows.from_rows(content["shadows"]) if content.get("shadows") else None,
        )


def is_record_id(cell: object) -> bool:
    return isinstance(cell, str) and bool(RECORD_ID.fullmatch(cell))


def missing(warnings: float) -> Finding:
    """Without a record that had something against the scan, the result cannot be trusted."""
    lost = "the scan's angles, if they were listed, and the views in which markers were missed"
    lost = f"tracking's warnings and doubts, {lost}" if warnings else lost
    cause = f"These tracks have been parted from the record of their scan. Lost with it are {lost}."
    return concern("scan-record-missing", f"{cause} {KEEP_TOGETHER}", harmful=bool(warnings))


def _warnings_of(rows: pd.DataFrame) -> float:
    """Where the count is gone too, there may have been some."""
    counts = rows.reindex(columns=["scan_warnings"])["scan_warnings"]
    return pd.to_numeric(counts, errors="coerce").fillna(1).sum()


def _from_json(text: str) -> ScanRecord:
    try:
        content = json.loads(text)
        if content["format"] != FORMAT:
            raise ValueError(content["format"])
        if (version := check_whole("version", content["version"], 1)) <= VERSION:
            return ScanRecord.from_dict(content)
    except UNREADABLE_RECORD:
        return ScanRecord(findings=(DAMAGED,))
    raise InputError(
        f"The tracks' record has version {version}, from a newer projcal. Upgrade projcal to read it."
    )
