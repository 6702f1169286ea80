import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from projcal import InputError
from projcal.files.angles import read_angles

ANGLES = [0, 137.5, 275.25, -52.5]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("list") / "angles.txt"

    def read(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_angles(path).tolist()

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "0\n137.5\n275.25\n-52.5",
        "0\r\n\r\n137,5\r\n275,25\r\n-52,5\r\n",
        "0,0\n137,5\n275,25\n-52,5\n",
        '"0,0"\n"137,5"\n"275,25"\n"-52,5"\n',
        "Scan of 3 May\n\nAngle\n0°\n137.5°\n275.25 deg # late\n-52.5°\n",
        "2024 beads\n0\n137.5\n# pause\n275.25\n-52.5",
        "0 137.5 275.25 -52.5",
        "[0, 137.5, 275.25, -52.5]",
        "[  0.   137.5\n 275.25  -52.5 ]",
        "0;137,5;275,25;-52,5;",
        "view,angle\n0,0\n1,137.5\n2,275.25\n3,-52.5",
        "0, 0\n1, 137.5\n2, 275.25\n3, -52.5",
        "3 275,25\n1 0\n2 137,5\n4 -52,5",
        "TIME;Winkel (°)\n1,5;0\n2,5;137,5\n4;275,25\n7;-52,5",
        "a_0.tif,0\na_1.tif,137.5\na_2.tif,275.25\na_3.tif,-52.5",
        "Proj : Angle(deg)\n1: 0\n2: 137.5\n3: 275.25\n4: -52.5",
        "Projections\tExposure\n4\t250\nProjection\tAngle(deg)\tTime(s)\n1\t0\t1\n2\t137.5\t2\n3\t275.25\t3\n4\t-52.5\t4",
    ],
)
def test_any_dialect_gives_the_angles(read, text, encoding):
    assert read(text, encoding) == ANGLES


def test_a_comma_is_a_separator_only_after_a_view_number(read):
    assert read("".join(f"{k},{15 * k}\n" for k in range(24))) == list(range(0, 360, 15))
    assert read("".join(f"{k},0\n" for k in range(360))) == list(range(360))
    assert read("".join(f"{k},{k:03}\n" for k in range(360))) == list(range(360))


def test_radians_are_converted_if_the_header_says_so(read):
    assert read("angle [rad]\n0\n1.5707963268\n") == pytest.approx([0, 90])


def test_a_list_without_a_unit_is_in_radians_if_it_spans_what_they_do(read):
    assert read("\n".join(map(str, np.radians(ANGLES)))) == pytest.approx(ANGLES)
    assert read("angle (deg)\n0\n2\n4") == [0, 2, 4]


@pytest.mark.parametrize(
    "row",
    [
        "Sun Feb 10 00:22:0{k} 2019   Projection:  {k}  angle: {a}   Monitor 3 before:  457{k}907",
        "2024-05-03 10:00:0{k},Projection: {k},Angle:{a},counts: 9{k}",
        "frame={k}; tilt angle=0; theta={comma}°",
        '{{"index": {k}, "rotation_angle": {a}, "file": "p_{k}.tif"}}',
        "saved p_{k}.tif, angle = {radians} rad",
        "Angle [rad]: {radians}",
    ],
)
def test_a_log_may_name_the_angle_inside_each_row(read, row):
    rows = [
        row.format(k=k, a=angle, comma=str(angle).replace(".", ","), radians=np.radians(angle))
        for k, angle in enumerate(ANGLES)
    ]
    assert read("\n".join(["Start angle: 0", "Angle step: 137.5", *rows, "done"])) == pytest.approx(ANGLES)


def test_the_rows_of_a_log_follow_their_view_numbers(read):
    rows = [f"view: {k}  angle: {ANGLES[k]}" for k in (2, 0, 3, 1)]
    assert read("\n".join(["flat  angle: 0", *rows])) == ANGLES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no angles"),
        ("angle\n", "no angles"),
        ("view,file,angle\n" + "".join(f"{k},p_{k}.tif,\n" for k in range(99)), "no angles"),
        ("0\n1\n2\n3", "radians"),
        ("\n\n0\n90\nnan\n270", "line 5: 'nan'"),
        ("nan\n90\n180", "line 1: 'nan'"),
        ("1O\n90\n180", "line 1: '1O'"),
        ("view,angle\n0,n/a\n1,90.5\n2,180.5", "line 2: 'n/a'"),
        ("view,angle\n" + "".join(f"{k},\n" for k in range(99)), "no angles"),
        ("0\n90\n180\ntotal", "line 4: 'total'"),
        ("0\n0.3\n0.6\n0.9", "radians"),
        ("angle: 0\nangle: 90\nangle: n/a\nangle: 270", "line 3"),
        ("theta=0 phi=3\ntheta=90 phi=4", "theta and phi"),
        ("0.5 0\n1.5 90\n2.5 180", "unclear which"),
        ("0,0\n1,137\n2,275\n3,52", "decimal comma, or two columns"),
        ("1\t0\n2\t90\n2\t95\n3\t180\n4\t270", "listed twice"),
        ("1\t0\n2\t\n3\t180", "line 2"),
    ],
)
def test_a_list_that_cannot_be_trusted_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@given(st.lists(st.floats(-720, 720), min_size=2), st.sampled_from(["\n", " ", ",", ";", "\t"]))
def test_any_numbers_come_back(read, angles, separator):
    angles = [*angles, 900.0]
    np.testing.assert_array_equal(read(separator.join(map(repr, angles))), angles)


COLUMNS = {
    "view": lambda k: k + 1,
    "file": lambda k: f"scan #2 p_{k + 8}.dcm",
    "path": lambda k: rf"D:\day 3\p_{k + 8}.TIF",
    "time": lambda k: f"10:00:{k:02}",
    "Timestamp": lambda k: f"2024-05-03 10:00:{k:02}.250",
    "status": lambda k: "ok",
    "rotation speed": lambda k: 2.5,
}


@settings(max_examples=150)
@given(st.permutations([*COLUMNS, "Angle (deg)"]), st.integers(1, 4), st.sampled_from(",;\t|"), st.booleans())
def test_beside_a_headed_column_of_angles_may_stand_anything(read, names, count, separator, has_title):
    names = [name for name in names if name not in COLUMNS or name in names[:count]]
    rows = [[COLUMNS[name](k) if name in COLUMNS else ANGLES[k] for name in names] for k in range(4)]
    lines = ["Rotation of 3 May, 2024"] * has_title + [
        separator.join(map(str, row)) for row in [names, *rows]
    ]
    assert read("\n".join(lines)) == ANGLES


@pytest.mark.parametrize(
    "row",
    [
        "{a},p_{k}.fits",
        "p {k}.jpg,{a}",
        "{k},{a},10:00:0{k}",
        "10:00:0{k} {a}",
        "{a}\t3.5.2024 10:00:0{k}",
        "p_{k}.npy {a}",
        "{k};p_{k}.raw;{a}",
    ],
)
def test_without_a_header_names_and_times_are_passed_over(read, row):
    assert read("\n".join(row.format(k=k, a=angle) for k, angle in enumerate(ANGLES))) == ANGLES


def test_rows_follow_their_view_numbers_or_file_names(read):
    assert read("angle,view\n137.5,2\n0,1\n-52.5,4\n275.25,3") == ANGLES
    assert read("file,angle\np_10.tif,275.25\np_11.tif,-52.5\np_8.tif,0\np_9.tif,137.5") == ANGLES


def test_waygates_trajectory_gives_its_rotation(read):
    rows = "".join(f"{k + 1}\t0.0\t198.3\t{angle}\t{k * 1700}\t\r\n" for k, angle in enumerate(ANGLES))
    assert (
        read(f"[Info]\r\nNumImages=3\r\n\r\n[Data]\r\n;ImgNr\tXS\t\tYS\t\tRS\t\tTimeStamp\r\n{rows}")
        == ANGLES
    )
