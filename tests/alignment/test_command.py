"""`projcal align` as a command, its report, and what takes its result."""

import pickle
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import projcal
from projcal import qa
from projcal.cli import main
from projcal.findings import doubt
from projcal.qa.sample_slices import reconstruct_sample
from projcal.simulation import make_scene, simulate_frames
from projcal.simulation.grading import errors_in_deviations
from tests.alignment.samples import KNOWN, RADIUS, Sample, lumps

SAMPLE = Path(__file__).parents[2] / "testdata" / "sample"
FLAGS = ["--pixel-size", "0.4", "--sod", "100", "--sdd", "300"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("aligned")
    assert main(["align", str(SAMPLE), *FLAGS, "-o", str(out), "--to", "astra"]) == 0
    return out


def test_the_command_writes_an_ordinary_calibration(out):
    assert sorted(path.name for path in out.iterdir()) == [
        "geometry.json",
        "geometry_astra.txt",
        "report.html",
    ]
    result = projcal.load(out)
    errors = errors_in_deviations(projcal.load(SAMPLE / "truth.json"), result)
    assert {"shift_h", "rotation"} <= errors.keys() and max(errors.values()) < 5
    assert not result.markers and not result.doubtful and result.method == "align"


def test_every_other_command_takes_it(out, tmp_path, capsys):
    geometry = str(out / "geometry.json")
    assert main(["export", geometry, "--to", "rtk", "--for", str(SAMPLE), "--fdk", "-o", str(tmp_path)]) == 0
    assert main(["rectify", geometry, str(SAMPLE), "-o", str(tmp_path / "r")]) == 0
    assert main(["compare", geometry, str(SAMPLE / "truth.json")]) == 0
    assert main(["align", str(SAMPLE), "--from", geometry, "--no-report", "-o", str(tmp_path / "again")]) == 0
    printed = capsys.readouterr().out
    assert (
        "the picture has moved by no more than" in printed
        and "Residual" not in printed
        and "0 markers" not in printed
    )


def test_the_report_shows_the_sample_and_the_line_that_repeats_it(out, monkeypatch):
    monkeypatch.chdir(SAMPLE.parent)
    page = (out / "report.html").read_text()
    assert (
        "Could not show" not in page
        and page.count('alt="After: ') == 3
        and "Sharpness as the axis moves" in page
    )
    assert "Tracks" not in page and "Could not show" not in qa.render_report(projcal.load(out))
    words = shlex.split(qa.command_line(projcal.load(out)))
    assert words[1] == "align" and main([*words[1:], "--no-report", "-o", str(out.parent / "repeated")]) == 0
    assert np.array_equal(
        projcal.load(out.parent / "repeated").projection_matrices, projcal.load(out).projection_matrices
    )


@pytest.mark.parametrize("changes", [{}, {"columns": 104, "rows": 128, "rotation": 88.0}])
def test_the_slices_show_the_sample_where_it_is(changes):
    sample = Sample(changes=changes)
    slices = reconstruct_sample(sample.aligned())
    places = np.linspace(-0.5, 0.5, slices.after.shape[1]) * slices.width
    z, y, x = np.meshgrid(slices.heights, places[::-1], places, indexing="ij")
    true = sum(
        attenuation
        / RADIUS
        * (np.linalg.norm((np.stack([x, y, z], -1) / RADIUS - centre) / axes, axis=-1) < 1)
        for centre, axes, attenuation in lumps(np.random.default_rng([12, 0]))
    )
    before, after = (np.std(images - true) / np.std(true) for images in (slices.before, slices.after))
    assert after < 0.2 and before > 1.5 * after
    assert (slices.offsets_px[slices.sharpness.argmax(axis=1)] == 0).all()


def test_the_plots_need_the_scan(out):
    result = projcal.align(SAMPLE, pixel_size=0.4, sod=100, sdd=300)
    copy = pickle.loads(pickle.dumps(result))
    assert qa.plot_sample(copy).axes[0].images and len(qa.plot_sharpness(result).axes[0].lines) == 4
    with pytest.raises(projcal.InputError, match="not a loaded one"):
        qa.plot_sample(projcal.load(out))


def test_the_result_does_not_depend_on_the_threads_and_holds_no_pixels():
    one, three = (Sample().aligned(workers=workers) for workers in (1, 3))
    assert np.array_equal(one.projection_matrices, three.projection_matrices)
    assert len(pickle.dumps(one)) < 50_000


def test_the_scanners_file_gives_the_distances_and_a_step_that_is_tried_first():
    scan = Sample(angles=2.5 * np.arange(84)).scan()
    scan.nominal = projcal.scan.Nominal(
        file="scan.log", pixel_size=(0.5, 0.5), sod=80, sdd=200, angle_step=2.5
    )
    result = projcal.align(scan)
    assert "The step of 2.5°, from scan.log, fits" in result.summary() and not result.warnings
    assert projcal.align(scan, sod=90).parameters["sod"].value == 90


def test_a_wrong_step_in_the_scanners_file_gives_way_to_a_full_turn():
    scan = Sample().scan()
    scan.nominal = projcal.scan.Nominal(file="scan.log", angle_step=2.5)
    assert projcal.align(scan, **KNOWN).parameters["angle_step"].value == pytest.approx(4)


def test_a_refusal_writes_nothing(tmp_path, capsys):
    assert main(["align", str(SAMPLE), "-o", str(tmp_path / "out")]) == 1
    assert "--sdd" in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize("grains", [0, 1])
def test_calibrate_says_that_a_sample_has_no_markers_and_names_align(grains, tmp_path, capsys):
    def build(rng):
        return [((0.1, 0, 0), (0.5, 0.4, 0.5), 0.7)] + [((0.6, 0, 0.2), (0.06,) * 3, 3.0)] * grains

    with pytest.raises(projcal.MarkerError, match=r"No markers found.*projcal align"):
        projcal.calibrate(Sample(build).scan())


def test_a_doubtful_calibration_names_align():
    doubtful = replace(projcal.load(SAMPLE / "truth.json"), findings=(doubt("poor-fit", "Poor."),))
    assert "projcal align" in doubtful.summary()


def test_an_export_knows_the_scan_that_was_aligned_by_a_relative_path(monkeypatch):
    monkeypatch.chdir(SAMPLE.parent)
    result = projcal.align("sample", pixel_size=0.4, sod=100, sdd=300)
    assert result.provenance["scan"] == "sample"
    export = projcal.export(result, to="matrices", for_scan="sample")
    assert "distances-unconfirmed" not in [own.code for own in export.findings]
    assert qa.plot_frame(result, 0).axes[0].images


def test_it_never_replaces_the_calibration_of_the_beads(tmp_path, capsys):
    projcal.calibrate(SAMPLE.parent / "scan", pixel_size=0.4, sod=100, out=tmp_path, report=False)
    before, start = (tmp_path / "geometry.json").read_bytes(), str(tmp_path / "geometry.json")
    assert main(["align", str(SAMPLE), "--from", start, "--crop", "36,32,128,96", "-o", str(tmp_path)]) == 1
    assert "is an input" in capsys.readouterr().err
    with pytest.raises(projcal.OutputError, match="is an input"):
        projcal.align(SAMPLE, start=tmp_path, crop=(36, 32, 128, 96), out=tmp_path)
    assert (tmp_path / "geometry.json").read_bytes() == before


@pytest.mark.parametrize("sod", [None, 100])
def test_a_drift_says_that_it_takes_the_earlier_distances_on_trust(sod):
    start = projcal.load(SAMPLE.parent / "scan" / "truth.json")
    result = projcal.align(SAMPLE, start=start, crop=(36, 32, 128, 96), sod=sod)
    assert ("distances-unconfirmed" in [own.code for own in result.findings]) == (sod is None)


def test_a_pixel_size_that_is_no_binning_of_the_earlier_one_is_named(out):
    with pytest.raises(projcal.InputError, match=r"Pixels of 0\.41 mm"):
        projcal.align(SAMPLE, start=out, pixel_size=0.41)


def test_a_short_scan_without_its_step_is_not_advised_the_steps_of_a_turn():
    scene = make_scene(
        detector=(128, 96),
        pixel_size=0.4,
        sdd=300,
        sod=100,
        markers=0,
        sample=True,
        views=70,
        angle_step=-3,
        shift_h=4.5,
        shift_v=-3,
    )
    result = projcal.align(simulate_frames(scene), pixel_size=0.4, sod=100, sdd=300)
    (finding,) = (own for own in result.findings if own.code == "angles-assumed")
    assert result.doubtful and finding.text.endswith("Give --angle-step or --angles.")
