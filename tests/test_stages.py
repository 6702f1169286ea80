"""The public stages are the pipeline, and each can give way to a user's own."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from skimage.measure import label, regionprops

import projcal
from projcal.cli import main
from projcal.simulation import make_scene, simulate_frames
from tests.test_pipeline import NIKON, SMALL, assert_near_truth

SCAN = Path(__file__).parents[1] / "testdata" / "scan"
TRUTH = projcal.load(SCAN / "truth.json")


@pytest.fixture(scope="module")
def found():
    scan = projcal.open_scan(SCAN)
    return scan, projcal.survey(scan, projcal.expose(scan))


def test_calibrate_is_the_sum_of_the_stages(found, tmp_path):
    scan, spots = found
    tracks = projcal.measure(scan, projcal.link(scan, spots))
    staged = projcal.solve(tracks, pixel_size=0.4, sod=100)
    written = projcal.write(staged, tmp_path / "staged", scan=scan)
    whole = projcal.calibrate(SCAN, pixel_size=0.4, sod=100, out=tmp_path / "whole", report=False)
    assert staged.to_dict() == whole.to_dict() | {"provenance": whole.provenance | {"tracks": "table"}}
    assert written[1].read_text() == (tmp_path / "whole" / "tracks.csv").read_text()
    page = written[-1].read_text(encoding="utf-8")
    assert "Before and after" in page and "could not be" not in page


def test_a_users_own_survey_takes_the_place_of_projcals(found):
    scan, spots = found

    def lower_half_by_threshold(view):
        frame = scan.read(view)
        shadows = regionprops(label(frame < 0.5 * np.median(frame)))
        rows = [
            (view, *shadow.centroid[::-1], shadow.equivalent_diameter_area / 2, 2.0) for shadow in shadows
        ]
        return pd.DataFrame(rows, columns=["frame", "x", "y", "radius", "contrast"]).query("y > 65")

    own = replace(spots, spots=pd.concat(map(lower_half_by_threshold, scan.views)))
    markers = projcal.link(scan, own, look_again=False)
    result = projcal.solve(projcal.measure(scan, markers), pixel_size=0.4, sod=100)
    assert_near_truth(result, TRUTH)
    np.testing.assert_allclose(list(result.markers.values()), list(TRUTH.markers.values())[2:], atol=0.05)


def test_a_finding_of_a_users_own_stage_reaches_the_files(found, tmp_path):
    scan, spots = found
    own = projcal.Finding(code="cold-tube", severity="doubt", message="The tube was cold.", views=(0, 1))
    exposure = replace(spots.exposure, findings=(own,))
    tracks = projcal.measure(scan, projcal.link(scan, projcal.survey(scan, exposure)))
    projcal.write(projcal.solve(tracks), tmp_path, report=False)
    assert projcal.load(tmp_path).findings[0] == projcal.solve(tmp_path).findings[0] == own


def test_the_survey_searches_any_view_as_it_searched_its_own(found):
    scan, spots = found
    np.testing.assert_array_equal(spots.spots_in(scan.read(7)), spots.spots.query("frame == 7").iloc[:, 1:])


def test_link_looks_again_after_a_wrong_polarity_and_says_so(found):
    scan, _ = found
    wrong = projcal.survey(scan, replace(projcal.expose(scan, polarity="bright"), settings={}))
    markers = projcal.link(scan, wrong)
    assert (len(markers), markers.exposure.polarity) == (5, "dark")
    assert "looked-again" in [finding.code for finding in markers.findings]
    with pytest.raises(projcal.MarkerError):
        projcal.link(scan, wrong, look_again=False)


def test_link_lists_what_else_orbits_with_the_reason():
    scan = projcal.open_scan(simulate_frames(make_scene(**SMALL, sample=True, marker_diameter=1.6)))
    markers = projcal.link(scan, projcal.survey(scan, projcal.expose(scan)))
    assert len(markers.table) == 4 and markers.table["y"].is_monotonic_increasing
    assert markers.rejected["reason"].str.contains("long|lopsided|dense").any()


def test_a_stage_names_what_it_was_wrongly_given(found):
    with pytest.raises(projcal.InputError, match="Give one of type Scan"):
        projcal.expose(SCAN)
    with pytest.raises(projcal.InputError, match="lack the column 'radius'"):
        projcal.link(found[0], replace(found[1], spots=found[1].spots[["frame", "x", "y"]]))


def test_flats_given_to_open_scan_are_in_the_command_line():
    assert "--flats none" in projcal.qa.command_line(projcal.calibrate(projcal.open_scan(SCAN, flats=False)))


@pytest.fixture(scope="module")
def nikon(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nikon")
    projcal.simulate(folder, **SMALL)
    (folder / "proj.xtekct").write_text(NIKON.format(0.4))
    return projcal.calibrate(folder)


@pytest.mark.parametrize(
    ("options", "name", "value", "source"),
    [
        ({}, "sod", 200, "proj.xtekct"),
        ({"fix": {"sod": 150}}, "sod", 150, "--fix sod"),
        ({"fix": {"sod": 150}, "sod": 200}, "sod", 150, "--fix sod"),
        ({"sdd": 600}, "sdd", 600, "--sdd"),
        ({"fix": {"angle_step": 9}}, "angle_step", 9, "--fix angle_step"),
        ({"fix": {"tilt": -1.5}}, "tilt", -1.5, "--fix tilt"),
    ],
)
def test_a_given_value_is_credited_to_whoever_gave_it(nikon, options, name, value, source):
    result = projcal.solve_again(nikon, **options)
    (line,) = (line for line in result.summary().splitlines() if line.startswith(f"  {name} "))
    assert result.parameters[name].value == value and f"given by {source}" in line
    assert bool(result.warnings) == ("sod" in options)


def test_a_length_in_pixels_is_not_compared_with_the_scanners_millimetres(tmp_path):
    projcal.simulate(tmp_path, **SMALL)
    (tmp_path / "proj.xtekct").write_text(NIKON.format("unknown"))
    result = projcal.calibrate(tmp_path)
    assert (result.unit, result.provenance["nominal"]["sdd"]) == ("pixel", 601)
    for text in (result.summary(), result._repr_html_()):
        assert "601" not in text and "% from the scanner" in text  # the step is compared


@pytest.mark.parametrize("command", ["calibrate", "solve"])
def test_sdd_is_short_for_fixing_it(command, tmp_path):
    source = SCAN
    if command == "solve":
        projcal.track(SCAN, out=(source := tmp_path))
    for name, flags in (("short", ["--sdd", "300"]), ("long", ["--fix", "sdd=300"])):
        main([command, str(source), "--pixel-size", "0.4", *flags, "-o", str(tmp_path / name), "--no-report"])
    short, long = projcal.load(tmp_path / "short"), projcal.load(tmp_path / "long")
    assert short.parameters == long.parameters
    assert short.parameters["sdd"] == projcal.Parameter(value=300, status="given")


def test_two_different_values_of_sdd_are_refused():
    with pytest.raises(projcal.InputError, match="sdd is given twice"):
        projcal.calibrate(simulate_frames(make_scene(views=2)), sdd=300, fix={"sdd": 310})


def test_every_subpackage_is_there_after_importing_projcal():
    folders = [
        path.parent.name
        for path in Path(projcal.__file__).parent.glob("*/__init__.py")
        if "__all__" in path.read_text()
    ]
    assert {"exporters", "detection", "solver"} < set(folders)
    # Each starts from a fresh projcal, but the libraries are loaded once.
    program = """import sys
for name in sys.argv[1:]:
    import projcal
    getattr(projcal, name).__all__
    for module in [module for module in sys.modules if module.startswith("projcal")]:
        del sys.modules[module]"""
    subprocess.run([sys.executable, "-c", program, *folders], check=True)
