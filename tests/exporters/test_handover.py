"""Files and the command, with no reconstructor installed."""

import ast
import json
import re
import subprocess
import sys
import tomllib
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import projcal
from projcal import ExportError, InputError
from projcal.cli import main
from projcal.cli.options import TARGET_NAMES
from projcal.exporters.targets import BY_NAME
from projcal.findings import warning
from projcal.geometry import project
from tests.exporters.cases import KINDS, calibration, random_case, scanner
from tests.exporters.rays import exported

MODULES = {"rtk": "itk", "leap": "leapctype", "cil": "cil.framework"}
PACKAGES = [name for name in BY_NAME if name not in ("matrices", "plain")]


@pytest.fixture(autouse=True)
def nothing_installed(monkeypatch):
    for name in PACKAGES:
        monkeypatch.setitem(sys.modules, MODULES.get(name, name), None)


@pytest.fixture
def geometry_json(tmp_path):
    path = tmp_path / "geometry.json"
    path.write_text(json.dumps(calibration().to_dict()))
    return path


def test_the_command_offers_every_target_without_importing_numpy():
    assert tuple(BY_NAME) == TARGET_NAMES
    code = "import sys, projcal.cli.export, projcal.cli.rectify; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("target", BY_NAME)
def test_the_command_writes_a_file_that_tells_grid_and_order(target, geometry_json, capsys):
    assert main(["export", str(geometry_json), "--to", target]) == 0
    export = projcal.export(geometry_json, to=target)
    name, content = export.file_name, export.to_text()
    assert (geometry_json.parent / name).read_text() == content
    for text in (content, capsys.readouterr().out):
        assert "Projections: -log(I/I0)" in text and "Volume: 102 x 102 x 72" in text


def test_each_flag_reaches_the_export(geometry_json, tmp_path):
    flags = "--views 7 --angle-step 9 --reverse --binning 2x3 --crop 2,3,80,60 --voxel-size 1"
    assert (
        main(["export", str(geometry_json), "--to", "ASTRA", "-o", str(tmp_path / "a"), *flags.split()]) == 0
    )
    options = {"views": 7, "angle_step": 9, "reverse": True, "binning": (2, 3), "crop": (2, 3, 80, 60)}
    assert (tmp_path / "a").read_text() == projcal.export(
        geometry_json, to="astra", voxel_size=1, **options
    ).to_text()


@pytest.mark.parametrize("name", ["geometry.json", ""])
def test_the_calibration_is_not_overwritten(geometry_json, name, capsys):
    before = geometry_json.read_bytes()
    assert main(["export", str(geometry_json.parent / name), "--to", "astra", "-o", str(geometry_json)]) == 1
    assert "is an input" in capsys.readouterr().err and geometry_json.read_bytes() == before


@pytest.mark.parametrize("target", PACKAGES)
def test_a_missing_reconstructor_is_named_with_how_to_get_it(target):
    export = projcal.export(calibration(), to=target)
    with pytest.raises(ExportError, match=f"(?i){target} is not installed.*(install|build).*{target}"):
        _ = export.geometry


def test_the_other_package_named_tigre_is_not_taken_for_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "tigre", SimpleNamespace(__name__="tigre"))
    with pytest.raises(ExportError, match="another program"):
        _ = projcal.export(calibration(), to="tigre").geometry


@pytest.mark.parametrize("target", BY_NAME)
def test_users_text_stays_text(target, tmp_path):
    text = 'a\nprint(1)\r1 2 3\x0c\x00"""\\ ?> --> <b>& coding: utf-7 \u2028 ü \udc80'
    clean, odd = (
        projcal.export(calibration(findings=(warning("odd", w),)), to=target).save(tmp_path / n)
        for n, w in (("a", "x"), ("b", text))
    )
    suffix = projcal.export(calibration(), to=target).file_name.rpartition(".")[2]

    def content(path):
        if suffix == "py":
            return ast.dump(ast.parse(path.read_bytes()))
        if suffix == "xml":
            return ElementTree.tostring(ElementTree.parse(path).getroot())
        return tomllib.loads(path.read_text()) if target == "plain" else np.loadtxt(path).tolist()

    assert content(odd) == content(clean)
    assert "print(1)" in odd.read_text(encoding="ascii")


@pytest.mark.parametrize("kind", KINDS)
def test_the_rtk_xml_follows_rtks_documented_formula(kind):
    case = random_case(kind, 5)
    text = exported(case, "rtk").to_text()
    pixel_size = np.multiply(case.calibration.detector.pixel_size, case.options.get("binning", 1))
    points = np.random.default_rng(0).uniform(-5, 5, (9, 3))
    for view, truth in zip(ElementTree.fromstring(text), case.matrices, strict=True):
        v = SimpleNamespace(**{field.tag: np.array(field.text.split(), float).squeeze() for field in view})
        turn = Rotation.from_euler("yxz", [-v.GantryAngle, -v.OutOfPlaneAngle, -v.InPlaneAngle], degrees=True)
        in_rtk = points[:, [0, 2, 1]] * [1, 1, -1]
        seen, source = turn.apply(in_rtk), np.array([v.SourceOffsetX, v.SourceOffsetY])
        zoom = v.SourceToDetectorDistance / (v.SourceToIsocenterDistance - seen[:, 2:])
        mm = (seen[:, :2] - source) * zoom + source - [v.ProjectionOffsetX, v.ProjectionOffsetY]
        assert project(v.Matrix.reshape(3, 4), in_rtk) == pytest.approx(mm, abs=1e-6)
        pixels = mm / pixel_size + (np.array(case.shape[::-1]) - 1) / 2
        assert pixels == pytest.approx(project(truth, points), abs=1e-6)


def test_fdk_along_stored_rows_is_warned_of_for_a_sideways_detector():
    result = calibration(scanner(rotation=88))
    warned = {name for name in BY_NAME if "off level" in projcal.export(result, to=name).summary()}
    assert warned == {"astra", "tomosipo", "rtk"}


def test_the_closest_geometry_beats_dropping_what_cannot_be_expressed():
    geometry = scanner(shift_h=35, slant=4, tilt=0, rotation=0)
    dropped = scanner(shift_h=35, slant=0, tilt=0, rotation=0)
    rim = [[15.9, 0, 7]]
    naive = np.abs(project(dropped.matrices(0), rim) - project(geometry.matrices(0), rim)).max()
    assert projcal.export(calibration(geometry), to="mbirjax").cost_px < 0.7 * naive


def test_plain_geometry_says_what_an_even_step_costs():
    aligned = scanner(shift_h=0, shift_v=0, slant=0, tilt=0, rotation=0)
    export = projcal.export(calibration(aligned, [0, 90, 181, 270, 360]), to="plain")
    # One degree at the 48 px rim is 0.84 px, and more where the rim is nearest to the source.
    cost = re.search(r"even step of \+90° instead costs up to (.*) px", export.warnings[0])[1]
    assert 0.84 < float(cost) < 1.2 and export.geometry["angles_deg"][2] == 181


def test_arrays_that_do_not_match_the_export_are_refused():
    export = projcal.export(calibration(), to="matrices")
    for method in (export.arrange, export.read):
        with pytest.raises(ExportError, match=r"shape \(11, 72, 96\)"):
            method(np.ones((11, 72, 96)))
    for method in (export.arrange, export.as_zyx, export.save):
        with pytest.raises(InputError):
            method(None)


def test_what_is_no_calibration_is_refused(tmp_path):
    broken = calibration()
    broken.projection_matrices[3] = 0
    for value in (None, {"format": "projcal-geometry"}, tmp_path / "absent.json", broken):
        with pytest.raises(projcal.ProjcalError):
            projcal.export(value, to="astra")
