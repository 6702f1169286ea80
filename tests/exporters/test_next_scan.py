"""Other angles, binning and crop, given as options."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal import InputError
from projcal.exporters import ExportWarning
from projcal.findings import doubt
from projcal.geometry import project
from tests.exporters.cases import calibration, scanner
from tests.exporters.pictures import line_integrals

POINTS = np.array([[4.0, 1, 2], [-3, 5, -1], [0, -6, 3]])


def assert_angles(export, angles_deg, geometry=None):
    truth = (geometry or scanner()).matrices(angles_deg)
    assert export.geometry.shape == truth.shape
    assert np.abs(project(export.geometry, POINTS) - project(truth, POINTS)).max() < 1e-6


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    ("options", "angles"),
    [
        ({"views": 8}, 45.0 * np.arange(8)),
        ({"angle_step": 40}, 40.0 * np.arange(9)),
        ({"views": 11, "angle_step": 20}, 20.0 * np.arange(11)),
        ({"views": 8, "reverse": True}, -45.0 * np.arange(8)),
        ({"reverse": True}, -30.0 * np.arange(12)),
        ({"angles": [10, 30, 100, 250]}, [10, 30, 100, 250]),
        ({"angles": [0, -30, -100, -250]}, [0, 30, 100, 250]),
        ({"angles": (300 + 30 * np.arange(12)) % 360}, 300 + 30 * np.arange(12)),
        ({"angles": 222.5 * np.arange(20) % 360}, 222.5 * np.arange(20)),
    ],
)
def test_new_angles_keep_the_calibrated_sense(sense, options, angles):
    result = calibration(angles_deg=sense * 30.0 * np.arange(12))
    assert_angles(projcal.export(result, to="matrices", **options), sense * np.array(angles))


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("golden", [137.5, 222.5])
def test_a_golden_angle_calibration_gives_the_sense_too(sense, golden):
    result = calibration(angles_deg=sense * (golden * np.arange(30) % 360))
    assert_angles(projcal.export(result, to="matrices", views=4), sense * 90 * np.arange(4))


def test_angles_come_from_a_file(tmp_path):
    (tmp_path / "angles.txt").write_text("0\n50\n170\n")
    assert_angles(projcal.export(calibration(), to="matrices", angles=tmp_path / "angles.txt"), [0, 50, 170])


def test_what_is_assumed_about_the_angles_is_said():
    assert "--angle-step 51.4285714" in projcal.export(calibration(), to="astra", views=8).summary()
    assert "--reverse" in projcal.export(calibration(), to="astra", angles=[90, 60, 30]).warnings[0]


@given(left=st.integers(0, 9), top=st.integers(0, 9), across=st.integers(1, 3), down=st.integers(1, 3))
def test_a_ball_in_a_cropped_and_binned_image_is_where_the_export_says(left, top, across, down):
    result, ball = calibration(), (1, 2, -1, 3.0, 1)
    image = line_integrals(result.projection_matrices[:1], (72, 96), [ball])[0].astype(float) ** 4

    def offset(image, matrix):
        centroid = [np.average(index, weights=image) for index in np.indices(image.shape)[::-1]]
        return centroid - project(matrix, [ball[:3]])[0]

    small = image[top : top + 60, left : left + 84].reshape(60 // down, down, -1, across).sum((1, 3))
    export = projcal.export(result, to="matrices", crop=(left, top, 84, 60), binning=(across, down))
    before = offset(image, result.projection_matrices[0])
    assert offset(small, export.geometry[0]) * (across, down) == pytest.approx(before, abs=0.01)


def test_binning_that_leaves_spare_pixels_is_a_warning():
    assert "spare pixels" in projcal.export(calibration(), to="astra", binning=5).warnings[0]
    assert not projcal.export(calibration(), to="astra", binning=0.333).warnings


def test_per_view_corrections_survive_binning_but_not_other_angles():
    result = calibration(motion=0.3)
    binned = projcal.export(result, to="matrices", binning=2)
    expected = (project(result.projection_matrices, POINTS) - 0.5) / 2
    assert project(binned.geometry, POINTS) == pytest.approx(expected)
    other = projcal.export(result, to="matrices", views=12)
    assert_angles(other, 30.0 * np.arange(12))
    assert other.findings[0].code == "per-view-left-out"
    finer = projcal.export(result, to="matrices", views=24, per_view=True)
    assert project(finer.geometry[::2], POINTS) == pytest.approx(project(result.projection_matrices, POINTS))


def test_a_doubtful_calibration_repeats_its_warning():
    result = calibration(findings=(doubt("poor-fit", "The fit explains its tracks badly."),))
    with pytest.warns(ExportWarning) as caught:
        export = projcal.export(result, to="astra", accept_doubts=True)
    assert [str(warning.message) for warning in caught] == list(export.warnings)
    assert "DOUBTFUL" in export.to_text() and "explains its tracks badly" in export.to_text()


def test_lengths_that_are_not_true_are_said_to_be_so():
    assert (
        "in the calibration's detector pixels"
        in projcal.export(calibration(unit="pixel"), to="rtk").summary()
    )
    result = calibration(scanner(sod=300.0))
    result.parameters["sod"] = projcal.Parameter(value=300.0, status="assumed")
    summary = projcal.export(result, to="rtk").summary()
    assert "not to scale" in summary and "cuts through the volume" in summary


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("views", value) for value in (1, -4, 2.5, True, "8", 10**9)),
        *(("angle_step", value) for value in (0, -1, np.nan, np.inf, "1", 400)),
        *(("angles", value) for value in ([1], [0, np.nan], [[0, 90]], ["a", "b"], [5, 5], [0, 1, 2], 7)),
        *(("binning", value) for value in (0, -2, 1.5, np.nan, "2", (1, 2, 3), (), 1e-300, 10**400)),
        *(("crop", value) for value in ((0, 0, 9), (-1, 0, 9, 9), (0, 0, 0, 9), (0.5, 0, 9, 9), "0,0,9,9")),
        *(("voxel_size", value) for value in (0, np.nan, "1", 1e-9, 1e9)),
        ("reverse", "no"),
        ("per_view", 1.5),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_option_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        projcal.export(calibration(), to="astra", **{name: value})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"to": "fdk"}, "no target 'fdk'"),
        ({"to": None}, "no target"),
        ({"crop": (10, 0, 96, 72)}, "beyond the calibrated"),
        ({"binning": 64}, "Crop or bin less"),
        ({"angle_step": 1e-320}, "Give --views"),
        ({"angles": [0, 90], "views": 3}, "2 angles for 3 views"),
        ({"angles": [0, 90], "angle_step": 3}, "Give one of them"),
    ],
)
def test_options_that_contradict_the_calibration_are_refused(options, message):
    with pytest.raises(projcal.ProjcalError, match=message):
        projcal.export(calibration(), **({"to": "astra"} | options))
