"""What a raw file may be, by its length and by how smooth its pixels are. Only ever offered, never used."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from projcal.scan.formats.raw.description import RawDescription
from projcal.scan.limits import MAX_SIDE

_TYPES = ("uint16", "float32", "uint8")
_SAMPLE_BYTES = 1 << 20
_MIN_SIDE = 32
_MAX_ASPECT = 4
_MAX_OFFERED = 3
_CLEARLY_SMOOTHER = 5


def _sample(
    path: str, description: RawDescription, start: int, length: int = _SAMPLE_BYTES
) -> NDArray[np.float64]:
    stored = np.dtype(description.type).newbyteorder(">" if description.order == "big" else "<")
    with Path(path).open("rb") as file:
        file.seek(start)
        data = file.read(length)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.frombuffer(data, stored, len(data) // stored.itemsize).astype(float))


def _roughness(values: NDArray[np.float64]) -> float:
    """The step from pixel to pixel, as a share of their level. Misread bytes give about a half or more."""
    values = values.clip(-1e30, 1e30)
    sums = np.abs(values[1:]) + np.abs(values[:-1])
    return float(np.mean(np.abs(np.diff(values))[sums > 0] / sums[sums > 0])) if sums.any() else 1.0


def looks_big_endian(path: str, description: RawDescription, frame_bytes: int) -> bool:
    length, start = min(frame_bytes, _SAMPLE_BYTES), description.offset or 0
    little, big = (
        _roughness(_sample(path, replace(description, order=order), start, length))
        for order in ("little", "big")
    )
    return _CLEARLY_SMOOTHER * big < little


def likely_descriptions(path: str, size: int, known: RawDescription) -> list[RawDescription]:
    """Descriptions that fit the file's length exactly, the likeliest first."""
    kinds = [
        RawDescription(type=name, order=order)
        for name in ([known.type] if known.type else _TYPES)
        for order in ([known.order] if known.order else ("little", "big"))
        if (size - (known.offset or 0)) % np.dtype(name).itemsize == 0
    ]
    if not kinds:
        return []
    middle = max(0, size - _SAMPLE_BYTES) // 16 * 8 + (known.offset or 0) % 8
    kind = min(kinds, key=lambda kind: _roughness(_sample(path, kind, middle)))
    itemsize = np.dtype(kind.type).itemsize
    found = []
    if columns := _row_length(_sample(path, kind, middle)):
        offset = known.offset or size % (columns * itemsize)
        found += _stacks(path, replace(kind, columns=columns, offset=offset), size)
    pixels = (size - (known.offset or 0)) // itemsize
    widths = [width for width in range(_MIN_SIDE, MAX_SIDE + 1) if pixels % width == 0]
    for width in sorted(widths, key=lambda width: abs(np.log(width**2 / pixels) - 0.01)):
        if 1 / _MAX_ASPECT <= width**2 / pixels <= _MAX_ASPECT and not found:
            found.append(replace(kind, columns=width, rows=pixels // width, offset=known.offset))
    return found[:_MAX_OFFERED]


def _row_length(values: NDArray[np.float64]) -> int | None:
    """The distance at which pixels are most alike, which is that to the pixel below."""
    lags = np.arange(_MIN_SIDE, min(MAX_SIDE, len(values) // 4) + 1)
    if not len(lags):
        return None
    values = values.clip(*np.quantile(values, [0.001, 0.999]))
    values = values - values.mean()
    products = np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(values))) ** 2)[lags]
    squares = np.cumsum(values**2)
    differences = (squares[-1 - lags] + squares[-1] - squares[lags - 1] - 2 * products) / (len(values) - lags)
    return int(lags[differences.argmin()])


def _stacks(path: str, kind: RawDescription, size: int) -> list[RawDescription]:
    """The ways to part the file's rows into frames, by how alike that makes the rows of neighbours."""
    assert kind.columns
    start, row_bytes = kind.offset or 0, kind.columns * np.dtype(kind.type).itemsize
    total, rest = divmod(size - start, row_bytes)
    heights = [
        rows for rows in range(_MIN_SIDE, min(total, _MAX_ASPECT * kind.columns) + 1) if total % rows == 0
    ]
    if rest or not heights:
        return []
    if total <= 2 * kind.columns:
        return [replace(kind, rows=total)]
    # Things keep their height from view to view, so a row's contrast does too.
    count = min(total, 2 * max(heights))
    contrast = np.array(
        [
            _sample(path, kind, start + row * row_bytes, row_bytes).clip(-1e30, 1e30).std()
            for row in range(count)
        ]
    )

    def unlikeness(rows: int) -> float:
        return float(np.mean(np.abs(contrast[rows:] - contrast[:-rows]))) if rows < count else np.inf

    return [replace(kind, rows=rows, frames=total // rows) for rows in sorted(heights, key=unlikeness)]
