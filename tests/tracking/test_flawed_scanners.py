"""From pictures to geometry, on scanners whose flaws must not lose a marker or a view."""

import numpy as np
import pytest

import projcal
from projcal.scan.reader import Reader
from projcal.simulation import make_scene, simulate_frames
from projcal.simulation.grading import true_errors
from projcal.tracking.recovering import measure_every_view
from projcal.tracking.table import tabulate

SMALL = {"detector": (320, 256), "views": 48, "markers": 6, "pixel_size": 0.4}


def calibrated(scene, **options):
    return projcal.solve(projcal.track(simulate_frames(scene)), pixel_size=0.4, sod=200, **options)


def concerns(result):
    return {own.code: own.views for own in result.findings if own.severity != "note"}


@pytest.mark.parametrize(
    "flaw, said",
    [
        ({"lost_views": [20]}, {"lost-frame": (20,)}),
        ({"doubled_views": [9]}, {"repeated-frames": (9,)}),
        ({"repeats": 2, "angle_step": 15}, {"repeated-frames": tuple(range(1, 48, 2))}),
        ({"turn_back": 42, "angle_step": 8.5}, {"uneven-steps": tuple(range(43, 48))}),
        ({"loose_view": 17}, {"marker-moved": (17,)}),
        ({"travel": 25, "angle_step": 13, "markers": 10}, {}),
        (
            {"travel": 22, "angle_step": 12, "markers": 14, "views": 90, "seed": 1},
            {},
        ),
        ({"lean": 30}, {}),
        ({"layout": "stack", "markers": 14, "marker_diameter": 1.6}, {}),
        ({"layout": "two-rings", "markers": 16}, {}),
        ({"gamma_specks": 60}, {}),
        ({"edge_screw": True}, {}),
    ],
    ids=lambda entry: next(iter(entry), "nothing"),
)
def test_every_marker_is_used_and_every_view_is_right(flaw, said):
    scene = make_scene(**SMALL | flaw)
    result = calibrated(scene)
    assert concerns(result) == said and not result.doubtful
    assert len(result.markers) == len(scene.markers)
    assert true_errors(scene, result).blur_voxels < 0.06


def test_markers_are_followed_through_a_large_drift():
    scene = make_scene(**SMALL | {"drift": 15, "markers": 8})
    result = calibrated(scene, per_view=True)
    assert len(result.markers) == 8 and result.sightings["used"] > 0.9 * 8 * 48
    assert true_errors(scene, result).blur_voxels < 0.15 and not result.doubtful


def test_flats_inside_the_series_are_named_and_keep_a_matrix():
    scene = make_scene(**SMALL | {"flat_views": [20, 21], "still_views": [20, 21]})
    result = calibrated(scene)
    assert [own.views for own in result.findings if own.code == "blank-views"] == [(20, 21)]
    assert not result.doubtful
    off = np.delete(result.angles_deg - scene.angles_deg, [20, 21])
    assert len(result.angles_deg) == 48 and np.ptp(off) < 0.02


@pytest.mark.parametrize("flaw", [{"aspect": 1.06}, {"keystone": 25}], ids=["aspect", "keystone"])
def test_oblong_shadows_are_a_doubt_and_round_markers_mend_the_heights(flaw):
    scene = make_scene(**SMALL | flaw | {"marker_diameter": 2.2})
    tracks = projcal.track(simulate_frames(scene))
    stated, mended = (projcal.solve(tracks, pixel_size=0.4, round_markers=flag) for flag in (False, True))
    assert stated.doubtful and stated.findings[0].code == "oblong-shadows"
    assert "pixels-from-shadows" in [own.code for own in mended.findings]
    assert "given by --pixel-size and the shadows" in mended.summary()
    before, after = (true_errors(scene, own).displacement_voxels for own in (stated, mended))
    assert after < before / 4 and after < 3 * mended.uncertainty.displacement_voxels
    assert before < 3 * stated.uncertainty.displacement_voxels


def test_views_in_which_something_hides_all_markers_are_not_blank():
    frames = simulate_frames(make_scene(**SMALL))
    frames[10:13, :, 20:-40] //= 20
    frames[30] //= 20
    tracks = projcal.track(frames)
    assert [own["views"] for own in tracks.attrs["findings"] if own["code"] == "blank-views"] == [[30]]
    assert 30 not in set(tracks["frame"])


@pytest.mark.parametrize(("knock_px", "doubtful"), [(5, False), (30, True)])
def test_one_misplaced_view_is_a_doubt_if_it_blurs_by_voxels(knock_px, doubtful):
    tracks = projcal.track(simulate_frames(make_scene(**SMALL)))
    result = projcal.solve(tracks.assign(y=tracks["y"] + knock_px * (tracks["frame"] == 20)))
    assert result.uncertainty.blur_voxels == pytest.approx(knock_px / 48**0.5, rel=0.05)
    assert result.doubtful == ("large-blur" in concerns(result)) == doubtful


def test_a_lone_marker_that_misses_its_place_in_the_first_views_is_a_doubt():
    tracks = projcal.track(simulate_frames(make_scene(**SMALL)))
    tracks = tracks.query("frame > 5 or marker == 0")
    assert not projcal.solve(tracks).doubtful
    result = projcal.solve(tracks.assign(y=tracks["y"] + 9 * (tracks["frame"] < 4)))
    assert result.doubtful and concerns(result)["misplaced-views"] == (0, 1, 2, 3)


def test_a_centre_on_the_flank_of_a_shadow_is_set_aside():
    scan = projcal.open_scan(simulate_frames(make_scene(**SMALL)))
    markers = projcal.link(scan, projcal.survey(scan, projcal.expose(scan)))
    sweep = measure_every_view(Reader(scan), markers)
    sweep.seen.sigma[:, 0] = 0.02
    sweep.seen.sigma[[3, 4], 0] = 0.2
    sweep.seen.contrast[4, 0] *= 0.6
    table = tabulate(
        markers.orbiters, sweep.forecast, sweep.seen, markers.survey.search, markers.exposure.beam
    )
    assert table.query("reason == 'distorted' and marker == 0")["frame"].tolist() == [4]
