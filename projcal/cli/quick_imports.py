"""Work that libraries do as they are imported, and that the command has no use for."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import LazyLoader
from types import ModuleType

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
# Functions that only compose help texts, each with an idle stand-in. Most are private to their library, so
# one that is not there is passed over.
HELP_WRITERS: dict[str, dict[str, object]] = {
    "scipy._lib._array_api": {"xp_capabilities": lambda **_: lambda function: function},
    "matplotlib.artist": {
        "kwdoc": lambda artist: "",
        "Artist._update_set_signature_and_docstring": lambda: None,
    },
}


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


class QuickFinder:
    """Puts off the modules of SELDOM_USED until a name in them is looked up, and idles the HELP_WRITERS."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in SELDOM_USED or name in HELP_WRITERS else None
        if spec is not None and isinstance(loader := spec.loader, SourceFileLoader):
            spec.loader = LazyLoader(loader) if name in SELDOM_USED else _WithoutHelp(name, loader.path)
        return spec


class _WithoutHelp(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        for place, idle in HELP_WRITERS[self.name].items():
            in_class, _, function = place.rpartition(".")
            owner = getattr(module, in_class, None) if in_class else module
            if hasattr(owner, function):
                setattr(owner, function, idle)
