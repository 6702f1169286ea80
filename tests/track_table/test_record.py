"""What tracking knew of a scan reaches every later step, through memory and through files."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal import Finding
from projcal.cli import main
from projcal.exporters import ExportWarning
from projcal.files.output import Output
from projcal.files.tracks import RECORD, tracks_files
from projcal.findings import matching_verdict
from projcal.simulation import make_scene, simulate_frames, simulate_tracks
from projcal.simulation.grading import true_errors
from projcal.track_table.record import COLUMNS, ScanRecord

SMALL = {"detector": (320, 256), "views": 60, "markers": 6, "pixel_size": 0.4}
NIKON = "[XTekCT]\nName=proj\nInputSeparator=_\nDetectorPixelSizeX={0}\nDetectorPixelSizeY={0}\n"
NIKON += "SrcToObject=200\nSrcToDetector=601\nProjections=60\nAngularStep=6\n"


def doubts(result):
    return {finding.code: finding.views for finding in result.findings if finding.severity == "doubt"}


def knocked(frames, views, rows):
    frames[views] = np.roll(frames[views], rows, axis=1)
    return frames


MISPLACED = {"misplaced-views": tuple(range(8))}


@pytest.fixture(scope="module")
def frames():
    return knocked(simulate_frames(make_scene(**SMALL))[:57], slice(8), 45)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("out")


@pytest.fixture(scope="module")
def doubtful(frames, out):
    return projcal.calibrate(frames, pixel_size=0.4, sod=200, out=out, report=False)


@pytest.mark.parametrize(
    "tracks",
    [
        lambda result, out: result.tracks,
        lambda result, out: result.evidence.tracks,
        lambda result, out: out / "tracks.csv",
        lambda result, out: str(out),
        lambda result, out: pd.concat([result.tracks[50:], result.tracks[:50]]),
        lambda result, out: projcal.load_tracks(out).query("used and marker not in (0, 5)")[::-1],
        lambda result, out: projcal.load_tracks(out).pipe(lambda t: t.assign(marker=t["marker"] + 10)),
    ],
    ids=["memory", "before the fit", "file", "folder", "joined again", "some rows", "renamed markers"],
)
def test_solving_again_keeps_the_doubt_and_its_views(doubtful, out, tracks):
    again = projcal.solve(tracks(doubtful, out), detector=(320, 256), pixel_size=0.4, sod=200)
    assert doubts(doubtful) == doubts(again) == MISPLACED and again.doubtful
    assert len(again.projection_matrices) == 57


def test_the_doubt_survives_a_german_spreadsheet_and_a_new_name(doubtful, tmp_path):
    doubtful.save(tmp_path)
    table = doubtful.tracks.assign(expected=doubtful.tracks["expected"].map({True: "WAHR", False: "FALSCH"}))
    table.columns = [name.replace("_", " ").title() for name in table]
    table.to_csv(tmp_path / "edited.csv", sep=";", decimal=",", index=False)
    assert projcal.solve(tmp_path / "edited.csv", pixel_size=0.4, sod=200).findings == doubtful.findings
    projcal.solve(tmp_path / "edited.csv", drop_views=range(8)).save(tmp_path)  # renews the record
    assert doubts(projcal.solve(tmp_path / "edited.csv")) == MISPLACED


def test_an_unchanged_file_gives_the_same_result_time_and_again(doubtful, out, tmp_path):
    for source in (out, tmp_path):
        flags = ["--pixel-size", "0.4", "--sod", "200", "-o", str(tmp_path), "--no-report"]
        assert main(["solve", str(source / "tracks.csv"), *flags]) == 3
        again = projcal.load(tmp_path)
        assert (again.findings, again.parameters) == (doubtful.findings, doubtful.parameters)


def test_dropping_the_views_leaves_a_warning_and_taking_them_back_the_doubt(doubtful):
    dropped = projcal.solve_again(doubtful, drop_views=range(8))
    (finding,) = (finding for finding in dropped.findings if finding.severity != "note")
    assert (finding.code, finding.severity, finding.views) == ("misplaced-views", "warning", tuple(range(8)))
    assert doubts(projcal.solve_again(dropped, drop_views=[])) == MISPLACED


def test_export_and_rectify_keep_the_doubt(doubtful, frames, tmp_path):
    with pytest.warns(ExportWarning):
        export = projcal.export(doubtful, to="astra", views=90, accept_doubts=True)
        ideal = projcal.rectify(doubtful, frames, tmp_path / "out", angle_step=6, accept_doubts=True)
    for result in (export, ideal, projcal.load(tmp_path / "out")):
        assert result.doubtful and doubts(result)["misplaced-views"] == tuple(range(8))


@pytest.mark.parametrize("kept_as", ["results", "folders", "first release"])
def test_combine_keeps_the_doubt_and_passes_it_to_all_that_share_the_geometry(doubtful, tmp_path, kept_as):
    scene = make_scene(**SMALL)
    far = replace(scene, geometry=replace(scene.geometry, sod=260))
    scans = [projcal.calibrate(simulate_frames(far), pixel_size=0.4, sod=900), doubtful]
    assert set(doubts(scans[0])) == {"sod-exceeds-sdd"}
    if kept_as == "first release":
        scans[1] = replace(doubtful, tracks=doubtful.tracks.drop(columns=["expected", *COLUMNS]))
        scans[1] = replace(scans[1], findings=matching_verdict((), doubtful.warnings, True))
    if kept_as != "results":
        for name, scan in zip("ab", scans, strict=True):
            scan.save(tmp_path / name)
        scans = [tmp_path / "a", tmp_path / "b"]
    combination = projcal.combine(scans, positions=[60, 0])
    sound, lost = combination.calibrations
    assert lost.doubtful and lost.warnings == doubtful.warnings and len(lost.angles_deg) == 57
    assert set(doubts(sound)) == set(doubts(combination.at(30))) == {"other-scan-doubtful"}
    assert sound.geometry.sod == pytest.approx(260, rel=1e-3)


@pytest.mark.parametrize("per_view", [False, True])
def test_combine_keeps_a_corrected_motion_and_doubts_one_that_was_left_in(per_view):
    scene = make_scene(**SMALL | {"markers": 8, "views": 24}, wobble=2.5)
    scenes = scene, replace(scene, geometry=replace(scene.geometry, sod=260))
    tracks = [simulate_tracks(own, noise_px=0.02) for own in scenes]
    scans = [projcal.solve(own, detector=(320, 256), pixel_size=0.4, per_view=per_view) for own in tracks]
    assert [scan.doubtful for scan in scans] == [not per_view] * 2
    for own, truth in zip(projcal.combine(scans, positions=[0, 60]).calibrations, scenes, strict=True):
        assert ("scanner-moves" not in doubts(own)) == per_view
        assert (true_errors(truth, own).blur_voxels < 0.1) == per_view


def test_removing_the_rows_that_the_fit_rejected_keeps_the_doubt():
    frames = simulate_frames(make_scene(**SMALL | {"views": 360}))
    result = projcal.calibrate(knocked(frames, slice(350, None), 1), pixel_size=0.4)
    assert set(doubts(result)) == {"misplaced-views"}
    assert "doubt" not in [own["severity"] for own in result.evidence.tracks.attrs["findings"]]
    again = projcal.solve(result.tracks.query("used"), pixel_size=0.4)
    assert set(doubts(result)["misplaced-views"]) <= set(doubts(again)["misplaced-views"])


@pytest.mark.parametrize(
    ("edit", "views"),
    [
        (lambda t: t[t["frame"] < 40], 40),
        (lambda t: t[t["frame"] % 2 == 0].assign(frame=lambda t: t["frame"] // 2), 30),
        (lambda t: t[t["frame"] >= 5].assign(frame=lambda t: t["frame"] - 5), 55),
    ],
    ids=["cut short", "every second view", "first views dropped"],
)
def test_a_table_that_was_cut_or_renumbered_gets_matrices_up_to_its_last_frame(edit, views):
    result = projcal.solve(edit(projcal.track(simulate_frames(make_scene(**SMALL)))), detector=(320, 256))
    assert len(result.angles_deg) == views and not result.warnings


def test_renumbered_frames_keep_their_doubt_and_are_named(doubtful):
    result = projcal.solve(doubtful.tracks.assign(frame=doubtful.tracks["frame"] + 3))
    assert doubts(result) == MISPLACED and "frames-renumbered" in [own.code for own in result.findings]


def test_plain_readers_take_the_file_as_they_did_without_the_record(doubtful, out):
    rows = len(doubtful.tracks)
    assert len(pd.read_csv(out / "tracks.csv").drop(columns="reason").dropna()) == rows
    assert len(np.genfromtxt(out / "tracks.csv", delimiter=",", names=True, dtype=None)) == rows


def test_rows_that_the_user_removes_raise_no_doubt():
    tracks = projcal.track(simulate_frames(make_scene(**SMALL)))
    result = projcal.solve(tracks.query("frame < 35 and frame % 3 != 1"))
    assert not result.warnings and len(result.angles_deg) == 60


def test_blank_last_views_and_uneven_angles_come_back_from_the_file(tmp_path):
    angles = 6.0 * np.arange(60) + np.random.default_rng(0).uniform(-2, 2, 60)
    scene = replace(make_scene(**SMALL, blank_views=(58, 59)), angles_deg=tuple(angles))
    projcal.track(simulate_frames(scene), angles=angles, out=tmp_path)
    result = projcal.solve(tmp_path, detector=(320, 256), pixel_size=0.4)
    np.testing.assert_allclose(result.angles_deg, angles)
    assert result.geometry.sdd == pytest.approx(600, rel=1e-3) and not result.warnings
    assert [finding.views for finding in result.findings if finding.code == "blank-views"] == [(58, 59)]
    longer = projcal.solve(tmp_path, views=61)
    assert "angles-not-used" in [finding.code for finding in longer.findings]


def test_the_scanners_file_still_speaks_against_the_tracks(tmp_path):
    (tmp_path / "scan").mkdir()
    for view, frame in enumerate(simulate_frames(make_scene(**SMALL))):
        tifffile.imwrite(tmp_path / "scan" / f"proj_{view:04}.tif", frame)
    (tmp_path / "scan" / "proj.xtekct").write_text(NIKON.format(0.2))
    projcal.track(tmp_path / "scan", out=tmp_path)
    assert set(doubts(projcal.solve(tmp_path))) == {"sdd-contradicts-scanner"}
    assert not projcal.solve(tmp_path, pixel_size=0.4).doubtful
    in_pixels = projcal.solve(tmp_path, detector=(320, 256))
    assert in_pixels.unit == "pixel" and not in_pixels.doubtful


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    projcal.track(simulate_frames(make_scene(**SMALL)), out=folder)
    return folder


@pytest.mark.parametrize("parted", ["copied alone", "beside another record", "read by pandas"])
def test_a_table_without_its_record_says_so_and_stays_doubtful(doubtful, out, sound, tmp_path, parted):
    for own, other, severity in ((out, sound, "doubt"), (sound, out, "warning")):
        table = shutil.copy(own / "tracks.csv", tmp_path)
        if parted == "beside another record":
            shutil.copy(other / "tracks.json", tmp_path)
        tracks = pd.read_csv(table) if parted == "read by pandas" else table
        with pytest.raises(projcal.InputError, match=r"tracks\.json"):
            projcal.solve(tracks)
        result = projcal.solve(tracks, detector=(320, 256), pixel_size=0.4)
        result.save(tmp_path / severity)
        for solved in (result, projcal.solve(tmp_path / severity, detector=(320, 256), pixel_size=0.4)):
            found = [(own.code, own.severity) for own in solved.findings if own.severity != "note"]
            assert found[0] == ("scan-record-missing", severity) and "scan" not in solved.provenance
            assert solved.doubtful == (severity == "doubt")


def test_a_table_joined_to_a_doubtful_one_is_doubtful(doubtful, sound, tmp_path):
    theirs = doubtful.tracks.assign(marker=doubtful.tracks["marker"] + 10)
    pd.concat([projcal.load_tracks(sound), theirs]).drop(columns=["x_fit", "y_fit"]).to_csv(
        tmp_path / "tracks.csv"
    )
    shutil.copy(sound / "tracks.json", tmp_path)
    assert "scan-record-missing" in doubts(projcal.solve(tmp_path))


def test_doubts_outlive_the_columns_in_memory(doubtful):
    bare = doubtful.tracks[["frame", "marker", "x", "y"]]
    assert doubts(projcal.solve(bare, detector=(320, 256))) == MISPLACED


def test_a_damaged_record_is_a_doubt_and_a_newer_one_is_refused(sound, tmp_path):
    shutil.copy(sound / "tracks.csv", tmp_path)
    text = (sound / "tracks.json").read_text()
    (tmp_path / "tracks.json").write_text(text[:200])
    assert set(doubts(projcal.solve(tmp_path, detector=(320, 256)))) == {"scan-record-damaged"}
    (tmp_path / "tracks.json").write_text(json.dumps(json.loads(text) | {"version": 2}))
    with pytest.raises(projcal.InputError, match="newer"):
        projcal.solve(tmp_path)


def test_the_record_is_plain_json_and_its_findings_are_in_the_attrs(doubtful, out):
    stored = json.loads((out / "tracks.json").read_text())
    assert (stored["format"], stored["version"], stored["detector"]) == ("projcal-tracks", 1, [320, 256])
    assert stored["findings"][0]["code"] == "misplaced-views"
    assert projcal.load_tracks(out).attrs["findings"] == stored["findings"]


def test_another_detector_than_the_scans_is_named(doubtful):
    result = projcal.solve(doubtful.tracks, detector=(640, 512))
    assert "other-detector" in [finding.code for finding in result.findings]


def test_tracks_from_elsewhere_need_the_detector(doubtful):
    with pytest.raises(projcal.InputError, match="Give --detector"):
        projcal.solve(doubtful.tracks[["frame", "marker", "x", "y"]])


@given(st.text(), st.sampled_from([3, 9000]), st.sets(st.integers(0, 2), min_size=1))
def test_any_record_comes_back_whole(tmp_path_factory, message, views, missed):
    record = ScanRecord(
        id="id0123456789ab",
        detector=(9, 7),
        views=views,
        last_used_view=79,
        angles_deg=np.random.default_rng(0).uniform(0, 360, views).tolist(),
        missed={"0": sorted(missed)},
        findings=(Finding(code="own", severity="doubt", message=f"={message}  ", views=(1,)),),
    )
    rows = pd.DataFrame({"frame": range(80), "marker": 0, "x": 1.5, "y": 2.5, "used": True})
    folder = tmp_path_factory.mktemp("record")
    Output(folder).write(
        {path.name: text for path, text in tracks_files(record.written_into(rows), folder).items()}
    )
    assert vars(ScanRecord.read_from(projcal.load_tracks(folder))) == vars(record)


junk = (
    st.none()
    | st.booleans()
    | st.integers(-2, 10**7)
    | st.text(max_size=3)
    | st.lists(st.integers(-1, 3), max_size=3)
)


@pytest.mark.parametrize("key", [*vars(ScanRecord()), "nominal", "scan", "marker_size_px"])
@given(value=junk | st.dictionaries(st.sampled_from(["0", "sdd", "pixel_size", "file"]), junk, max_size=2))
def test_any_value_in_a_record_is_doubted_refused_or_usable(doubtful, key, value):
    content = json.loads(doubtful.tracks.attrs[RECORD])
    (content if key in content else content["provenance"])[key] = value
    try:
        tracks = doubtful.tracks[::7]
        tracks.attrs[RECORD] = json.dumps(content)
        result = projcal.solve(tracks)
    except projcal.ProjcalError:
        return
    assert "sdd" in result.summary() and json.dumps(result.to_dict(), allow_nan=False)
