"""Scans of the robustness benchmark. Each ends wrong, doubtful or refused without what it is named for."""

import re

import pytest
from robustness import run_trial

from projcal.solver.steps import estimation

pytestmark = pytest.mark.study

SEEDS = {
    "a few first views are retimed under noise": 7,
    "a second angle is tried for a view": 97,
    "a dense object is no distortion": 155,
    "seams go on their grid": 111,
    "a seam that no marker crosses goes on the grid": 545,
    "a seam is no uneven step": 717,
    "shadows are judged under a slight distortion": 130,
    "a keystone stretches each height differently": 214,
    "a hint of oblong shadows counts": 271,
    "noise in the shadows is no smear": 554,
    "a drift is no distortion": 84,
    "shadows confirm a large tilt": 61,
    "a smooth field must fit better": 232,
    "half of the scan gives the rate": 251,
    "a flat shows where a dense sample was": 242,
    "a ring does not skip its spacing": 521,
    "few views are no helix": 16,
    "a lost view blurs": 389,
    "a drift displaces": 520,
    "beads that always overlap are a pair": 266,
    "one marker shows a view's angle": 20361,
    "a lost view goes on from its neighbours": 20789,
    "every second frame gives a start": 20287,
    "two seeds join": 20825,
    "a closer look finds markers that pass briefly": 20360,
    "views with two markers in place are not misplaced": 20871,
    "a pair is no ball": 20041,
    "a smear makes no oval": 20286,
    "what the shadows leave open displaces": 21886,
    "a few markers' errors are no seams": 20981,
    "a seam may run along the tracks": 21088,
    "a pitch may be a pixel off": 21154,
    "a drift may show in a few tracks only": 20803,
    "a motion is no wild distortion": 20448,
    "a drift is no lost frame": 21860,
    "corrections make up for a weak shift": 20902,
    "two markers' own errors are no motion": 21982,
    "a sighting without weight is no misfit": 21115,
    "a marker behind the collimator is not due": 21388,
    "every pitch is tried": 29047,
    "a false seam hides no true one": 30434,
    "seams are sought beside measured angles": 30665,
    "seams are sought under a drift": 26394,
    "a drift is no set of seams": 21749,
    "edges bias a gap": 25021,
    "a large shadow shows no small seam": 21372,
    "two curves are no lens": 23557,
    "a lens is settled after a field is dropped": 22417,
    "a lens's model has its limits": 30987,
    "beads that touch show half of their outlines": 22626,
    "a drift displaces more in a half-fan scan": 22683,
    "a view that is slightly off blurs": 31059,
    "neighbours are masked in their true places": 31225,
    "the next pass tells the rate": 31322,
    "a stack of oblong shadows always overlaps": 31314,
    "two beads that touch are both lopsided at first": 31043,
    "gaps in a dense sample are no spots": 31164,
    "a field has a limit": 31384,
    "a marker that moved is not missing": 31482,
    "a dead column beside a collimator is no wrap": 31067,
    "rims centre large markers before a sample": 50658,
    "a false rate gives way to a usual one": 31472,
    "repeats are known before the orbits": 50139,
    "a doubled frame is fitted out of the rate": 31434,
    "a ring is followed between the surveyed views": 50154,
    "a few ghosts do not hide a flat": 50238,
    "a pair outgrows its circle": 50545,
    "a lone marker's error is no uneven step": 50163,
    "a drift at the start is no lost frame": 50277,
    "a slight shear is kept where the shadows need it": 31456,
    "views that a fit disowns are no seam": 50168,
    "the ends of a long grain are magnified unequally": 50670,
    "a helical stage rises by a lost step too": 42296,
    "pairs leave the pixels' aspect open": 50881,
    "two sightings contest a view's angle": 40324,
    "beads that merge show no partial fit": 60162,
    "a jitter shows in a few large misses": 60650,
    "twelve views hide most of a drift": 43456,
    "a marker shows where none was due": 31568,
    "a seam may lie on either side of the centre": 47497,
    "a seam may lie anywhere between two sightings": 46816,
    "a marker grazes a guessed seam": 50950,
    "a small slip is no drift": 80043,
    "repeats are counted among rough angles": 80068,
    "measured angles do not hide a seam": 80192,
    "a marker on the axis leaves no gap open": 80346,
    "few markers' errors displace": 80414,
    "an open jump is no refusal": 80418,
    "a pair is not measured at one bead": 80254,
    "a slight bend may be a dense object's": 80700,
    "a strongly curved panel has further terms": 80877,
    "one shadow is no two witnesses": 81169,
    "many markers do not average out what lies behind them": 81898,
    "a pair that is round on average is no ball": 82583,
    "a measured grid blurs the centres of large balls": 82662,
    "an uneven residual shows a larger bias": 83302,
    "views without a sighting blur too": 85048,
    "shadows too noisy to show an aspect do not confirm one": 85468,
    "a damped first step finds a keystone in a half-fan scan": 21023,
    "a kind of distortion stays if the fit is far worse without it": 87145,
    "a stray does not oust the markers behind a dense object": 88708,
}


@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_the_scan_calibrates_and_is_honest(seed):
    trial = run_trial(seed, None)
    assert trial.outcome == "calibrated" and not trial.wrong, trial


@pytest.mark.parametrize(
    ("seed", "code"),
    [
        *((seed, "unchecked-angles") for seed in (50409, 50903)),
        (50762, "poor-fit"),
        (85441, "poor-fit"),  # a keystone, and shadows that change as much as it stretches them
        (85371, "weak-geometry"),
        *((seed, "split-tracks") for seed in (70060, 47141)),
    ],
)
def test_a_geometry_that_blurs_by_voxels_for_no_proven_cause_is_a_doubt(seed, code):
    trial = run_trial(seed, None)
    assert code in trial.codes and trial.outcome == "doubtful" and not trial.wrong, trial


@pytest.mark.parametrize("seed", [88369, 4288, 10456])
def test_a_drift_does_not_pass_for_the_jump_of_a_marker_that_left_the_frame(seed):
    trial = run_trial(seed, None)
    assert "motion-corrected" in trial.codes and "marker-moved" not in trial.codes, trial
    assert trial.outcome == "calibrated" and not trial.wrong, trial


def test_lumps_do_not_spoil_a_helix():
    run = run_trial(20073, None)
    assert float(run.remark.split()[1]) < 0.01
    assert run.remark.endswith("px; split-tracks")  # its two markers never show together


def figures(seed, name):
    """The true and the stated one."""
    return map(float, re.search(rf"{name} (\S+) for ([^,]+),", run_trial(seed, None).remark).groups())


def test_a_motion_that_is_only_hinted_at_blurs():
    true, stated = figures(50536, "blur")
    assert true < 1.7 * stated


def test_an_aspect_that_the_shadows_leave_open_displaces():
    true, stated = figures(80906, "displacement")
    assert true < 2 * stated


def test_the_few_sightings_that_tie_the_sides_of_a_pause_together_are_heard():
    true, _ = figures(50048, "blur")
    assert true < 0.3


def test_shadows_that_a_collimator_cuts_are_no_seam():
    trial = run_trial(20644, None)
    assert trial.outcome != "doubtful" and not trial.wrong, trial


def test_a_grid_from_the_shadows_that_leaves_them_oblong_stays_a_doubt():
    trial = run_trial(86426, None)
    assert {"pixels-from-shadows", "oblong-shadows"} <= {*trial.codes}, trial
    assert trial.outcome == "doubtful" and not trial.wrong, trial


def test_a_search_for_motion_that_runs_away_is_no_crash_and_the_fitted_lens_takes_up_errors():
    trial = run_trial(24027, None)
    assert "distortion-corrected" in trial.codes and not trial.wrong, trial


def test_a_fit_to_two_markers_takes_up_errors():
    trial = run_trial(42681, None)
    assert trial.outcome == "calibrated" and not trial.wrong, trial


def test_angles_that_one_marker_leaves_wide_open_are_a_doubt():
    trial = run_trial(31465, None)
    assert "weak-geometry" in trial.codes and not trial.wrong, trial


def test_no_distortion_runs_away_on_tracks_that_mix_up_two_rings():
    assert run_trial(86245, None).outcome in ("doubtful", "refused")


def test_the_fit_follows_a_curved_valley_to_its_end():
    true, stated = figures(88232, "blur")
    assert true < 0.005 and stated < 0.005


def test_a_fit_that_stops_short_of_its_minimum_states_wider_deviations(monkeypatch):
    monkeypatch.setattr(estimation, "VALLEY_STEPS", 0)
    trial = run_trial(88232, None)
    assert trial.outcome == "calibrated" and not trial.wrong, trial
