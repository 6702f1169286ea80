"""Scans of the robustness benchmark. Each ends wrong, doubtful or refused without what it is named for."""

import pytest
from robustness import run_trial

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
}


@pytest.mark.parametrize("seed", SEEDS.values(), ids=SEEDS)
def test_the_scan_calibrates_and_every_run_is_honest(seed):
    trial = run_trial(seed, None)
    assert trial.outcome == "calibrated" and not trial.wrong, trial
