"""Ordinary accidents: sloppy TIFFs, wrapped counts, lit darks, sinograms, time stamps, lack of memory."""

import zlib
from datetime import datetime, timedelta

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

import projcal
from projcal import InputError
from projcal.cli import main
from projcal.exposure.sinograms import looks_like_sinograms
from projcal.files import memory
from projcal.scan import open_scan
from projcal.scan.folder.ordering import order_series
from projcal.scan.folder.series import find_series
from tests.scan.test_every_format import ROOT
from tests.scan.test_formats import STACK, assert_holds, patch, save


def table(path):
    with tifffile.TiffFile(path) as file:
        return list(file.pages[0].dataoffsets), list(file.pages[0].databytecounts)


def overstate_last(path):
    counts = table(path)[1]
    patch(path, StripByteCounts=[*counts[:-1], counts[-1] + 900])


def drop_counts(path):
    path.write_bytes(
        path.read_bytes()
        .replace(b"\x17\x01\x03\0", b"\x17\xfd\x03\0", 1)
        .replace(b"\x17\x01\x04\0", b"\x17\xfd\x04\0", 1)
    )
    with tifffile.TiffFile(path) as file:
        assert "StripByteCounts" not in file.pages[0].tags


SLOPPY = {
    "last count overstated": (7, overstate_last),
    "no counts": (7, drop_counts),
    "no count of the only strip": (50, drop_counts),
    "no rows per strip": (50, lambda path: patch(path, RowsPerStrip=0)),
    "one row per strip, but one strip": (50, lambda path: patch(path, RowsPerStrip=1)),
}


@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
@pytest.mark.parametrize("kind", SLOPPY)
def test_a_sloppy_table_of_strips_is_mended(tmp_path, kind, compression):
    rows, spoil = SLOPPY[kind]
    for path in save(tmp_path, STACK, rowsperstrip=rows, compression=compression).iterdir():
        spoil(path)
    assert_holds(open_scan(tmp_path), STACK)


def test_a_last_strip_may_hold_rows_beyond_the_image(tmp_path):
    for view, frame in enumerate(np.pad(STACK, [(0, 0), (0, 6), (0, 0)])):
        strips = (zlib.compress(frame[top : top + 7].tobytes()) for top in range(0, 56, 7))
        options = {"shape": (50, 70), "dtype": "u2", "rowsperstrip": 7, "compression": "zlib"}
        tifffile.imwrite(tmp_path / f"p_{view}.tif", strips, **options)
    assert_holds(open_scan(tmp_path), STACK)


def test_an_empty_strip_is_not_read_as_zeros(tmp_path):
    path = save(tmp_path, STACK, rowsperstrip=7, compression="zlib") / "p_2.tif"
    patch(path, StripByteCounts=[0, *table(path)[1][1:]])
    assert "p_2.tif has a strip or tile without data" in open_scan(tmp_path).warnings[0]


def shadows(air, core, seed=0, blur=1.0):
    """Views of a few discs, with noise."""
    rng, (y, x) = np.random.default_rng(seed), np.indices((90, 120))
    discs = [sum(np.hypot(x - 20 - 9 * view, y - top) < 7 for top in (20, 45, 70)) for view in range(8)]
    matter = gaussian_filter(np.array(discs, float), (0, blur, blur))
    level = air + (core - air) * matter
    return np.rint(rng.normal(level, 6 + np.sqrt(np.abs(level)))).astype(int)


@pytest.mark.parametrize(
    ("air", "core", "stored", "read_as"),
    [
        (45000, 3000, "i2", "u2"),
        (32800, 9000, "i2", "u2"),
        (45000, 0, "i2", "i4"),
        (45000, 0, "u2", "i4"),
        (30000, -2000, "u2", "i4"),
        (0, 9000, "u2", "i4"),
        (65400, 20000, "u2", "i4"),
        (75000, 30000, "u2", "i4"),
        (45000, -10, "u4", "i8"),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_counts_that_wrapped_round_are_put_right(air, core, stored, read_as, seed):
    true, flat = shadows(air, core, seed), np.full((90, 120), air)
    scan = open_scan(true.astype(stored), flats=flat.astype(stored), darks=np.full((90, 120), 9, stored))
    np.testing.assert_array_equal([scan.read(view) for view in range(8)], true)
    np.testing.assert_array_equal(scan.read_windows(2, [[10, 30, 5, 60]])[0], true[2, 10:30, 5:60])
    assert (scan.dtype, scan.flat[0, 0], scan.dark[0, 0]) == (read_as, air, 9)
    assert [(own.code, own.severity) for own in scan.findings][:1] == [("wrapped-counts", "warning")]


@pytest.mark.parametrize(
    ("air", "core", "stored"), [(65000, 0, "u2"), (63000, 400, "u2"), (31000, -32000, "i2")]
)
@pytest.mark.parametrize("blur", [0.5, 1])
def test_full_contrast_and_broken_pixels_are_no_wrap(air, core, stored, blur):
    limits = np.iinfo(stored)
    true = shadows(air, core, blur=blur).clip(limits.min, limits.max).astype(stored)
    true[:, 33], true[:, :, 50], true[:, ::9, ::9], true[:, :4] = (
        limits.min + 400,
        limits.max,
        limits.max,
        limits.min,
    )
    scan = open_scan(true)
    np.testing.assert_array_equal(scan.read(3), true[3], strict=True)
    assert not scan.findings


def test_a_wrap_that_cannot_be_undone_is_a_doubt():
    scan = open_scan((shadows(90000, 500, blur=3) + 300 * np.arange(120)).astype("u2"))
    assert scan.dtype == "u2" and [(own.code, own.severity) for own in scan.findings] == [
        ("wrapped-counts", "doubt")
    ]


def frames_at(*levels):
    return np.array([np.full((90, 120), level) for level in levels], "u2")


@pytest.mark.parametrize("lit", [[45000], [45000, 45000], [45000, 20000, 6000]])
@pytest.mark.parametrize("flats", [None, frames_at(45000)])
def test_darks_that_were_lit_are_left_out(lit, flats):
    scan = open_scan(shadows(45000, 3000).astype("u2"), darks=frames_at(*lit, 398, 402), flats=flats)
    assert scan.dark[0, 0] == 400 and "shows a beam" in scan.warnings[0]


def test_in_a_negative_a_lit_dark_is_the_lowest():
    views = (65535 - shadows(45000, 3000)).astype("u2")
    assert open_scan(views, darks=frames_at(20535, 65135, 65135), flats=frames_at(20535)).dark[0, 0] == 65135


def test_a_flat_without_a_beam_is_left_out():
    scan = open_scan(shadows(45000, 3000).astype("u2"), flats=frames_at(400, 44000, 46000))
    assert scan.flat[0, 0] == 45000 and "view 0" in scan.warnings[0]


@pytest.mark.parametrize("level", [44900, 15000])
@pytest.mark.parametrize("flats", [None, frames_at(45000)])
def test_an_only_dark_that_was_lit_is_not_subtracted(level, flats):
    scan = open_scan(shadows(45000, 4500).astype("u2"), darks=frames_at(level), flats=flats)
    exposure = projcal.expose(scan, values="counts")
    assert exposure.transmission(scan.read(0))[[45, 5], 20] == pytest.approx([0.1, 1], abs=0.02)
    assert "darks-not-applied" in [own.code for own in exposure.findings]


@pytest.fixture(scope="module", params=["scan", "sample"])
def stack(request):
    scan = open_scan(ROOT / "testdata" / request.param)
    return np.array([scan.read(view) for view in scan.views])


def test_sinograms_are_told_from_projections(stack):
    orders = [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0)]
    assert [looks_like_sinograms(open_scan(stack.transpose(axes))) for axes in orders] == [
        False,
        False,
        True,
        True,
    ]


def test_the_refusal_of_sinograms_names_them(tmp_path, capsys):
    scan = open_scan(ROOT / "testdata/scan")
    np.save(tmp_path / "scan.npy", np.stack([scan.read(view // 2) for view in range(60)], axis=1))
    assert main(["calibrate", str(tmp_path), "--no-report", "-o", str(tmp_path / "out")]) == 1
    assert "look like sinograms" in capsys.readouterr().err


def ordered(names):
    (series,) = find_series(ROOT, sorted(names))
    order = order_series(series, angles_given=False)
    return [series.names[file] for file in np.argsort(order.views)], order


FORMS = [
    "IMG_%Y%m%d_%H%M%S",
    "%Y-%m-%dT%H-%M-%S.%f",
    "cam 2 %Y-%m-%d at %H.%M.%S",
    "p_%H-%M-%S",
    "p%Y%m%d%H%M%S",
]
FORMS += ["p_%Y%m%d_%H%M%S_%f", "p_%s"]


@given(
    st.sampled_from(FORMS),
    st.sampled_from([datetime(2024, 12, 31, 23, 58, 41), datetime(2025, 3, 4, 9, 59, 2)]),
    st.sampled_from([2, 2.5, 7.3, 61]),
    st.integers(12, 90),
)
def test_time_stamps_alone_give_the_order(form, start, pause, count):
    names = [f"{start + timedelta(seconds=pause * view):{form}}.jpg" for view in range(count)]
    found, order = ordered(names)
    assert (found, order.count, order.pause) == (names, count, "")


def test_a_long_pause_between_time_stamps_is_named():
    names = [
        f"{datetime(2024, 5, 3, 9, 59) + timedelta(seconds=7 * k):p_%Y%m%d_%H%M%S}.tif"
        for k in range(30)
        if k != 9
    ]
    assert "14 s pass before p_20240503_100010.tif" in ordered(names)[1].pause


def test_a_running_number_beats_the_time_and_shows_a_lost_frame():
    names = [f"p_20240503_23{59 - k // 30:02}{2 * k % 60:02}_{k:03}.tif" for k in range(40) if k != 9]
    found, order = ordered(names)
    assert (found, order.count) == (names, 40)


@pytest.mark.parametrize("arc", [180, 200, 360])
@pytest.mark.parametrize("form", ["run7_{angle}_{view:03}.tif", "p_{view}_{angle:08.3f}.tif"])
def test_golden_angles_over_any_arc_are_read_from_the_names(arc, form):
    angles = (np.arange(50) * arc * (5**0.5 - 1) / 2 % arc).round(3)
    names = [form.format(view=view, angle=angle) for view, angle in enumerate(angles)]
    found, order = ordered(names[:20] + names[21:])
    assert found == names[:20] + names[21:]
    np.testing.assert_allclose(
        np.delete(order.per_view(order.angles_deg), 20), np.delete(angles, 20), atol=1e-3
    )


def test_what_cannot_fit_in_memory_is_refused_before_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 30_000)
    with pytest.raises(InputError, match="GB of memory"):
        open_scan(save(tmp_path, STACK))
    (tmp_path / "tracks.csv").write_text("frame,marker,x,y\n" + "0,0,1,1\n" * 500)
    with pytest.raises(InputError, match="GB of memory"):
        projcal.solve(tmp_path, detector=(70, 50))


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("can't start new thread")])
def test_lack_of_memory_during_the_work_gives_no_traceback(monkeypatch, capsys, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("projcal.pipeline.calibrating.expose", fail)
    assert main(["track", str(ROOT / "testdata/scan")]) == 1
    assert "not enough memory" in capsys.readouterr().err
