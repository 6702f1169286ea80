"""Lost frames and blank views belong to the scan in which they happened."""

from dataclasses import replace

import numpy as np
import pytest

import projcal
from projcal.findings import note, warning
from tests.exporters import stand_ins
from tests.exporters.bodies import TURN, Body, Kind
from tests.exporters.pictures import write_scan
from tests.exporters.test_volumes import plain_fdk

LOST = Kind({}, np.delete(6.0 * np.arange(61), 20))
# Two darks and a flat before the stage starts, and a flat halfway.
WAITING, BLANK = Kind({}, np.r_[0, 0, 0, TURN[:60], TURN[59:]]), [0, 1, 2, 63]


def calibrated(kind, folder, finding, stack=None):
    write_scan(folder, kind.stack if stack is None else stack)
    result = replace(kind.calibration, findings=(finding,), provenance={"scan": str(folder)})
    step = replace(result.parameters["angle_step"], value=float(np.median(np.diff(kind.angles))))
    return replace(result, parameters=result.parameters | {"angle_step": step})


@pytest.fixture
def lost(tmp_path):
    return calibrated(LOST, tmp_path / "beads", warning("lost-frame", "A frame is lost.", [20]))


@pytest.fixture
def waited(tmp_path):
    stack = WAITING.stack
    stack[:2], stack[[2, 63]] = 20, 0
    return calibrated(WAITING, tmp_path / "beads", note("blank-views", "Blank.", BLANK), stack)


def codes(export):
    return [finding.code for finding in export.findings]


def test_the_calibration_scan_has_its_repaired_angles(lost, tmp_path):
    for_any, for_own = (
        projcal.export(lost, to="matrices", for_scan=scan) for scan in (None, tmp_path / "beads")
    )
    for export in (for_any, for_own):
        np.testing.assert_allclose(export.geometry, lost.projection_matrices, atol=1e-9)
    assert "repaired-angles" in codes(for_any) and "repaired-angles" not in codes(for_own)


def test_another_scan_of_as_many_views_inherits_no_lost_frame(lost, tmp_path):
    even = Kind({}, 6.0 * np.arange(60))
    sample = write_scan(tmp_path / "sample", even.stack)
    export = projcal.export(lost, to="matrices", for_scan=sample)
    np.testing.assert_allclose(export.geometry, even.calibration.projection_matrices, atol=1e-9)
    assert not export.warnings
    ideal = projcal.rectify(lost, sample, tmp_path / "out")
    np.testing.assert_allclose(ideal.angles_deg, even.angles)
    assert "lost-frame" not in codes(ideal)
    with pytest.raises(projcal.ExportError, match=r"uneven.*--angle-step"):
        projcal.export(lost, to="matrices", reverse=True)


def test_a_stage_that_came_back_keeps_its_sense(lost):
    angles = np.r_[0:-60:-6, -60:120:6.0]
    step = replace(lost.parameters["angle_step"], value=-6.0)
    back = replace(
        Kind({}, angles).calibration,
        findings=lost.findings,
        parameters=lost.parameters | {"angle_step": step},
    )
    expected = Kind({}, -90.0 * np.arange(4)).calibration.projection_matrices
    np.testing.assert_allclose(projcal.export(back, to="matrices", views=4).geometry, expected, atol=1e-9)


@pytest.mark.parametrize("is_named", [False, True])
def test_blank_views_stay_out_of_the_volume(waited, tmp_path, is_named):
    export = projcal.export(waited, to="astra", fdk=True, for_scan=tmp_path / "beads" if is_named else None)
    grid, views = export.grid, np.loadtxt(export.to_text().splitlines())
    stack = export.read(tmp_path / "beads").swapaxes(0, 1)
    volume = stand_ins.astra_fdk(stack, views, (grid.shape, grid.voxel_size, (grid.center_z, 0, 0)))
    assert len(views) == 120 and Body().error_percent(volume, grid) < 0.1


def test_blank_views_stay_out_of_the_rectified_files(waited, tmp_path):
    projcal.rectify(waited, tmp_path / "beads", tmp_path / "out", fdk=True, counts=True)
    assert Body().error_percent(*plain_fdk(tmp_path / "out")) < 0.1
    assert "blank-views" not in [
        own.code for own in projcal.export(tmp_path / "out", to="astra").findings if own.views
    ]


def test_a_geometry_for_every_view_names_the_blank_ones(waited):
    export = projcal.export(waited, to="matrices")
    assert len(export.geometry) == 124 and "view 0-2, 63" in export.warnings[0]
    assert not projcal.export(waited, to="matrices", views=124).warnings


def test_an_export_does_not_read_views_that_got_no_beam(tmp_path):
    kind = Kind({}, TURN[::4])
    stack = kind.stack
    stack[[4, 5]] = 7
    sample, export = write_scan(tmp_path / "sample", stack), projcal.export(kind.calibration, to="matrices")
    with pytest.raises(projcal.ExportError, match="view 4-5 is blank"):
        export.read(sample)
    assert len(projcal.export(kind.calibration, to="matrices", for_scan=sample).read(sample)) == 28
