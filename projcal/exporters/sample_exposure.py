"""The exposure of a scan that is read for a reconstruction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from projcal.errors import ExportError
from projcal.exposure import Exposure, expose
from projcal.exposure.beam import NO_FLATS
from projcal.exposure.response import Polarity, ValueKind
from projcal.files.own_files import RECTIFIED
from projcal.scan import Scan
from projcal.scan.identity import is_scan_of

WEIGHTED = "weighted_for"  # the key of provenance that marks an output of `rectify` with `fdk`


def refuse_weighted(provenance: Mapping[str, Any]) -> None:
    """Weights cannot be applied twice, and weighted views tell nothing of their own exposure."""
    if WEIGHTED in provenance:
        raise ExportError(
            "This geometry is of projections that `rectify --fdk` has weighted already. Give them to your "
            "program as they are, or start again from the calibration and the scan that they were made of."
        )


def expose_sample(
    scan: Scan,
    provenance: Mapping[str, Any],
    *,
    polarity: Polarity | None,
    values: ValueKind | None,
    open_beam: float | None,
) -> Exposure:
    """From the scan itself. What its calibration recorded counts only if that is of the same files."""
    same = is_scan_of(provenance, scan) and provenance.get("dtype") == scan.dtype.name
    if same and polarity is None and values is None and provenance.get("polarity") in get_args(Polarity):
        polarity = provenance["polarity"]
        values = provenance["values"] if provenance.get("values") in get_args(ValueKind) else None
    exposure = expose(scan, polarity=polarity, values=values, open_beam=open_beam)
    if RECTIFIED in provenance:
        return replace(exposure, findings=tuple(own for own in exposure.findings if own != NO_FLATS))
    return exposure
