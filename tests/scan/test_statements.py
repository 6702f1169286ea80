"""The flats, darks, angles and lengths that files state about themselves, and the links between files."""

import numpy as np
import pytest
import tifffile

import projcal
from projcal import InputError
from projcal.scan import open_scan
from tests.extras import need
from tests.scan import writers
from tests.scan.test_every_format import ROOT
from tests.scan.test_formats import STACK, assert_holds

ANGLES = np.array([5, 65.5, 125, 184, 245, 305])
FLATS, DARKS = np.full((2, 50, 70), 900, "u2"), np.full((3, 50, 70), 7, "u2")


def assert_states(scan, pixel=(0.2, 0.3), sod=100, sdd=400):
    assert_holds(scan, STACK)
    np.testing.assert_allclose(scan.angles_deg, ANGLES)
    assert (*scan.nominal.pixel_size, scan.nominal.sod, scan.nominal.sdd) == pytest.approx((*pixel, sod, sdd))


def codes(scan, severity):
    return {finding.code for finding in scan.findings if finding.severity == severity}


@pytest.fixture
def h5py():
    need("h5py")
    import h5py

    return h5py


def test_data_exchange_gives_its_references_angles_and_binned_pixel(tmp_path):
    detector = {"pixel_size_x": 1e-4, "pixel_size_y": 1e-4, "binning_x": 2, "binning_y": 3}
    datasets = {"exchange/data": STACK, "exchange/data_white": FLATS, "exchange/data_dark": DARKS}
    datasets |= {"exchange/theta": ANGLES} | {
        f"measurement/instrument/detector/{k}": v for k, v in detector.items()
    }
    path = writers.hdf5(tmp_path / "scan.h5", datasets)
    assert_states(scan := open_scan(path), sod=None, sdd=None)
    assert (scan.flat[0, 0], scan.dark[0, 0]) == (900, 7)
    assert open_scan(path, flats=False).flat is None and open_scan(STACK, darks=path).dark[0, 0] == 7
    writers.hdf5(path, datasets | {"measurement/instrument/objective/magnification": 10})
    assert open_scan(path).nominal.pixel_size is None and "behind a lens" in open_scan(path).warnings[0]


def nxtomo(path, h5py, **changes):
    detector, order = "entry/instrument/detector", [0, 1, 2, 3, 4, 5, 5, 5, 5, 5, 5, 5]
    datasets = {
        f"{detector}/data": np.concatenate([DARKS, FLATS[:1], STACK[:4], FLATS[1:], STACK[4:], STACK[:1]]),
        f"{detector}/image_key": [2, 2, 2, 1, 0, 0, 0, 0, 1, 0, 0, 3],
        "entry/sample/rotation_angle": np.radians(ANGLES[[0, 0, 0, 0, *order[:4], 3, 4, 5, 0]]),
        f"{detector}/x_pixel_size": 200,
        f"{detector}/y_pixel_size": 0.3,
        f"{detector}/distance": 0.3,
        "entry/instrument/source/distance": -10,
        "entry/data/data": h5py.SoftLink(f"/{detector}/data"),
        "entry/data/image_key": h5py.SoftLink(f"/{detector}/image_key"),
    }
    units = dict(zip(list(datasets)[2:], ["rad", "µm", "mm", "m", "cm"], strict=False))
    attributes = {name: {"units": unit} for name, unit in units.items()}
    return writers.hdf5(path, datasets | {f"{detector}/{k}": v for k, v in changes.items()}, attributes)


def test_nxtomo_is_sorted_by_its_image_keys_and_converted_by_its_units(tmp_path, h5py):
    assert_states(scan := open_scan(nxtomo(tmp_path / "scan.nxs", h5py)))
    assert (scan.flat[0, 0], scan.dark[0, 0]) == (900, 7)


def test_nxtomo_may_be_named_by_a_link_without_image_keys(tmp_path, h5py):
    with h5py.File(nxtomo(tmp_path / "scan.nxs", h5py), "r+") as file:
        file["entry/imaging/frames"] = file["entry/data/data"]
    assert_states(open_scan(tmp_path, dataset="entry/imaging/frames"))


@pytest.mark.parametrize(
    ("turns", "system", "mirrored"),
    [
        ("y", "McStas", True),
        ("x", "McStas", True),
        ("xy", "McStas", False),
        ("z", "McStas", False),
        ("z", "ESRF", True),
        ("x", "ESRF", False),
    ],
)
def test_a_detector_that_is_turned_over_is_mirrored(tmp_path, h5py, turns, system, mirrored):
    with h5py.File(nxtomo(tmp_path / "scan.nx", h5py), "r+") as file:
        file["entry"].attrs["NeXus_Coordinate_System"] = system
        for axis, vector in zip("xyz", np.eye(3), strict=True):
            turn = file.create_dataset(
                f"entry/instrument/detector/transformations/r{axis}", data=180 * (axis in turns)
            )
            turn.attrs.update(transformation_type="rotation", vector=vector, units="degree")
    scan = open_scan(tmp_path)
    np.testing.assert_array_equal(scan.read(1), STACK[1])
    assert scan.nominal.mirrored is mirrored and ("stated-mirroring" in codes(scan, "warning")) == mirrored


@pytest.mark.parametrize(
    ("flips", "mirrored"),
    [({}, None), ({"y_flipped": True}, True), ({"x_flipped": 1, "y_flipped": 1}, False)],
)
def test_older_nxtomo_names_its_flips(tmp_path, h5py, flips, mirrored):
    assert open_scan(nxtomo(tmp_path / "scan.nx", h5py, **flips)).nominal.mirrored is mirrored


def test_cil_gives_its_angles_and_the_corner_of_its_first_pixel(tmp_path):
    data, angles = "entry1/tomo_entry/data/data", "entry1/tomo_entry/config/angles"
    stated = {data: {"panel_origin": "bottom-left"}, angles: {"angle_unit": "radian"}}
    scan = open_scan(writers.hdf5(tmp_path / "a.nxs", {data: STACK, angles: np.radians(5 * ANGLES)}, stated))
    assert scan.nominal.mirrored and scan.angles_deg == pytest.approx(5 * ANGLES)


def test_angles_without_a_unit_may_be_radians(tmp_path):
    datasets = {"exchange/data": STACK, "exchange/theta": np.radians(-ANGLES)}
    assert open_scan(writers.hdf5(tmp_path / "a.h5", datasets)).angles_deg == pytest.approx(-ANGLES)
    stated = {"exchange/theta": {"units": "deg"}}
    assert open_scan(writers.hdf5(tmp_path / "a.h5", datasets, stated)).angles_deg is None


def test_the_planned_start_and_step_stand_in_for_theta(tmp_path):
    def opened(planned, **more):
        plan = {"rotation_start": 10, "rotation_step": -30.5, "num_angles": planned}
        datasets = {f"process/acquisition/rotation/{name}": [value] for name, value in plan.items()}
        return open_scan(writers.hdf5(tmp_path / "a.h5", datasets | {"exchange/data": STACK} | more))

    assert opened(6).angles_deg == pytest.approx(10 - 30.5 * np.arange(6))
    assert opened(6, **{"exchange/theta": ANGLES}).angles_deg == pytest.approx(ANGLES)
    scan = opened(7)
    assert (scan.angles_deg, scan.nominal.angle_step, codes(scan, "warning")) == (
        None,
        30.5,
        {"scanner-file"},
    )


def test_a_length_without_a_unit_is_not_guessed(tmp_path, h5py):
    with h5py.File(nxtomo(tmp_path / "scan.nx", h5py), "r+") as file:
        del file["entry/instrument/source/distance"].attrs["units"]
    scan = open_scan(tmp_path)
    assert scan.nominal.sod is scan.nominal.sdd is None and "no known unit" in scan.warnings[0]


@pytest.mark.parametrize(
    ("theta", "message"),
    [(ANGLES / 1000, "too little"), (ANGLES[:5], "5 angles"), (ANGLES * np.nan, "missing")],
)
def test_angles_in_doubt_are_not_used(tmp_path, theta, message):
    scan = open_scan(writers.hdf5(tmp_path / "scan.h5", {"exchange/data": STACK, "exchange/theta": theta}))
    assert scan.angles_deg is None and message in scan.warnings[0]


def test_one_of_several_datasets_must_be_named(tmp_path):
    path = writers.hdf5(tmp_path / "day.h5", {"beads/images": STACK, "bone/images": STACK[::-1]})
    with pytest.raises(InputError, match=r"/beads/images \(6, 50, 70\), /bone/images.*--dataset"):
        open_scan(path)
    with pytest.raises(InputError, match="has no dataset /beads"):
        open_scan(path, dataset="beads")
    assert_holds(open_scan(path, dataset="bone/images"), STACK[::-1])


@pytest.mark.parametrize("virtual", [False, True])
def test_links_to_other_files_are_named(tmp_path, h5py, virtual):
    (home := tmp_path / "scan").mkdir()
    for target, severity in (("pixels.h5", "note"), ("../elsewhere.h5", "warning")):
        writers.hdf5(home / target, {"images": STACK})
        with h5py.File(home / "master.nxs", "w") as file:
            if virtual:
                layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
                layout[:] = h5py.VirtualSource(target, "images", STACK.shape)
                file.create_virtual_dataset("entry/data", layout)
            else:
                file["entry/data"] = h5py.ExternalLink(target, "images")
        scan = open_scan(home)
        np.testing.assert_array_equal(scan.read(2), STACK[2])
        (said,) = (own for own in scan.findings if own.code == "linked-files")
        assert said.severity == severity and target.removeprefix("../") in said.message
        (home / target).unlink()
        with pytest.raises(InputError, match=target):
            open_scan(home)


def virtual(h5py, path, source):
    layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
    layout[:] = h5py.VirtualSource(source, "data", STACK.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("data", layout)
    return path


def test_virtual_datasets_are_followed_to_the_end_and_never_read_as_zeros(tmp_path, h5py):
    master = virtual(h5py, tmp_path / "master.h5", "day/camera.h5")
    top = virtual(h5py, tmp_path / "scan.nx", "master.h5")
    camera = writers.hdf5(tmp_path / "camera.h5", {"data": STACK})
    with pytest.raises(InputError, match=r"day/camera\.h5"):
        open_scan(top)
    virtual(h5py, master, str(tmp_path / "day/camera.h5"))  # HDF5 looks for an absolute path beside the file
    assert_holds(scan := open_scan(top), STACK)
    assert scan.paths == {top, master, camera}
    with pytest.raises(InputError, match="circle"):
        open_scan(virtual(h5py, master, "scan.nx"))


def test_the_paths_name_every_file_that_is_read(tmp_path):
    for name, write in (("scan", writers.raw_frames), ("flats", writers.mhd)):
        (tmp_path / name).mkdir()
        write(tmp_path / name, STACK)
    np.savetxt(angles := tmp_path / "angles.txt", ANGLES)
    scan = open_scan(tmp_path / "scan", flats=tmp_path / "flats/scan.mhd", angles=angles)
    assert scan.paths == set(tmp_path.rglob("*.*"))


@pytest.mark.parametrize("options", [{}, {"compression": "gzip"}])
def test_frames_that_were_never_written_are_not_read_as_zeros(tmp_path, h5py, options):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("data", STACK.shape, "u2", chunks=(1, 50, 70), **options)[:4] = STACK[:4]
    scan = open_scan(tmp_path)
    assert (len(scan), scan.views.tolist()) == (6, [0, 1, 2, 3]) and "never written" in scan.warnings[0]
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.create_dataset("data", (90_000, 16000, 16000), "f8", chunks=(1, 50, 70), **options)
    with pytest.raises(InputError, match="claims"):
        open_scan(tmp_path)


ZEISS = {
    "ImageInfo/Angles": ANGLES.astype("f4"),
    "ImageInfo/StoRADistance": np.full(6, -100, "f4"),
    "ImageInfo/DtoRADistance": np.full(6, 300, "f4"),
    "ImageInfo/PixelSize": np.float32(50),
    "ImageInfo/XrayGeometry": np.int32(1),
    "ReferenceData/DataType": np.int32(10),
    "ReferenceData/Image": FLATS[0].astype("f4"),
}


def test_zeiss_gives_its_flat_angles_and_lengths(tmp_path):
    assert_states(scan := open_scan(writers.txrm(tmp_path, STACK, ZEISS)), pixel=(0.2, 0.2))
    assert (scan.flat[0, 0], scan.nominal.scanner) == (900, "Zeiss")
    with_optics = {"ImageInfo/XrayGeometry": np.int32(2)}
    scan = open_scan(writers.txrm(tmp_path, STACK, ZEISS | with_optics))
    assert scan.nominal.sod is None


def test_zeiss_views_go_on_beyond_the_first_hundred(tmp_path, content):
    stack = np.arange(103, dtype="u2")[:, None, None] * np.ones((4, 6), "u2")
    scan = open_scan(writers.txrm(tmp_path, stack))
    assert [scan.read(view)[3, 5] for view in (0, 99, 100, 102)] == [0, 99, 100, 102]


def item(**attributes):
    """A DICOM sequence of one item."""
    need("pydicom")
    from pydicom import Dataset

    (data := Dataset()).update(attributes)
    return [data]


C_ARM = {"ImagerPixelSpacing": [0.3, 0.2], "DistanceSourceToPatient": 100, "DistanceSourceToDetector": 400}


def test_dicom_counts_its_angles_from_the_first(tmp_path):
    angles = {"PositionerPrimaryAngle": 5, "PositionerPrimaryAngleIncrement": (ANGLES - 5).tolist()}
    assert_states(open_scan(writers.dicom(tmp_path / "run.dcm", STACK, **C_ARM, **angles)))
    writers.dicom(tmp_path / "run.dcm", STACK, PositionerPrimaryAngle=5, PositionerPrimaryAngleIncrement=-30)
    assert open_scan(tmp_path).angles_deg.tolist() == [5, -25, -55, -85, -115, -145]


def test_enhanced_dicom_keeps_its_numbers_in_functional_groups(tmp_path):
    shared = item(
        FramePixelDataPropertiesSequence=item(ImagerPixelSpacing=[0.3, 0.2]),
        XRayGeometrySequence=item(DistanceSourceToIsocenter=100, DistanceSourceToDetector=400),
    )
    own = [item(PositionerPositionSequence=item(PositionerPrimaryAngle=angle))[0] for angle in ANGLES]
    writers.dicom(
        tmp_path / "run", STACK, SharedFunctionalGroupsSequence=shared, PerFrameFunctionalGroupsSequence=own
    )
    assert_states(open_scan(tmp_path))


@pytest.mark.parametrize(
    "name", ["IM{:04}", "1.2.840.113.7.{}.1.dcm", "1.2.840.113.7.{}", "{:x}9f3c1a77be02d4c5e6.dcm"]
)
def test_dicom_files_are_ordered_by_their_instance_numbers(tmp_path, name):
    for view, number in enumerate([4, 1, 6, 2, 5, 3]):
        stated = {"InstanceNumber": view + 1, "PositionerPrimaryAngle": ANGLES[view]}
        writers.dicom(tmp_path / name.format(number), STACK[view], **C_ARM, **stated)
    assert_states(open_scan(tmp_path))
    (tmp_path / name.format(6)).write_bytes((tmp_path / name.format(6)).read_bytes()[:3000])
    assert open_scan(tmp_path).views.tolist() == [0, 1, 3, 4, 5]


def test_distances_that_vary_from_frame_to_frame_are_not_used(tmp_path):
    own = [item(XRayGeometrySequence=item(DistanceSourceToIsocenter=100 + view))[0] for view in range(6)]
    scan = open_scan(writers.dicom(tmp_path / "run.dcm", STACK, PerFrameFunctionalGroupsSequence=own))
    assert scan.nominal.sod is None and "scanner-file" in codes(scan, "warning")


@pytest.mark.parametrize("kind", [{"Modality": "DX"}, {"SOPClassUID": "1.2.840.10008.5.1.4.1.1.13.1.5"}])
def test_the_distance_to_a_table_is_not_taken_for_sod(tmp_path, kind):
    scan = open_scan(writers.dicom(tmp_path / "run.dcm", STACK, **C_ARM, **kind))
    assert (scan.nominal.sod, scan.nominal.sdd) == (None, 400) and "scanner-file" in codes(scan, "warning")


def test_two_dicom_series_under_one_name_are_refused(tmp_path):
    for view, frame in enumerate(STACK):
        writers.dicom(tmp_path / f"IM{view}.dcm", frame, SeriesInstanceUID=f"1.2.{view // 3}")
    with pytest.raises(InputError, match="more than one DICOM series"):
        open_scan(tmp_path)


def test_dicom_values_lose_their_spare_bits_and_are_rescaled(tmp_path):
    writers.dicom(tmp_path / "run.dcm", STACK, BitsStored=12, HighBit=11, RescaleSlope=2, RescaleIntercept=-9)
    assert_holds(open_scan(tmp_path), (STACK % 4096).astype("f4") * 2 - 9)


def test_a_spacing_that_may_be_the_objects_is_used_with_a_warning(tmp_path):
    scan = open_scan(writers.dicom(tmp_path / "run.dcm", STACK, PixelSpacing=[0.3, 0.2]))
    assert scan.nominal.pixel_size == (0.2, 0.3) and "may refer to the object" in scan.warnings[0]


def test_fits_is_scaled_and_gives_only_a_pixel_size_with_a_unit(tmp_path):
    fits = writers.fits_module()
    unit = fits.PrimaryHDU((STACK // 2).astype("i2"), do_not_scale_image_data=True)
    unit.header.update(BSCALE=0.5, BZERO=10, XPIXSZ=13.5, YPIXSZ=13.5)
    unit.writeto(tmp_path / "scan.fits")
    assert_holds(scan := open_scan(tmp_path), (STACK // 2).astype("f4") / 2 + 10)
    assert scan.nominal.pixel_size is None
    unit.header.update(CDELT1=200, CUNIT1="um", CDELT2=0.3, CUNIT2="mm")
    fits.HDUList([unit, fits.ImageHDU(FLATS, name="FLAT")]).writeto(tmp_path / "scan.fits", overwrite=True)
    scan = open_scan(tmp_path)
    assert (len(scan), scan.flat[0, 0], scan.nominal.pixel_size) == (6, 900, (0.2, 0.3))


def test_masks_and_uncertainties_in_fits_are_no_views(tmp_path):
    need("astropy")
    from astropy.nddata import CCDData, StdDevUncertainty

    for path, frame in writers.each(tmp_path, STACK, "fits"):
        CCDData(frame, unit="adu", mask=frame < 9, uncertainty=StdDevUncertainty(frame**0.5)).write(path)
    assert_holds(open_scan(tmp_path), STACK)


def test_metaimage_gives_a_spacing_that_somebody_has_set(tmp_path):
    writers.mha(tmp_path, STACK.astype("i4"), ElementSpacing="1 1 1")
    assert_holds(scan := open_scan(tmp_path), STACK.astype("i4"))
    assert scan.nominal.pixel_size is None
    writers.mha(tmp_path, STACK, ElementSpacing="0.2 0.3 1")
    assert open_scan(tmp_path).nominal.pixel_size == (0.2, 0.3)


def test_a_metaimage_header_describes_its_raw_file_and_names_a_missing_one(tmp_path):
    writers.mhd(tmp_path, STACK)
    assert_holds(open_scan(tmp_path / "scan.raw"), STACK)
    assert "linked-files" in codes(open_scan(tmp_path / "scan.mhd"), "note")
    (tmp_path / "scan.raw").unlink()
    with pytest.raises(InputError, match=r"scan\.raw, which is missing"):
        open_scan(tmp_path)


def test_a_file_that_states_its_lengths_needs_no_flag(tmp_path):
    stack = np.array([tifffile.imread(path) for path in sorted((ROOT / "testdata/scan").glob("*.tif"))])
    stated = C_ARM | {"ImagerPixelSpacing": [0.4, 0.4], "PositionerPrimaryAngleIncrement": 12}
    result = projcal.calibrate(writers.dicom(tmp_path / "run.dcm", stack, **stated))
    assert (result.unit, result.geometry.sod) == ("mm", 100)
    assert result.geometry.sdd == pytest.approx(300, abs=0.5)
    assert "sdd-contradicts-scanner" in codes(result, "doubt")
