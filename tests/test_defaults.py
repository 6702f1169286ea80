"""With no flag, nothing comes out wrong, is lost or is given away."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

import projcal
from projcal.cli import main
from projcal.findings import doubt, note
from projcal.simulation import make_scene, simulate_frames
from projcal.simulation.bodies import Cylinder
from projcal.simulation.grading import true_errors

SCAN, SAMPLE = (Path(__file__).parents[1] / "testdata" / name for name in ("scan", "sample"))
SCALE = ["--pixel-size", "0.4", "--sod", "100"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def result():
    return projcal.calibrate(SCAN, pixel_size=0.4, sod=100)


def run(words, *more):
    return main([*words.split(), *map(str, more)])


def contents():
    return {path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_renamed_scan_keeps_its_own_corrections():
    projcal.simulate("beads", detector=(200, 160), views=40, markers=8, wobble=0.8)
    result = projcal.calibrate("beads")
    export = projcal.export(result, to="matrices", for_scan=Path("beads").rename("archived"))
    assert result.per_view and not export.warnings
    np.testing.assert_array_equal(export.geometry, projcal.export(result, to="matrices").geometry)


def test_a_doubt_stops_the_line(result, monkeypatch):
    doubted = replace(result, findings=(doubt("poor-fit", "The fit is poor."),))
    monkeypatch.setattr("projcal.pipeline.calibrating.calibrate", lambda *_, **__: doubted)
    assert run("calibrate scan -o out --to astra --no-report") == 3
    assert run("export out --to astra") == run("rectify out", SCAN) == 1
    assert not list(Path().rglob("geometry_*")) and not Path("rectified").exists()
    assert run("export out --to astra --accept-doubts") == 0 and Path("out/geometry_astra.txt").exists()
    with pytest.warns(UserWarning, match="not exported"):
        assert "geometry_rtk.xml" not in [
            path.name for path in projcal.write(doubted, "again", report=False, to="rtk")
        ]


def test_a_volume_whose_scale_is_assumed_is_not_labelled_mm(result):
    unscaled = projcal.solve_again(result, sod=None)
    for calibration, is_mm in (result, True), (unscaled, False):
        summaries = calibration.summary(), projcal.export(calibration, to="matrices").summary()
        lines = [
            line
            for text in summaries
            for line in text.splitlines()
            if line.strip().startswith(("voxel", "Vol"))
        ]
        assert [" mm" in line.split("pixels of")[0] for line in lines] == [is_mm, is_mm]


def test_a_result_that_is_displaced_by_many_voxels_is_not_green():
    scene = make_scene(detector=(3000, 2400), pixel_size=0.1, sdd=500, slant=0, markers=6)
    result = projcal.solve(projcal.simulation.simulate_tracks(scene, noise_px=0.05), detector=(3000, 2400))
    assert result.uncertainty.displacement_voxels > 3 and not result.doubtful
    assert [own.severity for own in result.findings if own.code == "large-displacement"] == ["warning"]


def hole(marker, radius, attenuation):
    """From the marker outwards, to the surface of a rod."""
    x, y, z = marker.center
    reach = np.hypot(x, y)
    middle = (1 + radius / reach) / 2
    return Cylinder(
        center=(middle * x, middle * y, z),
        diameter=1.05 * marker.diameters[0],
        length=radius - reach,
        attenuation=attenuation,
        turn_deg=(np.degrees(np.arctan2(y, x)) + 90, 90, 0),
    )


@pytest.mark.parametrize("seed", range(2))
def test_beads_in_drilled_holes_are_no_oblong_pixels(seed):
    scene = make_scene(detector=(320, 256), pixel_size=0.5, views=60, markers=8, seed=seed)
    radius = 1.15 * np.hypot(*scene.markers[0].center[:2])
    rod = Cylinder(center=(0, 0, 0), diameter=2 * radius, length=200, attenuation=1.3 / radius)
    scene = replace(
        scene, objects=(rod, *(hole(marker, radius, -rod.attenuation) for marker in scene.markers))
    )
    result = projcal.calibrate(simulate_frames(scene), pixel_size=0.5, sod=scene.geometry.sod)
    assert result.detector.pixel_size == (0.5, 0.5) and result.distortion is None
    assert true_errors(scene, result).displacement_voxels < 0.1


@pytest.fixture
def lab(result):
    """A calibration with its report and an export, and the same scan as a stack."""
    projcal.write(result, "cal", report=False, to="astra")
    Path("cal/report.html").write_text("<!doctype html><title>Calibrated · projcal scan</title>")
    np.save("stack.npy", [tifffile.imread(path) for path in sorted(SCAN.glob("proj_*"))])
    np.save("still.npy", np.load("stack.npy")[[0] * 12])
    Path("notes.txt").write_text("new filament")
    return contents()


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("calibrate stack.npy -o cal --no-report", 0),
        ("track stack.npy -o cal", 0),
        ("solve cal/tracks.csv -o cal --no-report --overwrite", 0),
        ("calibrate still.npy -o cal", 1),
        ("export cal --to astra --views 12", 0),
        ("export cal --to astra -o notes.txt --overwrite", 1),
        ("export cal --to astra -o cal/tracks.csv", 1),
        ("export cal --to astra --for stack.npy -o stack.npy --overwrite", 1),
        ("export cal --to astra --for stack*.npy -o new.txt --projections stack.npy", 1),
        ("export cal --to astra --for stack.npy --projections still.npy", 1),
        ("align stack.npy --from cal -o cal --overwrite", 1),
    ],
)
def test_no_file_is_lost(lab, words, status):
    assert run(words) == status and lab <= contents()


def test_the_report_of_a_refusal_does_not_take_the_place_of_a_results(lab):
    before = Path("cal/report.html").read_bytes()
    run("calibrate still.npy -o cal")
    assert Path("cal/report.html").read_bytes() == before and Path("cal/report-refused.html").exists()


def test_earlier_projections_are_moved_aside_or_with_overwrite_deleted(result):
    for downsample, overwrite, earlier in (1, False, 0), (2, False, 1), (4, True, 1):
        export = projcal.export(result, to="matrices", downsample=downsample)
        with pytest.warns(projcal.exporters.ExportWarning):
            export.read(SCAN, out="stack.npy", overwrite=overwrite)
        assert np.load("stack.npy").shape[1] == 160 // downsample
        assert len(list(Path().glob("projcal-earlier/*/stack.npy"))) == earlier


@pytest.mark.filterwarnings("ignore::projcal.exporters.ExportWarning")
def test_a_rectified_scan_is_moved_aside_whole_and_the_new_one_opens(result):
    projcal.rectify(result, SCAN, "out")
    before = contents()
    ideal = projcal.rectify(result, SCAN, "out", angle_step=12)
    assert before <= contents() and len(projcal.open_scan("out")) == 30
    assert "drift" not in [own.code for own in projcal.export(ideal, to="plain", for_scan="out").findings]


@pytest.mark.usefixtures("lab")
def test_no_output_holds_a_folder_of_its_inputs():
    secret = Path("customer-x").resolve()
    for source in SCAN, SAMPLE:
        shutil.copytree(source, secret / source.name)
    np.savetxt(secret / "angles.txt", 12.0 * np.arange(30))
    np.save(secret / "still.npy", [tifffile.imread(next(SCAN.glob("proj_*")))] * 12)
    np.save(secret / "one.npy", np.zeros((4, 40, 40)))
    references = [
        "--flats",
        secret / "sample/flat_*",
        "--darks",
        secret / "sample/dark_*",
        "--crop",
        "36,32,128,96",
    ]
    assert (
        run("calibrate -o out/a --to tigre", secret / "scan", "--angles", secret / "angles.txt", *SCALE) == 0
    )
    shutil.copytree("out/a", cal := secret / "cal")
    assert run("solve -o out/b", cal / "tracks.csv", "--angles", secret / "angles.txt") == 0
    assert run("align -o out/c", secret / "sample", "--from", cal, *references) == 0
    assert run("rectify -o out/d", cal, secret / "sample", *references) == 0
    assert run("export -o out/e.xml --to rtk", cal, "--for", secret / "sample", *references) == 0
    assert (
        run("calibrate -o out/f", secret / "still.npy") == run("calibrate -o out/g", secret / "one.npy") == 1
    )
    (secret / "customer-x too").mkdir()
    assert run("track -o out/h", shutil.copy(Path("stack.npy"), secret)) == 0
    assert not [path for path in Path("out").rglob("*.*") if b"customer-x" in path.read_bytes()]
    assert json.loads(Path("out/a/geometry.json").read_text())["provenance"]["scan"] == "scan"


@pytest.mark.filterwarnings("ignore::projcal.exporters.ExportWarning")
def test_a_result_does_not_push_out_the_rectified_scan_that_it_was_made_from(result):
    projcal.rectify(result, SCAN, "out")
    before = contents()
    assert run("calibrate out -o out --overwrite --no-report") == 1 and contents() == before
    with pytest.raises(projcal.OutputError, match="input"):
        projcal.calibrate("out").save("out", overwrite=True)


def test_the_report_of_a_stored_result_leaves_its_paths_out(result):
    angles = "D:\\customer-x\\angles.txt"
    provenance = {
        "scan": "/data/customer-x/beads",
        "settings": {"angles": angles},
        "sources": {"angles": angles},
    }
    stored = replace(
        result, evidence=None, provenance=provenance, findings=(note("angles", f"From {angles}."),)
    )
    page = projcal.qa.render_report(stored)
    assert "customer-x" not in page and "angles.txt" in page
