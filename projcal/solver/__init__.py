"""Tracks become geometry.

`solve` does all of it. `closed_form` is the method of Graetz, arXiv:1808.03337, by itself, and the functions
of sinusoids and homographies are its steps on plain arrays.
`projcal.geometry.Vectors` converts between matrices and vectors (equations 28 to 32).
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
