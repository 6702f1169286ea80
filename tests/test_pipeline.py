import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import projcal
from projcal.simulation import make_scene, place_markers, simulate_frames, true_calibration

SCAN = Path(__file__).parents[1] / "testdata" / "scan"
SMALL = {"detector": (320, 256), "views": 40, "markers": 4, "pixel_size": 0.4}
NIKON = "[XTekCT]\nName=proj\nInputSeparator=_\nDetectorPixelSizeX={0}\nDetectorPixelSizeY={0}\n"
NIKON += "SrcToObject=200\nSrcToDetector=601\nProjections=40\nAngularStep=9\n"


def assert_near_truth(result, truth, names=("sdd", "shift_h", "shift_v", "slant", "tilt", "rotation")):
    assert not result.doubtful
    for name in names:
        found = result.parameters[name]
        assert found.status == "measured"
        assert abs(found.value - truth.parameters[name].value) < 5 * found.std, name


@pytest.fixture(scope="module")
def result():
    return projcal.calibrate(SCAN, pixel_size=0.4, sod=100)


def test_the_test_scan_gives_its_truth(result):
    truth = projcal.load(SCAN / "truth.json")
    assert_near_truth(result, truth)
    assert result.parameters["sdd"].std < 0.3
    np.testing.assert_allclose(list(result.markers.values()), list(truth.markers.values()), atol=0.02)


def test_solving_again_reads_nothing_and_keeps_the_ids(result):
    before = result.evidence.scan.bytes_read
    again = projcal.solve_again(result, drop_markers=[1], drop_views=range(3))
    assert result.evidence.scan.bytes_read == before
    assert list(again.markers) == [0, 2, 3, 4]
    assert again.tracks.query("used")["frame"].min() == 3
    assert again.geometry.sod == 100
    assert list(projcal.solve_again(again, drop_markers=[]).markers) == [0, 1, 2, 3, 4]


def test_mirrored_images_give_the_true_geometry_when_declared():
    scene = make_scene(**SMALL, mirrored=True)
    result = projcal.calibrate(simulate_frames(scene), pixel_size=0.4, sod=200, mirrored=True)
    assert_near_truth(result, true_calibration(scene))


@pytest.mark.parametrize("known", ["angles", "angle_step"])
def test_golden_angle_order_calibrates(known):
    step = 180 * (3 - 5**0.5)
    scene = make_scene(**SMALL, angle_step=-step)
    given = {"angles": step * np.arange(40) % 360} if known == "angles" else {"angle_step": step}
    assert_near_truth(
        projcal.calibrate(simulate_frames(scene), pixel_size=0.4, **given), true_calibration(scene)
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_deviations_cover_what_perspective_does_to_large_grains(seed):
    scene = make_scene(**SMALL, sdd=300, sod=100)
    grains = place_markers(scene.geometry, count=2, diameter=5.5, elongation=1.8, opacity=5, seed=seed)
    scene = replace(scene, markers=grains)
    result = projcal.calibrate(simulate_frames(scene), pixel_size=0.4, sod=100)
    assert_near_truth(result, true_calibration(scene), ("sdd", "shift_h", "shift_v", "slant", "rotation"))


def test_a_gap_in_the_numbering_is_a_missing_view(tmp_path):
    truth = projcal.simulate(tmp_path, **SMALL)
    for view in (7, 8, 20):
        (tmp_path / f"proj_{view:05}.tif").unlink()
    result = projcal.calibrate(tmp_path, pixel_size=0.4)
    assert_near_truth(result, truth)
    np.testing.assert_allclose(result.angles_deg, 9 * np.arange(40), atol=0.01)


def test_the_scanners_file_gives_the_scale_and_a_flag_beats_it(tmp_path):
    truth = projcal.simulate(tmp_path, **SMALL)
    (tmp_path / "proj.xtekct").write_text(NIKON.format(0.4))
    result = projcal.calibrate(tmp_path)
    assert_near_truth(result, truth)
    assert (result.unit, result.geometry.sod) == ("mm", 200)
    assert "proj.xtekct" in result.summary()
    flagged = projcal.solve_again(result, sod=150)
    assert (flagged.geometry.sod, flagged.provenance["sources"]["sod"]) == (150, "--sod")


def test_a_pixel_size_that_contradicts_the_scanners_sdd_is_doubted(tmp_path):
    projcal.simulate(tmp_path, **SMALL)
    (tmp_path / "proj.xtekct").write_text(NIKON.format(0.2))
    result = projcal.calibrate(tmp_path)
    assert result.doubtful
    assert "0.50 times" in result.warnings[0]


def test_the_output_folder_holds_the_result(tmp_path, result):
    projcal.calibrate(SCAN, pixel_size=0.4, sod=100, out=tmp_path, report=False, to="astra")
    assert json.loads((tmp_path / "geometry.json").read_text()) == result.to_dict()
    assert np.loadtxt(next(tmp_path.glob("*astra*"))).shape == (30, 12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pixel_size": -1}, "pixel_size"),
        ({"workers": 0}, "workers"),
        ({"to": "astra"}, "needs out"),
        ({"out": SCAN / "truth.json" / "out"}, "not a folder"),
        ({"angle_step": 12, "angles": np.arange(30)}, "Give one of them"),
    ],
)
def test_a_bad_option_is_refused_before_any_frame_is_read(options, message):
    scan = projcal.open_scan(SCAN)
    with pytest.raises(projcal.ProjcalError, match=message):
        projcal.calibrate(scan, **options)
    assert scan.frames_decoded == 0


@pytest.mark.parametrize(
    "motion", [{"drift": 12, "marker_diameter": 3.0}, {"wobble": 2, "marker_diameter": 2.0}]
)
def test_a_scanner_that_moves_by_many_pixels_is_followed_and_corrected(motion):
    scene = make_scene(detector=(240, 200), pixel_size=0.4, views=48, markers=5, **motion)
    result = projcal.calibrate(simulate_frames(scene), pixel_size=0.4, sod=200)
    assert result.per_view and not result.doubtful and projcal.solve_again(result, per_view=False).doubtful
    assert_near_truth(result, true_calibration(scene), ("sdd", "rotation"))
    assert result.geometry.tilt == pytest.approx(-1.5, abs=0.3)


def test_frames_in_a_wrong_order_are_refused_as_such():
    frames = np.random.default_rng(0).permutation(simulate_frames(make_scene(**SMALL)))
    with pytest.raises(projcal.MarkerError, match="in order"):
        projcal.calibrate(frames)


def test_markers_that_leave_their_orbits_for_much_of_the_scan_are_doubted():
    frames = simulate_frames(make_scene(**SMALL))
    frames[24:] = np.roll(frames[24:], 14, axis=1)
    result = projcal.calibrate(frames, pixel_size=0.4)
    assert result.doubtful and result.findings[0].code == "misplaced-views"
    assert projcal.solve_again(result, distortion=False).findings[0].views == tuple(range(24, 40))
    assert "marker-moved" not in [own.code for own in result.findings]


@pytest.mark.parametrize(
    ("order", "named"),
    [
        ([*range(8), *range(11, 60)], "3 frames are missing before view 8."),
        ([*range(12), *range(22, 60)], "10 frames are missing before view 12."),
        ([0, 0, 0, *range(60)], "did not move on to view 1-3,"),
    ],
    ids=["three frames lost", "ten frames lost", "stage starts late"],
)
def test_views_off_the_even_step_are_named_and_put_right(order, named):
    frames = simulate_frames(make_scene(**SMALL | {"views": 60, "markers": 6}))[order]
    result = projcal.calibrate(frames, pixel_size=0.4)
    assert not result.doubtful and named in result.warnings[0]
    assert result.angles_deg == pytest.approx(6 * np.array(order), abs=0.01)


def test_the_deviations_cover_the_pull_of_a_sloping_beam_through_a_wide_blur():
    scene = make_scene(**SMALL | {"markers": 6, "blur": 3})
    assert_near_truth(projcal.calibrate(simulate_frames(scene), pixel_size=0.4), true_calibration(scene))


def test_drift_costs_no_marker():
    frames = simulate_frames(make_scene(**SMALL | {"markers": 10, "drift": 3}))
    assert len(projcal.calibrate(frames, per_view=True).markers) == 10


def test_options_may_be_generators():
    result = projcal.calibrate(SCAN, drop_markers=iter([1]), region=iter([0, 0, 200, 160]))
    assert list(result.markers) == [0, 2, 3, 4]


def test_a_slipped_marker_and_a_knock_are_named(result):
    tracks = result.tracks[["frame", "marker", "x", "y"]].copy()
    tracks.loc[(tracks["marker"] == 2) & (tracks["frame"] > 17), "y"] += 3
    tracks.loc[tracks["frame"].isin([4, 5]), "x"] += 4
    solved = projcal.solve(tracks, detector=(200, 160), pixel_size=0.4, sod=100)
    assert "Much of the track of marker 2 is off its orbit" in solved.summary()
    assert "No marker fits in the views 4, 5." in solved.summary()
    assert_near_truth(solved, projcal.load(SCAN / "truth.json"))
