"""`for_scan`: what is read from the sample's folder where no picture is compared, and what is refused."""

import numpy as np
import pytest

import projcal
from projcal import ExportError
from projcal.alignment.next_scan.last_view import Ending, ending_of
from projcal.scan import open_scan
from tests.exporters.cases import calibration, scanner
from tests.exporters.pictures import line_integrals, scan_of, write_scan
from tests.exporters.test_next_scan import assert_angles

NOMINAL = {"scanner": "Nikon", "pixel_size": [0.5, 0.5], "sod": 118.0, "sdd": 303.0, "angle_step": 30.0}


def blank_scan(folder, views=10, shape=(72, 96), **stated):
    write_scan(folder, np.zeros((views, *shape)))
    if stated:
        values = {"pixel": 0.5, "sod": 118, "sdd": 303, "step": 36} | stated
        (folder / "proj.xtekct").write_text(
            "[XTekCT]\nName=proj\nDetectorPixelSizeX={pixel}\nDetectorPixelSizeY={pixel}\nSrcToObject={sod}\n"
            "SrcToDetector={sdd}\nAngularStep={step}\n".format(**values)
        )
    return folder


def export_for(scan, result=None, **options):
    result = result or calibration(provenance={"nominal": NOMINAL})
    return projcal.export(result, to="matrices", for_scan=scan, as_calibrated=True, **options)


def test_step_and_binning_come_from_the_scanners_file(tmp_path):
    export = export_for(blank_scan(tmp_path / "s", shape=(36, 48), pixel=1.0, step=-21))
    binned = scanner(columns=48, rows=36, pixel_size=(1, 1), shift_h=1.6, shift_v=-2.25)
    assert_angles(export, 21.0 * np.arange(10), binned)
    assert not export.warnings and "states the same distances" in export.summary()


def test_a_flag_beats_the_scanners_file(tmp_path):
    assert_angles(export_for(blank_scan(tmp_path / "s", step=21), angle_step=9), 9.0 * np.arange(10))


def test_the_measured_step_serves_a_scan_with_the_calibration_scans_settings(tmp_path):
    result = calibration(angles_deg=29.9 * np.arange(12), provenance={"nominal": NOMINAL})
    assert_angles(export_for(blank_scan(tmp_path / "s", views=12, step=30), result), 29.9 * np.arange(12))


@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize(("views", "step"), [(41, 9), (40, 9), (12, 30), (12, 360 / 11), (181, 2), (180, 2)])
def test_the_pictures_tell_whether_the_last_view_repeats_the_first(tmp_path, views, step, noise):
    export = export_for(scan_of(tmp_path / "s", scanner(), step * np.arange(views), noise=noise))
    assert_angles(export, step * np.arange(views))
    assert "states no angles" in export.warnings[0]


def test_a_short_arc_with_no_stated_angles_is_refused(tmp_path):
    scan = scan_of(tmp_path / "s", scanner(), 2.0 * np.arange(100))
    with pytest.raises(ExportError, match="not one even turn"):
        export_for(scan)
    assert_angles(export_for(scan, angle_step=2), 2.0 * np.arange(100))


def test_a_short_arc_like_the_calibration_scans_gets_its_angles(tmp_path):
    angles = -2.0 * np.arange(100)
    export = export_for(scan_of(tmp_path / "s", scanner(), angles), calibration(angles_deg=angles))
    assert_angles(export, angles)
    assert "same angles" in export.warnings[0]


def test_the_calibration_scans_angles_are_not_taken_where_the_pictures_show_others(tmp_path):
    scan = scan_of(tmp_path / "s", scanner(), 2.0 * np.arange(180))
    for step in (1.2, 360 / 179):
        assert_angles(export_for(scan, calibration(angles_deg=step * np.arange(180))), 2.0 * np.arange(180))


def test_noise_alone_shows_no_ending():
    rng = np.random.default_rng(0)
    endings = {ending_of(open_scan(rng.normal(1, 0.1, (12, 30, 40)))) for _ in range(200)}
    assert endings == {Ending.UNCLEAR}


def test_missing_views_are_left_out_of_geometry_and_projections_alike(tmp_path):
    angles = 18.0 * np.arange(20)
    scan = scan_of(tmp_path / "s", scanner(), angles, leave_out=(4, 5))
    export, kept = export_for(scan), np.delete(angles, [4, 5])
    assert_angles(export, kept)
    assert export.read(scan) == pytest.approx(line_integrals(scanner().matrices(kept), (72, 96)), abs=0.05)


@pytest.mark.parametrize(("shape", "factor"), [((36, 48), 2), ((144, 192), 0.5)])
def test_binning_told_by_size_alone_is_a_warning(tmp_path, shape, factor):
    scan = blank_scan(tmp_path / "s", shape=shape)
    guessed, told = export_for(scan, angle_step=36), export_for(scan, angle_step=36, binning=factor)
    assert f"taken to be binned by {factor}" in guessed.warnings[0] and not told.warnings
    assert np.array_equal(guessed.geometry, told.geometry)


def test_a_crop_is_never_guessed_but_the_centred_one_is_offered(tmp_path):
    scan = blank_scan(tmp_path / "s", shape=(36, 48), pixel=0.5)
    with pytest.raises(ExportError, match="for the middle: --crop 24,18,48,36"):
        export_for(scan)
    assert_angles(export_for(scan, crop=(24, 18, 48, 36)), 36.0 * np.arange(10), scanner(columns=48, rows=36))


@pytest.mark.parametrize(
    ("scan", "options", "message"),
    [
        ({"shape": (80, 100)}, {}, "100 x 80 pixels, but the calibration has 96 x 72"),
        ({"shape": (96, 72)}, {}, "72 x 96 pixels"),
        ({"shape": (36, 96)}, {}, "Nothing says where"),
        ({"pixel": 0.65}, {}, "no binning of"),
        ({"sod": 119}, {}, "sod of 119 mm.*has moved"),
        ({"sdd": 302}, {}, "sdd of 302 mm.*has moved"),
        ({}, {"views": 11}, "10 views, not 11"),
        ({}, {"binning": 2}, "binned by 2 x 2 has 48 x 36"),
        ({}, {"crop": (0, 0, 50, 50)}, "with this crop"),
        ({}, {"per_view": True}, "no per-view corrections"),
    ],
)
def test_a_scan_that_cannot_belong_is_refused(tmp_path, scan, options, message):
    with pytest.raises(ExportError, match=message):
        export_for(blank_scan(tmp_path / "s", **scan), **options)


def test_another_make_of_scanner_is_refused(tmp_path):
    result = calibration(provenance={"nominal": NOMINAL | {"scanner": "Waygate"}})
    with pytest.raises(ExportError, match="from Nikon, but the calibration scan from Waygate"):
        export_for(blank_scan(tmp_path / "s", step=36), result)


def test_without_the_calibration_scans_file_distances_are_held_against_the_result(tmp_path):
    assert (
        "No scanner's files show" in export_for(blank_scan(tmp_path / "a", sod=118), calibration()).summary()
    )
    with pytest.raises(ExportError, match="sod of 90 mm"):
        export_for(blank_scan(tmp_path / "b", sod=90), calibration())


def test_per_view_corrections_go_to_their_own_scan_and_to_others_only_on_request(tmp_path):
    own, other = (blank_scan(tmp_path / name, views=12) for name in "ab")
    result = calibration(motion=0.3, provenance={"scan": str(own)})
    corrected = projcal.export(result, to="matrices").geometry
    assert np.array_equal(export_for(own, result).geometry, corrected)
    assert np.array_equal(export_for(other, result, per_view=True).geometry, corrected)
    assert_angles(export_for(other, result), 30.0 * np.arange(12))
