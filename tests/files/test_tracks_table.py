import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from projcal import InputError
from projcal.files.tracks import read_tracks, tracks_to_csv

TEXT = "frame,marker,x,y,used\n0,Öse,10.5,1276.25,True\n2,top bead,3.0,-0.125,False\n"
CLEAN = pd.DataFrame(
    {
        "frame": [0, 2],
        "marker": ["Öse", "top bead"],
        "x": [10.5, 3],
        "y": [1276.25, -0.125],
        "used": [True, False],
    }
)
GERMAN = TEXT.replace(",", ";").replace(".", ",").replace("True", "WAHR").replace("False", "FALSCH")
NAMES = [
    "007",
    "7",
    "7.0",
    "NA",
    "nan",
    "True",
    "=cmd()",
    "-1",
    "@a",
    "'q",
    " a ",
    "a;=b",
    '"',
    "a\nb",
    "#1",
    "\t",
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "tracks.csv"

    def read(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_tracks(path)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        GERMAN,
        TEXT.replace("top bead", "top\u00a0bead\0").replace("Ö", "O\u0308"),
        ("µCT\n" + TEXT).encode("cp1252"),
        "sep=;\r\n" + GERMAN.replace("1276,25", "1.276,25").replace("\n", ";;\r\n;;;;\r\n"),
        TEXT.replace(",", "\t"),
        TEXT.replace(",", " , ").replace("\n", "\r"),
        TEXT.replace("top bead", '"top bead"').replace(",", "   "),
        "Beads, 3 May\n\n" + TEXT.replace("frame,marker,x,y", "FRAME,Particle,X (px),y_px") + "# end\n",
        TEXT.replace("1276.25", '"1,276.25"').replace("-", "−"),
        ",frame," + TEXT.replace("\n0", "\n0,0,0").replace("\n2", "\n1,2,2"),
        TEXT + "3,Öse,,NaN,False\n",
    ],
)
def test_any_dialect_gives_the_clean_table(read, content):
    pd.testing.assert_frame_equal(read(content), CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no column called frame"),
        (TEXT.replace("marker", "id"), "no column called marker"),
        (TEXT.replace("x,", "x (mm),"), "no column called x"),
        ("frame,id,x,y,x_fit,y_fit,x_std,y_std\n0,0,1,2,1,2,1,1\n", "no column called marker"),
        ("X1 (mm),Y1 (mm),X2 (mm),Y2 (mm)\n1,2,3,4\n", "in pixels"),
        ("X1,Y1,X2,Y2\n1,2,3,4\n,,,\n1,2,3,4\n", "line 3: an empty row"),
        ("X1,Y1,X2,Y2\n1,2,3,4\n1,2,3,\n", "line 3: y is ''"),
        (TEXT.replace("Öse", '"Öse'), "quotation mark"),
        (TEXT.splitlines()[0], "no sightings"),
        (TEXT.replace(".", ","), "line 2: more cells"),
        (TEXT.replace("10.5", "left"), "line 2: x is 'left'"),
        (TEXT.replace("10.5", "inf"), "line 2: x is 'inf'"),
        (TEXT.replace("\n2", "\n2.5"), "line 3: frame"),
        (TEXT.replace("\n2", "\n-2"), "line 3: frame"),
        (TEXT.replace("\n2", "\n2.000"), "line 3: frame"),
        (TEXT.replace("Öse", ""), "line 2: marker"),
        (TEXT.replace("True", "maybe"), "line 2: used"),
        (TEXT + "0,Öse,1,1,True", "line 4: marker Öse is in frame 0 a second time"),
        (TEXT + "3;Öse;1;2;True", "line 4: the cells have another separator"),
        (TEXT + "3,Öse,1", "line 4: y is ''"),
        ('frame,marker,x,y\n0,0,"1,276",504\n', "thousands separator"),
        ("frame;marker;x;y\n0;0;1.276;504,5\n", "thousands separator"),
        ("frame,marker,x,y,x\n0,0,1,2,3\n", "two different columns"),
        (TEXT.replace("Öse", "верх").encode("cp1251"), "unknown code page"),
        (b"PK\x03\x04\x14\0\x06\0\x08\0\0\0!\0b\xee\x9dh", "workbook"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_missing_table_is_refused(tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        read_tracks(tmp_path / "absent.csv")


def table(markers, x=0.1):
    count = len(markers)
    columns = {
        "marker": markers,
        "frame": range(count),
        "x": x,
        "y": 1 / 3,
        "used": np.arange(count) % 2 == 0,
    }
    return pd.DataFrame(columns | {"reason": "", "x_fit": np.nan, "sigma": np.inf, "count": 4, "=Note": "12"})


@pytest.mark.parametrize("markers", [NAMES, [3, -1, 0], *([name] for name in NAMES)])
def test_awkward_marker_names_come_back(read, markers):
    pd.testing.assert_frame_equal(read(tracks_to_csv(table(markers))), table(markers), check_exact=True)


@given(
    st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0\r")), min_size=1),
    st.floats(-1e5, 1e5),
)
def test_any_table_comes_back_whole(read, markers, x):
    pd.testing.assert_frame_equal(read(tracks_to_csv(table(markers, x))), table(markers, x), check_exact=True)


@pytest.mark.parametrize("x", [1.125, 12.345])
def test_three_decimals_beside_whole_numbers_come_back(read, x):
    tracks = pd.DataFrame({"frame": [0, 1], "marker": 0, "x": [x, 2.0], "y": [4.0, 5.0]})
    pd.testing.assert_frame_equal(read(tracks_to_csv(tracks)), tracks)


@pytest.mark.parametrize("x", [np.nan, np.inf])
def test_a_row_that_was_set_aside_for_its_position_does_not_spoil_the_table(read, x):
    written = tracks_to_csv(CLEAN.assign(x=[10.5, x]))
    pd.testing.assert_frame_equal(read(written), CLEAN[:1])


def test_no_text_starts_like_a_formula():
    cells = [cell for row in csv.reader(io.StringIO(tracks_to_csv(table(NAMES)))) for cell in row]
    assert "'=cmd()" in cells
    cells = [part for cell in cells for part in cell.split(";")]  # as a German spreadsheet splits them
    assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@", "\t", "\r"))]


def test_the_optional_columns_are_known_in_capitals_too(tmp_path):
    (tmp_path / "t.csv").write_text("FRAME,MARKER,X,Y,SIGMA,RADIUS,ELONGATION\n0,0,1,2,0.1,5,1.25\n")
    assert read_tracks(tmp_path / "t.csv").loc[0, ["sigma", "radius", "elongation"]].tolist() == [
        0.1,
        5,
        1.25,
    ]


@pytest.mark.parametrize(
    ("content", "frames", "markers"),
    [
        ("Image,X1,Y1,X2,Y2\na.tif,1.5,2,3,4\nb.tif,,,,\nc.tif,5,6,,\n\n", (0, 2), (1, 2)),
        ("Beads\nx_0;x_1;y_0;y_1\n1,5;3;2;4\nNaN;NaN;NaN;NaN\n5;;6;\n", (0, 2), (0, 1)),
        ("Frame\tTop X (px)\tTop Y (px)\tlow_x\tlow_y\n3\t1.5\t2\t3\t4\n\n7\t5\t6\n", (3, 7), ("Top", "low")),
        ("# view x1 y1 x2 y2 x_mean y_mean\n3 1.5 2 3 4 9 9\n7 5 6 nan nan 9 9\n", (3, 7), (1, 2)),
    ],
)
def test_a_wide_table_gives_one_row_per_sighting(read, content, frames, markers):
    assert read(content)[["frame", "marker", "x", "y"]].to_numpy(object).tolist() == [
        [frames[0], markers[0], 1.5, 2],
        [frames[0], markers[1], 3, 4],
        [frames[1], markers[0], 5, 6],
    ]
