"""Time `projcal calibrate --no-report` on the 6 GB scan of `speed.py`, as stacks and as TIFF files.

All are whole processes on cached files, run in turn. The exit status is 1 if a stack takes over 1.2 times
the time or the memory of TIFF, or gives another geometry. Linux or macOS, with the extra `hdf5`.

    python benchmarks/format_speed.py FOLDER

FOLDER keeps the scans for the next run, and needs 26 GB. It may be that of `speed.py`.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import statistics
import sys
import tempfile
from pathlib import Path

from speed import Cost, make_scans, run

LIMIT = 1.2
FRAMES = """import sys, pathlib, numpy, tifffile
scan, folder = map(pathlib.Path, sys.argv[1:])
paths = sorted(scan.glob('proj*.tif'))
shape = (len(paths), *tifffile.imread(paths[0]).shape)"""
NPY = f"""{FRAMES}
with open(folder / 'beads.npy', 'wb') as file:
    numpy.lib.format.write_array_header_1_0(file, dict(descr='<u2', fortran_order=False, shape=shape))
    for path in paths: tifffile.imread(path).tofile(file)"""
# The NumPy file once more, under a name that describes it, which saves 6 GB.
RAW = f"""{FRAMES}
stack = folder.with_name('npy') / 'beads.npy'
offset, size = numpy.load(stack, mmap_mode='r').offset, 'x'.join(map(str, shape[::-1]))
(folder / f'beads_{{size}}_uint16_offset{{offset}}.raw').hardlink_to(stack)"""
HDF5 = f"""{FRAMES}
import h5py
with h5py.File(folder / 'beads.h5', 'w') as file:
    data = file.create_dataset('exchange/data', shape, 'u2', chunks=%s)
    depth = data.chunks[0] if data.chunks else 1
    for at in range(0, len(paths), depth):
        data[at : at + depth] = numpy.array([tifffile.imread(path) for path in paths[at : at + depth]])"""
# With chunks=True, h5py chooses tiles that span several views.
WRITERS = {"npy": NPY, "raw": RAW, "hdf5": HDF5 % None, "hdf5-tiles": HDF5 % True}


def make_stack(scan: Path, name: str) -> Path:
    """The scan in that format, beside it, unless it is there."""
    folder, unfinished = scan.with_name(name), scan.with_name("unfinished")
    if not folder.exists():
        shutil.rmtree(unfinished, ignore_errors=True)
        unfinished.mkdir()
        run("-c", WRITERS[name], scan, unfinished)
        for path in [*scan.glob("flat*.tif"), *scan.glob("dark*.tif")]:
            os.link(path, unfinished / path.name)
        unfinished.rename(folder)
    return folder


def matrices(out: Path) -> list[list[list[float]]]:
    return json.loads((out / "geometry.json").read_text(encoding="utf-8"))["projection_matrices"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=5, help="runs of each, for the median (default: 5)")
    args = parser.parse_args()
    scans = {"tiff": make_scans(args.folder)[0]}
    scans |= {name: make_stack(scans["tiff"], name) for name in WRITERS}
    with tempfile.TemporaryDirectory() as out:
        commands = {
            name: ("-m", "projcal", "calibrate", "--no-report", "-o", Path(out, name), scan)
            for name, scan in scans.items()
        }
        # The first round fills the file cache.
        rounds = [{name: run(*own) for name, own in commands.items()} for _ in range(1 + args.repeats)][1:]
        is_same = {name: matrices(Path(out, name)) == matrices(Path(out, "tiff")) for name in scans}
    cost = {
        name: Cost(*map(statistics.median, zip(*(own[name] for own in rounds), strict=True)))
        for name in scans
    }
    print(f"{'':12}{'seconds':>9}{'x TIFF':>8}{'MB':>7}{'x TIFF':>8}   aim {LIMIT}")
    missed = False
    for name, own in cost.items():
        ratio = Cost(*(value / tiff for value, tiff in zip(own, cost["tiff"], strict=True)))
        faults = "   MISSED" * (max(ratio) > LIMIT) + "   ANOTHER GEOMETRY" * (not is_same[name])
        missed |= bool(faults)
        figures = f"{own.seconds:9.2f}{ratio.seconds:8.2f}{own.megabytes:7.0f}{ratio.megabytes:8.2f}"
        print(f"{name:12}{figures}{faults}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
