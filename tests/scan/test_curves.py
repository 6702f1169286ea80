"""Values that are not counts, in files that say how they become counts."""

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

import projcal
from projcal.scan import open_scan
from tests.scan import writers
from tests.scan.test_corrections import attenuation
from tests.scan.test_formats import STACK, assert_holds
from tests.scan.test_statements import codes, item

TRUE = attenuation()[:8]
LIGHT = 20000 * np.exp(-TRUE)


def line_integrals(scan, **options):
    return projcal.expose(scan, **options).line_integrals(scan.read(0))


def lookup_table(first=0, **more):
    (table,) = item(LUTDescriptor=[4096 - first, first, 16], **more)
    table.add_new("LUTData", "OW", np.rint(np.exp(np.arange(first, 4096) / 400)).astype("<u2").tobytes())
    return [table]


@pytest.mark.parametrize("first", [0, 3000])
@pytest.mark.parametrize("enhanced", [False, True])
def test_dicoms_lookup_table_leads_back_to_counts(tmp_path, first, enhanced):
    stated = {"ModalityLUTSequence": lookup_table(first)}
    if enhanced:
        tables = lookup_table(LUTFunction="TO_LOG") + lookup_table(first, LUTFunction="TO_LINEAR")
        stated = {"SharedFunctionalGroupsSequence": item(PixelIntensityRelationshipLUTSequence=tables)}
    stored = np.rint(400 * np.log(LIGHT)).astype("u2")
    scan = open_scan(writers.dicom(tmp_path / "run.dcm", stored, PixelIntensityRelationship="LOG", **stated))
    np.testing.assert_allclose(scan.read(2), LIGHT[2], rtol=0.002)
    assert projcal.expose(scan).values == "counts"


@pytest.mark.parametrize("sign", [1, -1])
def test_logarithms_without_a_table_are_attenuation_of_unknown_scale(tmp_path, sign):
    stated = {"PixelIntensityRelationship": "LOG", "PixelIntensityRelationshipSign": sign}
    scan = open_scan(
        writers.dicom(tmp_path / "run.dcm", np.rint(3000 - sign * 400 * TRUE).astype("u2"), **stated)
    )
    found = line_integrals(scan)
    np.testing.assert_allclose(found / found.max(), TRUE[0] / TRUE[0].max(), atol=0.01)
    assert "unknown-scale" in codes(projcal.expose(scan), "warning")
    assert projcal.expose(scan, values="counts").values == "counts"


def test_each_dicom_frame_has_its_own_slope(tmp_path):
    slopes, even = [1, 0.5, 1, 1, 0.25, 1], STACK // 4
    stored = (even / np.c_[slopes][..., None]).astype("u2")
    for view, slope in enumerate(slopes):
        writers.dicom(tmp_path / f"p_{view}.dcm", stored[view], RescaleSlope=slope, RescaleIntercept=0)
    assert_holds(open_scan(tmp_path), even.astype("f4"))
    groups = [item(PixelValueTransformationSequence=item(RescaleSlope=slope))[0] for slope in slopes]
    path = writers.dicom(tmp_path / "run.dcm", stored, PerFrameFunctionalGroupsSequence=groups)
    assert_holds(open_scan(path), even.astype("f4"))


def test_imagejs_straight_line_is_applied_file_by_file(tmp_path):
    offsets = np.resize([-32768.0, -10000.0], 6)
    for view, offset in enumerate(offsets):
        line = {"cf": 0, "c0": offset, "c1": 1.0}
        tifffile.imwrite(tmp_path / f"p_{view}.tif", STACK[view], imagej=True, metadata=line)
    assert_holds(open_scan(tmp_path), (STACK + offsets[:, None, None]).astype("f4"))


def test_cils_integers_are_scaled_back(tmp_path):
    name, stated = "entry1/tomo_entry/data/data", {"dim0": "angle", "scale": 4.0, "offset": 100.0}
    assert_holds(
        open_scan(writers.hdf5(tmp_path / "a.nxs", {name: STACK}, {name: stated})),
        STACK.astype("f4") / 4 - 25,
    )


def photos(folder, ending, tint, **options):
    for path, frame in writers.each(folder, np.exp(-TRUE)[..., None] * tint, ending):
        encoded = 255 * (1.055 * frame ** (1 / 2.4) - 0.055)
        Image.fromarray(np.rint(encoded).astype("u1").squeeze()).save(path, **options)
    return folder


@pytest.mark.parametrize("tint", [[0.9], [0.2, 0.9, 0.05]], ids=["grey", "green"])
@pytest.mark.parametrize("ending", ["jpg", "png", "tif"])
def test_a_cameras_srgb_curve_is_undone(tmp_path, ending, tint):
    exif = Image.Exif()
    exif[0x8769] = {0xA001: 1}
    options = {"quality": 100, "subsampling": 0} if ending == "jpg" else {}
    scan = open_scan(photos(tmp_path, ending, tint, exif=exif.tobytes(), **options))
    np.testing.assert_allclose(line_integrals(scan), TRUE[0], atol=0.04)
    assert "stated-curve" in codes(scan, "note")


def test_the_srgb_mark_that_programs_put_into_any_png_changes_no_value(tmp_path):
    (marks := PngImagePlugin.PngInfo()).add(b"sRGB", b"\0")
    scan = open_scan(writers.pictures(tmp_path, (STACK >> 8).astype("u1"), "png", pnginfo=marks))
    np.testing.assert_array_equal(scan.read(1), STACK[1] >> 8)
    assert "stated-curve" in codes(scan, "warning")


def nikon(folder, frames):
    for number, frame in enumerate(frames, 1):
        tifffile.imwrite(folder / f"part_{number:04}.tif", frame)
    (folder / "part.xtekct").write_text("[XTekCT]\nName=part\nWhiteLevel=60000.0\n")
    return open_scan(folder)


def test_nikons_white_level_is_the_open_beam(tmp_path):
    scan = nikon(tmp_path, LIGHT.astype("u2"))
    np.testing.assert_allclose(line_integrals(scan), TRUE[0] + np.log(3), atol=0.001)
    np.testing.assert_allclose(line_integrals(scan, open_beam=20000), TRUE[0], atol=0.001)
    assert "no-flats" not in codes(projcal.expose(scan), "warning")
    assert "unknown-mirroring" in codes(scan, "note")


def test_a_white_level_does_not_hold_for_a_copy_in_eight_bits(tmp_path):
    np.testing.assert_allclose(line_integrals(nikon(tmp_path, (LIGHT / 80).astype("u1"))), TRUE[0], atol=0.02)
