"""HDF5 files, through h5py: Data Exchange, NeXus NXtomo, or any dataset of images."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from projcal.phrases import name_some
from projcal.scan.formats.content import FileContent, Hints
from projcal.scan.formats.hdf5.exchange import DARK_NAMES, FLAT_NAMES, read_exchange
from projcal.scan.formats.hdf5.nexus import read_nexus
from projcal.scan.formats.hdf5.storage import decode, frames_of
from projcal.scan.formats.hdf5.tree import Tree
from projcal.scan.formats.layout import DamagedError

__all__ = ["decode", "read"]

_EXCHANGE = "/exchange/data"
_MAX_LISTED = 6
_MIN_SIDE = 5  # narrower datasets are tables, such as of positions


def read(path: str, hints: Hints) -> FileContent:
    with h5py.File(path, "r") as file:
        tree = Tree(file)
        name = _projections(tree, hints)
        frames, group = frames_of(tree.dataset(name), tree), name.rpartition("/")[0]
        content = (
            read_nexus(tree, group, frames)
            if tree.has(f"{group}/image_key")
            else read_exchange(tree, name, frames)
        )
    linked = [name for name in dict.fromkeys(tree.linked) if Path(name) != Path(path)]
    return content._replace(linked=linked, findings=tree.findings)


def _projections(tree: Tree, hints: Hints) -> str:
    """The name of the dataset with the views."""
    wanted = hints.dataset and "/" + hints.dataset.strip("/")
    if wanted and tree.dataset(wanted) is not None:
        return _with_image_keys(tree, wanted)
    asked = wanted and not hints.for_references
    if not asked and tree.dataset(_EXCHANGE) is not None:
        return _EXCHANGE
    found = {name: dataset for name, dataset in tree.datasets() if _holds_images(dataset)}
    keyed = [name for name in found if name.endswith("/data") and tree.has(f"{name[:-5]}/image_key")]
    views = [name for name in found if name.rpartition("/")[2].lower() not in (*FLAT_NAMES, *DARK_NAMES)]
    stacks = [name for name in views if found[name].ndim > 2]
    # NeXus links one dataset into several groups. The detector's group knows the most about it.
    distinct: dict[object, str] = {}
    for name in sorted(keyed or stacks or views or found, key=lambda name: "/instrument/" not in name):
        distinct.setdefault(found[name].id, name)
    if len(distinct) == 1 and not asked:
        return next(iter(distinct.values()))
    listed = name_some([f"{name} {found[name].shape}" for name in distinct.values()], _MAX_LISTED)
    if asked:
        raise DamagedError(f"has no dataset {wanted}", f"Give --dataset one of these: {listed or 'none'}.")
    if distinct:
        raise DamagedError(f"holds several sets of images: {listed}", "Choose one with --dataset.")
    if tree.broken:
        raise DamagedError(f"links to {tree.broken[0]}, which cannot be read", "Copy that file too.")
    raise DamagedError("holds no dataset of images", "Give the file with the projections.")


def _with_image_keys(tree: Tree, name: str) -> str:
    """NeXus links the views into groups that do not say which frames are flats. The detector's group does."""
    wanted = tree.dataset(name)
    with suppress(DamagedError):  # too many entries, for which --dataset is the remedy
        aliases = [own for own, dataset in tree.datasets() if dataset == wanted]
        keyed = [own for own in aliases if tree.has(f"{own.rpartition('/')[0]}/image_key")]
        keyed += [own for own in aliases if own == _EXCHANGE]
        return min(keyed, key=lambda own: "/instrument/" not in own, default=name)
    return name


def _holds_images(dataset: h5py.Dataset) -> bool:
    shape = dataset.shape or ()
    is_numeric = np.dtype(dataset.dtype).kind in "buif"
    return is_numeric and (len(shape) > 2 or (len(shape) == 2 and min(shape) >= _MIN_SIDE))
