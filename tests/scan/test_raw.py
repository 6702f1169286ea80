import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal import InputError
from projcal.cli import main
from projcal.scan import open_scan
from projcal.scan.formats.raw.description import RawDescription, from_flag, from_name, from_text
from tests.scan.test_every_format import ROOT
from tests.scan.test_formats import STACK, assert_holds

descriptions = st.builds(
    RawDescription,
    columns=st.integers(5, 16384),
    rows=st.integers(5, 16384),
    frames=st.none() | st.integers(1, 9999),
    type=st.sampled_from(["uint8", "uint16", "int16", "uint32", "float32", "float64"]),
    order=st.sampled_from([None, "little", "big"]),
    offset=st.none() | st.integers(1, 10**6),
)


@pytest.fixture(scope="module")
def beads():
    scan = open_scan(ROOT / "testdata/scan")
    return np.array([scan.read(view) for view in scan.views])


@given(descriptions, st.sampled_from(["beads", "Be window 2x2 80kV", "big_7"]), st.sampled_from("_- "))
def test_a_description_comes_back_from_a_flag_a_name_and_a_side_file(true, sample, joint):
    size = "x".join(str(length) for length in (true.columns, true.rows, true.frames) if length)
    words = [sample, size, true.type + {"big": "be", "little": "le", None: ""}[true.order]]
    assert from_name(joint.join([*words, *[f"offset{true.offset}"] * bool(true.offset), "0007"])) == true
    assert from_flag(true.as_flag()) == true
    keys = {
        "Image Width": true.columns,
        "Height": true.rows,
        "num_frames": true.frames,
        "PixelType": true.type,
    }
    keys |= {"byte-order": true.order and f"{true.order} endian", "HeaderSize": true.offset}
    assert from_text("# width = 3\n" + "".join(f"{k} = {v}\r\n" for k, v in keys.items() if v)) == true


@given(st.text("0123456789x×,=<> _[]:\nufitsneloabgpdh²", max_size=30))
def test_any_text_gives_a_description_or_a_refusal(text):
    assert isinstance(from_name(text), RawDescription) and isinstance(
        from_text(f"shape:{text}"), RawDescription
    )
    try:
        assert from_flag(text) != RawDescription()
    except InputError as error:
        assert "900x700,uint16" in str(error)


def test_one_flag_describes_a_file_with_any_ending(tmp_path):
    (tmp_path / "scan.dat").write_bytes(
        b"123456" + b"--".join(frame.astype(">u2").tobytes() for frame in STACK)
    )
    assert_holds(open_scan(tmp_path / "scan.dat", raw="70x50,>u2,offset=6,gap=2"), STACK)


def test_a_shape_in_a_side_file_is_in_numpys_order(tmp_path):
    STACK.tofile(tmp_path / "scan.raw")
    (tmp_path / "scan.raw.json").write_text('{"shape": [6, 50, 70], "dtype": "<u2"}')
    assert_holds(open_scan(tmp_path), STACK)


def test_the_flag_beats_the_name_and_serves_the_flats_too(tmp_path):
    np.tile(STACK, (2, 1, 1)).tofile(tmp_path / "scan_50x70x12_uint16.raw")
    STACK[:1].tofile(tmp_path / "flat.raw")
    scan = open_scan(tmp_path, raw="70x50x12,uint16")
    np.testing.assert_array_equal([scan.read(7), scan.flat], STACK[[1, 0]])
    assert any("from --raw; taken as little-endian" in note for note in scan.notes)


@pytest.mark.parametrize(
    ("name", "side", "message"),
    [
        ("s_70x50x5_uint16.raw", "", "does not fit 70x50x5,uint16 from the name"),
        ("s_70x51_uint16.raw", "", "does not fit"),
        ("s_70x50x6.raw", "", "nothing states their type"),
        ("s_70x50_uint16.raw", "width=50\nheight=70", "by its name, but 50x70 by"),
    ],
)
def test_a_description_in_doubt_is_refused(tmp_path, name, side, message):
    STACK.tofile(tmp_path / name)
    (tmp_path / name).with_suffix(".txt").write_text(side)
    with pytest.raises(InputError, match=message):
        open_scan(tmp_path)


@pytest.mark.parametrize(
    ("stored", "header", "offer"),
    [("<u2", 0, "uint16,little"), (">u2", 0, "uint16,big"), ("<f4", 512, "float32,little,offset=512")],
)
def test_a_stack_that_nothing_describes_gets_the_right_offer(tmp_path, beads, stored, header, offer):
    (tmp_path / "scan.raw").write_bytes(bytes(header) + beads.astype(stored).tobytes())
    beads[0].tofile(tmp_path / "flat.raw")
    with pytest.raises(InputError, match=f"bytes: --raw 200x160x30,{offer}"):
        open_scan(tmp_path)


def test_frames_that_nothing_describes_get_the_right_offer(tmp_path, beads):
    for view, frame in enumerate(beads):
        frame.tofile(tmp_path / f"p_{view}.img")
    with pytest.raises(InputError, match="bytes: --raw 200x160,uint16,little"):
        open_scan(tmp_path)


def test_an_unstated_byte_order_is_not_taken_against_the_pixels(tmp_path, beads):
    beads.astype(">u2").tofile(tmp_path / "scan_200x160x30_uint16.raw")
    with pytest.raises(InputError, match="looks big-endian"):
        open_scan(tmp_path)
    np.testing.assert_array_equal(open_scan(tmp_path, raw="big").read(9), beads[9])


def test_the_commands_take_the_flag_and_the_result_records_it(tmp_path, beads):
    beads.tofile(scan := tmp_path / "scan.raw")
    flag, out = ["--raw", "200x160,uint16"], tmp_path / "out"
    assert main(["calibrate", str(scan), *flag, "--no-report", "-o", str(out)]) == 0
    assert "--raw 200x160,uint16" in projcal.qa.command_line(projcal.load(out))
    assert main(["export", str(out), "--to", "astra", "--for", str(scan), *flag]) == 0
    assert main(["rectify", str(out), str(scan), *flag, "-o", str(tmp_path / "ideal")]) == 0
    assert len(open_scan(tmp_path / "ideal")) == 30
