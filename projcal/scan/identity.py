"""How a result names its scan, and knows it again in any folder and under any name."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from projcal.geometry.angles import sense_of
from projcal.sampling import spread
from projcal.scan.formats.layout import FrameError
from projcal.scan.scan import Scan

# Noise makes any one view unique. A few more tell a scan from a copy whose views were sorted anew.
HASHED_VIEWS, HASHED_STRIDE = 4, 3


def identity(scan: Scan) -> dict[str, Any]:
    """The entries of a result's provenance: the scan's name without its folders, and a hash of its pixels.

    Also which way its listed angles count, since that tells whether a later scan turned the same way.
    """
    listed = {} if scan.angles_deg is None else {"listed_sense": sense_of(scan.angles_deg)}
    return {"scan": scan_name(scan), "scan_hash": content_hash(scan)} | listed


def scan_name(scan: Scan) -> str:
    return Path(scan.source).resolve().name


def is_scan_of(provenance: Mapping[str, Any], scan: Scan) -> bool:
    """Whether a result with this `provenance` was made from the pixels of `scan`."""
    if "scan_hash" in provenance:
        return provenance["scan_hash"] == content_hash(scan)
    # Stored results without a hash hold the scan's absolute path.
    recorded, dataset = Path(str(provenance.get("scan"))), (provenance.get("settings") or {}).get("dataset")
    same_files = recorded.is_absolute() and recorded.resolve() == Path(scan.source).resolve()
    return same_files and dataset == scan.settings.get("dataset")


def content_hash(scan: Scan) -> str:
    digest = hashlib.sha256(repr((len(scan), scan.shape)).encode())
    for view in spread(scan.views, HASHED_VIEWS):
        with suppress(FrameError):
            pixels = scan.read(view, keep=True)[::HASHED_STRIDE, ::HASHED_STRIDE]
            digest.update(np.ascontiguousarray(pixels, "<f4").data)
    return digest.hexdigest()[:32]
