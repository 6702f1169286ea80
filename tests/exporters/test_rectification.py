"""Rectified projections are those that the ideal scanner would have taken."""

import tomllib

import numpy as np
import pytest
import tifffile

import projcal
from projcal import OutputError
from projcal.exporters import ExportWarning
from projcal.findings import doubt
from projcal.scan import FrameError, Scan
from tests.exporters.cases import calibration, scanner
from tests.exporters.pictures import line_integrals, scan_of, write_scan

ANGLES = 30.0 * np.arange(12)
BALLS = [(3, 1, 1, 2.5, 0.2), (-1, -3, -1, 2.0, 0.2)]


def frames(folder):
    return np.array([tifffile.imread(path) for path in sorted(folder.glob("*.tif"))])


def plain_numbers(folder):
    return tomllib.loads((folder / "geometry_plain.txt").read_text())


def error_px(folder, stack, angles_deg=ANGLES):
    """How far the shadows' centroid is from that of the scanner described by the plain numbers alone."""
    n = plain_numbers(folder)
    ideal = scanner(
        columns=n["columns"],
        rows=n["rows"],
        pixel_size=(n["pixel_width"], n["pixel_width"]),
        sod=n["source_to_axis"],
        sdd=n["source_to_detector"],
        shift_h=(n["columns"] - 1) / 2 - n["center_of_rotation_px"],
        shift_v=(n["rows"] - 1) / 2 - n["central_row_px"],
        slant=0,
        tilt=0,
        rotation=0,
    )
    truth = line_integrals(ideal.matrices(n.get("angles_deg", angles_deg)), stack.shape[1:], BALLS)
    found, expected = (
        np.einsum("vyx,cyx->vc", each**3, np.indices(each.shape[1:])) / (each**3).sum((1, 2))[:, None]
        for each in (stack.astype(float), truth.astype(float))
    )
    return np.abs(found - expected).max()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"mirrored": True},
        {"rotation": -86.0},
        {"rotation": 30.0},
        {"pixel_size": (0.4, 0.6), "shear_deg": 1.0},
        {"shift_h": -17.0},
    ],
    ids=str,
)
def test_the_pictures_match_the_plain_geometry(tmp_path, changes):
    geometry = scanner(**changes)
    result = projcal.rectify(
        calibration(geometry), scan_of(tmp_path / "s", geometry, ANGLES, BALLS), tmp_path / "r"
    )
    assert error_px(tmp_path / "r", frames(tmp_path / "r")) < 0.03
    assert np.array_equal(
        projcal.load(tmp_path / "r" / "geometry.json").projection_matrices, result.projection_matrices
    )
    assert projcal.export(result, to="mbirjax").cost_px == 0
    assert (plain_numbers(tmp_path / "r")["center_offset_px"] > 10) == ("shift_h" in changes)


def test_an_ideal_scan_passes_unchanged(tmp_path):
    geometry = scanner(shift_h=0, shift_v=0, slant=0, tilt=0, rotation=0)
    scan = scan_of(tmp_path / "s", geometry, ANGLES)
    projcal.rectify(calibration(geometry), scan, tmp_path / "r")
    assert frames(tmp_path / "r") == pytest.approx(
        projcal.export(calibration(geometry), to="matrices").read(scan), abs=1e-4
    )


def test_a_binned_scan_with_a_gap_comes_out_as_counts_with_the_gap(tmp_path):
    binned, angles = (
        scanner(columns=48, rows=36, pixel_size=(1, 1), shift_h=1.6, shift_v=-2.25),
        40.0 * np.arange(9),
    )
    scan = scan_of(tmp_path / "s", binned, angles, BALLS, leave_out=[3])
    with pytest.warns(ExportWarning, match="Views are missing"):
        projcal.rectify(calibration(), scan, tmp_path / "r", counts=True, binning=2, angle_step=40)
    counts = frames(tmp_path / "r")
    assert counts.dtype == np.uint16 and np.median(counts) == pytest.approx(60_000, abs=2)
    assert not (tmp_path / "r" / "proj_00003.tif").exists()
    assert error_px(tmp_path / "r", -np.log(counts / 60_000), np.delete(angles, 3)) < 0.06


def test_per_view_motion_is_undone_as_far_as_stated(tmp_path):
    result = calibration(motion=0.3, provenance={"scan": str(tmp_path / "s")})
    scan = write_scan(tmp_path / "s", line_integrals(result.projection_matrices, (72, 96), BALLS))
    with pytest.warns(ExportWarning, match="source that moves"):
        projcal.rectify(result, scan, tmp_path / "r")
    projcal.rectify(calibration(), scan, tmp_path / "rigid")
    assert error_px(tmp_path / "r", frames(tmp_path / "r")) < 0.15
    assert error_px(tmp_path / "rigid", frames(tmp_path / "rigid")) > 1.5


def test_a_doubtful_calibration_stays_doubtful(tmp_path):
    result = calibration(findings=(doubt("poor-fit", "The fit is poor."),))
    ideal = projcal.rectify(
        result, scan_of(tmp_path / "s", scanner(), ANGLES), tmp_path / "r", accept_doubts=True
    )
    assert ideal.doubtful and "The fit is poor." in ideal.warnings[0]
    assert "DOUBTFUL" in (tmp_path / "r" / "geometry_plain.txt").read_text()


def test_only_an_earlier_output_is_replaced_and_then_whole(tmp_path):
    scan, out = scan_of(tmp_path / "s", scanner(), ANGLES), tmp_path / "r"
    projcal.rectify(calibration(), scan, out)
    projcal.rectify(calibration(), scan_of(tmp_path / "few", scanner(), ANGLES[::2]), out)
    assert len(frames(out)) == 6
    (out / "notes.txt").write_text("mine")
    (tmp_path / "few" / "geometry.json").write_text("{}")
    for place in (out, scan, scan / "inside", tmp_path, tmp_path / "few", out / "notes.txt"):
        with pytest.raises(OutputError):
            projcal.rectify(calibration(), scan, place)
    assert len(frames(out)) == 6 and len(list(scan.iterdir())) == 13


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), FrameError("proj_0004.tif is cut short.")])
def test_a_stop_halfway_leaves_the_earlier_output(tmp_path, monkeypatch, fault):
    scan, out = scan_of(tmp_path / "s", scanner(), ANGLES), tmp_path / "r"
    projcal.rectify(calibration(), scan, out)
    before, read = frames(out), Scan.read

    def failing(self, view, *, keep=False):
        if view == 4 and not keep:
            raise fault
        return read(self, view, keep=keep)

    monkeypatch.setattr(Scan, "read", failing)
    with pytest.raises(type(fault)):
        projcal.rectify(calibration(), scan, out, counts=True)
    assert np.array_equal(frames(out), before) and sorted(path.name for path in tmp_path.iterdir()) == [
        "r",
        "s",
    ]
