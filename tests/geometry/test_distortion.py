from dataclasses import replace

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import projcal
from projcal.geometry import Distortion, Seam

SEAMS = (
    Seam(axis="x", at=29.5, step=(2.0, 0.3)),
    Seam(axis="x", at=129.5, step=(1.5, 0.0)),
    Seam(axis="y", at=99.5, step=(0.0, 3.0)),
)


def drawn(seed, seams=SEAMS):
    polynomial = np.random.default_rng(seed).normal(0, 2, (2, 4, 4))
    covered = np.array([[0.0, 0], [100, 0], [100, 80], [0, 80]])
    return Distortion(
        columns=200, rows=160, polynomial=polynomial, seams=seams, kinds=("x",), covered=covered
    )


def test_the_polynomial_counts_in_half_diagonals_from_the_middle():
    polynomial = np.zeros((2, 3, 3))
    polynomial[1, 2, 1] = 8
    distortion = Distortion(columns=80, rows=60, polynomial=polynomial)
    assert distortion.to_ideal([39.5 + 25, 29.5 - 25]) == pytest.approx([64.5, 4.5 - 1])


def test_the_middle_tile_stays_and_a_gap_belongs_to_its_seam():
    tiles = Distortion(columns=200, rows=160, seams=SEAMS)
    assert tiles.to_ideal([[10, 10], [100, 80], [150, 120]]).tolist() == [[8, 9.7], [100, 80], [151.5, 123]]
    assert tiles.to_stored([130.2, 101]) == pytest.approx([129.5, 99.5])


@given(st.integers(0, 1000))
def test_the_map_and_the_inverse_agree_with_the_model(seed):
    distortion, stored = drawn(seed), np.dstack(np.meshgrid(np.arange(0, 200, 7), np.arange(0, 160, 7)))
    ideal = distortion.to_ideal(stored)
    np.testing.assert_allclose(np.dstack(distortion.to_map()[:, ::7, ::7]), ideal - stored, atol=1e-5)
    np.testing.assert_allclose(distortion.to_stored(ideal), stored, atol=1e-4)


def test_a_distortion_is_stored_whole_and_its_map_does_not_outlive_it(tmp_path):
    plain = projcal.load("testdata/scan/truth.json")
    replace(plain, distortion=drawn(0)).save(tmp_path)
    again = projcal.load(tmp_path).distortion
    assert again.to_dict() == drawn(0).to_dict() and again.covered_share == 0.25
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "distortion.tif"), again.to_map())
    plain.save(tmp_path)
    assert not (tmp_path / "distortion.tif").exists()


def test_a_file_of_that_name_from_elsewhere_is_kept(tmp_path):
    tifffile.imwrite(tmp_path / "distortion.tif", np.zeros((4, 4)))
    projcal.load("testdata/scan/truth.json").save(tmp_path)
    assert (tmp_path / "distortion.tif").exists()
