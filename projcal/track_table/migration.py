"""Tables that hold their record in the column `scan_record`, compressed, get it as plain JSON.

In such a table most cells of that column are a dot. The others hold their row's frame, a part's number, and
that part of the record: JSON, compressed with zlib and written in URL-safe Base64.
"""

from __future__ import annotations

import json
import re
import zlib
from base64 import urlsafe_b64decode
from dataclasses import replace
from functools import partial

import pandas as pd

from projcal.files.tracks import RECORD
from projcal.findings import ranked
from projcal.plain_data import with_names
from projcal.track_table.record import DAMAGED, UNREADABLE_RECORD, ScanRecord, missing

MAX_RECORD_BYTES = 100_000_000
_CELL = re.compile(r"frame(\d+)\.part(\d+)\.(.*)")


def migrated(tracks: pd.DataFrame) -> pd.DataFrame:
    """`tracks` in today's form. Any other table is returned as it is."""
    if RECORD not in tracks or not any(
        cell == "." or _CELL.match(str(cell)) for cell in tracks[RECORD].dropna().unique()
    ):
        return tracks
    cells = tracks[RECORD].astype(str).str.strip().str.extract(_CELL).dropna()
    if cells.empty:
        return ScanRecord(findings=(missing(0),)).written_into(tracks)
    try:
        parts = dict(sorted(zip(cells[1].astype(int), cells[2], strict=True)))
        texts = ["".join(parts.values())] if len(parts) > 1 else sorted(set(cells[2]))
        record, *others = map(_unpacked, texts)
    except (*UNREADABLE_RECORD, zlib.error):
        return ScanRecord(findings=(DAMAGED,)).written_into(tracks)
    if others:  # tables were joined, so marker ids may have moved
        detector = record.detector if all(own.detector == record.detector for own in others) else None
        record = ScanRecord(detector=detector, findings=ranked(*(own.findings for own in (record, *others))))
    if pd.to_numeric(tracks["frame"][cells.index], errors="coerce").ne(cells[0].astype(float)).any():
        record = record.renumbered()
    return record.written_into(tracks)


def _unpacked(text: str) -> ScanRecord:
    """Its paths, which may be those of another system, become names."""
    content = zlib.decompressobj().decompress(urlsafe_b64decode(text), MAX_RECORD_BYTES)
    record = ScanRecord.from_dict(json.loads(content))
    scan, angles = record.provenance.get("scan"), record.angles_source
    named = partial(with_names, paths=list(filter(None, (angles, scan))))
    return replace(
        record,
        provenance=record.provenance | ({"scan": named(scan)} if scan else {}),
        angles_source=named(angles),
        findings=tuple(replace(own, message=named(own.message)) for own in record.findings),
    )
