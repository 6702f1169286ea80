"""What holds for all formats alike."""

import pickle
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import projcal
from projcal import InputError
from projcal.scan import FrameError, open_scan
from projcal.scan.formats.registry import FORMATS
from tests.scan import writers
from tests.scan.test_formats import STACK, assert_holds
from tests.scan.writers import WRITERS, pictures

ROOT = Path(__file__).parents[2]
BYTES = (STACK >> 8).astype(np.uint8)
BY_ROWS = ["npy", "npy frames", "raw", "raw frames", "mha", "mhd", "hdf5", "hdf5 in pairs of frames", "txrm"]
BY_ROWS += ["dicom frames", "dicom, ExplicitVRLittleEndian", "fits", "fits frames"]
EVERY = WRITERS | {
    "jpeg": lambda folder, stack: pictures(folder, BYTES, "jpg"),
    "bmp": lambda folder, stack: pictures(folder, BYTES, "bmp"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_frames_and_windows_come_back_as_saved(tmp_path, kind):
    WRITERS[kind](tmp_path, STACK)
    before = {path: path.stat().st_mtime_ns for path in (tmp_path, *tmp_path.iterdir())}
    assert_holds(scan := open_scan(tmp_path), STACK)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scan)).read(4), STACK[4])
    assert {path: path.stat().st_mtime_ns for path in (tmp_path, *tmp_path.iterdir())} == before


@pytest.mark.parametrize("kind", BY_ROWS)
def test_a_window_costs_only_its_rows(tmp_path, kind):
    WRITERS[kind](tmp_path, STACK)
    scan = open_scan(tmp_path)
    scan.read_windows(3, [[28, 31, 0, 5]])
    assert (scan.bytes_read, scan.frames_decoded) == (3 * 70 * 2, 0)


def test_of_plain_tiles_in_hdf5_a_window_costs_only_its_rows(tmp_path):
    WRITERS["hdf5 in tiles"](tmp_path, STACK)
    scan = open_scan(tmp_path)
    scan.read_windows(3, [[28, 31, 0, 5]])
    assert (scan.bytes_read, scan.frames_decoded) == (3 * 32 * 2, 0)


@pytest.mark.parametrize("mode", ["L", "P", "RGB"])
def test_bmp_is_read_and_a_grey_one_by_rows(tmp_path, mode):
    assert_holds(open_scan(pictures(tmp_path, BYTES, "BMP", mode)), BYTES)
    scan = open_scan(tmp_path)
    scan.read_windows(3, [[28, 31, 0, 5]])
    assert (scan.bytes_read == 3 * 70) == (mode != "RGB")


def test_jpeg_of_twelve_bits_is_read(tmp_path):
    smooth = np.add.outer(300 * np.arange(6), np.add.outer(20 * np.arange(50), 9 * np.arange(70))).astype(
        "u2"
    )
    for path, frame in writers.each(tmp_path, smooth, "jpg"):
        path.write_bytes(imagecodecs.jpeg8_encode(frame, level=98, bitspersample=12))
    path.write_bytes(path.read_bytes()[:-200])
    scan = open_scan(tmp_path)
    assert scan.views.tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose([scan.read(view) for view in range(5)], smooth[:5], atol=4)


def test_png_keeps_sixteen_bits_in_colour(tmp_path):
    for path, frame in writers.each(tmp_path, STACK, "png"):
        path.write_bytes(imagecodecs.png_encode(np.stack([frame] * 3, axis=-1)))
    assert_holds(open_scan(tmp_path), STACK)


def test_a_grey_palette_of_a_bmp_is_applied(tmp_path):
    for path, frame in writers.each(tmp_path, 255 - BYTES, "bmp"):
        image = Image.fromarray(frame).convert("P")
        image.putpalette(np.repeat(np.arange(255, -1, -1, dtype="u1"), 3).tobytes())
        image.save(path)
    assert_holds(open_scan(tmp_path), BYTES)


def test_a_photo_may_have_colours_and_data_after_its_end(tmp_path):
    for path, level in writers.each(tmp_path, range(6), "JPG"):
        Image.new("RGB", (70, 50), (30, 150 + 6 * level, 60)).save(path, quality=98)
        path.write_bytes(path.read_bytes() + b"a film")
    scan = open_scan(tmp_path)
    np.testing.assert_allclose([scan.read(view)[9, 9] for view in range(6)], 80 + 2 * np.arange(6), atol=1)


@pytest.fixture(scope="module")
def beads():
    stack = np.array([tifffile.imread(path) for path in sorted((ROOT / "testdata/scan").glob("*.tif"))])
    return stack, projcal.calibrate(stack, pixel_size=0.4, sod=100)


@pytest.mark.parametrize("kind", ["raw", "npy", "mhd", "hdf5, compressed", "txrm", "dicom frames", "fits"])
def test_every_format_gives_the_same_geometry(tmp_path, beads, kind):
    WRITERS[kind](tmp_path, beads[0])
    result = projcal.calibrate(tmp_path, pixel_size=0.4, sod=100)
    np.testing.assert_array_equal(result.projection_matrices, beads[1].projection_matrices)


@pytest.mark.parametrize(("ending", "options"), [("jpg", {"quality": 90}), ("bmp", {})])
def test_eight_bits_give_the_true_geometry_within_its_deviations(tmp_path, beads, ending, options):
    pictures(tmp_path, (beads[0] >> 8).astype("u1"), ending, **options)
    assert_calibrates_truly(tmp_path)


def assert_calibrates_truly(scan):
    """Of a copy of testdata/scan."""
    result = projcal.calibrate(scan, pixel_size=0.4, sod=100)
    truth = projcal.load(ROOT / "testdata/scan/truth.json")
    assert not result.doubtful
    for name in ("sdd", "shift_h", "shift_v", "slant", "rotation"):
        found = result.parameters[name]
        assert abs(found.value - truth.parameters[name].value) < 3 * found.std


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """The folder of a format, its last and largest file, and its sound frames."""
    made = {}

    def saved(kind):
        if kind not in made:
            EVERY[kind](folder := tmp_path_factory.mktemp("scan"), STACK)
            path = max(folder.iterdir(), key=lambda path: (path.stat().st_size, path.name))
            made[kind] = folder, path, path.read_bytes(), [open_scan(folder).read(view) for view in range(6)]
        return made[kind]

    return saved


@pytest.mark.parametrize("kind", EVERY)
def test_a_file_that_is_cut_off_is_named_and_no_pixel_is_made_up(saved, kind, capfd):
    folder, path, data, frames = saved(kind)
    for share in (0, 0.002, 0.05, 0.45, 0.75):
        path.write_bytes(data[: int(share * len(data))])
        said = []
        try:
            scan = open_scan(folder)
            said += scan.warnings
            for view in scan.views:
                try:
                    np.testing.assert_array_equal(scan.read(view), frames[view])
                except FrameError as error:
                    said.append(str(error))
        except InputError as error:
            said.append(str(error))
        assert path.stem in " ".join(said), share
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    "kind", ["npy", "mha", "mha, compressed", "txrm", "fits", "jpeg", "bmp", "dicom frames"]
)
@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 450), st.sampled_from(b"\0\xff 9-=\n")), min_size=1, max_size=4))
def test_any_damage_to_a_header_ends_in_frames_or_in_our_own_error(saved, kind, changes):
    folder, path, data, _ = saved(kind)
    data = bytearray(data)
    for place, value in changes:
        data[place] = value
    path.write_bytes(data)
    try:
        scan = open_scan(folder)
        assert all(scan.read(view).shape == scan.shape for view in scan.views)
    except InputError as error:
        assert path.stem in str(error)


@pytest.mark.parametrize(
    ("kind", "true", "absurd"),
    [
        ("npy", b"(6, 50, 70), }         ", b"(6, 500000, 7000000), }"),
        ("npy", b"(6, 50, 70), }    ", b"(60000, 50, 70), }"),
        ("mha", b"70 50 6", b"70 50 600000000000"),
        ("mha, compressed", b"70 50 6", b"16000 16000 6"),
        ("fits", b"      70", b"   16000"),
        ("bmp", b"F\0\0\x002\0\0\0", b"\0\x30\0\0\0\x30\0\0"),
        ("jpeg", b"\x08\x002\0F", b"\x08\x30\0\x30\0"),
        ("dicom frames", b"\x28\0\x10\0\x02\0\0\x002\0", b"\x28\0\x10\0\x02\0\0\0\0\xf0"),
    ],
)
def test_a_header_that_claims_an_absurd_size_is_refused_on_opening(tmp_path, kind, true, absurd):
    EVERY[kind](tmp_path, STACK)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes().replace(true, absurd, 1))
    with pytest.raises(InputError, match="claims"):
        open_scan(tmp_path)


def test_a_pickle_is_never_loaded(tmp_path):
    class Leaves:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    np.save(tmp_path / "scan.npy", np.full((3, 8, 8), Leaves()), allow_pickle=True)
    with pytest.raises(InputError, match="type object"):
        open_scan(tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("known", [known for known in FORMATS if known.extra], ids=lambda known: known.title)
def test_a_missing_extra_gives_the_command_that_installs_it(tmp_path, monkeypatch, known):
    for library in ("h5py", "olefile", "pydicom", "astropy", "astropy.io"):
        monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"projcal.scan.formats.{known.module}", raising=False)
    (tmp_path / f"scan.{known.endings[0]}").write_bytes(b"pixels")
    with pytest.raises(InputError, match=rf'pip install "projcal\[{known.extra}\]"'):
        open_scan(tmp_path)
    assert f"\n{known.extra} = [" in (ROOT / "pyproject.toml").read_text()


def test_beside_tiffs_other_formats_are_left_out_and_load_no_library(tmp_path):
    writers.tiffs(tmp_path, np.tile(STACK, (2, 1, 1)))
    tifffile.imwrite(tmp_path / "flat.tif", STACK[0])
    pictures(tmp_path, np.tile(BYTES, (2, 1, 1)), "jpg")
    Image.fromarray(BYTES[1]).save(tmp_path / "flat.jpg")
    for name in ("result.raw", "copy.h5", "copy.fits", "x.dcm"):
        (tmp_path / name).write_bytes(b"pixels")
    code = "import sys, projcal.cli; projcal.cli.main(['inspect', sys.argv[1]])\n"
    code += "print(set('h5py astropy pydicom PIL pandas projcal.solver'.split()) & set(sys.modules))"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True, encoding="utf-8")
    assert printed.endswith("set()\n") and "Flats:      flat.tif\n" in printed
    assert all(f"{name} (" in printed for name in ("p_*.jpg", "flat.jpg", "result.raw", "copy.h5"))


def test_a_stack_above_a_folder_of_tiffs_is_a_choice(tmp_path):
    np.save(tmp_path / "scan.npy", np.tile(STACK, (2, 1, 1)))
    (tmp_path / "old").mkdir()
    writers.tiffs(tmp_path / "old", np.tile(STACK, (2, 1, 1)))
    with pytest.raises(InputError, match="more than one series"):
        open_scan(tmp_path)


def test_flats_and_darks_are_found_in_any_format(tmp_path):
    np.save(tmp_path / "scan.npy", np.tile(STACK, (2, 1, 1)))
    np.save(tmp_path / "angles.npy", np.arange(12))
    np.full((2, 50, 70), 900, "f4").tofile(tmp_path / "ff_70x50x2_float32.raw")
    np.save(tmp_path / "dark.npy", np.full((50, 70), 7))
    scan = open_scan(tmp_path)
    assert (len(scan), scan.flat[0, 0], scan.dark[0, 0]) == (12, 900, 7)


SAVE_ONE = {
    "npy": np.save,
    "raw": lambda path, frame: frame.tofile(path),
    "bmp": lambda path, frame: Image.fromarray(frame.astype("u1")).save(path),
    "dcm": writers.dicom,
    "fits": lambda path, frame: writers.fits_module().writeto(path, frame),
}
NAMES = [
    lambda k: f"bead scan #{k + 5}",
    lambda k: f"view {2 * k}",
    lambda k: f"cam 2024-05-03 11.{58 + (7 * k) // 60 - 1:02}.{7 * k % 60:02}",
]


@pytest.mark.parametrize("ending", SAVE_ONE)
@pytest.mark.parametrize("name", NAMES)
def test_names_sort_alike_in_every_format(tmp_path, content, ending, name):
    for view in range(12):
        SAVE_ONE[ending](tmp_path / f"{name(view)}.{ending}", np.full((6, 8), view, "u2"))
    assert content(open_scan(tmp_path, raw="8x6,uint16" if ending == "raw" else None)) == list(range(12))
