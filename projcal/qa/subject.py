"""Whatever a plot is given, taken apart into what there is to draw."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from projcal.errors import InputError, ProjcalError
from projcal.exposure import Exposure
from projcal.exposure.exposing import remembered_exposure
from projcal.geometry import project
from projcal.geometry.detector import inside_frame
from projcal.result import Calibration
from projcal.scan import Scan
from projcal.tracking.evidence import Evidence

Source: TypeAlias = Calibration | ProjcalError | Scan | pd.DataFrame
Part = TypeVar("Part")
NOT_FOUND = "not found"


@dataclass(frozen=True, kw_only=True, eq=False)
class Subject:
    """A result, a refusal, a scan or a table of sightings. What it lacks is None."""

    result: Calibration | None = None
    evidence: Evidence | None = None
    scan: Scan | None = None
    tracks: pd.DataFrame | None = None

    @classmethod
    def of(cls, source: Source | Subject, tracks: pd.DataFrame | None = None) -> Subject:
        """`tracks` take the place of the source's own."""
        if isinstance(source, Subject):
            return source
        if not isinstance(source, Source):
            raise InputError(
                f"Cannot draw a {type(source).__name__}. Give a result of projcal.calibrate, a refusal, "
                "a scan from projcal.open_scan or a table of tracks."
            )
        result = source if isinstance(source, Calibration) else None
        evidence = source.evidence if isinstance(source, Calibration | ProjcalError) else None
        own = source if isinstance(source, pd.DataFrame) else getattr(result or evidence, "tracks", None)
        return cls(
            result=result if tracks is None else None,
            evidence=evidence if isinstance(evidence, Evidence) else None,  # `align` keeps only a scan
            scan=source if isinstance(source, Scan) else getattr(evidence, "scan", None),
            tracks=_with_all_columns(own if tracks is None else tracks),
        )

    @property
    def doubtful(self) -> bool:
        return self.result is not None and self.result.doubtful

    @property
    def shape(self) -> tuple[int, int]:
        """(rows, columns) of the detector; for a bare table, as far as its sightings reach."""
        if self.scan is not None:
            return self.scan.shape
        if self.result is not None:
            return self.result.detector.rows, self.result.detector.columns
        tracks = self.need_tracks()
        reach = np.ceil(1.05 * tracks[["x", "y"]].max().clip(lower=1))
        columns, rows = tracks.attrs.get("detector", reach)
        return int(rows), int(columns)

    @property
    def view_count(self) -> int:
        if self.result is not None:
            return len(self.result.angles_deg)
        return len(self.scan) if self.scan is not None else int(self.need_tracks()["frame"].max()) + 1

    @property
    def exposure(self) -> Exposure:
        """That of the stages. A bare scan and a copied result get one anew."""
        evidence = self.evidence
        if evidence and (known := evidence.exposure or (evidence.survey and evidence.survey.exposure)):
            return known
        polarity = self.result.provenance.get("polarity") if self.result else None
        return remembered_exposure(self.need_scan(), polarity)

    @cached_property
    def markers(self) -> list[Any]:
        """The ids in the tracks, dropped markers too, in ascending order."""
        ids = self.need_tracks()["marker"].unique().tolist()
        return sorted(ids, key=lambda name: (isinstance(name, str), name))

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The sightings that have a fitted place, with `dx` and `dy`: measured less fitted, in pixels."""
        tracks = self.need_tracks()
        if "x_fit" not in tracks or not (tracks["used"] & tracks["x_fit"].notna()).any():
            raise InputError("These tracks have no fit. Give a result of projcal.calibrate or projcal.solve.")
        fitted = tracks[tracks["x_fit"].notna()]
        return fitted.assign(dx=fitted["x"] - fitted["x_fit"], dy=fitted["y"] - fitted["y_fit"])

    def sightings(self, view: int) -> pd.DataFrame:
        """What was seen in a view, and where the fit expects a marker that was not."""
        if self.tracks is None:
            survey = self.evidence and self.evidence.survey
            table = _with_all_columns(survey.spots if survey else pd.DataFrame(columns=["frame", "x", "y"]))
            assert table is not None
            return table[table["frame"] == view]
        seen = self.tracks[self.tracks["frame"] == view] if "frame" in self.tracks else self.tracks
        if self.result is None:
            return seen
        found = set(seen["marker"])
        absent = [name for name in self.result.markers if name not in found]
        if not absent:
            return seen
        xy = self.predicted(self.result.projection_matrices[view], absent)
        radius = self.radii.reindex(absent).to_numpy()
        expected = pd.DataFrame({"marker": absent, "x": xy[:, 0], "y": xy[:, 1], "radius": radius})
        expected = expected[self.inside(xy)].assign(frame=view, used=False, reason=NOT_FOUND)
        return pd.concat([part for part in (seen, expected) if len(part)] or [seen], ignore_index=True)

    def predicted(self, matrices: np.ndarray, markers: Iterable[Any]) -> np.ndarray:
        """(..., markers, 2): the stored pixels on which `matrices` (..., 3, 4) put the result's `markers`."""
        result = self.need_result()
        ideal = project(matrices, [result.markers[name] for name in markers])
        return result.distortion.to_stored(ideal) if result.distortion else ideal

    @cached_property
    def radii(self) -> pd.Series:
        """The usual radius of each marker's shadow, in pixels."""
        return self.need_tracks().groupby("marker", sort=False)["radius"].median()

    def inside(self, xy: np.ndarray, margin: float = 0) -> np.ndarray:
        """Whether each of the pixels (..., 2) lies on the detector."""
        return inside_frame(xy, self.shape, margin)

    def need_result(self) -> Calibration:
        return _needed(self.result, "a geometry. Give a result of projcal.calibrate, solve or load")

    def need_scan(self) -> Scan:
        return _needed(self.scan, "the projections. Give a result of projcal.calibrate, not of solve or load")

    def need_tracks(self) -> pd.DataFrame:
        tracks = self.tracks if self.tracks is not None and len(self.tracks) else None
        if tracks is not None and "frame" not in tracks:
            tracks = None
        return _needed(tracks, "tracks. Give a result of projcal.calibrate or solve, or a table from track")


def _needed(part: Part | None, what: str) -> Part:
    if part is None:
        raise InputError(f"This picture needs {what}.")
    return part


def _with_all_columns(table: Any) -> pd.DataFrame | None:
    """The table with every column that the plots read. Unlinked sightings have the marker ""."""
    if table is None:
        return None
    if not isinstance(table, pd.DataFrame) or not {"x", "y"} <= set(table):
        raise InputError("Sightings are a DataFrame with the columns x and y, as from projcal.track.")
    defaults = {"marker": table.get("particle", ""), "used": True, "reason": "", "radius": np.nan}
    table = table.assign(**{name: value for name, value in defaults.items() if name not in table})
    unexplained = ~table["used"].astype(bool) & (table["reason"].isna() | (table["reason"] == ""))
    table = table.assign(
        used=table["used"].astype(bool), reason=table["reason"].mask(unexplained, "not used")
    )
    # pandas copies all attrs at every step, and plots need only this one.
    table.attrs = {name: value for name, value in table.attrs.items() if name == "detector"}
    return table.dropna(subset=["x", "y"]).reset_index(drop=True)


def thinned(table: pd.DataFrame, count: int) -> pd.DataFrame:
    """At most `count` rows, drawn at random: a fixed stride could pick the same marker in every view."""
    return table if len(table) <= count else table.sample(count, random_state=0).sort_index()
