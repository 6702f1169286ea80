"""The views' places in the motion: from repeated frames, and from exact centres."""

from dataclasses import replace

import numpy as np
import pytest

import projcal
from projcal.fitting.descent import descend
from projcal.scan.reader import Reader
from projcal.simulation import make_scene, simulate_frames
from projcal.tracking.linking.orbits import Orbits
from projcal.tracking.own_positions import PositionFit
from projcal.tracking.repeats import repeated_positions

SMALL = {"detector": (160, 128), "markers": 4, "pixel_size": 0.8}


def surveyed(frames):
    scan = projcal.open_scan(frames)
    return Reader(scan), projcal.survey(scan, projcal.expose(scan))


@pytest.mark.parametrize(("repeats", "first"), [(2, 0), (2, 1), (3, 0), (4, 3)])
def test_frames_at_one_angle_share_a_position(repeats, first):
    scene = make_scene(**SMALL, views=48, repeats=repeats, angle_step=7.5 * repeats)
    positions = repeated_positions(*surveyed(simulate_frames(scene)[first:]))
    angles = np.array(scene.angles_deg[first:])
    np.testing.assert_allclose(np.diff(positions), np.abs(np.diff(angles)) / 7.5)


def test_a_stage_that_never_waits_shows_no_repeats():
    assert repeated_positions(*surveyed(simulate_frames(make_scene(**SMALL, views=48)))) is None


@pytest.mark.parametrize("holds_orbits", [False, True])
def test_a_lost_frame_is_put_where_it_is_and_not_into_the_rate(holds_orbits):
    even = np.arange(40.0)
    true, turns = even + (even >= 25), np.array([0, 2, 4])
    angles = 0.15 * true[:, None] + turns
    xy = np.dstack([200 + 120 * np.cos(angles), [40, 140, 240] + 10 * np.sin(angles)])
    xy[10:13] = np.nan
    hubs = np.array([[200.0, 40], [200, 140], [200, 240]])
    rate = 0.15 if holds_orbits else 0.155
    orbits = Orbits(rate=rate, swing=np.array([120, -10j, 0]), amplitudes=np.exp(1j * turns), hubs=hubs)
    fit = PositionFit(orbits, even, xy, np.ones(3), np.diff(even), 18.0, holds_orbits)
    for scale in (4, 1, 0.25):
        fit = descend(replace(fit, scale=np.full(3, scale)), cautious=True)
    np.testing.assert_allclose(fit.orbits.rate * np.diff(fit.positions), 0.15 * np.diff(true), atol=0.001)
