"""`align` from an earlier calibration measures the drift, and keeps the rest."""

import numpy as np
import pytest

import projcal
from projcal.findings import doubt
from tests.alignment.samples import Sample, assert_sound, core, cylinder, wide_core
from tests.exporters.cases import calibration, scanner

DRIFT = np.array([2.6, -1.7])


def earlier(sample, views=12, sense=1, **changes):
    """What beads showed before the picture moved by DRIFT."""
    now = sample.geometry
    values = {name: getattr(now, name) for name in ("sdd", "sod", "slant", "tilt", "rotation")}
    values |= {"shift_h": now.shift_h + DRIFT[0], "shift_v": now.shift_v + DRIFT[1]}
    sizes = {"columns": now.detector.columns, "rows": now.detector.rows}
    return calibration(scanner(**values | sizes | changes), sense * np.arange(views) * 360 / views)


@pytest.mark.parametrize(
    ("sample", "most_blur"),
    [
        (Sample(), 0.02),
        (Sample(wide_core, {"shift_h": 42.0}), 0.15),
        (Sample(changes={"columns": 104, "rows": 128, "rotation": -89.9}), 0.02),
    ],
)
def test_the_drift_is_measured_and_the_rest_is_kept(sample, most_blur):
    start = earlier(sample)
    result = projcal.align(sample.scan(), start=start)
    assert_sound(sample, result, most_blur)
    assert all(
        result.parameters[name] == start.parameters[name]
        for name in ("sdd", "sod", "slant", "tilt", "rotation")
    )
    assert not result.warnings


def test_a_centred_cylinder_is_enough_to_find_the_axis_again():
    sample = Sample(cylinder)
    result = projcal.align(sample.scan(), start=earlier(sample), angle_step=4)
    assert_sound(sample, result, 0.3)
    assert (
        result.parameters["shift_v"].status == "assumed" and "unknown amount down or up" in result.summary()
    )


def test_the_summary_says_how_far_the_picture_moved():
    result = projcal.align(Sample().scan(), start=earlier(Sample()))
    assert result.provenance["drift_px"] == pytest.approx(DRIFT, abs=0.2)
    assert "moved 2.6" in result.summary() and "px right" in result.summary() and "px up" in result.summary()


@pytest.mark.parametrize("options", [{}, {"pixel_size": 0.5}, {"binning": 2}])
def test_the_sample_may_be_binned(options):
    sample, now = Sample(), Sample().geometry
    fine = {"columns": 256, "rows": 208, "pixel_size": (0.25, 0.25)}
    start = earlier(
        sample, **fine, shift_h=2 * (now.shift_h + DRIFT[0]), shift_v=2 * (now.shift_v + DRIFT[1])
    )
    result = projcal.align(sample.scan(), start=start, **options)
    assert_sound(sample, result, 0.02)
    assert result.provenance["drift_px"] == pytest.approx(DRIFT, abs=0.2)


def test_the_sample_may_be_cropped_and_turn_the_other_way():
    sample, now = Sample(), Sample().geometry
    start = earlier(
        sample,
        sense=-1,
        columns=160,
        rows=120,
        shift_h=now.shift_h + DRIFT[0] + 6,
        shift_v=now.shift_v + DRIFT[1] + 3,
    )
    with pytest.raises(projcal.ExportError, match="--crop"):
        projcal.align(sample.scan(), start=start)
    result = projcal.align(sample.scan(), start=start, crop=(10, 5, 128, 104))
    assert_sound(sample, result, 0.02)
    assert (
        result.provenance["drift_px"] == pytest.approx(DRIFT, abs=0.2) and "the other way" in result.summary()
    )


def test_a_short_scan_takes_the_angles_of_a_calibration_with_as_many_views():
    sample = Sample(angles=2.5 * np.arange(84))
    start = calibration(earlier(sample).geometry, sample.angles)
    assert_sound(sample, projcal.align(sample.scan(), start=start), 0.03)


def test_the_calibration_of_another_set_up_is_doubted():
    result = projcal.align(Sample().scan(), start=earlier(Sample(), rotation=-0.5))
    assert [own.code for own in result.findings if own.severity == "doubt"] == ["start-contradicted"]
    assert (
        "further than by drift"
        in projcal.align(Sample().scan(), start=earlier(Sample(), shift_h=-20.0)).warnings[0]
    )


def test_a_slant_that_has_changed_is_doubted():
    sample = Sample(core, {"slant": -3.0})
    assert "slant has changed" in projcal.align(sample.scan(), start=earlier(sample, slant=1.5)).warnings[0]


def test_the_earlier_axis_serves_where_no_search_would_find_it():
    sample = Sample(core, {"rotation": 30.0})
    assert_sound(sample, projcal.align(sample.scan(), start=earlier(sample)), 0.05)


def test_a_doubt_of_the_earlier_calibration_stays():
    start = calibration(earlier(Sample()).geometry, findings=(doubt("poor-fit", "The fit is poor."),))
    result = projcal.align(Sample().scan(), start=start)
    assert result.doubtful and "The fit is poor." in " ".join(result.warnings)
