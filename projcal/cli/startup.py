"""The one setting that the command makes for its process."""

import os


def limit_blas_threads() -> None:
    """projcal runs its own threads on small matrices, and those of BLAS would only spin beside them.

    BLAS reads the setting as numpy is imported, so this must come first.
    """
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
