import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal import qa, simulation
from projcal.cli import main
from projcal.display.markup import macros
from projcal.phrases import printable
from projcal.qa import images
from projcal.qa.report import page
from projcal.scan.thumbnails import jpeg_urls


def sections(report):
    assert 'class="failure"' not in report, re.findall('class="failure">(.*?)</p>', report)
    return re.findall(r'<section id="(\w+)"', report)


def test_calibrate_writes_the_report_with_the_verdict_first(scan_folder, tmp_path):
    assert main(["calibrate", str(scan_folder), "--pixel-size", "0.4", "-o", str(tmp_path)]) == 0
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sections(report) == ["verdict", "parameters", "slices", "tracks", "frames", "residuals", "record"]
    assert "Calibrated, with no warnings" in report and "flat_00.tif" in report
    assert re.search(r"(599\.9|600\.0)\d* ± 0\.\d+ mm", report)


def test_results_without_projections_get_what_can_be_shown(good, tmp_path):
    named = good.tracks[["frame", "x", "y"]].assign(
        marker="bead $" + good.tracks["marker"].astype(str) + "_$"
    )
    solved = projcal.solve(named, detector=(240, 200))
    assert sections(qa.render_report(solved)) == ["verdict", "parameters", "tracks", "residuals", "record"]
    good.save(tmp_path)
    loaded = projcal.load(tmp_path / "geometry.json")
    assert sections(qa.render_report(loaded)) == ["verdict", "parameters", "tracks", "record"]


@pytest.mark.parametrize(
    ("frames", "stage"),
    [
        (lambda scene: simulation.simulate_frames(scene(views=4)), "Look for spots"),
        (lambda scene: np.zeros((12, 64, 64), np.uint8), "Follow markers"),
        (lambda scene: np.full((12, 64, 64), np.nan, np.float32), "Follow markers"),
        (lambda scene: np.ones((12, 3, 900), np.uint16), "Look for spots"),
        (lambda scene: simulation.simulate_frames(replace(scene(views=16), markers=())), "Follow markers"),
        (lambda scene: simulation.simulate_frames(scene(markers=1)), "Solve"),
    ],
)
def test_a_refused_scan_gets_pictures_up_to_the_stage_that_failed(
    frames, stage, small_scene, refusal, tmp_path
):
    error = refusal(frames(small_scene), out=tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert sections(report) == ["verdict", "tracks", "frames", "record"]
    assert f'class="stopped"><b>✕ {stage}' in report and str(error)[:15] in report
    assert ("Close-ups" in report) == (stage == "Solve")


def test_a_refusal_before_any_scan_is_just_its_message(refusal, tmp_path):
    assert sections(qa.render_report(refusal(tmp_path / "absent"))) == ["verdict"]


def test_a_failed_picture_costs_neither_the_geometry_nor_the_other_pictures(
    scan_folder, tmp_path, monkeypatch
):
    monkeypatch.setattr(page, "reconstruct_slices", lambda result: 1 / 0)
    projcal.calibrate(scan_folder, out=tmp_path)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert re.findall('class="failure">(.*?)</p>', report) == [
        "<b>Could not show slices. </b>ZeroDivisionError: division by zero"
    ]
    assert 'id="scrubber"' in report and 'alt="Residuals by view"' in report
    assert projcal.load(tmp_path / "geometry.json").rms_px < 0.05


def test_missing_and_truncated_views_cost_no_picture(scan_folder, tmp_path):
    scan = shutil.copytree(scan_folder, tmp_path / "scan")
    (scan / "proj_00012.tif").unlink()
    (scan / "proj_00000.tif").write_bytes((scan / "proj_00000.tif").read_bytes()[:5000])
    result = projcal.calibrate(scan)
    (scan / "proj_00047.tif").unlink()
    report = qa.render_report(result)
    assert "slices" in sections(report) and "45 of the 48 views" in report
    assert "with 1 warning" in report and "proj_00000.tif" in report


def test_a_compressed_scan_is_decoded_only_within_the_budget(small_scene, tmp_path, monkeypatch):
    projcal.simulate(tmp_path, small_scene(views=120, compression="deflate"))
    result = projcal.calibrate(tmp_path)
    monkeypatch.setattr(images, "DECODED_PIXELS", 10 * 240 * 200)
    before = result.evidence.scan.frames_decoded
    assert "slices" in sections(qa.render_report(result))
    assert result.evidence.scan.frames_decoded - before <= 20


def test_frames_too_large_to_read_again_come_from_the_first_look(scan_folder, monkeypatch):
    result = projcal.calibrate(scan_folder)
    monkeypatch.setattr(images, "WHOLE_PIXELS", 1)
    before = result.evidence.scan.bytes_read
    grey = qa.plot_tracks(result).axes[0].images[0].get_array().data
    assert result.evidence.scan.bytes_read == before and grey.min() < 30 < 200 < np.median(grey)


def test_the_report_of_a_very_long_scan_stays_small(small_scene):
    truth = simulation.true_calibration(scene := small_scene(views=20_000, markers=30, marker_diameter=0.5))
    tracks = simulation.simulate_tracks(scene, noise_px=0.1)
    exact = simulation.simulate_tracks(scene, noise_px=0)
    report = qa.render_report(replace(truth, tracks=tracks.assign(x_fit=exact["x"], y_fit=exact["y"])))
    assert "residuals" in sections(report) and len(report) < 1.5e6


def test_an_image_of_pure_noise_keeps_to_its_bytes():
    noise = np.random.default_rng(0).integers(0, 256, (1000, 1000), np.uint8)
    assert max(map(len, jpeg_urls([noise // 64, noise], 30_000))) < 30_000 * 4 / 3 + 30


@given(
    st.lists(st.sampled_from(["<b>", "</p>", '"', "'", "&amp;", "\udcff", "\x1b"]) | st.text()).map("".join)
)
def test_any_text_stays_text(text):
    class Reader(HTMLParser):
        tags, data = (), ""

        def handle_starttag(self, name, attributes):
            self.tags += ((name, attributes),)

        def handle_data(self, data):
            self.data += data

    reader = Reader()
    reader.feed(macros(page.TEMPLATE).plot("", text, 1, 1, "").encode().decode())
    assert dict(dict(reader.tags)["img"])["alt"] == printable(text) and len(reader.tags) == 3
    reader = Reader()
    reader.feed(macros(page.TEMPLATE).command(text).encode().decode())
    assert len(reader.tags) == 1 and reader.data == printable(text)


def test_scans_and_results_show_themselves_in_a_cell(good, shaken):
    assert good.evidence.scan._repr_html_().count("<img") == 4
    assert "240 × 200 pixels" in good.evidence.scan._repr_html_()
    assert 'class="verdict good"' in good._repr_html_() and "shift_h" in good._repr_html_()
    assert 'class="verdict doubtful"' in shaken._repr_html_()


def test_the_report_calls_the_voxel_size_derived_and_gives_the_width_of_slices(scan_folder):
    report = qa.render_report(projcal.calibrate(scan_folder, pixel_size=0.4, sod=200))
    assert ">derived<" in report.split("<code>voxel_size</code>")[1].split("</tr>")[0]
    assert re.search(r"slices [\d.]+ mm across", report)
