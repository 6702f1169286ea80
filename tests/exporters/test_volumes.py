"""Each recipe, as printed, gives the true attenuation on every kind of scan."""

import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tifffile

import projcal
from projcal.cli import main
from tests.exporters import stand_ins
from tests.exporters.bodies import HALF_FAN, TURN, USUAL_KINDS, WIDE_BODY, Body, Kind
from tests.exporters.cases import scanner
from tests.exporters.recipes import run_commands, run_recipe

NEEDS = {"rtk": "itk", "mbirjax": "mbirjax", "astra": "astra", "odl": "odl"}
TARGETS = [
    pytest.param(name, marks=[pytest.mark.reconstructors(NEEDS[name])] if name in NEEDS else [])
    for name in ("matrices", "rtk", "mbirjax", "astra", "odl", "tigre", "leap", "cil", "tomosipo")
]
# FDK is exact for a rod, so here only a wrong weight for oblique rays could show. The rays rise by 23°.
STEEP = Kind(
    {"sdd": 50.0, "sod": 20.0, "shift_v": -42.0}, TURN[:77], Body((0.5, -0.4, 8), (4.4, 3.6, 1e3), 0.6)
)
OTHER_KINDS = {
    "steep": STEEP,
    "golden": Kind(HALF_FAN, 137.5078 * np.arange(144) % 360, WIDE_BODY),
    "three turns": Kind({}, 6.0 * np.arange(180), missing=(5, 65, 125)),
    "there and back": Kind({}, np.r_[TURN[:72:2], TURN[72::-2]]),
    "listed with a gap": Kind({}, np.delete(TURN[:72], [30, 31])),
    "sod is sdd": Kind({"sdd": 120.0, "pixel_size": (0.2, 0.2), "shift_h": 5.0}),
}


@pytest.fixture(scope="module")
def lab_of(tmp_path_factory):
    kinds, made = USUAL_KINDS | OTHER_KINDS, {}

    def lab(name):
        if name not in made:
            made[name] = kinds[name].write(tmp_path_factory.mktemp("lab"))
        return made[name], kinds[name].body

    return lab


@pytest.fixture
def body(kind, lab_of, monkeypatch):
    """The body in the scan of that `kind`, whose folder becomes the working one."""
    folder, body = lab_of(kind)
    monkeypatch.chdir(folder)
    return body


def error_percent(target, body, monkeypatch):
    stand_ins.use_stand_ins(monkeypatch)
    if target in ("astra", "odl"):
        getattr(stand_ins, f"use_{target}_without_gpu")(monkeypatch)
    names = run_recipe(target)
    assert not [own for own in names["export"].findings if own.code.startswith("fdk-")]
    return body.error_percent(np.asarray(names["volume"]), names["export"].grid)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("kind", USUAL_KINDS)
def test_the_recipe_gives_the_true_attenuation(target, kind, body, monkeypatch):
    error = error_percent(target, body, monkeypatch)
    print(f"{target}, {kind}: {error:.2f} %")
    assert error < 1


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("kind", OTHER_KINDS)
def test_the_targets_own_weights_are_allowed_for(target, kind, body, monkeypatch):
    # mbirjax backprojects with a factor for the fan angle too, which no weight before the filter can undo.
    limit = 1 if (target, kind) == ("mbirjax", "steep") else 0.3
    assert error_percent(target, body, monkeypatch) < limit


def plain_fdk(folder):
    """An old program: it knows one even turn, the plain numbers, and 16-bit files."""
    numbers = tomllib.loads(text := (folder / "geometry_plain.txt").read_text())
    counts = np.array([tifffile.imread(path) for path in sorted(folder.glob("*.tif"))])
    assert len(counts) == numbers["views"] and numbers["center_offset_px"] == 0
    angles = numbers.get("angles_deg") or numbers["first_angle_deg"] + numbers["angle_step_deg"] * np.arange(
        len(counts)
    )
    is_one_turn = abs(np.ptp(angles) / (len(angles) - 1) * len(angles) - 360) < 2
    assert (is_one_turn and "make no even turn" not in text) or len(counts) == 144  # golden angles
    aligned = scanner(
        columns=numbers["columns"],
        rows=numbers["rows"],
        pixel_size=(numbers["pixel_width"],) * 2,
        sod=numbers["source_to_axis"],
        sdd=numbers["source_to_detector"],
        **dict.fromkeys(["shift_h", "shift_v", "slant", "tilt", "rotation"], 0),
    )
    vectors = projcal.geometry.Vectors.from_matrices(aligned.matrices(angles), aligned.detector)
    views = np.hstack([vectors.source, vectors.detector_center, vectors.column_step, vectors.row_step])
    shape, voxel, height = (numbers[name] for name in ("volume_shape_zyx", "voxel_size", "volume_center_z"))
    volume = stand_ins.astra_fdk(-np.log(counts / 60_000), views, (tuple(shape), voxel, (height, 0, 0)))
    return volume, projcal.exporters.VolumeGrid(shape=tuple(shape), voxel_size=voxel, center_z=height)


@pytest.mark.parametrize("kind", USUAL_KINDS | OTHER_KINDS)
def test_old_software_gets_a_plain_turn(kind, body):
    run_commands("Old software")
    assert body.error_percent(*plain_fdk(Path("for-old-software"))) < 1


@pytest.mark.reconstructors("itk")
@pytest.mark.parametrize("kind", ["short"])
def test_rtkfdk_takes_the_rectified_files_with_the_options_in_the_xml(kind, body):
    import itk

    assert main(["rectify", "calibration/geometry.json", "sample/", "--fdk", "-o", "for-rtk/"]) == 0
    assert main(["export", "for-rtk/geometry.json", "--to", "rtk"]) == 0
    (options,) = (
        line for line in Path("for-rtk/geometry_rtk.xml").read_text().splitlines() if "--newspacing" in line
    )
    files = ["-g", "for-rtk/geometry_rtk.xml", "-p", "for-rtk", "-r", "proj.*tif", "-o", "volume.mha"]
    subprocess.run([Path(sys.executable).with_name("rtkfdk"), *files, *options.split()], check=True)
    export = projcal.export("for-rtk/geometry.json", to="rtk")
    assert body.error_percent(export.as_zyx(itk.array_from_image(itk.imread("volume.mha"))), export.grid) < 1
