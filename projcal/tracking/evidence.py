"""What the stages saw of a scan, as far as they got."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from projcal.detection import Survey
from projcal.errors import ProjcalError
from projcal.exposure import Exposure
from projcal.findings import Finding
from projcal.plain_data import without_folders
from projcal.result import Calibration
from projcal.scan import Scan


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Evidence:
    """The material for pictures, held by a `Calibration` and by a refusal alike.

    A pickled one keeps no pixels. It refers to the scan's files, or is None for a scan that was an array.

    Attributes
    ----------
    scan : Scan
    survey, exposure, tracks, findings
        What the stages returned. Those that were not reached gave None.
    """

    scan: Scan
    survey: Survey | None = None
    exposure: Exposure | None = None
    tracks: pd.DataFrame | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def settings(self) -> dict[str, Any]:
        """The options that the stages before `solve` were given."""
        stages = [stage for stage in (self.scan, self.exposure, self.survey) if stage is not None]
        return {name: value for stage in stages for name, value in stage.settings.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        if self.scan.source == "array":
            return type(None), ()
        return object.__new__, (Evidence,), vars(replace(self, survey=None, exposure=None))

    def __deepcopy__(self, memo: dict[int, Any]) -> Evidence:
        return self


@contextmanager
def shown_if_refused(evidence: Evidence | None) -> Iterator[None]:
    """Let a refusal carry what had been seen until then, unless a later stage has given it more."""
    try:
        yield
    except ProjcalError as error:
        error.evidence = error.evidence or evidence
        raise


def as_of_scan(result: Calibration, settings: dict[str, Any], evidence: Evidence | None) -> Calibration:
    """A result of `solve` as that of a whole scan: with the earlier stages' `settings` and `evidence`."""
    provenance = {name: entry for name, entry in result.provenance.items() if name != "tracks"}
    provenance["settings"] = without_folders(settings) | provenance["settings"]
    return replace(result, evidence=evidence, provenance=provenance)
