"""Files that state which series they are part of, whatever their names."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from projcal import InputError
from projcal.scan import open_scan
from tests.scan import writers
from tests.scan.test_formats import STACK, assert_holds
from tests.scan.test_statements import codes

LONG = np.concatenate([STACK, ~STACK])


def dicom_files(folder, names, series="1.2.3"):
    for view, name in enumerate(names):
        writers.dicom(folder / name, LONG[view], SeriesInstanceUID=series, InstanceNumber=view + 1)


@settings(max_examples=10)
@given(st.randoms(use_true_random=True))
def test_dicom_files_may_have_any_names(tmp_path_factory, random):
    names = ["00FF3473", "1DC24739", *(f"{random.getrandbits(32):08X}" for _ in range(10))]
    dicom_files(folder := tmp_path_factory.mktemp("scan"), random.sample(names, 12))
    writers.dicom(folder / "FLAT0001", STACK[0], SeriesInstanceUID="1.2.3", InstanceNumber=13)
    for source in (folder, folder / names[0]):
        assert_holds(scan := open_scan(source), LONG)
        np.testing.assert_array_equal(scan.flat, STACK[0])


def test_two_nameless_dicom_series_are_told_apart(tmp_path):
    first, second = (
        [f"{view * step % 2**32:08X}" for view in range(1, 13)] for step in (0x9E3779B1, 0x85EBCA6B)
    )
    dicom_files(tmp_path, first)
    dicom_files(tmp_path, second[:9], series="1.2.4")
    with pytest.raises(InputError, match="more than one series"):
        open_scan(tmp_path)
    assert_holds(open_scan(tmp_path / second[3]), LONG[:9])


def test_zeiss_drift_file_is_left_out_only_beside_its_scan(tmp_path):
    drift = writers.txrm(tmp_path, LONG[[0] * 11]).rename(tmp_path / "scan_Drift.txrm")
    assert len(open_scan(tmp_path)) == 11
    writers.txrm(tmp_path, LONG)
    assert_holds(scan := open_scan(tmp_path), LONG)
    assert drift.name in scan.left_out[0]


def ome_parts(folder, sizes):
    names = ["run.ome.tif", *(f"run_{part}.ome.tif" for part in range(1, len(sizes)))]
    firsts = np.cumsum([0, *sizes])
    runs = "".join(
        f'<TiffData FirstZ="{first}" PlaneCount="{size}">'
        f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
        for name, first, size in zip(names, firsts, sizes, strict=False)
    )
    for name, first, size in zip(names, firsts, sizes, strict=False):
        text = f'<OME UUID="urn:uuid:{name}"><Image><Pixels SizeZ="12">{runs}</Pixels></Image></OME>'
        options = {"description": text, "metadata": None, "photometric": "minisblack"}
        tifffile.imwrite(folder / name, LONG[first : first + size], **options)
    return [folder / name for name in names]


@pytest.mark.parametrize("sizes", [(8, 4), (5, 5, 2), (11, 1), (2, *[1] * 10)])
def test_an_ome_tiff_in_several_files_is_one_scan(tmp_path, sizes):
    paths = ome_parts(tmp_path, sizes)
    for source in (tmp_path, paths[0], paths[-1], tmp_path / "run*.tif"):
        assert_holds(scan := open_scan(source), LONG)
        assert scan.paths == set(paths)


def test_a_lost_part_of_an_ome_tiff_leaves_a_gap(tmp_path):
    ome_parts(tmp_path, (5, 2, 5))[1].unlink()
    scan = open_scan(tmp_path)
    assert scan.views.tolist() == [0, 1, 2, 3, 4, 7, 8, 9, 10, 11] and "damaged-frames" in codes(
        scan, "warning"
    )
    np.testing.assert_array_equal(scan.read(7), LONG[7])
