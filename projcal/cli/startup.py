"""What a process that runs nothing but the command may change for itself, to start sooner."""

from __future__ import annotations

import atexit
import ctypes
import gc
import os
import sys

from projcal.cli.quick_imports import QuickFinder

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # as in malloc.h
LARGEST_KEPT_BYTES = 2**25  # the most that glibc allows


def tune_fresh_process() -> None:
    """Leave alone a program that has loaded numpy, since that is one that only calls `main`."""
    if "numpy" in sys.modules:
        return
    # projcal runs its own threads on small matrices, and BLAS's would only spin beside them.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # The imports make a great many objects and no garbage; searching them costs a tenth of a run.
    gc.set_threshold(400_000)
    atexit.register(gc.freeze)
    _keep_freed_memory()
    sys.meta_path.insert(0, QuickFinder())


def _keep_freed_memory() -> None:
    """glibc hands each freed frame back to the system, and the next one is cleared again page by page."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_BYTES)
        mallopt(M_TRIM_THRESHOLD, 4 * LARGEST_KEPT_BYTES)
