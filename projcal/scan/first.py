"""Plain TIFF folders, stacks and arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from projcal.errors import InputError


class FrameError(InputError):
    """One frame cannot be read."""


@dataclass(frozen=True)
class Nominal:
    scanner: str | None = None
    file: str | None = None
    pixel_size: tuple[float, float] | None = None
    sod: float | None = None
    sdd: float | None = None
    angle_step: float | None = None
    views: int | None = None


class Scan:
    def __init__(self, frames: Any, flats: list[Path], darks: list[Path]) -> None:
        self._frames = frames
        self.views = np.arange(len(frames))
        self.bytes_read = self.frames_decoded = 0
        first = self.read(0)
        self.shape, self.dtype = first.shape, first.dtype
        self.flat, self.dark = (
            np.mean([tifffile.imread(p) for p in paths], axis=0, dtype=np.float32) if paths else None
            for paths in (flats, darks)
        )
        self.angles_deg: Any = None
        self.nominal = Nominal()
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def __len__(self) -> int:
        return len(self._frames)

    def name(self, view: int) -> str:
        return f"view {view}"

    def read(self, view: int, *, keep: bool = False) -> Any:
        frame = self._frames[view]
        return tifffile.imread(frame) if isinstance(frame, Path) else np.array(frame)

    def read_windows(self, view: int, boxes: Any) -> list[Any]:
        frame = self.read(view)
        return [frame[top:bottom, left:right].copy() for top, bottom, left, right in boxes]


def open_scan(source: Any, *, flats: Any = None, darks: Any = None, angles: Any = None) -> Scan:
    if isinstance(source, Scan):
        return source
    if isinstance(source, np.ndarray):
        return Scan(source, [], [])
    path = Path(source)
    files = [path] if path.is_file() else list(path.glob("*.tif"))
    if not files:
        raise InputError(f"No images in {path}. Give a folder of projections.")
    files.sort(key=lambda p: [int(n) for n in re.findall(r"\d+", p.stem)])
    flat, dark = ([p for p in files if p.name.startswith(kind)] for kind in ("flat", "dark"))
    files = [p for p in files if p not in flat + dark]
    if len(files) > 1:
        return Scan(files, flat, dark)
    with tifffile.TiffFile(files[0]) as stack:
        return Scan([page.asarray() for page in stack.pages], flat, dark)
