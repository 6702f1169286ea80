"""What an export says about the scan that it reads."""

import tomllib
import warnings

import numpy as np
import pytest

import projcal
from projcal.exporters import ExportWarning
from tests.exporters.cases import calibration, scanner
from tests.exporters.pictures import line_integrals, scan_of

ANGLES = 30.0 * np.arange(12)


def read(scan, result=None):
    export = projcal.export(result or calibration(), to="matrices")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ExportWarning)
        export.read(scan)
    return [str(warning.message) for warning in caught]


def test_counts_without_flats_are_warned_of(tmp_path):
    scan = scan_of(tmp_path / "scan", scanner(), ANGLES)
    assert not read(scan)
    flat = (scan / "flat_0000.tif").rename(tmp_path / "open.tif")
    (warning,) = read(scan)
    assert "no flats" in warning and "open_scan" in warning
    assert not read(projcal.open_scan(scan, flats=flat))
    with pytest.warns(ExportWarning) as caught:
        ideal = projcal.rectify(calibration(), scan, tmp_path / "out", counts=True)
    assert any("--flats" in str(warning.message) for warning in caught)
    assert not read(tmp_path / "out", ideal)


def test_corrected_scans_need_no_flats():
    stack = line_integrals(scanner().matrices(ANGLES), (72, 96))
    assert not read(stack) and not read(np.exp(-stack))
    counts = projcal.open_scan(5000 * np.exp(-stack))
    assert read(counts)
    counts.corrected = True
    assert not read(counts)


def test_rectified_counts_are_described_as_counts_with_round_numbers(tmp_path):
    projcal.rectify(
        calibration(), scan_of(tmp_path / "scan", scanner(), ANGLES), tmp_path / "out", counts=True
    )
    text = (tmp_path / "out" / "geometry_plain.txt").read_text()
    assert "16-bit" in text and "-log" not in text
    assert tomllib.loads(text)["source_to_axis"] == 120 and "center_offset_px = 0.0\n" in text


@pytest.mark.parametrize("views", [12, 18])
def test_the_sense_of_another_scan_is_stated_as_an_assumption(tmp_path, views):
    scan = scan_of(tmp_path / "scan", scanner(), np.arange(views) * 360 / views)
    assert (
        "is taken to turn the same way"
        in projcal.export(calibration(), to="astra", for_scan=scan, as_calibrated=True).summary()
    )
    assert "same way" not in projcal.export(calibration(), to="astra").summary()


def test_warnings_are_labelled_as_in_the_calibrations_summary():
    assert "\nWarning: " in projcal.export(calibration(), to="plain").summary()
