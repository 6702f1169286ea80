"""A sample checks the calibration that is exported for it, and changes only what it proves."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import projcal
from projcal import ExportError
from tests.alignment.samples import Sample, core, cylinder, discs, nothing, wide_core
from tests.exporters.cases import calibration

pytestmark = pytest.mark.filterwarnings("ignore::projcal.exporters.ExportWarning")

TURN, BEAD_ANGLES = 4.0 * np.arange(90), 10.0 * np.arange(36)
TIME = np.linspace(-0.5, 0.5, 90)


def beads(sample=None):
    """The calibration of the scanner that took `sample`, from a scan with other angles."""
    sample = sample or Sample()
    result = calibration(sample.geometry, sample.angles if sample.shifts is not None else BEAD_ANGLES)
    return result if sample.shifts is None else replace(result, projection_matrices=sample.matrices)


def sag(angles_deg):
    turn = np.radians(angles_deg)
    return np.c_[1.5 * np.sin(turn) + 0.5 * np.sin(2 * turn), 1.2 * np.cos(turn)]


GANTRY = beads(Sample(angles=BEAD_ANGLES, shifts=sag(BEAD_ANGLES)))


def exported(sample, start=None, scan=None, **options):
    export = projcal.export(start or beads(), to="matrices", for_scan=scan or sample.scan(), **options)
    return export, {own.code: own for own in export.findings}


def worst_error(sample, export):
    return max(sample.errors(SimpleNamespace(projection_matrices=export.geometry)))


def test_a_sample_that_agrees_changes_nothing_and_gets_no_warning():
    export, _ = exported(Sample())
    np.testing.assert_allclose(
        export.geometry, projcal.export(beads(), to="matrices", views=90).geometry, atol=1e-9
    )
    assert not export.warnings


@pytest.mark.parametrize(
    ("sample", "code"),
    [
        (Sample(angles=-TURN), "sense"),
        (Sample(changes={"shift_h": 7.3}), "drift"),
        (Sample(angles=np.linspace(0, 360, 90)), "angles"),
    ],
    ids=["other sense", "drift", "closing view"],
)
def test_what_the_sample_proves_is_changed_and_said(sample, code):
    export, findings = exported(sample)
    assert worst_error(sample, export) < 0.03 and findings[code].severity == "note" and not export.warnings


def test_as_calibrated_leaves_the_check_out():
    sample = Sample(changes={"shift_h": 7.3})
    assert worst_error(sample, exported(sample, as_calibrated=True)[0]) > 2


def test_the_sample_beats_a_wrong_reverse_and_says_so():
    export, findings = exported(Sample(), reverse=True)
    assert worst_error(Sample(), export) < 0.03 and findings["sense"].severity == "warning"


@pytest.mark.parametrize("build", [cylinder, nothing])
def test_a_sample_without_detail_says_that_it_cannot_check(build):
    export, findings = exported(Sample(build), angle_step=4)
    assert findings["unchecked"].severity == "warning" and worst_error(Sample(build), export) < 0.1


def test_a_helix_says_that_it_cannot_check():
    assert exported(Sample(), angle_step=4, travel=2)[1]["unchecked"].severity == "warning"


def test_a_wrong_step_stops_the_export():
    with pytest.raises(ExportError, match="--accept-doubts"):
        exported(Sample(), angle_step=3)
    assert exported(Sample(), angle_step=3, accept_doubts=True)[0].doubtful


@pytest.mark.parametrize("sense", [1, -1])
def test_a_sag_that_repeats_is_carried_over_to_other_angles(sense):
    sample = Sample(angles=sense * TURN, shifts=sag(sense * TURN))
    export, findings = exported(sample, GANTRY)
    assert worst_error(sample, export) < 0.05 and "per-view-included" in findings and not export.warnings


def test_a_motion_that_does_not_repeat_is_left_out():
    export, findings = exported(Sample(), GANTRY)
    assert worst_error(Sample(), export) < 0.03 and findings["per-view-left-out"].severity == "note"


def test_a_motion_that_cannot_be_checked_is_named_and_the_flags_settle_it():
    empty = Sample(nothing, shifts=sag(TURN))
    assert exported(empty, GANTRY, angle_step=4)[1]["per-view-left-out"].severity == "warning"
    assert worst_error(empty, exported(empty, GANTRY, angle_step=4, per_view=True)[0]) < 0.01


@pytest.mark.parametrize(
    ("sample", "sinking"),
    [
        (Sample(), 4 * TIME),
        (Sample(wide_core), 4 * TIME),
        (Sample(discs), 2.0 * (TIME > 0.1)),
        (Sample(angles=2.4 * np.arange(90)), np.random.default_rng(0).normal(0, 0.8, 90)),
    ],
    ids=["sinks", "wide", "layers that slip", "short scan that shakes"],
)
def test_motion_along_the_axis_is_a_doubt(sample, sinking):
    sample = replace(sample, shifts=np.c_[0 * sinking, sinking])
    _, findings = exported(sample, angle_step=sample.angles[1], accept_doubts=True)
    assert findings["sample-moved"].severity == "doubt"


def test_parts_that_move_by_themselves_are_no_fault_of_the_geometry():
    (top, flat), (bottom, _) = (
        Sample(shifts=np.c_[0 * TIME, shift]).counts()
        for shift in np.random.default_rng(1).normal(0, 1, (2, 90))
    )
    middle = len(flat) // 2
    scan = projcal.open_scan(np.hstack([top[:, :middle], bottom[:, middle:]]), flats=flat)
    export, findings = exported(None, scan=scan)
    assert findings["loose-parts"].severity == "warning" and worst_error(Sample(), export) < 0.3


def test_views_without_a_beam_are_left_out(tmp_path):
    views, flat = Sample(core).counts()
    views[30:33], views[33] = 0, views[33] // 4
    scan, kept = projcal.open_scan(views, flats=flat), np.r_[:30, 34:90]
    export, findings = exported(None, scan=scan)
    assert findings["blank-views"].views == (30, 31, 32, 33) and len(export.read(scan)) == len(kept)
    assert worst_error(Sample(core, angles=TURN[kept]), export) < 0.03
    projcal.rectify(beads(), scan, tmp_path)
    assert sorted(int(path.stem[5:]) for path in tmp_path.glob("*.tif")) == kept.tolist()


def test_flats_and_darks_inside_the_series_are_left_out_and_take_no_step():
    views, flat = Sample().counts()
    scan = projcal.open_scan(np.uint16([0 * flat, 0 * flat, flat, flat, *views, flat]), flats=flat)
    export, findings = exported(None, scan=scan)
    assert findings["blank-views"].views == (0, 1, 2, 3, 94) and worst_error(Sample(), export) < 0.03
    assert not export.warnings


def test_rectify_follows_the_sample_too(tmp_path):
    assert projcal.rectify(beads(), Sample(angles=-TURN).scan(), tmp_path).angles_deg[1] == pytest.approx(-4)


def test_an_export_refuses_to_read_a_scan_that_contradicts_it():
    export = projcal.export(beads(), to="matrices", views=90)
    assert len(export.read(Sample().scan())) == 90
    for other in Sample(angles=-TURN), Sample(changes={"shift_h": 7.3}):
        with pytest.raises(ExportError, match="for_scan="):
            export.read(other.scan())


def test_signed_angles_in_both_scans_tell_the_sense_where_the_sample_cannot(tmp_path):
    views, _ = Sample(nothing).counts()
    start = replace(beads(), provenance={"listed_sense": -1})
    for listed, step in (TURN, -4), (-TURN, 4):
        scan = projcal.open_scan(views, angles=listed)
        expected = projcal.export(start, to="matrices", views=90, reverse=step < 0)
        np.testing.assert_allclose(exported(None, start, scan)[0].geometry, expected.geometry, atol=1e-9)


@pytest.mark.parametrize("lost", [1, 2])
def test_frames_lost_in_the_middle_do_not_pass_for_a_longer_step(lost):
    sample = Sample(angles=np.r_[TURN[:45], TURN[45:] + 4 * lost])
    assert exported(sample, accept_doubts=True)[0].doubtful


@pytest.mark.parametrize("blank", [[0], range(6), range(40, 46)], ids=str)
def test_a_gap_is_no_motion(blank):
    views, flat = Sample().counts()
    views[list(blank)] = 0
    assert not exported(None, scan=projcal.open_scan(views, flats=flat))[0].warnings


def test_a_given_sdd_keeps_a_motion_that_repeats():
    sample = Sample(shifts=sag(TURN))
    result = projcal.align(sample.scan(), start=GANTRY, sdd=200.0)
    assert not result.doubtful and max(sample.errors(result)) < 0.05
