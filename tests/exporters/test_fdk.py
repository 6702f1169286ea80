"""The weights for FDK: on any mix of scans, and what is said where they cannot help."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import projcal
from projcal.exporters import ExportWarning
from projcal.exporters.fdk.coverage import Coverage
from projcal.geometry import Vectors
from projcal.geometry.projection import turn_matrices
from tests.exporters.bodies import HALF_FAN, LYING, TURN, USUAL_KINDS, WIDE_BODY, Body, Kind
from tests.exporters.cases import calibration, scanner
from tests.exporters.stand_ins import astra_fdk

DEGREES = np.arange(360.0)
ALIGNED = dict.fromkeys(["shift_h", "shift_v", "slant", "tilt", "rotation"], 0.0)


def volume_of(export, stack, pixel):
    detector = projcal.Detector(columns=stack.shape[2], rows=stack.shape[1], pixel_size=(pixel, pixel))
    at = Vectors.from_matrices(export.geometry, detector)
    views, grid = np.hstack([at.source, at.detector_center, at.column_step, -at.row_step]), export.grid
    return astra_fdk(stack[:, ::-1], views, (grid.shape, grid.voxel_size, (grid.center_z, 0, 0)))


def reconstructed(kind, **options):
    """The volume, its grid, and the codes or texts of the warnings."""
    export = projcal.export(kind.calibration, to="matrices", fdk=True, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ExportWarning)
        stack = export.arrange(kind.stack)
    pixel = min(kind.calibration.detector.pixel_size) * options.get("downsample", 1)
    said = [own.code for own in export.findings if own.severity != "note"]
    return volume_of(export, stack, pixel), export.grid, said + [str(warning.message) for warning in caught]


def outcome(kind, **options):
    volume, grid, said = reconstructed(kind, **options)
    return kind.body.error_percent(volume, grid), said


@pytest.mark.parametrize("seed", range(12))
def test_any_mix_of_scans_is_reconstructed_without_a_warning(seed):
    rng = np.random.default_rng([11, seed])
    half_fan, lying, mirrored = rng.random(3) < 0.5
    offset = rng.choice([-1, 1]) * rng.uniform(14, 19) if half_fan else rng.uniform(-4, 4)
    changes = {
        "columns": 56 if half_fan else 64,
        "rows": 32,
        "shift_h": offset,
        "shift_v": rng.uniform(-2, 2),
    }
    if lying:
        changes = dict(zip(["rows", "columns", "shift_v", "shift_h"], changes.values(), strict=True))
    changes |= {"rotation": 90 * lying + rng.uniform(-3, 3), "mirrored": bool(mirrored)}
    changes |= {"pixel_size": (0.5, rng.uniform(0.5, 0.55)), "shear_deg": rng.uniform(-1, 1)}
    angles = np.arange(0, rng.uniform(360 if half_fan else 200, 430), rng.uniform(2, 3))
    angles = rng.choice([-1, 1]) * (angles + rng.uniform(-0.6, 0.6, len(angles))) + rng.uniform(0, 360)
    angles = np.delete(angles, rng.integers(len(angles), size=4))
    error, said = outcome(Kind(changes, angles, WIDE_BODY if half_fan else Body()))
    assert error < 1 and not said


@pytest.mark.parametrize(
    ("kind", "limit"),
    [
        (Kind({}, np.delete(DEGREES, np.s_[50:90])), 0.1),
        (Kind(HALF_FAN, np.delete(DEGREES, np.s_[50:58]), WIDE_BODY), 0.5),
        (Kind(HALF_FAN, 360 * np.linspace(0, 1, 200) ** 2, WIDE_BODY), 0.3),
        (Kind({"shift_h": 10}, TURN[:75], Body((0.2, 0, 0.3), (3.6, 3, 2.2))), 0.1),
        (Kind({"rows": 64, "rotation": 30.0}, TURN[:75]), 0.1),
        (Kind({}, DEGREES[:188]), 0.1),
    ],
    ids=["hole", "half-fan with a hole", "gathers speed", "half-fan and short", "turned", "shortest"],
)
def test_odd_scans_are_right_too(kind, limit):
    error, said = outcome(kind)
    assert error < limit and not said


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (Kind({}, DEGREES[:180]), "fdk-lines-missing"),
        (Kind({}, np.delete(DEGREES, np.r_[50:70, 230:250])), "fdk-lines-missing"),
        (Kind(HALF_FAN, np.delete(DEGREES, np.s_[50:70]), WIDE_BODY), "fdk-lines-missing"),
        (Kind(HALF_FAN | {"shift_h": 30.0}, TURN, WIDE_BODY), "fdk-no-overlap"),
        (Kind({}, TURN, Body(semi_axes=(8, 7, 2.2))), "is not air"),
        (Kind({"rows": 120}, TURN, Body(semi_axes=(8, 7, 2.2))), "is not air"),
        (Kind({"shift_h": 10}, TURN[:75], Body(semi_axes=(5.6, 5, 2.2))), "is not air"),
        (
            Kind(LYING | {"shift_v": -10, "rotation": 89.0}, TURN[:75], Body(semi_axes=(5.6, 5, 2.2))),
            "is not air",
        ),
    ],
)
def test_what_cannot_be_right_gets_one_warning(kind, words):
    error, (said,) = outcome(kind)
    assert error > 1 and words in said


def test_a_half_fan_scan_is_warned_of_however_short_it_is():
    for views in (106, 104, 70):
        export = projcal.export(Kind(HALF_FAN, TURN[:views]).calibration, to="astra", fdk=True)
        assert "fdk-lines-missing" in [finding.code for finding in export.findings]


def test_neither_noise_nor_the_stage_passes_for_a_sample_that_overhangs():
    kind = Kind({"rows": 120}, TURN[::4])
    stack = kind.stack + np.random.default_rng(0).normal(0, 0.1, (30, 120, 64))
    stack[:, -15:] += 2
    for slices in (None, (35, 39), (80, 84)):
        export = projcal.export(kind.calibration, to="astra", fdk=True, slices=slices)
        with warnings.catch_warnings():
            warnings.simplefilter("error", ExportWarning)
            export.arrange(stack)


@pytest.mark.parametrize(("name", "shadow"), [("half-fan", np.s_[:, :4]), ("a mix", np.s_[:4])])
def test_a_collimators_shadow_is_not_taken_for_measured_air(name, shadow):
    kind = USUAL_KINDS[name]
    flat = np.full(kind.stack.shape[1:], 50_000.0)
    flat[shadow] = 0
    scan = projcal.open_scan(np.uint16(flat * np.exp(-kind.stack)), flats=flat)
    export = projcal.export(kind.calibration, to="matrices", fdk=True)
    assert kind.body.error_percent(volume_of(export, export.read(scan), 0.5), export.grid) < 1


def test_the_weights_follow_an_axis_that_moves_in_the_picture():
    kind = USUAL_KINDS["half-fan"]
    shift = np.eye(4) + np.outer([0.25, 0, 0, 0], [0, 0, 0, 1])  # of the stage, by over a pixel
    turns = [turn_matrices(np.eye(4)[:3], angle)[0] for angle in kind.angles]
    matrices = np.array(
        [kind.calibration.projection_matrices[0] @ shift @ np.r_[turn, [[0, 0, 0, 1]]] for turn in turns]
    )
    matrices[0] = kind.calibration.projection_matrices[0]

    class Drifted(Kind):
        calibration = projcal.Calibration(**vars(kind.calibration) | {"projection_matrices": matrices})

    assert outcome(Drifted(*kind))[0] < 0.5


def test_a_plain_centred_turn_passes_unchanged():
    stack = np.random.default_rng(0).random((12, 72, 96), np.float32)
    export = projcal.export(calibration(scanner(**ALIGNED)), to="matrices", fdk=True)
    assert export.arrange(stack) == pytest.approx(stack, abs=1e-5)


def test_views_at_one_angle_share_their_weight_equally():
    export = projcal.export(calibration(scanner(**ALIGNED), 30.0 * np.arange(36)), to="matrices", fdk=True)
    assert export.arrange(np.ones((36, 72, 96))) == pytest.approx(1, abs=1e-4)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.floats(-720, 720), max_size=40), st.floats(-360, 360), st.randoms())
def test_the_arcs_fill_a_turn_whatever_views_are_added_and_in_any_order(extra, start, random):
    angles = list(start + np.r_[10.0 * np.arange(36), extra])
    random.shuffle(angles)
    coverage = Coverage.of(np.array(angles))
    assert coverage.arcs_deg.sum() == pytest.approx(360) and coverage.arcs_deg.min() > 0


def test_without_fdk_the_summary_names_it():
    for name in ("full", "half-fan", "short", "nearly full", "sideways"):
        export = projcal.export(USUAL_KINDS[name].calibration, to="astra")
        assert "fdk=True" in export.summary() and not export.fdk


def test_weighted_files_are_never_weighted_or_read_again(tmp_path):
    kind = USUAL_KINDS["short"]
    lab = kind.write(tmp_path)
    ideal = projcal.rectify(kind.calibration, lab / "sample", tmp_path / "out", fdk=True)
    assert "76 of them are blank" in (tmp_path / "out" / "geometry_plain.txt").read_text()
    for again in (
        lambda: projcal.export(ideal, to="astra", fdk=True),
        lambda: projcal.export(tmp_path / "out" / "geometry.json", to="matrices").read(tmp_path / "out"),
        lambda: projcal.rectify(ideal, tmp_path / "out", tmp_path / "twice"),
    ):
        with pytest.raises(projcal.ExportError, match="weighted already"):
            again()


def test_weighted_shadows_too_deep_for_16_bits_are_warned_of(tmp_path):
    kind = USUAL_KINDS["short"]
    options = {"fdk": True, "values": "attenuation"}
    for depth, counts, warned in [(1, True, False), (7, False, False), (7, True, True)]:
        ideal = projcal.rectify(
            kind.calibration, depth * kind.stack, tmp_path / "out", counts=counts, **options
        )
        assert any(own.code == "counts-clipped" for own in ideal.findings) == warned


@pytest.mark.parametrize("name", ["half-fan turned", "sideways", "moving"])
def test_slabs_join_to_the_whole_volume(name, monkeypatch):
    monkeypatch.setattr("tests.exporters.stand_ins.STRIDE", 1)
    kind = USUAL_KINDS[name]._replace(angles=TURN[::4])
    whole, grid, _ = reconstructed(kind)
    slabs = [reconstructed(kind, slices=(start, start + 12))[0] for start in range(0, grid.shape[0], 12)]
    y, x = np.indices(grid.shape[1:]) - (grid.shape[2] - 1) / 2
    inside = np.hypot(x, y) < grid.shape[2] / 2 - 1
    assert np.concatenate(slabs)[:, inside] == pytest.approx(whole[:, inside], abs=1e-4)


def test_a_downsampled_scan_gives_the_same_body_in_larger_voxels():
    kind = Kind({"columns": 195, "rows": 98, "pixel_size": (0.5 / 3,) * 2, "shift_h": 9.0}, TURN[:72:2])
    volume, grid, _ = reconstructed(kind, downsample=3)
    assert grid.voxel_size == pytest.approx(0.2, rel=0.01) and kind.body.error_percent(volume, grid) < 0.3
