"""The datasets of an HDF5 file by name, with the other files that they lie in and the findings."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from projcal.findings import Finding, warning
from projcal.scan.formats.content import length_mm
from projcal.scan.formats.layout import DamagedError
from projcal.scan.limits import MAX_VIEWS

# NeXus needs five levels. The bounds keep a file of many thousand entries from taking minutes.
_MAX_DEPTH, _MAX_ENTRIES = 6, 5000
_UNIT_KEYS = ("units", "unit", "angle_unit")


def text_attribute(holder: Any, name: str) -> str:
    values = np.ravel(holder.attrs.get(name, ""))
    return ":".join(own.decode("utf-8", "replace") if isinstance(own, bytes) else str(own) for own in values)


class Tree:
    def __init__(self, file: h5py.File) -> None:
        self._file, self.name = file, Path(file.filename).name
        self.findings: list[Finding] = []
        self.linked: list[str] = []  # the files of the datasets that were asked for by name
        self.broken: list[str] = []  # the targets of links that lead nowhere

    def has(self, name: str) -> bool:
        return self._get(self._file, name) is not None

    def dataset(self, name: str) -> h5py.Dataset | None:
        found = self._get(self._file, name)
        if not isinstance(found, h5py.Dataset):
            return None
        self.linked.append(found.file.filename)
        return found

    def values(self, name: str) -> tuple[NDArray[np.float64], str] | None:
        """A number or a list of them, and the unit."""
        found = self.dataset(name)
        if found is None or found.dtype.kind not in "iuf" or not 0 < (found.size or 0) <= 2 * MAX_VIEWS:
            return None
        unit = next(filter(None, (text_attribute(found, key) for key in _UNIT_KEYS)), "")
        return np.ravel(found[()]).astype(float), unit

    def length(self, name: str, default_unit: str = "") -> float | None:
        """In mm and without its sign, which in NeXus says on which side of the sample a thing stands."""
        if (found := self.values(name)) is None:
            return None
        size = np.median(np.abs(found[0]))
        length = length_mm(size, found[1] or default_unit)
        if length is None and length_mm(size):
            self.warn(f"{name} has no known unit, and is not used. Give --pixel-size and --sod instead.")
        return length

    def attribute(self, name: str, key: str) -> str:
        holder = self._get(self._file, name or "/")
        return "" if holder is None else text_attribute(holder, key)

    def warn(self, text: str, code: str = "scanner-file") -> None:
        self.findings.append(warning(code, f"{self.name}: {text}"))

    def members(self, name: str) -> dict[str, Any]:
        """What a group holds, by full name."""
        group = self._get(self._file, name or "/")
        if not isinstance(group, h5py.Group):
            return {}
        found = {f"{name}/{key}": self._get(group, key) for key in list(group)[:_MAX_ENTRIES]}
        return {name: member for name, member in found.items() if member is not None}

    def datasets(self) -> Iterator[tuple[str, h5py.Dataset]]:
        """Level by level. Unlike h5py's own walk, this one follows links."""
        groups, seen, entries = [""], {self._file["/"].id}, 0
        for group in groups:
            for name, member in self.members(group).items():
                if (entries := entries + 1) >= _MAX_ENTRIES:
                    raise DamagedError("holds too many entries to search", "Name the views with --dataset.")
                if isinstance(member, h5py.Dataset):
                    yield name, member
                elif member.id not in seen and name.count("/") < _MAX_DEPTH:
                    seen.add(member.id)
                    groups.append(name)

    def _get(self, group: h5py.Group, name: str) -> Any:
        try:
            return group[name]
        except (KeyError, OSError, RuntimeError):
            if name in group and isinstance(link := group.get(name, getlink=True), h5py.ExternalLink):
                self.broken.insert(0 if name.endswith("data") else len(self.broken), link.filename)
            return None
