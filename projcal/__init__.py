"""Cone-beam CT geometry, with error bars, from a scan of a few metal beads."""

import lazy_loader

from projcal.version import __version__ as __version__

# The names in __init__.pyi load on first use, so that `import projcal` and `projcal --help` need no numpy.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
