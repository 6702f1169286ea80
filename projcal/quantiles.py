"""Quantiles of small arrays, for which numpy and pandas take several times as long."""

from __future__ import annotations

import numpy as np


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Along the last axis, without interpolation."""
    rank = int(share * values.shape[-1])
    return np.partition(values, rank, axis=-1)[..., rank]


def typical(values: np.ndarray, seen: np.ndarray, quantile: float = 0.5) -> np.ndarray:
    """For each column of `values`, that quantile of the rows where it was `seen`, or NaN."""
    ordered = np.sort(np.where(seen, values, np.nan), axis=0)
    rank, columns = quantile * (seen.sum(axis=0) - 1), np.arange(ordered.shape[1])
    below, above = ordered[np.floor(rank).astype(int), columns], ordered[np.ceil(rank).astype(int), columns]
    return below + (above - below) * (rank % 1)
