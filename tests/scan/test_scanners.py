from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal import InputError
from projcal.scan import Nominal, open_scan
from projcal.scan.scanners import read_side_files

N = 12
ALL = list(range(N))

# One scanner in five dialects: pixels of 0.25 mm, sod 100.5 mm, sdd 402 mm, 30° per view.
NIKON = """[XTekCT]
Name=bead7
InputSeparator=_
VirtualDetectorPixelSizeX=9.5
DetectorPixelSizeX=0.25
VoxelSizeX=0.0625
SrcToObject=100.5
SrcToDetector=402
DetectorPixelsX=8
DetectorPixelsY=6
Projections=11
AngularStep=-30.0
Units=mm
"""
SKYSCAN = """[System]
Scanner=SkyScan1273
Camera Pixel Size (um)=125.0
[Acquisition]
Filename Prefix=77
Filename Index Length=4
Number Of Files=  12
Camera binning=2x2
Object to Source (mm)=100.5
Camera to Source (mm)=402
Image Pixel Size (um)=62.5
Rotation Step (deg)=30.0
[File name convention]
Filename Prefix=77_rec
"""
WAYGATE = """[CalibValue]
NumberImages=18
[Geometry]
FDD=402
FOD=100.5
VoxelSizeX=0.0625
[CT]
NumberImages=11
RotationSector=330.0
[Detector]
PixelsizeX=0.125
"""
TESCAN = """[Acquisition settings]
total projections = 9
[CT-parameters IN]
Start angle = "10.0"
Last angle = "340.0"
SOD = "100.5"
SDD = "402"
Pixel size = "0.25"
Voxel size = "0.0625"
"""
SUMMARY = """SDD : 402
SOD : 100.5
Voxel size : 62.5
Original pixel size : 0.125
Binned pixel size : 0.25
Start angle : 0
Last angle : 330
# projections : 12
"""
RX = """<?xml version='1.0' encoding='utf-8'?>
<unireconstruction><conebeam>
<volume><voxelSize X="0.5"/></volume>
<volume_acquisition><voxelSize X="0.0625"/></volume_acquisition>
<profile turns="1" images="12"/>
<acquisitionInfo><geometry sod="100.5" sdd="402"/></acquisitionInfo>
</conebeam></unireconstruction>
"""
MAKES = {
    "bead7.xtekct": (NIKON, [f"bead7_{k + 1:04}.tif" for k in ALL]),
    "77.log": (SKYSCAN, [f"77{k:04}.tif" for k in ALL]),
    "dark rock.pca": (WAYGATE, [f"dark rock{k + 1:05}.tif" for k in ALL]),
    "data settings XRE.txt": (TESCAN, [f"scan_{k:06}.tif" for k in ALL]),
    "scan settings.txt": (SUMMARY, [f"scan_{k:06}.tif" for k in ALL]),
    "unireconstruction.xml": (RX, [f"Proj/img_{k:05}.tif" for k in ALL]),
}
SAVED_AS = {
    "plain": lambda text: text.encode(),
    "utf-16": lambda text: text.replace("\n", "\r\n\r\n").encode("utf-16"),
    "decimal commas": lambda text: text.replace(".", ",").encode("utf-8-sig"),
    "capitals": lambda text: text.upper().replace("<?XML", "<?xml").encode(),
}


@pytest.fixture
def make(tmp_path, write):
    def make(name, old="", new=""):
        text, images = MAKES[name]
        (tmp_path / name).write_text(text.replace(old, new))
        return write(tmp_path, images)

    return make


def values(nominal):
    return [*nominal.pixel_size, nominal.sod, nominal.sdd, nominal.angle_step]


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("name", MAKES)
def test_each_make_gives_its_geometry_and_its_projections(make, write, content, name, saved):
    folder = write(make(name), [f"other_{k}.tif" for k in range(20)])
    (folder / name).write_bytes(SAVED_AS[saved](MAKES[name][0]))
    scan = open_scan(folder)
    assert values(scan.nominal) == pytest.approx([0.25, 0.25, 100.5, 402, 30])
    assert (content(scan), scan.nominal.file, scan.warnings, scan.angles_deg) == (ALL, name, [], None)
    assert open_scan(folder / name).nominal == open_scan(folder / MAKES[name][1][0]).nominal == scan.nominal


@pytest.mark.parametrize("name", MAKES)
@pytest.mark.parametrize("data", [b"", b"\0\1\xff\xfe" * 9, b"\xff\xfea"])
def test_an_unreadable_side_file_is_a_warning(make, content, name, data):
    folder = make(name)
    (folder / name).write_bytes(data)
    scan = open_scan(folder)
    assert (content(scan), scan.nominal) == (ALL, Nominal())
    assert name in scan.warnings[0]


@pytest.mark.parametrize("value", ["", "nan", "-4", "0", "far", "1e999", "100.5\nSrcToObject=7", "500"])
def test_an_unusable_value_is_named_and_the_others_are_kept(make, value):
    scan = open_scan(make("bead7.xtekct", "100.5", value))
    assert (scan.nominal.sod, scan.nominal.pixel_size) == (None, (0.25, 0.25))
    assert "bead7.xtekct" in scan.warnings[0]


def test_a_voxel_size_that_disagrees_is_a_warning(make):
    scan = open_scan(make("77.log", "62.5", "65"))
    assert scan.nominal.pixel_size == (0.25, 0.25)
    assert "implies 0.26 mm" in scan.warnings[0]


def test_the_pixel_size_of_frames_binned_later_is_not_used(make):
    scan = open_scan(make("bead7.xtekct", "X=8\nDetectorPixelsY=6", "X=16\nDetectorPixelsY=12"))
    assert scan.nominal.pixel_size is None
    assert "--pixel-size 0.5" in scan.warnings[0]


@pytest.mark.parametrize("name", ["bead7.xtekct", "data settings XRE.txt"])
def test_the_step_follows_the_stride_of_the_files(make, name):
    folder = make(name)
    assert open_scan(folder / "*[13579].tif").nominal.angle_step == pytest.approx(60)


def test_nikon_projections_may_lie_in_the_stated_subfolder(tmp_path, write, content):
    (tmp_path / "bead7.xtekct").write_text(NIKON + "InputFolderName=shots\n")
    (tmp_path / "bead7_recon.xtekct").write_text(NIKON.replace("100.5", "99"))
    write(tmp_path, [f"shots/bead7_{k + 1:04}.tif" for k in ALL] + [f"bead7/bead7_{k:04}.tif" for k in ALL])
    for source in (tmp_path, tmp_path / "shots"):
        scan = open_scan(source)
        assert (content(scan), scan.nominal.sod) == (ALL, 100.5)


def test_sub_scans_are_a_choice_and_each_has_its_own_log(tmp_path, write):
    for part, sod in (("77~00", "100.5"), ("77~01", "100.6")):
        (tmp_path / f"{part}.log").write_text(SKYSCAN.replace("=77", f"={part}").replace("100.5", sod))
        write(tmp_path, [f"{part}{k:04}.tif" for k in ALL])
    (tmp_path / "77.log").write_text(SKYSCAN.replace("=77", "=77~00"))
    with pytest.raises(InputError, match="more than one series"):
        open_scan(tmp_path)
    assert open_scan(tmp_path / "77~01*").nominal.sod == 100.6
    assert open_scan(tmp_path / "77~01.log").name(0) == "77~010000.tif"


def test_flats_that_the_scanner_has_applied_are_not_applied_again(make, write):
    scan = open_scan(
        write(make("dark rock.pca"), ["dark rock_bright_90kV_1Det.tif", "dark rock_Dark_333.tif"])
    )
    assert (scan.flat, scan.dark) == (None, None)
    assert "the scanner has applied" in scan.notes[-1]


def test_the_side_file_of_renamed_projections_is_used_with_a_warning(tmp_path, write):
    (tmp_path / "bead7.xtekct").write_text(NIKON)
    scan = open_scan(write(tmp_path, [f"p_{k}.tif" for k in ALL]))
    assert scan.nominal.sod == 100.5
    assert "names other files" in scan.warnings[0]
    (tmp_path / "bead8.xtekct").write_text(NIKON.replace("100.5", "99"))
    assert open_scan(tmp_path).nominal == Nominal()


def test_a_stranger_one_folder_up_is_not_used(tmp_path, write):
    (tmp_path / "rock.pca").write_text(WAYGATE)
    assert open_scan(write(tmp_path / "data", [f"p_{k}.tif" for k in ALL])).nominal == Nominal()


def rx_table(angles_deg):
    rows = ["name;;source", ";x;y;z", "C:\\a\\Ref\\img_00000.tif" + ";1" * 12]
    for view, angle in enumerate(np.radians(angles_deg)):
        out, side = np.array([np.sin(angle), 0, np.cos(angle)]), np.array([np.cos(angle), 0, -np.sin(angle)])
        points = np.concatenate([100.5 * out, -301.5 * out, -301.5 * out + [0, 0.75, 0], -301.5 * out + side])
        rows.append(f"C:\\a\\Proj\\img_{view:05}.tif;" + ";".join(f"{value:.6f}" for value in points) + ";")
    return "\n".join(rows)


def test_rx_angles_are_used_only_where_they_are_uneven(make):
    folder = make("unireconstruction.xml", "volume_acquisition", "other")
    (folder / "geom.csv").write_text(rx_table(30 * np.arange(N)))
    scan = open_scan(folder / "Proj")
    assert (scan.angles_deg, scan.warnings) == (None, [])
    assert scan.nominal.pixel_size == pytest.approx((0.25, 0.25))
    uneven = 30 * np.arange(N) + np.sin(np.arange(N))
    (folder / "geom.csv").write_text(rx_table(uneven))
    np.testing.assert_allclose(open_scan(folder).angles_deg, uneven, atol=1e-4)


def test_the_rx_table_is_enough_without_the_xml(tmp_path, write):
    (tmp_path / "geometry.csv").write_text(rx_table(30 * np.arange(N)))
    scan = open_scan(write(tmp_path, MAKES["unireconstruction.xml"][1]))
    assert values(scan.nominal) == pytest.approx([0.25, 0.25, 100.5, 402, 30], rel=1e-5)
    assert (scan.nominal.file, scan.warnings) == ("geometry.csv", [])


REAL = Path(__file__).parents[3] / "shared" / "sidecars"


@pytest.mark.skipif(not REAL.is_dir(), reason="needs real scanner files")
def test_real_side_files_give_the_values_listed_with_them():
    rows = [
        line.split("|") for line in (REAL / "README.md").read_text().splitlines() if line.startswith("| `")
    ]
    assert rows
    for row in rows:
        path = REAL / row[1].strip(" `")
        (side,), warnings = read_side_files(path.parent, [path.name])
        got = side.nominal
        found = [got.pixel_size and got.pixel_size[0], got.sod, got.sdd, got.views, got.angle_step]
        listed = [None if "not" in cell else float(cell.split()[0]) for cell in row[4:9]]
        assert not warnings
        for value, expected in zip(found, listed, strict=True):
            assert expected is None or value == pytest.approx(expected, rel=1e-4), path


@pytest.mark.parametrize(
    ("correction", "height", "other"), [("ON", 0.25, "0.232775"), ("OFF", 0.25 / 1.074, "0.25")]
)
def test_skyscans_pixel_ratio_is_applied_unless_the_scanner_has_done_so(
    tmp_path, write, correction, height, other
):
    log = SKYSCAN.replace(
        "[Acquisition]", f"Camera X/Y Ratio=1.074\n[Acquisition]\nGeometrical Correction={correction}"
    )
    (write(tmp_path, MAKES["77.log"][1]) / "77.log").write_text(log)
    scan = open_scan(tmp_path)
    assert scan.nominal.pixel_size == pytest.approx((0.25, height))
    assert "ratio of 1.074" in scan.warnings[0] and f"--pixel-size 0.25,{other}." in scan.warnings[0]


def test_a_large_pixel_ratio_is_a_doubt_until_the_pixel_size_is_given(tmp_path):
    for view, path in enumerate(sorted((Path(__file__).parents[2] / "testdata/scan").glob("*.tif"))):
        (tmp_path / f"77{view:04}.tif").write_bytes(path.read_bytes())
    log = SKYSCAN.replace("125.0", "200\nCameraXYRatio=1.074").replace("=402", "=300")
    (tmp_path / "77.log").write_text(log)
    result = projcal.calibrate(tmp_path)
    assert [own.code for own in result.findings if own.severity == "doubt"] == ["pixel-ratio"]
    assert "pixel-ratio" not in [own.code for own in projcal.solve_again(result, pixel_size=0.4).findings]


NORTH_STAR = r"""<NSI Reconstruction Project>
  <Comments>
  <Object Radiograph>
    <file>Radiographs-Part 6\Part 6-radio*.tif
    <pitch>0.25 0.25
    <number>12
    <angleStep>30
  </Object Radiograph>
  <Geometry>
    <Radiograph>
      <file>Geometry\geom*.tif
      <number>9
      <angleStep>40
    </Radiograph>
    <Result>
      <source>0 0 -100
      <reference>21 21 300
    </Result>
  </Geometry>
  <CT Project Configuration>
    <Technique Configuration>
      <Setup>
        <units>[in]
        <source to detector distance>16
        <source to table distance>4
        <fixturing>
      </Setup>
    </Technique Configuration>
    <Flat Field Status>
      <Gain>
        <filename>D:\Part 6\Corrections\gain0.tif
        <Technique Configuration>
          <Setup>
            <source to table distance>9
          </Setup>
        </Technique Configuration>
      </Gain>
    </Flat Field Status>
  </CT Project Configuration>
</NSI Reconstruction Project>
"""


def test_north_stars_project_describes_its_radiographs_and_its_bead_tool(tmp_path, write):
    write(tmp_path, [f"Radiographs-Part 6/Part 6-radio{k:05}.tif" for k in ALL])
    write(tmp_path, ["Corrections/offset.tif", "Corrections/gain0.tif"], start=70)
    (project := tmp_path / "Part 6.nsipro").write_text(NORTH_STAR)
    for source in (tmp_path, project, tmp_path / "Radiographs-Part 6"):
        scan = open_scan(source)
        assert astuple(scan.nominal)[:7] == ("North Star", project.name, (0.25, 0.25), 101.6, 406.4, 30, 12)
        assert (len(scan), scan.dark[0, 0], scan.flat[0, 0], scan.warnings) == (12, 70, 71, [])
    write(tmp_path, [f"Geometry/geom{k:03}.tif" for k in range(9)])
    project.write_text(NORTH_STAR.replace("[in]", "[?]"))
    assert astuple(open_scan(tmp_path / "Geometry").nominal)[3:7] == (100, 400, 40, 9)
    with pytest.raises(InputError, match="more than one series"):
        open_scan(tmp_path)


@pytest.mark.parametrize(("flips", "mirrored"), [(("True", "False"), True), (("True", "True"), False)])
def test_north_stars_flips_and_ring_reduction_are_read(tmp_path, write, flips, mirrored):
    write(tmp_path, [f"Radiographs-Part 6/Part 6-radio{k:05}.tif" for k in ALL])
    correction = "<Correction>\n<flipH>{}\n<flipV>{}\n</Correction>\n".format(*flips)
    start = "<CT Project Configuration>\n"
    (tmp_path / "a.nsipro").write_text(
        NORTH_STAR.replace(start, f"{correction}{start}<Ring Reduction>True\n")
    )
    scan = open_scan(tmp_path)
    assert scan.nominal.mirrored is mirrored
    warned = [own.code for own in scan.findings if own.severity == "warning"]
    assert warned == ["scanner-file"] + ["stated-mirroring"] * mirrored


@given(st.sets(st.integers(0, NORTH_STAR.count("\n") - 1), max_size=6))
def test_a_project_that_lacks_lines_gives_its_own_numbers_or_none(tmp_path_factory, lost):
    path = tmp_path_factory.getbasetemp() / "part.nsipro"
    path.write_text("\n".join(line for at, line in enumerate(NORTH_STAR.splitlines()) if at not in lost))
    found, warnings = read_side_files(path.parent, [path.name])
    assert found or warnings
    assert all(side.nominal.sod in (101.6, 100, None) for side in found)
