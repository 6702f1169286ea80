"""Pictures that show whether to trust a calibration.

Each plot takes an optional `ax` and returns the figure. None needs a display or changes rcParams.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
