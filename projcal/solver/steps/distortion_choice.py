"""Which kinds of distortion the tracks show, and what it costs to leave them out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from projcal.findings import Finding, concern, note
from projcal.fitting.descent import step_downhill
from projcal.result import Uncertainty
from projcal.solver.distortion.bends import Bend, Curve, Field, Lens, determined_terms
from projcal.solver.distortion.description import in_words
from projcal.solver.distortion.seam_search import find_tiles
from projcal.solver.distortion.tiles import TILES, WIDEST_GAP_PX, Tiles
from projcal.solver.least_squares.fit import Fit
from projcal.solver.least_squares.unknowns import VALUES, Extension
from projcal.solver.least_squares.weighing import reweigh_used
from projcal.solver.options import Options
from projcal.solver.steps.motion_checks import MOTION_MODEL_ERROR, motion_sizes_px
from projcal.solver.steps.richer_models import (
    HINT,
    PROOF,
    Refit,
    dominates,
    explained,
    normal_score,
    with_near_misses,
    without_pull,
)
from projcal.solver.steps.start import typical_miss_px
from projcal.solver.steps.tilt import STEEP_DEG, shown_by_slant, tilt_prior
from projcal.solver.uncertainty.correlation import smooth_and_rough_px, with_honest_weights
from projcal.solver.uncertainty.precision import field_uncertainty

LENS, FIELD = "lens", "smooth field"
CURVES = {"curved rows": 1, "curved columns": 1j}
MARKERS_UNDER_MOTION = 4  # with fewer, motion and distortion together fit any smooth error
MARKERS_FOR_CURVE, MARKERS_FOR_FIELD = 4, 6  # with fewer, these fit each marker's own error
SLIGHT_PX = 0.02  # misfit that the markers' surroundings may cause
LEFT_BY_SEAMS = 1 / 3  # of the smooth residual
BEND_MODEL_ERROR = 0.02  # of a bend's size, for each term that its model lacks
FIELD_PER_MISFIT = 30.0  # the first guess of a field's terms, since the geometry absorbs most of it
WILDEST_FIELD = 0.05  # of the frame
NEARER_UNDER_MOTION = 0.9  # of the residual
NEEDED = 2.0  # a kind stays, whatever its score, if the residual grows by this factor without it
SETTLINGS = 3
HARMFUL_BLUR_VOXELS = 0.25  # as for a fixed value that is wrong


@dataclass(frozen=True, eq=False)
class Suspect:
    """A `fit` with distortion, under honest weights.

    It is `significant` if noise cannot explain it, and `proven` if no other cause can either.
    """

    fit: Fit
    significant: bool
    proven: bool


@dataclass(frozen=True, eq=False)
class Omission:
    """What a richer model that is left out adds to the values' `covariance`, and does to a reconstruction."""

    name: str
    extensions: dict[str, Extension]
    covariance: np.ndarray
    uncertainty: Uncertainty
    finding: Finding


def _best(rich: Fit, name: str) -> Extension:
    """After the next Gauss-Newton step."""
    extension, step = rich.state.extensions[name], rich.solution.step[rich.state.columns.extensions[name]]
    return replace(extension, coefficients=extension.coefficients + step)


def _covariance(rich: Fit, *names: str) -> np.ndarray:
    columns = np.r_[tuple(rich.state.columns.extensions[name] for name in names)]
    return rich.solution.covariance[np.ix_(columns, columns)]


def _gain(rich: Fit, *names: str) -> float:
    coefficients = np.concatenate([_best(rich, name).coefficients for name in names])
    return explained(coefficients, _covariance(rich, *names))


def _score(rich: Fit, name: str) -> float:
    terms = determined_terms(rich.state.extensions[name], _covariance(rich, name))
    return normal_score(_gain(rich, name), terms)


def _physical_kinds(fit: Fit) -> Iterator[tuple[str, Fit]]:
    """The fit with each kind that it does not have yet."""
    detector, present = fit.sightings.detector, fit.state.extensions
    if LENS not in present:
        yield LENS, fit.extended(**{LENS: Lens.absent(detector)})
    # A panel bends one way. Two curves together would pass for a lens, and fake a tilt.
    if len(fit.state.markers) >= MARKERS_FOR_CURVE and not CURVES.keys() & present.keys():
        for name, direction in CURVES.items():
            yield name, fit.extended(**{name: Curve.absent(detector, direction)})
    if TILES not in present and (tiled := with_likeliest_seams(fit)):
        yield TILES, tiled


def with_likeliest_seams(fit: Fit) -> Fit | None:
    """With tiles as further unknowns, if the residuals step anywhere."""
    opened = with_near_misses(fit, WIDEST_GAP_PX)
    tiles = find_tiles(opened) if opened.rms_px > SLIGHT_PX else None
    return opened.extended(**{TILES: tiles}) if tiles else None


def _fitted(rich: Fit, refit: Refit) -> Fit:
    return reweigh_used(refit(without_pull(step_downhill(rich))))


def _settled(rich: Fit, refit: Refit) -> Fit:
    for _ in range(SETTLINGS):
        names = rich.state.distortions
        rich = refit(
            rich.extended(**{name: _best(rich, name).settled(_covariance(rich, name)) for name in names})
        )
    return reweigh_used(rich)


def _without_false_tilt(rich: Fit, refit: Refit) -> Fit:
    """A plain fit takes a swirl for a steep tilt at next to no slant, and no descent leads back."""
    usual = tilt_prior(rich)
    if "tilt" in rich.held or abs(rich.values["tilt"] - usual.mean) < STEEP_DEG:
        return rich
    level = _settled(refit(rich.holding("tilt", usual.mean)), refit)
    level = _settled(replace(level, held=rich.held, priors=level.priors | {"tilt": usual}), refit)
    return level if typical_miss_px(level) < typical_miss_px(rich) else rich


def _with_tiles_placed_again(rich: Fit, refit: Refit) -> Fit:
    """A bend that was not yet fitted has blurred the first search."""
    bent = rich.without_extensions(TILES)
    tiles = find_tiles(bent.reweighted(np.where(rich.used, np.median(rich.weights), 0)))
    return _fitted(bent.extended(**{TILES: tiles}), refit) if tiles else rich


def _are_seams(tiles: Tiles, plain: Fit, rich: Fit) -> bool:
    """Enough steps follow any smooth error of a few markers roughly. Seams leave next to none of it."""
    if len(plain.state.markers) >= MARKERS_FOR_CURVE:
        return tiles.has_gaps
    return tiles.has_gaps and smooth_and_rough_px(rich)[0] < LEFT_BY_SEAMS * smooth_and_rough_px(plain)[0]


def _with_one_more(fit: Fit, refit: Refit) -> Fit | None:
    """With the kind that explains the most, if that stands the test."""
    hinted = [
        (_gain(rich, name), name, rich) for name, rich in _physical_kinds(fit) if _score(rich, name) > HINT
    ]
    for _, name, rich in sorted(hinted, key=lambda entry: entry[:2], reverse=True):
        first_lens = name == LENS and not fit.state.distortions
        rich = _fitted(rich, refit)
        if isinstance(tiles := rich.state.extensions[name], Tiles) and not _are_seams(tiles, fit, rich):
            continue
        if (score := _score(with_honest_weights(rich), name)) > PROOF:
            return _without_false_tilt(_settled(rich, refit), refit)
        if first_lens and score > HINT:
            return rich
    return None


def _with_field(fit: Fit, refit: Refit) -> Fit:
    smooth, _ = smooth_and_rough_px(fit)
    if FIELD in fit.state.extensions or len(fit.state.markers) < MARKERS_FOR_FIELD or smooth < SLIGHT_PX:
        return fit
    rich = fit.extended(**{FIELD: Field.absent(FIELD_PER_MISFIT * smooth)})
    if not dominates(_gain(rich, FIELD), step_downhill(rich)):
        return fit
    rich = _settled(_fitted(rich, refit), refit)
    is_proven = _score(with_honest_weights(rich), FIELD) > PROOF and dominates(_gain(rich, FIELD), rich)
    # Beside a motion, a field also gains by taking over some of that, which brings no marker nearer.
    is_nearer = rich.rms_px < fit.rms_px * (NEARER_UNDER_MOTION if fit.state.motion else 1)
    return rich if is_proven and is_nearer and not _is_wild(rich, fit) else fit


def _is_wild(rich: Fit, before: Fit) -> bool:
    """A field of any size can mimic some of a motion. No detector needs one that large."""
    seen = rich.sightings
    whole, others = (fit.state.distortion_at(seen.pixels, seen.detector) for fit in (rich, before))
    return bool(np.abs(whole - others).max() > WILDEST_FIELD * max(seen.detector.columns, seen.detector.rows))


def _without_needless(rich: Fit, refit: Refit) -> Fit:
    """An early kind may only have stood in for a later one, or for motion."""
    while names := list(rich.state.distortions):
        honest = with_honest_weights(rich)
        score, weakest = min((_score(honest, name), name) for name in names)
        if score > (HINT if names == [LENS] else PROOF):
            break
        poorer = _fitted(rich.without_extensions(weakest), refit)
        # Beside a kind that can mimic it, a lens's centre has been free to wander.
        poorer = _settled(poorer, refit) if LENS in poorer.state.extensions else poorer
        if poorer.rms_px > NEEDED * rich.rms_px:
            break
        rich = poorer
    return rich


def _on_best_side(rich: Fit, refit: Refit) -> Fit:
    """Tracks show slant times tilt, so a fit cannot pass a slant of 0. If it ends near it, try beyond."""
    if shown_by_slant(rich)[0]:
        return rich
    slant, tilt = rich.values.take("slant", "tilt")
    beyond = replace(rich, state=rich.state.with_value("slant", -slant).with_value("tilt", -tilt))
    beyond = refit(without_pull(beyond))
    return reweigh_used(beyond) if beyond.chi_squared() < rich.chi_squared() else rich


def _explained_px(rich: Fit, *names: str) -> float:
    return float(np.sqrt(_gain(rich, *names) / rich.weights[0].sum()))


def _is_slight(rich: Fit) -> bool:
    """A dense object behind the markers shifts their centres by its own pattern, which stays in place too."""
    explained_px = _explained_px(rich, *rich.state.distortions)
    if rich.state.motion:  # a drift takes up more of such a pattern, and leaves one of its own
        return bool(explained_px < max(rich.rms_px / 2, MOTION_MODEL_ERROR * motion_sizes_px(rich)["all"]))
    return rich.sightings.sigma is not None and bool(explained_px < min(SLIGHT_PX, rich.rms_px / 2))


def find_distortion(fit: Fit, refit: Refit) -> Suspect | None:
    """The kinds of which the tracks show signs. `fit` has the weights of independent errors."""
    rich = fit
    while richer := _with_one_more(rich, refit):
        rich = richer
    if TILES in rich.state.extensions and len(rich.state.distortions) > 1:
        rich = _with_tiles_placed_again(rich, refit)
    if isinstance(tiles := rich.state.extensions.get(TILES), Tiles) and TILES not in fit.state.extensions:
        rich = reweigh_used(refit(reweigh_used(replace(rich, sightings=tiles.trusting_less(rich.sightings)))))
    rich = _without_needless(_with_field(rich, refit), refit)
    if not (names := list(rich.state.distortions)):
        return None
    honest = with_honest_weights(rich)
    significant = max(_score(honest, name) for name in names) > PROOF and not _is_slight(rich)
    telling = rich.state.motion is None or len(rich.state.markers) >= MARKERS_UNDER_MOTION
    proven = significant and telling and dominates(_gain(rich, *names), rich)
    # Only now: a choice between two fits would favour the richer model in the test.
    return Suspect(with_honest_weights(_on_best_side(rich, refit)), significant, proven)


def allowing_for_bias(suspect: Suspect, bias_px: float) -> Suspect:
    """Without its proof, if a known bias of the markers' centres could explain as much."""
    if _explained_px(suspect.fit, *suspect.fit.state.distortions) > bias_px:
        return suspect
    return replace(suspect, proven=False)


def covariance_of_choice(fit: Fit) -> np.ndarray:
    """What the values would change by with another distortion that projects nearly alike.

    A slight kind may be a dense object's pattern. And the shifts refer to the tile at the centre.
    """
    covariance, columns = np.zeros((len(VALUES), len(VALUES))), fit.state.columns
    for name, kind in fit.state.distortions.items():
        if fit.sightings.sigma is not None and _explained_px(fit, name) < fit.rms_px / 2:
            coupling = fit.solution.covariance[columns.values, columns.extensions[name]]
            way = coupling @ np.linalg.lstsq(_covariance(fit, name), kind.coefficients)[0]
            covariance += np.outer(way, way) / 4  # either may be right
        if isinstance(kind, Tiles):
            across, down = kind.centre_variances(fit.sightings.detector)
            covariance += np.diag(VALUES.vector(shift_h=across, shift_v=down) * ~VALUES.mask(fit.held))
    return covariance


def blur_beyond_model(fit: Fit) -> float:
    """No real bend follows its model exactly, least of all where no marker passed."""
    bends = [own for own in fit.state.extensions.values() if isinstance(own, Bend)]
    if not bends or FIELD in fit.state.extensions:
        return 0.0
    size_px = max(np.abs(bend.coefficients).max() for bend in bends)
    rich = fit.extended(**{FIELD: Field.absent(BEND_MODEL_ERROR * size_px)})
    common, seen = rich.state.columns.common, fit.sightings
    way = rich.solution.step[common]
    error = np.outer(way, way) + rich.solution.covariance[common, common]
    return field_uncertainty(rich.state, error, seen.detector, seen.ticks).blur_voxels


def omission(suspect: Suspect, fit: Fit, options: Options, refit: Refit) -> Omission:
    """The error of the final `fit`: its way to the richer one that knows as much, plus that one's own."""
    rich, seen, held = suspect.fit, fit.sightings, fit.held
    kinds = {name: _best(rich, name) for name in rich.state.distortions}
    state = replace(fit.state, extensions=fit.state.extensions | kinds, motion=rich.state.motion)
    if "tilt" in held and "tilt" not in options.fix:
        # What the plain model lacks may have hidden the slant that shows the tilt, or faked one.
        state, held = (
            (state, held - {"tilt"}) if shown_by_slant(rich)[1] else (state.with_value("tilt", 0), held)
        )
    rich = refit(replace(rich, state=state, held=held, priors=fit.priors, lengths=fit.lengths))
    columns, kinds = rich.state.columns, {name: _best(rich, name) for name in kinds}
    way = np.zeros(columns.common.stop)
    way[columns.values] = rich.best_values - fit.values
    for name in rich.state.extensions:
        plain = fit.state.extensions[name].coefficients if name in fit.state.extensions else 0
        way[columns.extensions[name]] = _best(rich, name).coefficients - plain
    error = np.outer(way, way) + rich.solution.covariance[columns.common, columns.common]
    cost = field_uncertainty(rich.state, error, seen.detector, seen.ticks)
    words = in_words(replace(rich.state, extensions=kinds), seen.detector)
    finding = _not_corrected(words, cost) if suspect.proven else POSSIBLE
    return Omission("distortion", kinds, error[columns.values, columns.values], cost, finding)


POSSIBLE = note(
    "possible-distortion",
    "The residuals hint at distortion. It is not proven, but the deviations allow for it.",
)


def _not_corrected(words: str, cost: Uncertainty) -> Finding:
    return concern(
        "detector-distortion",
        f"The detector distorts ({words}). Leave out --no-distortion to correct that. As it is, it blurs by "
        f"{cost.blur_voxels:.2g} voxels and displaces by {cost.displacement_voxels:.2g}, and the deviations "
        "allow for it.",
        harmful=cost.blur_voxels > HARMFUL_BLUR_VOXELS,
    )
