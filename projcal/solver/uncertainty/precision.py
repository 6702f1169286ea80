"""What the unknowns' uncertainty does to a reconstruction."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projcal.geometry import Detector
from projcal.geometry.detector import inside_frame
from projcal.result import Uncertainty
from projcal.result.field_errors import (
    PROBE_VIEWS,
    PROBES,
    as_uncertainty,
    field_points,
    probe_angles,
    squared_errors,
)
from projcal.solver.graetz.ambiguities import field_of_view
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.projector import MarkerProjector
from projcal.solver.least_squares.state import State
from projcal.solver.least_squares.unknowns import DRIFT, STAGE, VALUES, Values

LEAST_SHARE_IN_VIEW = 0.1
FARTHEST_PROBE = 0.7  # of the way from the axis to the source: no probe lies nearer


def probes_in_view(values: Values, detector: Detector) -> np.ndarray:
    """(PROBES, 3): points that fill the field of view, in voxels."""
    matrix = MarkerProjector(State(values, np.zeros((0, 3))), detector, np.zeros(1)).matrices()[0]
    radius, bottom, top = field_of_view(matrix, detector)
    return field_points(min(radius, FARTHEST_PROBE / values["perspective"]), bottom, top)


def field_uncertainty(
    state: State, covariance: np.ndarray, detector: Detector, ticks: np.ndarray
) -> Uncertainty:
    """Expected blur and displacement over the field of view, for a `covariance` of the common unknowns.

    Blur is how far the rays through a point miss each other. Displacement is how far they meet from the
    point, after the best rigid motion. It includes an error of scale only where sod is measured.
    """
    probes = probes_in_view(state.values, detector)
    ticks, lengthening = _while_in_view(state, ticks, float(np.ptp(probes[:, 2])))
    ticks = probe_angles(ticks)
    probe, view = np.divmod(np.arange(PROBES * PROBE_VIEWS), PROBE_VIEWS)
    projector = MarkerProjector(replace(state, markers=probes, motion=None), detector, ticks)
    derivatives = projector.derivatives(view, probe)
    if state.distortions:  # a pattern on the detector means nothing beyond its edge
        offsets = np.abs(projector.pixels(view, probe).T - detector.center)
        derivatives *= (offsets <= detector.center).all(axis=1)
    derivatives = derivatives.transpose(2, 0, 1).reshape(PROBES, 2 * PROBE_VIEWS, -1)
    by_unknown, by_point = np.split(derivatives, [state.columns.common.stop], axis=2)
    blur, warp = squared_errors(probes, by_unknown, by_point, covariance)
    if covariance.diagonal()[VALUES.index("sod")]:
        warp += relative_voxel_variance(state.values, covariance) * np.sum(
            (probes - probes.mean(axis=0)) ** 2
        )
    return as_uncertainty(blur, warp * lengthening**2)


def blur_of_corrections(fit: Fit, views: np.ndarray) -> float:
    """For a scanner that moves: the blur in `views` from the shared unknowns, with the views' response.

    Markers that show only for a while leave slow motions nearly open, since their places make up for them.
    """
    motion, seen, columns = fit.state.motion, fit.sightings, fit.state.columns
    assert motion is not None and fit.solution.stage_response is not None
    views = np.quantile(views, (np.arange(PROBE_VIEWS) + 0.5) / PROBE_VIEWS, method="nearest")
    probes = probes_in_view(fit.values, seen.detector)
    probe, view = np.repeat(np.arange(PROBES), PROBE_VIEWS), np.tile(views, PROBES)
    projector = MarkerProjector(replace(fit.state, markers=probes), seen.detector, seen.ticks)
    by_common, by_point = np.split(projector.derivatives(view, probe), [columns.common.stop], axis=1)
    by_stage, by_drift = (projector.motion_derivatives(view, probe, tuple(names)) for names in (STAGE, DRIFT))
    by_unknown = -np.einsum("psn,nsc->npc", by_stage, fit.solution.stage_response[view])
    by_unknown[..., columns.common] += by_common.transpose(2, 0, 1)
    by_unknown[..., columns.drift] += np.einsum("pdn,tn->npdt", by_drift, motion.basis[:, view])
    is_shown = inside_frame(projector.pixels(view, probe).T, (seen.detector.rows, seen.detector.columns))
    by_unknown, by_point = (
        (part * is_shown[:, None, None]).reshape(PROBES, 2 * PROBE_VIEWS, -1)
        for part in (by_unknown, by_point.transpose(2, 0, 1))
    )
    return as_uncertainty(*squared_errors(probes, by_unknown, by_point, fit.solution.covariance)).blur_voxels


def _while_in_view(state: State, ticks: np.ndarray, height: float) -> tuple[np.ndarray, float]:
    """On a helical scan: the ticks that show the middle of the volume, and its length over `height`."""
    travel = state.stage_travel(ticks)[2]
    near = np.abs(travel) <= max(height / 2, np.quantile(np.abs(travel), LEAST_SHARE_IN_VIEW))
    return ticks[near], 1 + float(np.ptp(travel)) / height


def relative_voxel_variance(values: Values, covariance: np.ndarray) -> float:
    """Of sod / sdd, over its square."""
    slopes, columns = 1 / values.take("perspective", "sod"), VALUES.at("perspective", "sod")
    return float(max(slopes @ covariance[np.ix_(columns, columns)] @ slopes, 0))
