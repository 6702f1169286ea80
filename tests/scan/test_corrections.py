"""Shifts and exposure times that files state. The truth is a picture drawn where it belongs."""

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import shift

import projcal
from projcal.scan import open_scan
from tests.scan import writers
from tests.scan.test_every_format import ROOT, assert_calibrates_truly
from tests.scan.test_statements import codes

VIEWS, SHAPE, DARK = 24, (48, 64), 500
RNG = np.random.default_rng(1)
ANGLES = np.linspace(0, 360, VIEWS)
FLAT = (DARK + 20000 * RNG.uniform(0.93, 1.07, SHAPE)).astype("u2")
FLAT[20, 30] = DARK  # a dead pixel
DARKS = np.full((1, *SHAPE), DARK, "u2")
JITTER = RNG.uniform(-4, 4, (VIEWS, 2))
JITTER[0] = 0
DRIFT = np.linspace([0, 0], [3, -2.5], VIEWS)


def attenuation(displaced=0.0):
    """Two blobs that circle the axis, in pictures that are `displaced` by (views, 2) pixels."""
    x, y = np.indices(SHAPE)[::-1, None] - np.broadcast_to(displaced, (VIEWS, 2)).T[..., None, None]
    swing = np.sin(np.radians(ANGLES))[:, None, None]
    return sum(np.exp(-((x - 32 - r * swing) ** 2 + (y - row) ** 2) / 24) for r, row in ((12, 17), (-7, 31)))


def counts(displaced=0.0, exposure=1.0):
    light = np.reshape(exposure, (-1, 1, 1)) * (FLAT - DARK) * np.exp(-attenuation(displaced))
    return np.rint(DARK + light).astype("u2")


def error(scan):
    exposure = projcal.expose(scan)
    return np.abs(
        [exposure.line_integrals(scan.read(view)) for view in scan.views] - attenuation()[scan.views]
    ).max()


def zeiss(folder, frames, **streams):
    more = {"ReferenceData/Image": FLAT, "ReferenceData/DataType": np.int32(5)}
    return writers.txrm(folder, frames, more | streams)


def zeiss_shifted(folder):
    shifts = {f"Alignment/{axis}-Shifts": -own.astype("f4") for axis, own in zip("XY", JITTER.T, strict=True)}
    return open_scan(zeiss(folder, counts(JITTER), **shifts), darks=DARKS)


def exchange(folder, frames, stated, **more):
    datasets = {"data": frames, "data_white": FLAT[None], "data_dark": DARKS, "theta": ANGLES} | more
    datasets |= {"data_shift_x": stated[:, 0], "data_shift_y": stated[:, 1]}
    return writers.hdf5(folder / "scan.h5", {f"exchange/{name}": own for name, own in datasets.items()})


def nxtomo(folder, frames, datasets, attributes=(), flat=FLAT):
    every = {
        "instrument/detector/data": np.concatenate([DARKS, flat[None], frames]),
        "instrument/detector/image_key": [2, 1, *[0] * VIEWS],
    } | datasets
    units = {name: {"units": "mm"} for name in datasets if name.endswith(("translation", "size", "distance"))}
    attributes = {f"entry/{name}": own for name, own in (units | dict(attributes)).items()}
    return writers.hdf5(folder / "scan.nx", {f"entry/{name}": own for name, own in every.items()}, attributes)


def test_zeiss_shifts_move_the_sample_and_not_the_detectors_pattern(tmp_path):
    scan = zeiss_shifted(tmp_path)
    assert error(scan) < 0.03 and "stated-shifts" in codes(scan, "note") and not scan.warnings
    np.testing.assert_array_equal(scan.flat, FLAT)


@pytest.fixture(scope="module")
def shifted(tmp_path_factory):
    return zeiss_shifted(tmp_path_factory.mktemp("scan"))


def ranges(length):
    return st.lists(st.integers(0, length), min_size=2, max_size=2).map(sorted)


@settings(max_examples=60)
@given(st.integers(0, VIEWS - 1), ranges(SHAPE[0]), ranges(SHAPE[1]))
def test_a_window_of_a_shifted_view_is_a_slice_of_it(shifted, view, rows, columns):
    (window,) = shifted.read_windows(view, [rows + columns])
    np.testing.assert_allclose(
        window, shifted.read(view)[slice(*rows), slice(*columns)], rtol=1e-5, strict=True
    )


def test_a_window_of_a_shifted_view_costs_few_rows(tmp_path):
    scan = zeiss_shifted(tmp_path)
    scan.read(0)
    before = scan.bytes_read
    scan.read_windows(3, [[20, 24, 0, 9]])
    assert scan.bytes_read - before <= (4 + 7) * SHAPE[1] * 2


@pytest.mark.parametrize("moved", [JITTER, DRIFT], ids=["jitter", "drift"])
@pytest.mark.parametrize("signs", [(1, 1), (-1, -1), (1, -1)])
def test_the_views_settle_a_sign_that_data_exchange_leaves_open(tmp_path, moved, signs):
    scan = open_scan(exchange(tmp_path, counts(moved), moved * signs))
    assert error(scan) < 0.03 and not scan.warnings


@pytest.mark.parametrize("stated", [JITTER, DRIFT], ids=["jitter", "drift"])
def test_shifts_that_were_undone_already_are_not_undone_twice(tmp_path, stated):
    scan = open_scan(exchange(tmp_path, counts(), stated))
    np.testing.assert_array_equal(scan.read(9), counts()[9], strict=True)
    assert "stated-shifts" in codes(scan, "warning")


def test_a_sign_that_nothing_tells_is_not_guessed(tmp_path):
    sideways = DRIFT * [1, 0]
    scan = open_scan(exchange(tmp_path, counts(sideways), sideways, theta=np.zeros(VIEWS)))
    np.testing.assert_array_equal(scan.read(9), counts(sideways)[9], strict=True)
    assert "stated-shifts" in codes(scan, "warning")


def test_dithered_beads_give_the_true_geometry(tmp_path):
    still = open_scan(ROOT / "testdata/scan")
    moved = np.random.default_rng(2).uniform(-3, 3, (len(still), 2))
    frames = [shift(still.read(view), own[::-1], float, mode="nearest") for view, own in enumerate(moved)]
    datasets = {"data": np.array(frames), "data_shift_x": moved[:, 0], "data_shift_y": moved[:, 1]}
    path = writers.hdf5(tmp_path / "a.h5", {f"exchange/{name}": own for name, own in datasets.items()})
    assert not open_scan(path).warnings
    assert_calibrates_truly(path)


def test_views_that_were_corrected_already_do_not_take_on_the_flats_pattern(tmp_path):
    scan = open_scan(exchange(tmp_path, np.exp(-attenuation(JITTER)).astype("f4"), JITTER))
    np.testing.assert_allclose(-np.log(scan.read(5)), attenuation()[5], atol=0.01)


@pytest.mark.parametrize("row", ["bone{view:04}.tif, {x:.2f}, {y:.2f}", "{view};{x:.2f};{y:.2f}"])
def test_skyscans_table_is_applied(tmp_path, row):
    for view, frame in enumerate((20000 * np.exp(-attenuation(JITTER))).astype("u2")):
        tifffile.imwrite(tmp_path / f"bone{view:04}.tif", frame)
    log = "[System]\nScanner=SkyScan1272\n[Acquisition]\nFilename Prefix=bone\nFlat Field Correction=ON\n"
    (tmp_path / "bone.log").write_text(log)
    rows = [row.format(view=view, x=x, y=y) for view, (x, y) in enumerate(JITTER)]
    (table := tmp_path / "bone_TS.csv").write_text("\n".join(["Shifts", "Projection, X, Y", *rows]))
    assert error(scan := open_scan(tmp_path)) < 0.02 and {table, tmp_path / "bone.log"} < scan.paths
    table.write_text("\n".join(rows[:-1]))
    assert "stated-shifts" in codes(scan := open_scan(tmp_path), "warning") and scan.dtype == "u2"


CONE = {f"instrument/detector/{axis}_pixel_size": 0.2 for axis in "xy"}
CONE |= {"instrument/source/distance": -100, "instrument/detector/distance": 300}


@pytest.mark.parametrize(("entry", "axes"), [({}, "xy"), ({"version": 1.3}, "yz")], ids=["NeXus", "ESRF"])
@pytest.mark.parametrize("flipped", [False, True])
@pytest.mark.parametrize("moved", [JITTER, DRIFT * [1, 0]], ids=["jitter", "drift"])
def test_nxtomos_translations_are_undone(tmp_path, entry, axes, flipped, moved):
    left_up = 7 - moved * [-1 if flipped else 1, 1] * 0.2 / 4
    datasets = {
        f"sample/{axis}_translation": np.r_[0, 30, own] for axis, own in zip(axes, left_up.T, strict=True)
    }
    datasets |= CONE | {"instrument/detector/x_flipped": flipped}
    scan = open_scan(nxtomo(tmp_path, counts(moved), datasets, {"": entry}))
    assert error(scan) < 0.03 and "stated-shifts" in codes(scan, "warning")


@pytest.mark.parametrize("lengths", [CONE, {}], ids=["helical", "no pixel size"])
def test_travel_that_no_shift_undoes_is_left_to_the_geometry(tmp_path, lengths):
    scan = open_scan(
        nxtomo(tmp_path, counts(), lengths | {"sample/y_translation": np.linspace(0, 2, VIEWS + 2)})
    )
    np.testing.assert_array_equal(scan.read(9), counts()[9], strict=True)
    assert "stated-shifts" in codes(scan, "warning")


TIMES = np.resize([1.0, 1.0, 1.5, 0.6, 1.0], VIEWS)
LONG_FLAT = (DARK + 2 * (FLAT - DARK)).astype("u2")


def zeiss_timed(folder):
    streams = {"ReferenceData/Image": LONG_FLAT, "ReferenceData/ExpTime": np.float32(2)}
    path = zeiss(folder, counts(exposure=TIMES), **streams, **{"ImageInfo/ExpTimes": TIMES.astype("f4")})
    return open_scan(path, darks=DARKS)


def nxtomo_timed(folder):
    times = {"instrument/detector/count_time": np.r_[1, 2, TIMES]}
    return open_scan(nxtomo(folder, counts(exposure=TIMES), times, flat=LONG_FLAT))


def nxtomo_with_one_time_lost(folder):
    times = {"instrument/detector/count_time": np.r_[1, 2, 0, TIMES[1:]]}
    return open_scan(nxtomo(folder, counts(exposure=TIMES), times, flat=LONG_FLAT))


def fits_timed(folder):
    fits, names = writers.fits_module(), ["dark", "flat", *(f"p_{view}" for view in range(VIEWS))]
    for name, frame, time in zip(
        names, [*DARKS, LONG_FLAT, *counts(exposure=TIMES)], [1, 2, *TIMES], strict=True
    ):
        fits.writeto(folder / f"{name}.fits", frame, fits.Header({"EXPTIME": time}))
    return open_scan(folder)


@pytest.mark.parametrize("timed", [zeiss_timed, nxtomo_timed, nxtomo_with_one_time_lost, fits_timed])
def test_views_and_flats_are_brought_to_one_exposure_time(tmp_path, timed):
    scan = timed(tmp_path)
    assert error(scan) < 0.03 and "exposure-times" in codes(scan, "note")
    np.testing.assert_allclose(scan.flat, FLAT)
