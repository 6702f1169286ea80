import numpy as np
import pytest

from projcal.detection.blobs import find_blobs
from projcal.detection.search import Search
from projcal.tracking.linking.candidates import ROUGH_ERROR
from tests.detection.shadows import ball


@pytest.mark.parametrize("radius", [27, 30])
def test_the_rim_of_an_opaque_ball_makes_no_spots_of_its_own(radius):
    attenuation = -np.log(ball((100, 100), 50.3, 49.6, radius, opacity=8) + 0.04)
    blobs = find_blobs(attenuation, search=Search())
    np.testing.assert_allclose(blobs[:, :2], [[50.3, 49.6]], atol=ROUGH_ERROR * radius)
