"""`align` on samples and scans of many kinds."""

import numpy as np
import pytest

from tests.alignment.samples import Sample, assert_sound, core, wide_core

LYING = {"columns": 104, "rows": 128}
KINDS = {
    "lumps": (Sample(), 0.03),
    "core": (Sample(core), 0.05),
    "clockwise": (Sample(angles=-4.0 * np.arange(91)), 0.03),
    "short": (Sample(angles=2.5 * np.arange(82)), 0.05),
    "half a turn": (Sample(angles=2.0 * np.arange(91)), 0.1),
    "two turns": (Sample(angles=7.0 * np.arange(103)), 0.03),
    "few views": (Sample(angles=12.0 * np.arange(30)), 0.1),
    "no flats": (Sample(flats=False), 0.05),
    "short, no flats": (Sample(angles=2.5 * np.arange(84), flats=False), 0.15),
    "noisy": (Sample(photons=100), 0.2),
    "hardened": (Sample(hardening=0.5), 0.08),
    "much hardened": (Sample(hardening=0.85, changes={"shift_v": -6.0}), 0.007),
    "truncated": (Sample(wide_core), 0.15),
    "truncated and short": (Sample(wide_core, angles=2.5 * np.arange(90)), 0.3),
    "half-fan": (Sample(wide_core, {"shift_h": -42.0}), 0.3),
    "half-fan, no flats": (Sample(wide_core, {"shift_h": 42.0}, flats=False), 0.3),
    "mount": (Sample(mount=True), 0.05),
    "mount, short": (Sample(mount=True, angles=2.5 * np.arange(84)), 0.15),
    "lying": (Sample(changes=LYING | {"rotation": 88.5}), 0.03),
    "lying the other way": (Sample(changes=LYING | {"rotation": -87.0}), 0.03),
    "turned": (Sample(changes={"rotation": -8.0}), 0.03),
    "oblong pixels": (Sample(changes={"pixel_size": (0.5, 0.6)}), 0.03),
    "source far down": (Sample(core, {"shift_v": -38.0}), 0.1),
    "aligned": (
        Sample(changes=dict.fromkeys(["shift_h", "shift_v", "slant", "tilt", "rotation"], 0.0), photons=1000),
        0.05,
    ),
    "wide cone": (Sample(changes={"sdd": 80.0, "sod": 32.0}), 0.08),
    "narrow cone": (Sample(changes={"sdd": 1000.0, "sod": 400.0}), 0.05),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_volume_is_sharp_and_the_deviations_hold(kind):
    sample, most_blur = KINDS[kind]
    assert_sound(sample, sample.aligned(angle_step=abs(sample.angles[1])), most_blur)


def test_a_mirrored_scan_gives_an_unmirrored_volume_if_it_is_said_to_be_one():
    sample = Sample(changes={"mirrored": True})
    assert_sound(sample, sample.aligned(mirrored=True), 0.03)


def test_listed_angles_may_come_in_any_order():
    sample = Sample(angles=137.5078 * np.arange(89) % 360)
    assert_sound(sample, sample.aligned(angles=sample.angles), 0.05)


@pytest.mark.parametrize("seed", range(1, 7))
def test_random_scanners_and_samples_keep_their_word(seed):
    rng = np.random.default_rng([13, seed])
    changes = dict(
        zip(
            ["slant", "tilt", "rotation", "shift_h", "shift_v"],
            rng.uniform(-1, 1, 5) * [2, 2, 3, 10, 5],
            strict=True,
        )
    )
    build = [Sample.build, core, wide_core][seed % 3]
    angles = rng.choice([-4.0, 4.0]) * np.arange(90)
    sample = Sample(build, changes, angles, 10 ** rng.uniform(3, 4.5), flats=seed % 2 == 0, seed=seed)
    assert_sound(sample, sample.aligned(), 0.3)
