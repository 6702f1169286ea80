import re

import numpy as np
import pytest
import tifffile

from projcal import InputError
from projcal.scan import open_scan

N = 12
ALL = list(range(N))


def series(prefix, count=N, digits=1):
    return [f"{prefix}{k:0{digits}}.tif" for k in range(count)]


def stack(path, values):
    tifffile.imwrite(path, np.multiply.outer(values, np.ones((6, 8))).astype("u2"), photometric="minisblack")


@pytest.mark.parametrize("count", [2, 20])
@pytest.mark.parametrize(
    ("projection", "flat", "dark"),
    [
        ("proj_", "flat_", "dark_"),
        ("ct_", "ob_", "dc_"),
        ("scan_", "io", "di"),
        ("tomo_", "BG_", "DF_"),
        ("bone_", "bonebak_", "bonedrk_"),
        ("bone_", "bone_FlatField_", "bone_DarkField_"),
        ("x_", "white_before_", "Darks "),
        ("", "flat", "dark"),
        ("radios/im", "flats/im", "darks/im"),
        ("im", "Flat fields/im", "dark_fields/im"),
        ("run 3/im", "run 3/flats/im", "run 3/dark_"),
        ("white_mouse_", "white_mouse_flat_", "white_mouse_dark_"),
        ("flat_panel_", "flat_panel_flat_", "flat_panel_dark_"),
        ("dark_chocolate_", "dark_chocolate_flat_", "dark_chocolate_dark_"),
        ("dark_chocolate_", "flat_", "dark_"),
    ],
)
def test_flats_and_darks_are_found_by_name(tmp_path, write, content, projection, flat, dark, count):
    write(tmp_path, series(projection))
    write(tmp_path, series(flat, count), start=1000)
    scan = open_scan(write(tmp_path, series(dark, count), start=100))
    assert content(scan) == ALL
    assert (scan.flat[0, 0], scan.dark[0, 0]) == (1000 + (count - 1) / 2, 100 + (count - 1) / 2)


def test_flats_beside_the_folder_of_projections_are_found(tmp_path, write):
    write(tmp_path, [*series("radios/im"), "flats/im0.tif"])
    assert open_scan(tmp_path / "radios").flat[0, 0] == N


@pytest.mark.parametrize("source", ["", "scan.tif", "*.tif"])
def test_a_stack_finds_the_stacks_of_flats_beside_it(tmp_path, content, source):
    stack(tmp_path / "scan.tif", ALL)
    stack(tmp_path / "flats.tif", range(100, 121))
    scan = open_scan(tmp_path / source)
    assert (content(scan), scan.flat[0, 0], scan.dark, scan.name(2)) == (ALL, 110, None, "scan.tif, page 3")


def test_everything_else_is_left_out_and_named(tmp_path, write, content):
    write(tmp_path, series("p_") + series("p_rec", 30) + series("recon/v", 30) + series("binned/p_"))
    write(tmp_path, ["preview.tif", "p_arc.tif", "gain.tif"], shape=(3, 3))
    for name in ("._p_1.tif", "geometry.json", "tracks.csv", "report.html", "tracks.png", "run.log"):
        (tmp_path / name).write_bytes(b"\0\5\26\7")
    scan = open_scan(tmp_path)
    assert (content(scan), scan.flat, scan.warnings) == (ALL, None, [])
    assert "p_rec*.tif (30 files, slices)" in scan.notes[-1]


def test_png_copies_of_the_projections_are_left_out(tmp_path, write, content):
    for name in series("p_"):
        (tmp_path / name).with_suffix(".png").touch()
    assert content(open_scan(write(tmp_path, series("p_")))) == ALL


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (series("a_"), series("b_", 40)),
        (series("s1_"), series("s2_")),
        (series("tall~00", digits=8), series("tall~01", digits=8)),
        (series("scan1", digits=3), series("scan2", digits=3)),
        (series("a/p_"), series("b/p_")),
        (series("p_", digits=4), series("Proj/p_")),
        (series("p_", digits=4), series("p_", digits=5)),
        ([f"p_{k}_1.tif" for k in ALL], [f"p_{k}_2.tif" for k in ALL]),
        (series("flat_panel_", 60), series("test_")),
    ],
)
def test_two_series_are_named_and_the_remedy_works(tmp_path, write, content, first, second):
    write(write(tmp_path, first), second, start=100)
    with pytest.raises(InputError, match="more than one series") as refusal:
        open_scan(tmp_path)
    assert len(re.findall(r"\(\d+ images\)", str(refusal.value))) == 2
    assert content(open_scan(tmp_path / first[3])) == list(range(len(first)))
    assert content(open_scan(tmp_path / second[0]))[:2] == [100, 101]


def test_each_scan_in_a_folder_gets_its_own_flats(tmp_path, write):
    write(tmp_path, [*series("a_"), *series("b_"), "a_flat.tif", "b_flat.tif"])
    assert open_scan(tmp_path / "b_*.tif").flat[0, 0] == 2 * N + 1


@pytest.mark.parametrize("pattern", ["", "*.tif", "p [[]a]_*", "p [a]_*.tif", "p*_[0-9]*.tif"])
def test_brackets_in_names_are_no_pattern(tmp_path, write, content, pattern):
    folder = write(tmp_path / "scan [2]", [*series("p [a]_"), "flat.tif"])
    scan = open_scan(str(folder / pattern))
    assert (content(scan), scan.flat[0, 0]) == (ALL, N)


def test_a_pattern_may_number_the_folders(tmp_path, write, content):
    assert content(open_scan(write(tmp_path, [f"v{k}/image.tif" for k in ALL]) / "v*/image.tif")) == ALL


def test_parts_of_a_stack_are_joined_only_on_request(tmp_path, content):
    stack(tmp_path / "part_9.tif", ALL[:7])
    stack(tmp_path / "part_10.tif", ALL[7:])
    with pytest.raises(InputError, match="separate scans or parts"):
        open_scan(tmp_path)
    assert content(open_scan(tmp_path / "part_*.tif")) == ALL
    assert content(open_scan(tmp_path / "part_9.tif")) == ALL[:7]


def test_given_flats_and_darks_beat_those_found(tmp_path, write, content):
    write(tmp_path, [*series("p_"), "flat.tif", "dark.tif"])
    write(tmp_path, series("beam_", 21), start=100)
    scan = open_scan(tmp_path, flats=tmp_path / "beam_*", darks=False)
    assert (content(scan), scan.flat[0, 0], scan.dark) == (ALL, 110, None)
    again = open_scan(scan, darks=np.full((6, 8), 3))
    assert (again.flat[0, 0], again.dark[0, 0], scan.dark) == (110, 3, None)
    assert open_scan(scan) is scan


def test_flats_of_another_size_are_a_warning_if_found_and_an_error_if_given(tmp_path, write):
    write(write(tmp_path, series("p_")), ["flat.tif"], shape=(3, 4))
    scan = open_scan(tmp_path)
    assert scan.flat is None
    assert "flat.tif is 4 × 3 pixels" in scan.warnings[0]
    for flats in (tmp_path / "flat.tif", np.ones((3, 4))):
        with pytest.raises(InputError, match="4 × 3 pixels"):
            open_scan(tmp_path, flats=flats)


def test_the_mean_flat_ignores_pixels_that_are_not_finite():
    flats = np.array([[[2, np.nan, np.nan, 4]], [[6, 4, np.inf, -np.inf]]])
    np.testing.assert_array_equal(open_scan(np.zeros((3, 1, 4)), flats=flats).flat, [[4, 4, 4, 4]])


def test_flats_are_read_late_and_at_most_32(tmp_path, write):
    scan = open_scan(write(write(tmp_path, series("p_")), series("flat_", 101)))
    assert scan.bytes_read == 0
    assert scan.flat[0, 0] == scan.flat[1, 1] == 50
    assert scan.bytes_read == 32 * 6 * 8 * 2


@pytest.mark.parametrize(
    ("names", "source", "message"),
    [
        ([], "absent", "does not exist"),
        ([], "*.tif", "no file matches"),
        ([], "", "is empty"),
        (["a.xim", "b.xim"], "", "only 2 .xim files"),
        (["a.xim"], "a.xim", "no format that projcal reads"),
        (["one.tif"], "", "single image"),
        (["one.tif", "two.tif"], "", "no numbered series"),
        (series("flat_") + series("dark_"), "", "holds no projections"),
        (series("bone_rec"), "", r"only bone_rec\*.tif \(slices\)"),
        (["a/x.tif", "b/x.tif"], "*", "several folders"),
    ],
)
def test_a_place_without_a_scan_is_refused_with_the_cause(tmp_path, write, names, source, message):
    with pytest.raises(InputError, match=message):
        open_scan(write(tmp_path, names) / source)


def test_the_folder_is_only_read(tmp_path, write):
    write(tmp_path, [*series("p_"), "flat.tif"])
    before = {path: path.stat().st_mtime_ns for path in (tmp_path, *tmp_path.iterdir())}
    scan = open_scan(tmp_path)
    assert scan.read(0, keep=True).shape == scan.flat.shape
    assert {path: path.stat().st_mtime_ns for path in (tmp_path, *tmp_path.iterdir())} == before
