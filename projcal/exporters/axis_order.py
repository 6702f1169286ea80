"""How stored projections are flipped and ordered for a target."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projcal.exporters.acquisition import Acquisition, directions


@dataclass(frozen=True, kw_only=True, eq=False)
class AxisOrder:
    """Steps from the stored (view, row, column) stack to a target's array, in the order of the fields.

    Attributes
    ----------
    order : (views,) int array or None
        Which stored view comes first, second, and so on.
    transpose : bool
        Whether rows and columns swap roles.
    axes : (int, int, int)
        The order of the array's axes at the end. It changes no pixel's coordinates.
    """

    order: np.ndarray | None = None
    transpose: bool = False
    flip_rows: bool = False
    flip_columns: bool = False
    axes: tuple[int, int, int] = (0, 1, 2)

    @classmethod
    def upright(cls, scan: Acquisition, *, rows_up: bool = False) -> AxisOrder:
        """The layout in which columns run towards +x and rows towards -z, or +z with `rows_up`."""
        across, down = directions(scan.rigid_vectors)
        sideways = bool(abs(across[2]) > abs(down[2]))
        if sideways:
            across, down = down, across
        return cls(
            transpose=sideways, flip_rows=bool(down[2] > 0) != rows_up, flip_columns=bool(across[0] < 0)
        )

    def describe(self, scan: Acquisition) -> Acquisition:
        """The geometry of the images as these steps leave them."""
        detector, mapping = scan.detector, np.eye(3)
        if self.transpose:
            mapping = mapping[[1, 0, 2]]
            size = detector.pixel_size[::-1]
            detector = replace(detector, columns=detector.rows, rows=detector.columns, pixel_size=size)
        if self.flip_columns:
            mapping[0] = (detector.columns - 1) * mapping[2] - mapping[0]
        if self.flip_rows:
            mapping[1] = (detector.rows - 1) * mapping[2] - mapping[1]
        detector = replace(
            detector,
            mirrored=detector.mirrored != bool(np.linalg.det(mapping) < 0),
            shear_deg=detector.shear_deg * (-1) ** (self.flip_rows + self.flip_columns),
        )
        scan = scan.with_pixels(detector, mapping)
        return scan if self.order is None else scan.select(self.order)

    def shape_of(self, scan: Acquisition) -> tuple[int, ...]:
        """The shape of the target's array."""
        sizes = len(scan), *scan.shape[:: -1 if self.transpose else 1]
        return tuple(sizes[axis] for axis in self.axes)

    def view_at(self, position: int) -> int:
        """The stored view that belongs at this place in the target's array."""
        return position if self.order is None else int(self.order[position])

    def flipped(self, image: np.ndarray) -> np.ndarray:
        """One stored image with its rows and columns as the target wants them, without a copy."""
        image = image.T if self.transpose else image
        return image[:: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]

    def unflipped(self, image: np.ndarray) -> np.ndarray:
        """The inverse of `flipped`."""
        image = image[:: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]
        return image.T if self.transpose else image

    def expression(self) -> str:
        """The steps as NumPy code on `stack` and `view_order`."""
        code = "stack" if self.order is None else "stack[view_order]"
        code += ".transpose(0, 2, 1)" * self.transpose
        code += "[:, ::-1]" * self.flip_rows + "[:, :, ::-1]" * self.flip_columns
        return code + f".transpose{self.axes}" * (self.axes != (0, 1, 2))

    @property
    def axis_names(self) -> str:
        return ", ".join(("view", "row", "column")[axis] for axis in self.axes)

    def __str__(self) -> str:
        steps = {
            "sort the views by angle": self.order is not None,
            "swap rows and columns": self.transpose,
            "flip the rows (top to bottom)": self.flip_rows,
            "flip the columns (left to right)": self.flip_columns,
        }
        words = ", then ".join(step for step, needed in steps.items() if needed) or "as stored"
        code = self.expression()
        return f"{words}; axes ({self.axis_names})" + (f": {code}" if code != "stack" else "")
