"""What `align` finds out by itself, what it doubts and what it refuses."""

import numpy as np
import pytest
from scipy.ndimage import shift

import projcal
from projcal import InputError, SolveError
from projcal.alignment.knowledge import likely_steppings
from projcal.alignment.next_scan.choices import Choices
from tests.alignment.samples import (
    KNOWN,
    Sample,
    assert_sound,
    cylinder,
    discs,
    line_integrals,
    lumps,
    nothing,
    rod,
)


def codes(result, severity):
    return [finding.code for finding in result.findings if finding.severity == severity]


@pytest.mark.parametrize(("views", "words"), [(90, "no closing view"), (91, "with a closing view")])
def test_the_views_tell_whether_the_turn_is_closed(views, words):
    result = Sample(angles=-4.0 * np.arange(views)).aligned()
    assert result.parameters["angle_step"].value == pytest.approx(-4) and words in result.summary()
    assert not result.warnings


@pytest.mark.parametrize("views", [1200, 1201])
def test_among_many_views_the_last_picture_tells_whether_the_turn_is_closed(views):
    sample = Sample(angles=0.3 * np.arange(views))
    frames = {view: Sample(angles=sample.angles[[view]], photons=1e7) for view in (0, 1, 33, -34, -2, -1)}
    stack = np.zeros((views, 104, 128), "f4")
    for view, one in frames.items():
        stack[view] = line_integrals(
            one.geometry.matrices(one.angles)[0], (104, 128), lumps(np.random.default_rng(0))
        )
    likeliest = likely_steppings(projcal.open_scan(stack), Choices(), None, np.arange(views))[0]
    assert likeliest.step == pytest.approx(0.3) and likeliest.is_confirmed


def test_a_turn_that_overshoots_a_little_has_its_step_measured():
    sample = Sample(angles=4.1 * np.arange(90))
    result = sample.aligned()
    step = result.parameters["angle_step"]
    assert codes(result, "warning") == ["step-measured"] and abs(step.value - 4.1) < 5 * step.std < 0.01
    assert_sound(sample, result, 0.05)


@pytest.mark.parametrize("step", [4.045, 3.6, 3.0, 2.0, 5.0, 8.0])
def test_a_wrong_step_is_never_believed(step):
    try:
        assert Sample().aligned(angle_step=step).doubtful
    except SolveError as error:
        assert "--angle-step" in str(error)


@pytest.mark.parametrize("arc", [200, 270, 330, 420])
def test_another_arc_than_a_turn_is_not_taken_for_one(arc):
    sample = Sample(angles=np.arange(90) * arc / 90)
    try:
        result = sample.aligned()
    except SolveError as error:
        assert "--angle-step" in str(error)
    else:
        assert result.doubtful or sample.errors(result)[0] < 2 * result.uncertainty.blur_voxels
        assert "--angle-step" in " ".join(result.warnings)


@pytest.mark.parametrize(
    "shifts",
    [3.0 * (np.arange(90) > 54), 2.0 * (np.arange(90) > 20), np.linspace(0, 4, 90), np.linspace(0, 1, 90)],
    ids=["late jump", "early jump", "drift", "slight drift"],
)
def test_a_sample_that_moves_during_the_scan_does_not_pass_for_sharp(shifts):
    views, flat = Sample().counts()
    moved = [
        flat * shift(view / flat, (0, by), mode="nearest") for view, by in zip(views, shifts, strict=True)
    ]
    result = projcal.align(np.uint16(moved), flats=flat, **KNOWN, angle_step=4)
    assert result.doubtful or 0.5 * shifts.std() < result.uncertainty.blur_voxels < 2 * shifts.std()
    assert ("moved during the scan" in result.summary()) == (shifts.std() > 0.5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("changes", "step"), [({}, 2.3), ({"shift_h": 50.0}, 4), ({}, 4)])
def test_a_stack_of_layers_is_not_turned_on_its_side(changes, step, seed):
    sample = Sample(discs, changes, step * np.arange(90), seed=seed)
    try:
        result = sample.aligned(angle_step=step)
    except SolveError:
        assert step != 4 or changes
    else:
        assert result.doubtful or sample.errors(result)[0] < 2 * result.uncertainty.blur_voxels


@pytest.mark.parametrize("lost", [[40], [40, 41, 42], [20]])
def test_frames_that_were_lost_without_a_trace_count_in_the_stated_blur(lost):
    sample = Sample(angles=4.0 * np.delete(np.arange(90), lost))
    result = sample.aligned(angle_step=4 if lost == [20] else None)
    assert result.doubtful or sample.errors(result)[0] < 2 * result.uncertainty.blur_voxels


def test_a_source_that_is_only_taken_to_face_the_middle_is_warned_of():
    assert "source-assumed" in codes(Sample(rod, {"shift_v": -45.0}).aligned(angle_step=4), "warning")


def test_a_centred_cylinder_shows_the_axis_but_not_the_sense():
    result = Sample(cylinder).aligned(angle_step=4)
    assert "sense-unknown" in codes(result, "doubt") and result.parameters["shift_v"].status == "assumed"
    assert result.parameters["shift_h"].value == pytest.approx(4.3, abs=0.3)


def test_a_parallel_beam_does_not_show_the_sense():
    sample = Sample(changes={"sdd": 2e5, "sod": 8e4})
    assert "sense-unknown" in codes(sample.aligned(), "doubt")


@pytest.mark.parametrize(
    "sample",
    [
        Sample(nothing),
        Sample(nothing, flats=False),
        Sample(cylinder, flats=False),
        Sample(angles=np.zeros(90), flats=False),
    ],
)
def test_a_scan_in_which_nothing_turns_is_refused(sample):
    with pytest.raises(SolveError, match="empty"):
        sample.aligned(angle_step=4)


@pytest.mark.parametrize("sample", [Sample(angles=np.arange(90.0)), Sample(changes={"shift_h": 70.0})])
def test_a_scan_without_opposite_rays_gives_no_confident_result(sample):
    try:
        assert sample.aligned(angle_step=sample.angles[1]).doubtful
    except SolveError as error:
        assert "half a turn" in str(error)


def test_views_without_a_beam_are_left_out_and_keep_their_matrix():
    sample = Sample()
    views, flat = sample.counts()
    views[[7, 40]] = 3
    result = projcal.align(views, flats=flat, **KNOWN)
    assert [own.views for own in result.findings if own.code == "blank-views"] == [(7, 40)]
    assert_sound(sample, result, 0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "--pixel-size and --sdd"),
        ({"sdd": 200, "sod": 80}, "Give --pixel-size"),
        (KNOWN | {"sdd": 0.2, "sod": 0.08}, "same unit"),
        (KNOWN | {"sod": 300}, "swapped"),
        (KNOWN | {"binning": 2}, "--from"),
        (KNOWN | {"pixel_size": "a"}, "pixel_size"),
        (KNOWN | {"angle_step": 0}, "angle_step"),
    ],
)
def test_missing_and_impossible_distances_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        projcal.align(np.ones((20, 64, 64), "u2"), **options)


def test_too_small_a_scan_is_refused():
    with pytest.raises(InputError, match="too little"):
        projcal.align(np.full((6, 64, 64), 1000, "u2"), **KNOWN)


def test_without_sod_the_volume_is_sharp_but_not_to_scale():
    sample = Sample()
    result = sample.aligned(sod=None)
    assert result.parameters["sod"] == projcal.Parameter(value=200, status="assumed")
    assert sample.errors(result)[0] < 0.03
