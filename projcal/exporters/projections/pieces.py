"""Views are resampled, weighted and put in place piece by piece, so that a piece stays in the cache."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from projcal.scan.pixels import STRIP_ROWS

ALL = slice(None)

ViewSource = Callable[[int], np.ndarray]  # from a view's place in an acquisition to its image


class Piece(NamedTuple):
    """Some rows and columns of one view. The next piece may overwrite its `pixels`."""

    view: int
    pixels: np.ndarray
    rows: slice = ALL
    columns: slice = ALL

    @property
    def is_whole(self) -> bool:
        return self.rows == self.columns == ALL

    def in_strips(self) -> list[Piece]:
        """Parts that fit the cache, and share their pixels with this piece."""
        if not self.is_whole:
            return [self]
        strips = (slice(top, top + STRIP_ROWS) for top in range(0, len(self.pixels), STRIP_ROWS))
        return [Piece(self.view, self.pixels[rows], rows) for rows in strips]

    def transposed(self) -> Piece:
        return Piece(self.view, self.pixels.T, self.columns, self.rows)


PieceSource = Callable[[Sequence[int]], Iterator[Piece]]  # from some views to all their pieces, in any order


def in_one_piece(take: ViewSource) -> PieceSource:
    return lambda views: (Piece(view, take(view)) for view in views)


def joined(pieces: Iterable[Piece], shape: tuple[int, int]) -> np.ndarray:
    """The image that the pieces of one view make."""
    image = np.empty(shape, np.float32)
    for piece in pieces:
        if piece.is_whole:
            return piece.pixels
        image[piece.rows, piece.columns] = piece.pixels
    return image
