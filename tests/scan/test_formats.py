import gc
import struct
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from projcal import InputError
from projcal.scan import FrameError, open_scan

STACK = np.random.default_rng(0).integers(0, 65536, (6, 50, 70), np.uint16)
BOXES = [[30, 50, 60, 70], [0, 7, 0, 9], [5, 33, 14, 40], [6, 7, 0, 70], [40, 40, 3, 9]]
OPTIONS = {
    "plain": {},
    "strips": {"rowsperstrip": 7},
    "bigtiff": {"bigtiff": True},
    "big-endian": {"byteorder": ">"},
    "lzw": {"compression": "lzw", "rowsperstrip": 7},
    "big-endian-predictor": {"compression": "lzw", "predictor": True, "byteorder": ">"},
    "zstd": {"compression": "zstd", "rowsperstrip": 7},
    "lzma": {"compression": "lzma", "rowsperstrip": 7},
    "png-tiles": {"compression": "png", "tile": (32, 32)},
    "deflate": {"compression": "zlib"},
    "packbits": {"compression": "packbits"},
    "tiles": {"tile": (16, 32)},
    "big-endian-tiles": {"tile": (16, 16), "byteorder": ">"},
    "compressed-tiles": {"tile": (32, 16), "compression": "zlib"},
    "imagej": {"imagej": True},
    "ome": {"ome": True},
}


def assert_holds(scan, stack):
    assert (len(scan), scan.shape, scan.dtype, scan.warnings) == (
        len(stack),
        stack.shape[1:],
        stack.dtype,
        [],
    )
    for view, frame in enumerate(stack):
        np.testing.assert_array_equal(scan.read(view), frame, strict=True)
        for (top, bottom, left, right), window in zip(BOXES, scan.read_windows(view, BOXES), strict=True):
            np.testing.assert_array_equal(window, frame[top:bottom, left:right], strict=True)


def save(folder, frames, **options):
    for view, frame in enumerate(frames):
        tifffile.imwrite(folder / f"p_{view}.tif", frame, **options)
    return folder


def patch(path, **values):
    with tifffile.TiffFile(path, mode="r+") as file:
        for name, value in values.items():
            file.pages[0].tags[name].overwrite(value)


def cut(path, share):
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])


@pytest.mark.parametrize("kind", OPTIONS)
def test_every_tiff_layout_gives_the_same_frames(tmp_path, kind):
    assert_holds(open_scan(save(tmp_path, STACK, **OPTIONS[kind])), STACK)
    tifffile.imwrite(tmp_path / "stack.tif", STACK, **OPTIONS[kind])
    assert_holds(open_scan(tmp_path / "stack.tif"), STACK)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "f4", "f8"])
@pytest.mark.parametrize("byteorder", "<>")
def test_values_keep_their_type(tmp_path, dtype, byteorder):
    stack = (STACK // 300).astype(dtype)
    assert_holds(open_scan(save(tmp_path, stack, byteorder=byteorder)), stack)


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("layout", [{"rowsperstrip": 7}, {"tile": (16, 32)}])
def test_floats_may_have_their_predictor(tmp_path, byteorder, layout):
    stack = (STACK / 7).astype("f4")
    options = {"compression": "zlib", "predictor": True, "byteorder": byteorder}
    assert_holds(open_scan(save(tmp_path, stack, **options, **layout)), stack)


def test_strips_may_lie_in_any_order(tmp_path):
    for path in save(tmp_path, np.roll(STACK, 25, axis=1), rowsperstrip=25).iterdir():
        with tifffile.TiffFile(path) as file:
            offsets = file.pages[0].dataoffsets
        patch(path, StripOffsets=offsets[::-1])
    assert_holds(open_scan(tmp_path), STACK)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_white_is_zero_is_undone(tmp_path, compression):
    assert_holds(open_scan(save(tmp_path, ~STACK, photometric="miniswhite", compression=compression)), STACK)


def test_packed_twelve_bit_frames_are_unpacked(tmp_path):
    values = STACK >> 4
    for view, frame in enumerate(values):
        bits = np.unpackbits(frame.astype(">u2").view(np.uint8).reshape(50, 70, 2), axis=-1)[..., 4:]
        tifffile.imwrite(tmp_path / f"p_{view}.tif", np.packbits(bits.reshape(50, -1), axis=1), metadata=None)
        patch(tmp_path / f"p_{view}.tif", ImageWidth=70, BitsPerSample=12)
    assert_holds(open_scan(tmp_path), values)


@pytest.mark.parametrize("axis", [1, 3])
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_grey_saved_as_rgb_is_grey(tmp_path, axis, compression):
    options = {"photometric": "rgb", "planarconfig": "separate" if axis == 1 else "contig"}
    assert_holds(
        open_scan(save(tmp_path, np.stack([STACK] * 3, axis), compression=compression, **options)), STACK
    )


def test_a_grey_palette_is_applied(tmp_path):
    stack = (STACK >> 8).astype(np.uint8)
    palette = np.tile(np.arange(255, -1, -1, dtype=np.uint16) * 257, (3, 1))
    assert_holds(open_scan(save(tmp_path, 255 - stack, photometric="palette", colormap=palette)), stack)


@pytest.mark.parametrize("mode", ["I;16", "L", "LA", "RGB", "RGBA", "P"])
def test_png_series_are_read(tmp_path, mode):
    stack = STACK if mode == "I;16" else (STACK >> 8).astype(np.uint8)
    for view, frame in enumerate(stack):
        Image.fromarray(frame).convert(mode).save(tmp_path / f"p_{view}.PNG")
    assert_holds(open_scan(tmp_path), stack)


def test_a_stack_from_another_writer_is_read(tmp_path):
    first, *rest = map(Image.fromarray, STACK)
    first.save(tmp_path / "scan.tiff", save_all=True, append_images=rest, compression="tiff_lzw")
    assert_holds(open_scan(tmp_path), STACK)


@pytest.mark.parametrize("imagej", [True, False])
def test_a_stack_with_one_page_gives_all_frames(tmp_path, imagej):
    tifffile.imwrite(tmp_path / "scan.tif", STACK, imagej=imagej, truncate=True)
    assert_holds(open_scan(tmp_path), STACK)


def test_frames_cut_from_a_stack_may_keep_its_description(tmp_path):
    assert_holds(
        open_scan(save(tmp_path, STACK, description="ImageJ=1.54\nimages=6\n", metadata=None)), STACK
    )


def test_ome_planes_follow_their_stated_order(tmp_path):
    planes = "".join(f'<TiffData IFD="{5 - z}" FirstZ="{z}" PlaneCount="1"/>' for z in range(6))
    text = f'<OME><Image><Pixels SizeZ="6" SizeC="1" SizeT="1">{planes}</Pixels></Image></OME>'
    tifffile.imwrite(tmp_path / "scan.ome.tif", STACK[::-1], description=text, metadata=None)
    assert_holds(open_scan(tmp_path), STACK)


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {}])
def test_a_hyperstack_is_refused(tmp_path, options):
    tifffile.imwrite(tmp_path / "scan.tif", np.stack([STACK, STACK], 1), **options)
    with pytest.raises(InputError, match="not one series of views"):
        open_scan(tmp_path)


def test_views_stored_as_channels_are_refused(tmp_path):
    tifffile.imwrite(tmp_path / "scan.tif", STACK, photometric="minisblack", planarconfig="separate")
    with pytest.raises(InputError, match="6 values per pixel"):
        open_scan(tmp_path)


@pytest.mark.parametrize("flagged", [0, 1])
def test_thumbnails_are_no_views(tmp_path, flagged):
    for path in sorted(save(tmp_path, STACK).iterdir()):
        tifffile.imwrite(path, STACK[0, ::4, ::4], append=True, subfiletype=flagged)
    assert_holds(open_scan(tmp_path), STACK)


def test_files_of_one_size_but_another_layout_are_told_apart(tmp_path):
    save(tmp_path, STACK, metadata=None)
    tifffile.imwrite(tmp_path / "p_2.tif", STACK[2], metadata=None, byteorder=">")
    tifffile.imwrite(tmp_path / "p_3.tif", ~STACK[3], metadata=None, photometric="miniswhite")
    assert len({path.stat().st_size for path in tmp_path.iterdir()}) == 1
    assert_holds(open_scan(tmp_path), STACK)


@pytest.mark.parametrize(
    ("odd", "message"),
    [(STACK[4].T, "mixed sizes: p_4.tif is 50 × 70"), (STACK[4].astype("f4"), "mixed types")],
)
def test_mixed_frames_are_refused_on_opening(tmp_path, odd, message):
    tifffile.imwrite(save(tmp_path, STACK) / "p_4.tif", odd)
    with pytest.raises(InputError, match=message):
        open_scan(tmp_path)


@pytest.mark.parametrize("share", [0, 0.001, 0.01, 0.5, 0.999])
@pytest.mark.parametrize("kind", ["plain", "lzw", "png"])
def test_a_truncated_frame_is_skipped_and_named(tmp_path, share, kind):
    if kind == "png":
        for view, frame in enumerate(STACK):
            (tmp_path / f"p_{view}.png").write_bytes(imagecodecs.png_encode(frame))
    else:
        save(tmp_path, STACK, **OPTIONS[kind])
    cut(next(tmp_path.glob("p_2.*")), share)
    scan = open_scan(tmp_path)
    assert (len(scan), scan.views.tolist()) == (6, [0, 1, 3, 4, 5])
    assert "p_2." in scan.warnings[0]
    with pytest.raises(FrameError, match="p_2"):
        scan.read(2)


@pytest.mark.parametrize("options", [{"imagej": True}, {}, {"compression": "zlib", "metadata": None}])
def test_a_truncated_stack_keeps_its_whole_frames(tmp_path, options):
    tifffile.imwrite(tmp_path / "scan.tif", STACK, **options)
    cut(tmp_path / "scan.tif", 0.9)
    scan = open_scan(tmp_path)
    assert scan.views.tolist() == [0, 1, 2, 3, 4]
    assert "scan.tif, page 6" in scan.warnings[0]
    np.testing.assert_array_equal(scan.read(4), STACK[4])


def test_damage_found_while_reading_names_the_file(tmp_path):
    scan = open_scan(save(tmp_path, STACK, compression="zlib"))
    data = (tmp_path / "p_1.tif").read_bytes()
    (tmp_path / "p_1.tif").write_bytes(data[:-900] + bytes(900))
    (tmp_path / "p_2.tif").unlink()
    for view in (1, 2):
        with pytest.raises(FrameError, match=f"p_{view}.tif"):
            scan.read_windows(view, BOXES)


@pytest.mark.parametrize("compression", [None, "zlib", "zstd"])
@pytest.mark.parametrize("side", [16000, 2_000_000])
def test_a_header_that_claims_more_than_its_file_is_refused(tmp_path, compression, side):
    for path in save(tmp_path, STACK, compression=compression, metadata=None).iterdir():
        patch(path, ImageWidth=side, ImageLength=side)
    with pytest.raises(InputError, match="header claims"):
        open_scan(tmp_path)


@pytest.mark.parametrize("images", [5000, 10**12])
def test_a_stack_that_claims_more_frames_than_it_holds_is_refused(tmp_path, images):
    tifffile.imwrite(
        tmp_path / "scan.tif", STACK, description=f"ImageJ=1.54\nimages={images}\n", metadata=None
    )
    with pytest.raises(InputError, match="claims"):
        open_scan(tmp_path)


def test_frames_and_views_past_the_limits_are_refused(tmp_path):
    for path in save(tmp_path, STACK[:2].astype("u1"), compression="zstd", metadata=None).iterdir():
        patch(path, ImageWidth=16385, ImageLength=16384, RowsPerStrip=16384)
    with pytest.raises(InputError, match="limit is 16384²"):
        open_scan(tmp_path)
    with pytest.raises(InputError, match="more than 100000 views"):
        open_scan(np.zeros((100_001, 1, 1), "u1"))


def test_pages_that_loop_are_read_once(tmp_path):
    tifffile.imwrite(path := tmp_path / "scan.tif", STACK, metadata=None)
    with tifffile.TiffFile(path) as file:
        last, first = file.pages.next_page_offset, file.pages[1].offset
    data = bytearray(path.read_bytes())
    struct.pack_into("<I", data, last, first)
    path.write_bytes(data)
    assert_holds(open_scan(path), STACK)


@given(st.lists(st.tuples(st.integers(0, 260), st.integers(0, 255)), min_size=1, max_size=6))
def test_any_damage_to_a_header_ends_in_our_own_error(tmp_path_factory, changes):
    folder = save(tmp_path_factory.mktemp("scan"), STACK[:3], compression="lzw", rowsperstrip=25)
    data = bytearray((folder / "p_0.tif").read_bytes())
    for place, value in changes:
        data[place] = value
    (folder / "p_0.tif").write_bytes(data)
    try:
        image = open_scan(folder).read(0)
    except InputError as error:
        assert "p_0.tif" in str(error)
    else:
        assert image.shape == STACK.shape[1:]


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    folders = [
        save(tmp_path_factory.mktemp("scan"), STACK, **OPTIONS[kind])
        for kind in ("big-endian", "lzw", "tiles")
    ]
    return [*map(open_scan, folders), open_scan(STACK)]


def ranges(length):
    return st.lists(st.integers(0, length), min_size=2, max_size=2).map(sorted)


@given(st.lists(st.tuples(ranges(50), ranges(70)), max_size=6))
def test_windows_equal_slices_of_the_frame(scans, boxes):
    for scan in scans:
        windows = scan.read_windows(3, [rows + columns for rows, columns in boxes])
        for (rows, columns), window in zip(boxes, windows, strict=True):
            np.testing.assert_array_equal(window, STACK[3, slice(*rows), slice(*columns)])


def test_windows_read_only_their_rows_and_shared_rows_once(tmp_path):
    scan = open_scan(save(tmp_path, STACK))
    scan.read_windows(0, [[2, 8, 0, 5], [40, 43, 9, 12], [5, 10, 30, 35]])
    assert (scan.bytes_read, scan.frames_decoded) == ((8 + 3) * 70 * 2, 0)


@pytest.mark.parametrize(
    "boxes", [[[0, 51, 0, 5]], [[-1, 4, 0, 5]], [[0.5, 4, 0, 5]], [0, 4, 0, 5], [[1], [1, 2]]]
)
def test_bad_boxes_are_refused(boxes):
    with pytest.raises(InputError, match="box"):
        open_scan(STACK).read_windows(0, boxes)


def test_kept_frames_are_decoded_once_from_any_thread(tmp_path):
    tifffile.imwrite(tmp_path / "scan.tif", STACK, compression="zlib")
    with open_scan(tmp_path) as scan, ThreadPoolExecutor(4) as pool:
        for image in pool.map(lambda view: scan.read(view, keep=True), range(6)):
            image[:] = 0
        list(pool.map(lambda _: assert_holds(scan, STACK), range(4)))
        assert scan.frames_decoded == 6
    assert_holds(scan, STACK)


def test_frames_are_decoded_again_without_a_temporary_folder(tmp_path, monkeypatch):
    scan = open_scan(save(tmp_path, STACK, compression="zlib"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    scan.read(1, keep=True)
    np.testing.assert_array_equal(scan.read(1), STACK[1])
    assert scan.frames_decoded == 2


def test_a_scan_that_is_not_closed_leaks_no_file(tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        open_scan(save(tmp_path, STACK, compression="zlib")).read(0, keep=True)
        gc.collect()
    assert not [warning for warning in caught if warning.category is ResourceWarning]


def test_an_array_is_never_changed_by_its_reader():
    array = STACK.astype(">u2")
    scan = open_scan(array)
    scan.read(0)[:] = 0
    assert_holds(scan, STACK)
    assert repr(scan) == "<Scan array: 6 views, 70 × 50 uint16>"


@pytest.mark.parametrize("source", [None, 3, STACK[0], STACK[:0], STACK.astype(complex), ["a"], b"scan", ""])
def test_what_is_no_scan_is_refused(source):
    with pytest.raises(InputError):
        open_scan(source)


def test_opening_needs_neither_pandas_nor_scipy(tmp_path):
    code = "import sys, projcal.scan; projcal.scan.open_scan(sys.argv[1])\n"
    code += "print({'pandas', 'scipy'} & set(sys.modules))"
    printed = subprocess.check_output([sys.executable, "-c", code, save(tmp_path, STACK)], text=True)
    assert printed == "set()\n"


def test_a_stack_with_one_page_may_state_its_shape_last(tmp_path):
    """As older versions of tifffile write it."""
    path = tmp_path / "scan.tif"
    tifffile.imwrite(path, STACK, truncate=True)
    entries = b'"shape": [6, 50, 70]', b'"truncated": true'
    path.write_bytes(path.read_bytes().replace(b", ".join(entries), b", ".join(entries[::-1])))
    assert b'{"truncated"' in path.read_bytes()
    assert_holds(open_scan(tmp_path), STACK)
