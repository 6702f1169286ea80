"""The volume grid fits the field of view."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal.geometry import project
from tests.exporters.cases import KINDS, calibration, random_case, scanner
from tests.exporters.rays import exported

ALIGNED = {"shift_h": 0, "shift_v": 0, "slant": 0, "tilt": 0, "rotation": 0}


def grid_of(angles_deg=None, **changes):
    return projcal.export(calibration(scanner(**(ALIGNED | changes)), angles_deg), to="matrices").grid


def test_an_aligned_scanner_gets_one_voxel_for_each_pixel():
    grid = grid_of()
    assert (grid.shape, grid.voxel_size, grid.center_z) == (
        (72, 96, 96),
        pytest.approx(0.2),
        pytest.approx(0),
    )


def test_a_sideways_detector_makes_the_volume_tall():
    assert grid_of(rotation=90).shape == (96, 72, 72)


def test_a_half_fan_turn_reaches_the_wide_side_and_a_short_arc_only_the_narrow_one():
    assert grid_of(shift_h=30).radius == pytest.approx(120 * np.sin(np.arctan(39 / 300)), abs=0.1)
    assert grid_of(10.0 * np.arange(21), shift_h=30).radius == pytest.approx(18 * 0.2, abs=0.1)


def test_the_grid_follows_a_detector_that_is_shifted_downwards():
    assert grid_of(shift_v=20).center_z == pytest.approx(-4)


def test_with_sod_equal_to_sdd_a_voxel_is_a_pixel():
    assert grid_of(sod=300).voxel_size == pytest.approx(0.5)


def test_another_voxel_size_covers_the_same_field():
    assert projcal.export(calibration(scanner(**ALIGNED)), to="astra", voxel_size=0.8).grid.shape == (
        18,
        24,
        24,
    )


@given(kind=st.sampled_from([kind for kind in KINDS if kind != "golden"]), seed=st.integers(0, 1000))
def test_the_grid_ends_where_the_detector_does(kind, seed):
    case = random_case(kind, seed)
    grid = exported(case, "matrices").grid

    def seen(points):
        pixels = project(case.matrices[0], points)
        return ((pixels > -0.5) & (pixels < np.array(case.shape[::-1]) - 0.5)).all(-1)

    turn = np.linspace(0, 2 * np.pi, 720)
    ring = np.stack([np.cos(turn), np.sin(turn), 0 * turn], 1)
    middle, voxel = np.array([0, 0, grid.center_z]), grid.voxel_size
    inner, outer = (seen(middle + radius * ring) for radius in (grid.radius - voxel, grid.radius + voxel))
    # Just inside the rim, each point or its opposite is seen; just outside, some are not.
    assert (inner | np.roll(inner, 360)).mean() > 0.9 and not (outer | np.roll(outer, 360)).all()
    low, high = grid.bounds[2]
    assert list(seen([[0, 0, z] for z in (low - voxel, low + voxel, high - voxel, high + voxel)])) == [
        0,
        1,
        1,
        0,
    ]
