import warnings
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal.cli import main
from projcal.exporters import ExportWarning
from projcal.simulation import make_scene, simulate_frames, true_calibration
from tests.exposure.samples import DARK, GAIN, OPEN, SHAPE, VIEWS, body, counts, error, measured, references

ALIGNED = {"shift_h": 0, "shift_v": 0, "slant": 0, "tilt": 0, "rotation": 0}
CALIBRATION = true_calibration(make_scene(detector=SHAPE[::-1], views=VIEWS, **ALIGNED))


def exposed(frames, *, flats=None, darks=None, **options):
    """The line integrals, and the codes of the warnings."""
    scan = projcal.open_scan(frames, flats=flats, darks=darks)
    exposure = projcal.expose(scan, **options)
    codes = {finding.code for finding in exposure.findings if finding.severity != "note"}
    return np.array([exposure.line_integrals(scan.read(view)) for view in scan.views]), codes


def saved(folder, frames, **beside):
    folder.mkdir()
    for name, image in ({f"proj_{view:03}": frame for view, frame in enumerate(frames)} | beside).items():
        tifffile.imwrite(folder / f"{name}.tif", image)
    return folder


@given(st.floats(0.3, 7), st.sampled_from([30.0, 45.0, 70.0, 300.0]), st.sampled_from(["u2", "i4", "f4"]))
def test_flats_are_applied_however_dense_and_wide_the_sample(peak, radius_px, dtype):
    true = body(peak, radius_px)
    found, codes = exposed(counts(true, GAIN).astype(dtype), **references())
    assert error(found, true) < 0.03 and not codes


@pytest.mark.filterwarnings("error")
def test_read_and_rectify_keep_the_flats_of_a_sample_that_passes_under_five_percent(tmp_path):
    true = body(3.6, 300)
    beside = {"flat_0": np.uint16(DARK + OPEN * GAIN), "dark_0": np.full(SHAPE, DARK, np.uint16)}
    folder = saved(tmp_path / "sample", counts(true, GAIN), **beside)
    assert error(projcal.export(CALIBRATION, to="matrices").read(folder), true) < 0.01
    with pytest.warns(UserWarning, match="cannot check"):
        ideal = projcal.rectify(CALIBRATION, folder, tmp_path / "out", angle_step=30)
    assert error(tifffile.imread(sorted((tmp_path / "out").glob("*.tif"))), true) < 0.01
    assert "flats and darks applied" in ideal.summary()


@pytest.fixture(scope="module", params=["transmission", "attenuation"])
def float_calibration(request):
    passed = simulate_frames(make_scene(detector=SHAPE[::-1], views=VIEWS, markers=3, marker_diameter=0.5))
    passed = np.float32(passed / passed.max())
    return projcal.calibrate(passed if request.param == "transmission" else -np.log(passed))


@pytest.mark.parametrize("peak", [0.4, 1.0, 1.5, 4.0])
@pytest.mark.parametrize("stored", [lambda p: p, lambda p: np.exp(-p)], ids=["attenuation", "transmission"])
@pytest.mark.filterwarnings("error")
def test_a_sample_is_read_by_its_own_values_whatever_the_beads_had(float_calibration, stored, peak):
    found = projcal.export(float_calibration, to="matrices").read(stored(measured(body(peak))))
    assert error(found, body(peak)) < 0.01


@pytest.mark.parametrize("peak", [0.8, 3.6])
@pytest.mark.parametrize("stored", [lambda p: p, lambda p: np.exp(-p)], ids=["attenuation", "transmission"])
def test_a_corrected_sample_that_shows_no_air_keeps_its_scale(stored, peak):
    assert error(exposed(stored(measured(body(peak, 56))))[0], body(peak, 56)) < 0.01


def test_transmissions_without_air_are_a_guess_that_is_named():
    assert "open-beam-assumed" in exposed(np.exp(-measured(body(3.6, 56))))[1]


def test_counts_scaled_to_one_take_their_air_for_the_open_beam():
    found, codes = exposed(np.float32((counts(body(1.5)) - DARK) / 65535))
    assert error(found, body(1.5)) < 0.01 and "open-beam-assumed" in codes


@pytest.mark.parametrize(("bits", "with_flats"), [(8, False), (16, False), (16, True)])
def test_a_negative_of_a_sample_is_turned_round(bits, with_flats):
    true, white = body(1.5), 2**bits - 1
    frames = np.uint16(white - (counts(true, GAIN if with_flats else 1) - DARK) * (white / 65535))
    flats = white - OPEN * GAIN if with_flats else None
    assert error(exposed(frames.astype(f"u{bits // 8}"), flats=flats)[0], true) < 0.03


def test_a_collimator_does_not_make_counts_a_negative():
    frames = counts(body(0.5, 20))
    frames[:, :, :9] = frames[:, :, -9:] = frames[:, :7] = frames[:, -7:] = DARK
    assert projcal.expose(projcal.open_scan(frames)).values == "counts"


def test_attenuation_in_whole_numbers_is_said_to_have_no_scale():
    found, codes = exposed(np.uint16(9000 * measured(body(1.5)).clip(0)))
    assert np.corrcoef(found.ravel(), body(1.5).ravel())[0, 1] > 0.999 and "unknown-scale" in codes


def test_views_that_show_nothing_of_their_polarity_say_so_until_it_is_given():
    even = np.float32(0.5 + np.random.default_rng(0).normal(0, 0.001, (VIEWS, *SHAPE)))
    assert "polarity-guessed" in exposed(even)[1]
    found, codes = exposed(even, values="attenuation")
    assert error(found, 0.5) < 0.001 and not codes
    found, codes = exposed(even, values="counts", open_beam=2)
    assert error(found, np.log(4)) < 0.001 and not codes


def test_flats_beside_corrected_views_are_set_aside_with_a_warning_unless_they_are_named(tmp_path):
    true = body(1.5)
    folder = saved(tmp_path / "scan", measured(true), flat_0=np.uint16(OPEN * GAIN))
    found, codes = exposed(folder)
    assert error(found, true) < 0.01 and codes == {"flats-not-applied"}
    found, codes = exposed(measured(true - np.log(GAIN)), flats=folder / "flat_0.tif")
    assert np.ptp((found - true).mean(axis=(0, 1))) < 0.01 and codes == {"flats-scaled"}


def test_a_flat_in_attenuation_is_subtracted():
    found, codes = exposed(measured(body(1.5) - np.log(GAIN)), flats=-np.log(GAIN))
    assert error(found, body(1.5)) < 0.01 and not codes


@pytest.mark.parametrize("flats", [GAIN, DARK + OPEN * GAIN / 4], ids=["map of gains", "shorter exposure"])
def test_a_flat_that_is_darker_than_the_views_is_scaled_up_with_a_warning(flats):
    found, codes = exposed(counts(body(1.5), GAIN), flats=flats, darks=np.full(SHAPE, DARK))
    assert error(found, body(1.5)) < 0.04 and np.ptp((found - body(1.5)).mean(axis=(0, 1))) < 0.01
    assert codes == {"flats-scaled"}


def test_flats_that_are_far_brighter_than_the_air_are_named():
    true = body(1.5)
    found, codes = exposed(np.uint8((counts(true) - DARK) / 256 + 0.5), flats=np.full(SHAPE, OPEN))
    assert error(found, true) < 0.01 and codes == {"flats-scaled"}
    frames, summed = counts(true, GAIN) - DARK, 16 * OPEN * GAIN
    assert exposed(np.float32(frames), flats=summed)[1] == {"open-beam-assumed"}
    found, codes = exposed(np.float32(frames), flats=summed, open_beam=OPEN * np.quantile(GAIN, 0.9))
    assert error(found, true) < 0.01 and not codes


@pytest.mark.parametrize("radius_px", [36, 300])
@pytest.mark.parametrize("beside", [{"dark_0": 0}, {"flat_0": 1}, {"flat_0": 1, "dark_0": 0}], ids=str)
def test_a_flat_of_ones_and_a_dark_of_zeros_leave_attenuation_as_it_is(tmp_path, beside, radius_px):
    images = {name: np.full(SHAPE, value, np.float32) for name, value in beside.items()}
    found, codes = exposed(saved(tmp_path / "scan", measured(body(3.6, radius_px)), **images))
    assert error(found, body(3.6, radius_px)) < 0.01 and codes


@pytest.mark.parametrize("stored", [counts, measured])
def test_given_flats_that_show_no_beam_are_refused(stored):
    swapped = {"flats": references()["darks"], "darks": references()["flats"]}
    with pytest.raises(projcal.InputError, match="swap them back"):
        exposed(stored(body(1.5)), **swapped)


def test_swapped_flats_and_darks_in_the_folder_are_named_and_invert_nothing(tmp_path):
    swapped = {"flat_0": references()["darks"], "dark_0": references()["flats"]}
    found, codes = exposed(saved(tmp_path / "scan", counts(body(1.5)), **swapped))
    assert error(found, body(1.5)) < 0.05 and "flats-not-applied" in codes


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_the_negative_of_a_light_sample_keeps_its_scale(dtype):
    true, flat = body(0.3), np.full(SHAPE, 65535 - 60_000)
    found, _ = exposed(np.round(65535 - 60_000 * np.exp(-true)).astype(dtype), flats=flat)
    assert error(found, true) < 0.001


def test_a_negative_of_fewer_bits_than_its_type_states_its_white():
    found, codes = exposed(np.uint16(4095 - (counts(body(1.5)) - DARK) / 16))
    assert error(found, body(1.5)) < 0.01 and "unknown-scale" in codes


def test_a_light_sample_without_air_is_not_taken_for_air():
    assert error(exposed(np.exp(-measured(body(0.2, 300))), values="counts")[0], body(0.2, 300)) < 0.003


def test_small_float_counts_of_a_dense_sample_keep_their_flat():
    found, _ = exposed(np.float32((counts(body(5.6, 300), GAIN) - DARK) / 450), flats=100 * GAIN)
    assert error(found, body(5.6, 300)) < 0.02


def test_darks_that_were_subtracted_already_are_named():
    true = body(5.5, 300)
    found, codes = exposed(counts(true, GAIN) - DARK, **references())
    assert error(found, true) < 0.01 and codes == {"darks-not-applied"}


def test_given_flats_of_zeros_are_refused():
    with pytest.raises(projcal.InputError, match="--flats none"):
        exposed(counts(body(1.5)), flats=np.zeros(SHAPE))


def test_read_passes_each_warning_on_and_takes_the_overrides():
    export, frames = projcal.export(CALIBRATION, to="matrices"), np.exp(-measured(body(3.6, 56)))
    with pytest.warns(ExportWarning) as caught:
        export.read(frames)
    assert any("--open-beam" in str(warning.message) for warning in caught)
    with warnings.catch_warnings(action="error"):
        assert error(export.read(frames, values="counts", open_beam=np.e), body(3.6, 56) + 1) < 0.01


def test_the_rectify_command_says_what_it_chose_and_takes_the_overrides(tmp_path, capsys):
    CALIBRATION.save(tmp_path)
    folder = saved(tmp_path / "scan", np.exp(-measured(body(1.5))))
    command = ["rectify", str(tmp_path), str(folder), "-o", str(tmp_path / "out"), "--angle-step", "30"]
    assert main(command) == 0
    assert "Exposure: counts, with matter dark" in capsys.readouterr().out
    assert main([*command, "--values", "attenuation"]) == 0
    assert error(tifffile.imread(sorted((tmp_path / "out").glob("*.tif"))), np.exp(-body(1.5))) < 0.01


def test_what_a_calibration_recorded_holds_for_its_own_files_alone(tmp_path):
    folder, other = (saved(tmp_path / name, measured(body(1.5))) for name in ("own", "other"))
    recorded = {"scan": str(folder), "dtype": "float32", "polarity": "dark", "values": "attenuation"}
    export = projcal.export(replace(CALIBRATION, provenance=recorded), to="matrices")
    assert np.corrcoef(export.read(folder).ravel(), body(1.5).ravel())[0, 1] < -0.99
    assert error(export.read(other), body(1.5)) < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": "grey"}, "counts, negative, attenuation"),
        ({"values": "counts", "polarity": "bright"}, "Leave out the polarity"),
        ({"open_beam": 0}, "is no beam"),
        ({"open_beam": "air"}, "open_beam"),
    ],
)
def test_a_senseless_override_is_refused(options, message):
    with pytest.raises(projcal.InputError, match=message):
        exposed(counts(body(1.5)), **options)
