import gc
import os

import pytest
from hypothesis import settings

# The matrices are small, so BLAS's threads only get in the way of tests that run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The libraries hold millions of objects, which the collector would search again and again.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.get_closest_marker("study") and os.environ.get("PROJCAL_STUDIES") != "1":
        pytest.skip("a study of many scans; set PROJCAL_STUDIES=1")
