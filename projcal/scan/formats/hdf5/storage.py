"""The frames of an HDF5 dataset: which of them exist, and how they are read."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from projcal.scan.formats.content import as_positive, paged, plain_stack, stack_shape
from projcal.scan.formats.hdf5.tree import Tree, text_attribute
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout

_MAX_NESTING = 8  # of virtual datasets; deeper ones draw on each other in a circle
_MAX_CHUNKS = 2_000_000  # more take longer to list than they save
_CIL_AXES = {"angle": "theta", "vertical": "y", "horizontal": "x"}


def frames_of(dataset: h5py.Dataset, tree: Tree) -> list[Frame]:
    path, axes = dataset.file.filename, _axes(dataset)
    count, shape = stack_shape([(dataset.shape or ())[axis] for axis in axes], dataset.dtype)
    tree.linked += _sources(dataset)
    is_packed = _load_filters(dataset) or dataset.is_virtual
    layout = Layout("hdf5", shape, dataset.dtype, rescale=_rescale(dataset), compressed=is_packed)
    if not (dataset.is_virtual or dataset.id.get_storage_size()):
        raise DamagedError(f"has a dataset {dataset.name} that claims {dataset.shape} values, but holds none")
    frames = [Frame(path, page, layout, page) for page in range(count)]
    # Slicing uncompressed data with h5py, which serves one thread at a time, slows calibrate by a third.
    # So it is only asked where those pixels lie.
    is_plain = not is_packed and axes == sorted(axes) and _is_stored_as_is(dataset)
    if is_plain and (start := dataset.id.get_offset()) is not None:
        size = Path(path).stat().st_size
        frames = plain_stack(path, replace(layout, coding="plain"), count, start=start, size=size)
    elif dataset.chunks and dataset.ndim == 3:
        frames = _by_chunks(dataset, frames, layout, axes[0], is_plain)
    return paged([frame._replace(part=dataset.name) for frame in frames])


def _rescale(dataset: h5py.Dataset) -> tuple[float, float]:
    """CIL can store its values as integers, after it has scaled them and added an offset."""
    scale = as_positive(dataset.attrs.get("scale")) if "dim0" in dataset.attrs else None
    return (1 / scale, -float(dataset.attrs.get("offset", 0)) / scale) if scale else (1, 0)


def _axes(dataset: h5py.Dataset) -> list[int]:
    """Those of views, rows and columns. Data Exchange and CIL allow any order, such as that of sinograms."""
    names = ["theta" if "theta" in name else name for name in text_attribute(dataset, "axes").split(":")]
    if "dim0" in dataset.attrs:
        names = [_CIL_AXES.get(text_attribute(dataset, f"dim{axis}"), "") for axis in range(3)]
    if dataset.ndim == 3 and sorted(names) == ["theta", "x", "y"]:
        return [names.index(name) for name in ("theta", "y", "x")]
    return list(range(dataset.ndim))


def _is_stored_as_is(dataset: h5py.Dataset) -> bool:
    """HDF5 has types that NumPy lacks, and its versions disagree on addresses behind a user block."""
    return not dataset.file.userblock_size and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)


def _sources(dataset: h5py.Dataset, depth: int = 0) -> list[str]:
    """The files that hold its values, followed to the end. For a missing one, HDF5 would make up zeros."""
    if dataset.external:
        raise DamagedError("keeps its pixels in raw files beside it", "Give those files, with --raw.")
    own, found = Path(dataset.file.filename), []
    sources = dataset.virtual_sources() if dataset.is_virtual else ()
    for name, inside in dict.fromkeys((source.file_name, source.dset_name) for source in sources):
        path = own if name == "." else own.parent / name
        if Path(name).is_absolute() and not path.is_file():  # only then does HDF5 look beside the file
            path = own.with_name(path.name)
        try:
            with h5py.File(path, "r") as file:
                _load_filters(source := file[inside])
                if depth == _MAX_NESTING:
                    raise DamagedError("has virtual datasets that draw on each other in a circle")
                found += [str(path), source.file.filename, *_sources(source, depth + 1)]
        except (OSError, KeyError) as error:
            remedy = f"Copy that file too, to where {own.name} expects it."
            raise DamagedError(f"has frames in {name}, which is missing or damaged", remedy) from error
    return found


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


def _by_chunks(
    dataset: h5py.Dataset, frames: list[Frame], layout: Layout, view_axis: int, is_plain: bool
) -> list[Frame]:
    """Mark the frames that an aborted scan never wrote, and give their place to those that are plain."""
    grid = [math.ceil(length / side) for length, side in zip(dataset.shape, dataset.chunks, strict=True)]
    if math.prod(grid) > _MAX_CHUNKS:
        if (held := dataset.id.get_num_chunks()) < math.prod(grid):
            raise DamagedError(
                f"has a header that claims {math.prod(grid)} chunks, but the file holds {held}"
            )
        return frames
    found: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda chunk: found.append((*chunk.chunk_offset, chunk.byte_offset)))
    listed, starts = np.array(found, np.int64), np.zeros(grid, np.int64)
    starts[tuple((listed[:, :-1] // dataset.chunks).T)] = listed[:, -1]
    tables, (_, *tile) = list(np.moveaxis(starts, view_axis, 0)), dataset.chunks
    plain, located = replace(layout, coding="plain", tile=(tile[0], tile[1])), []
    for page, frame in enumerate(frames):
        chunk, within = divmod(page, dataset.chunks[view_axis])
        if not tables[chunk].all():
            frame = frame._replace(layout=None, damage="was never written", remedy="Repeat the scan.")
        elif is_plain:
            offset = within * math.prod(tile) * layout.stored.itemsize
            frame = frame._replace(layout=plain, offset=offset, tiles=tables[chunk])
        located.append(frame)
    return located


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    """The frame's offset is its index in the dataset."""
    # Without a cache, HDF5 takes from an uncompressed chunk only what is asked for.
    with h5py.File(frame.path, "r", rdcc_nbytes=_cache_bytes(layout)) as file:
        dataset = file[frame.part]
        if layout.compressed:
            _load_filters(dataset)
        axes = _axes(dataset)
        leading = [frame.offset if dataset.shape[axis] > 1 else 0 for axis in axes[:-2]]

        def read(*spans: slice) -> NDArray[Any]:
            index = dict(zip(axes, [*leading, *spans], strict=True))
            window = dataset[tuple(index[axis] for axis in sorted(axes))]
            return window if axes[-2] < axes[-1] else window.T

        windows = [read(slice(*box[:2]), slice(*box[2:])) for box in layout.or_whole(boxes)]
    return [window[..., None] for window in windows], sum(window.nbytes for window in windows)


def _cache_bytes(layout: Layout) -> int:
    """Room for a compressed frame, so that its windows do not each unpack it again."""
    return 4 * layout.frame_bytes + (1 << 20) if layout.compressed else 0
