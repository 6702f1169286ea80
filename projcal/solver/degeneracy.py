"""Equations without a solution end in a refusal."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from projcal.errors import SolveError

UNDETERMINED = (
    "The tracks do not determine a geometry. Scan a full turn with at least two markers, "
    "at different heights and well off the axis, and check any fixed values."
)


@contextmanager
def refusing_degeneracy() -> Iterator[None]:
    """A trial step may overflow and is then not taken."""
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise SolveError(UNDETERMINED) from error
