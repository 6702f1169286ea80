"""Views are resampled, weighted and put in place piece by piece, so that a piece stays in the cache."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

ALL = slice(None)

ViewSource = Callable[[int], np.ndarray]  # from a view's place in an acquisition to its image


class Piece(NamedTuple):
    """Some rows and columns of one view. The next piece may overwrite its `pixels`."""

    view: int
    pixels: np.ndarray
    rows: slice = ALL
    columns: slice = ALL

    def transposed(self) -> Piece:
        return Piece(self.view, self.pixels.T, self.columns, self.rows)


PieceSource = Callable[[Sequence[int]], Iterator[Piece]]  # from some views to all their pieces, in any order


def in_one_piece(take: ViewSource) -> PieceSource:
    return lambda views: (Piece(view, take(view)) for view in views)


def joined(pieces: Iterable[Piece], shape: tuple[int, int]) -> np.ndarray:
    """The image that the pieces of one view make."""
    image = np.empty(shape, np.float32)
    for piece in pieces:
        if piece.rows == piece.columns == ALL:
            return piece.pixels
        image[piece.rows, piece.columns] = piece.pixels
    return image
