import os

from hypothesis import settings

# The matrices are small, so BLAS's threads only get in the way of tests that run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
