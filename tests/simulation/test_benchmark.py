"""The robustness benchmark draws what it says, and tells a wrong result from a right one."""

from dataclasses import replace

import numpy as np
import pytest
from hard_scenes import TROUBLES, Draw, draw_scene
from robustness import judge
from scanner_flaws import FLAWS, conflict

from projcal import Parameter
from projcal.result import Uncertainty
from projcal.simulation import make_scene, true_calibration
from projcal.simulation.grading import true_errors


def test_it_draws_every_trouble_and_flaw_and_repeats_its_draws():
    draws = [draw_scene(seed) for seed in range(300)]
    assert {name for draw in draws[: len(TROUBLES)] for name in draw.troubles} == set(TROUBLES)
    assert {name for draw in draws for name in draw.flaws} == set(FLAWS)
    assert all(2 <= len(draw.troubles) <= 4 and len(draw.flaws) <= 2 for draw in draws)
    assert 130 < sum(not draw.flaws for draw in draws) < 170
    assert draw_scene(5) == draws[5] != draws[6]


def test_exclusions_hold_both_ways_and_spare_a_flaw_by_itself():
    assert conflict({"leaning", "zero-slant"}) and conflict({"tiles", "lens"})
    assert not conflict({"lens", "zero-slant", "lost-frame"})


@pytest.mark.parametrize(
    "flaw", [{"barrel": 9, "tile_gap": 2}, {"travel": 20, "angle_step": 9}, {"lean": 30, "flat_views": [3]}]
)
def test_the_truth_has_no_error_in_any_frame_or_scale(flaw):
    scene = make_scene(**flaw)
    truth, other_frame = (
        true_calibration(scene),
        np.array([[0, 2, 0, 1], [-2, 0, 0, 5], [0, 0, 2, 3], [0, 0, 0, 1]]),
    )
    errors = true_errors(scene, replace(truth, projection_matrices=truth.projection_matrices @ other_frame))
    assert errors.blur_voxels < 1e-5 and errors.displacement_voxels < 1e-5


def test_blur_and_displacement_have_their_known_sizes():
    scene = make_scene()
    truth = true_calibration(scene)
    shaken = truth.projection_matrices.copy()
    shaken[:, 1] += 0.3 * (-1) ** np.arange(120)[:, None] * shaken[:, 2]
    errors = true_errors(scene, replace(truth, projection_matrices=shaken))
    assert errors.blur_voxels == pytest.approx(0.3, rel=0.01) and errors.displacement_voxels < 0.01
    errors = true_errors(scene, replace(truth, projection_matrices=truth.projection_matrices * [1, 1, -1, 1]))
    assert errors.blur_voxels < 1e-6 and errors.displacement_voxels > 50


def test_each_broken_promise_is_named():
    scene = make_scene(tile_gap=2)
    draw = Draw(scene, (), (), ("tiles",))
    right = replace(true_calibration(scene), uncertainty=Uncertainty(blur_voxels=0, displacement_voxels=0))
    assert judge(draw, right)[0] == ()
    off = right.parameters | {"sdd": Parameter(value=600.6, std=0.1, status="measured")}
    assert judge(draw, replace(right, distortion=None, parameters=off))[0] == ("blur", "displacement", "sdd")
