"""What a process that runs nothing but the command may change for itself, to start sooner."""

from __future__ import annotations

import atexit
import gc
import os
import sys
from importlib import import_module
from importlib.util import LazyLoader, find_spec, module_from_spec

# trackpy imports this for its motion analysis, which projcal does not use. It is a third of all import time.
SELDOM_USED = "scipy.stats"


def tune_fresh_process() -> None:
    """Leave alone a program that has loaded numpy, since that is one that only calls `main`."""
    if "numpy" in sys.modules:
        return
    # projcal runs its own threads on small matrices, and BLAS's would only spin beside them.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # The imports make a great many objects and no garbage; searching them costs a tenth of a run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    _load_on_first_use(SELDOM_USED)


def _load_on_first_use(name: str) -> None:
    spec = find_spec(name)
    if spec is None or spec.loader is None:
        return
    spec.loader = LazyLoader(spec.loader)
    sys.modules[name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    package, _, member = name.rpartition(".")
    setattr(import_module(package), member, module)
