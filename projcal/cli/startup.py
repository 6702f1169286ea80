"""What a process that runs nothing but the command may change for itself, to start sooner."""

from __future__ import annotations

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

# trackpy and scipy import these for work that projcal seldom or never gives them.
SELDOM_USED = (
    "numpy.f2py",
    "numpy.testing",
    "scipy.spatial.transform",
    "scipy.stats",
    "trackpy.predict",
    "yaml",
)
# trackpy imports these wherever they are installed, which takes longer than to find the markers.
NEVER_USED = ("sklearn", "numba", "IPython")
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
    sys.meta_path.insert(0, _LoadOnFirstUse())


@contextmanager
def without_unused_packages() -> Iterator[None]:
    """Meanwhile they seem not to be installed. A program that has loaded numpy may want them."""
    hidden = [] if "numpy" in sys.modules else [name for name in NEVER_USED if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def _keep_freed_memory() -> None:
    """glibc hands each freed frame back to the system, and the next one is cleared again page by page."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_BYTES)
        mallopt(M_TRIM_THRESHOLD, 4 * LARGEST_KEPT_BYTES)


class _LoadOnFirstUse:
    """Puts off the modules of SELDOM_USED until one of their names is looked up."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in SELDOM_USED else None
        if spec is not None and spec.loader is not None:
            spec.loader = LazyLoader(spec.loader)
        return spec
