"""Where the frames of an HDF5 dataset lie. Those that are plain rows are read without h5py, in parallel."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from projcal.scan.formats.content import paged, plain_stack, stack_shape
from projcal.scan.formats.hdf5.chunks import MAX_CHUNKS, UNWRITTEN, chunk_grid, chunk_table, read_tiles
from projcal.scan.formats.hdf5.tree import Tree, text_attribute
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout


def frames_of(dataset: h5py.Dataset, tree: Tree) -> list[Frame]:
    path, axes = dataset.file.filename, _axes(dataset)
    count, shape = stack_shape([(dataset.shape or ())[axis] for axis in axes], dataset.dtype)
    tree.linked += _sources(dataset)
    is_filtered = _load_filters(dataset)
    layout = Layout("hdf5", shape, dataset.dtype, compressed=is_filtered or dataset.is_virtual)
    if not (dataset.is_virtual or dataset.external or dataset.id.get_storage_size()):
        raise DamagedError(f"has a dataset {dataset.name} that claims {dataset.shape} values, but holds none")
    is_plain = not is_filtered and axes == sorted(axes) and _is_stored_as_is(dataset)
    frames = [Frame(path, page, layout, page) for page in range(count)]
    if is_plain and dataset.id.get_offset() is not None:
        start, size = dataset.id.get_offset(), Path(path).stat().st_size
        frames = plain_stack(path, replace(layout, coding="plain"), count, start=start, size=size)
    elif dataset.chunks and dataset.ndim == 3:
        frames = _by_chunks(dataset, frames, axes[0], is_plain)
    return paged([frame._replace(part=dataset.name) for frame in frames])


def _axes(dataset: h5py.Dataset) -> list[int]:
    """Those of views, rows and columns. Data Exchange allows any order, such as that of sinograms."""
    names = ["theta" if "theta" in name else name for name in text_attribute(dataset, "axes").split(":")]
    if dataset.ndim == 3 and sorted(names) == ["theta", "x", "y"]:
        return [names.index(name) for name in ("theta", "y", "x")]
    return list(range(dataset.ndim))


def _is_stored_as_is(dataset: h5py.Dataset) -> bool:
    """HDF5 has types that NumPy lacks, and its versions disagree on addresses behind a user block."""
    return not dataset.file.userblock_size and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)


def _sources(dataset: h5py.Dataset) -> list[str]:
    """The other files that hold its values. For a missing one, HDF5 would make up zeros."""
    folder = Path(dataset.file.filename).parent
    if dataset.external:
        raise DamagedError("keeps its pixels in raw files beside it", "Give those files, with --raw.")
    sources = dataset.virtual_sources() if dataset.is_virtual else ()
    found = []
    for name, inside in dict.fromkeys((source.file_name, source.dset_name) for source in sources):
        places = [Path(dataset.file.filename)] if name == "." else [folder / name, folder / Path(name).name]
        path = next((str(place) for place in places if place.is_file()), None)
        if path is None or not _holds(path, inside):
            raise DamagedError(f"has frames in {name}, which is missing or damaged", "Copy that file too.")
        found.append(path)
    return found


def _holds(path: str, name: str) -> bool:
    with suppress(OSError, KeyError), h5py.File(path, "r") as file:
        _load_filters(file[name])
        return True
    return False


def _load_filters(dataset: h5py.Dataset) -> bool:
    """Whether the dataset has any."""
    settings = dataset.id.get_create_plist()
    codes = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
    if dataset.is_virtual or not all(map(h5py.h5z.filter_avail, codes)):
        with suppress(ImportError):
            import hdf5plugin  # noqa: F401
    for code in codes:
        if not h5py.h5z.filter_avail(code):
            raise DamagedError(
                f"is compressed with HDF5 filter {code}, which is not installed",
                'The usual ones come with: pip install "projcal[hdf5]"',
            )
    return bool(codes)


def _by_chunks(dataset: h5py.Dataset, frames: list[Frame], view_axis: int, is_plain: bool) -> list[Frame]:
    """Mark the frames that an aborted scan never wrote, and locate those that need no decoding."""
    if (count := math.prod(chunk_grid(dataset))) > MAX_CHUNKS:
        if (held := dataset.id.get_num_chunks()) < count:
            raise DamagedError(f"has a header that claims {count} chunks, but the file holds {held}")
        return frames
    table, layout = chunk_table(dataset.file.filename, dataset.name), frames[0].layout
    assert layout
    is_written = (np.moveaxis(table.starts, view_axis, 0) != UNWRITTEN).all(axis=(1, 2))
    plain, tiled, located = replace(layout, coding="plain"), replace(layout, in_tiles=True), []
    for page, frame in enumerate(frames):
        chunk, within = divmod(page, table.shape[view_axis])
        if not is_written[chunk]:
            frame = frame._replace(layout=None, damage="was never written", remedy="Repeat the scan.")
        elif is_plain and table.shape[1:] == layout.shape:
            frame = frame._replace(
                layout=plain, offset=int(table.starts[chunk, 0, 0]) + within * plain.frame_bytes
            )
        elif is_plain:
            frame = frame._replace(layout=tiled)
        located.append(frame)
    return located


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    """The frame's offset is its index in the dataset."""
    if layout.in_tiles:
        return read_tiles(frame.path, chunk_table(frame.path, frame.part), frame.offset, layout, boxes)
    rows, columns = layout.shape
    samples, bytes_read = np.zeros((rows, columns, 1), layout.stored), 0
    # Without a cache, HDF5 takes from an uncompressed chunk only what is asked for.
    with h5py.File(frame.path, "r", rdcc_nbytes=_cache_bytes(layout)) as file:
        dataset = file[frame.part]
        _load_filters(dataset)
        axes = _axes(dataset)
        leading = [frame.offset if dataset.shape[axis] > 1 else 0 for axis in axes[:-2]]
        for top, bottom, left, right in [[0, rows, 0, columns]] if boxes is None else boxes:
            index = dict(zip(axes, [*leading, slice(top, bottom), slice(left, right)], strict=True))
            window = dataset[tuple(index[axis] for axis in sorted(axes))]
            samples[top:bottom, left:right, 0] = window if axes[-2] < axes[-1] else window.T
            bytes_read += window.nbytes
    return samples, bytes_read


def _cache_bytes(layout: Layout) -> int:
    """Room for a compressed frame, so that its windows do not each unpack it again."""
    return 4 * layout.frame_bytes + (1 << 20) if layout.compressed else 0
