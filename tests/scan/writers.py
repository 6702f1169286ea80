"""A stack of frames saved in each format, by that format's own library or from its specification."""

import gzip
import json
import struct
import zlib

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from tests.extras import need

WRITERS = {}


def writer(name):
    def register(write):
        WRITERS[name] = write
        return write

    return register


def each(folder, stack, ending):
    return [(folder / f"p_{view}.{ending}", frame) for view, frame in enumerate(stack)]


def size_of(stack):
    return f"{stack.shape[2]}x{stack.shape[1]}"


@writer("tiff")
def tiffs(folder, stack):
    for path, frame in each(folder, stack, "tif"):
        tifffile.imwrite(path, frame)


@writer("npy frames")
def npy_frames(folder, stack):
    for path, frame in each(folder, stack, "npy"):
        np.save(path, frame.astype(frame.dtype.newbyteorder(">")))


WRITERS["npy"] = lambda folder, stack: np.save(folder / "scan.npy", stack)
WRITERS["npy by columns"] = lambda folder, stack: np.save(folder / "scan.npy", np.asfortranarray(stack))
WRITERS["npy with an axis to spare"] = lambda folder, stack: np.save(folder / "scan.npy", stack[:, None])


@writer("raw")
def raw_stack(folder, stack):
    stack.tofile(folder / f"beads_{size_of(stack)}x{len(stack)}_{stack.dtype}_le.raw")


@writer("raw frames")
def raw_frames(folder, stack):
    for path, frame in each(folder, stack, "bin"):
        path.write_bytes(b"header" + frame.astype(frame.dtype.newbyteorder(">")).tobytes())
    stated = {"width": stack.shape[2], "height": stack.shape[1], "dtype": str(stack.dtype)}
    (folder / "p.json").write_text(json.dumps(stated | {"byte_order": "big", "offset": 6}))


def meta_header(stack, data_file, **keys):
    kind = {"uint16": "MET_USHORT", "float32": "MET_FLOAT", "int32": "MET_LONG"}[stack.dtype.name]
    keys = {"ObjectType": "Image", "NDims": 3, "DimSize": " ".join(map(str, stack.shape[::-1]))} | keys
    keys |= {"ElementType": kind, "ElementDataFile": data_file}
    return "".join(f"{key} = {value}\n" for key, value in keys.items()).encode()


@writer("mha")
def mha(folder, stack, **keys):
    (folder / "scan.mha").write_bytes(meta_header(stack, "LOCAL", **keys) + stack.tobytes())


@writer("mha, compressed")
def mha_compressed(folder, stack):
    header = meta_header(stack, "LOCAL", CompressedData=True)
    (folder / "scan.mha").write_bytes(header + zlib.compress(stack.tobytes(), 1))


@writer("mhd")
def mhd(folder, stack):
    (folder / "scan.mhd").write_bytes(meta_header(stack, "scan.raw", HeaderSize=-1, ElementByteOrderMSB=True))
    (folder / "scan.raw").write_bytes(b"header" + stack.astype(stack.dtype.newbyteorder(">")).tobytes())


@writer("mhd over frames")
def mhd_frames(folder, stack):
    (folder / "scan.mhd").write_bytes(meta_header(stack, f"p_%d.raw 0 {len(stack) - 1} 1"))
    for path, frame in each(folder, stack, "raw"):
        frame.tofile(path)


@writer("mhd with a bare pattern")
def mhd_bare_pattern(folder, stack):
    (folder / "scan.mhd").write_bytes(meta_header(stack, "p%03d.raw"))
    for number, frame in enumerate(stack, 1):
        frame.tofile(folder / f"p{number:03}.raw")


def hdf5(path, datasets, attributes=(), **options):
    need("h5py", "hdf5plugin")
    import h5py

    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            if np.ndim(values) == 3:
                file.create_dataset(name, data=values, **options)
            else:
                file[name] = values
        for name, attribute in dict(attributes).items():
            file[name].attrs.update(attribute)
    return path


def exchange(**options):
    return lambda folder, stack: hdf5(folder / "scan.h5", {"exchange/data": stack}, **options)


WRITERS["hdf5"] = exchange()
WRITERS["hdf5 in tiles"] = exchange(chunks=(2, 16, 32))
WRITERS["hdf5, compressed"] = exchange(compression="gzip", compression_opts=1, shuffle=True)
WRITERS["hdf5 in pairs of frames"] = lambda folder, stack: exchange(chunks=(2, *stack.shape[1:]))(
    folder, stack
)


@writer("hdf5 with a plug-in")
def hdf5_plug_in(folder, stack):
    need("hdf5plugin")
    import hdf5plugin

    hdf5(folder / "scan.h5", {"any/name": stack}, chunks=(1, *stack.shape[1:]), **hdf5plugin.Bitshuffle())


@writer("hdf5 as sinograms")
def hdf5_sinograms(folder, stack):
    hdf5(
        folder / "scan.h5", {"exchange/data": stack.swapaxes(0, 1)}, {"exchange/data": {"axes": "y:theta:x"}}
    )


@writer("hdf5 in CIL's order for ASTRA")
def hdf5_from_cil(folder, stack):
    name, axes = "entry1/tomo_entry/data/data", {"dim0": "vertical", "dim1": "angle", "dim2": "horizontal"}
    hdf5(folder / "scan.nxs", {name: stack.swapaxes(0, 1)}, {name: axes})


def dicom(path, frames, syntax="ExplicitVRLittleEndian", **attributes):
    need("pydicom")
    from pydicom import Dataset, FileMetaDataset, encaps, uid

    data = Dataset()
    data.file_meta = FileMetaDataset()
    data.SOPClassUID, data.SOPInstanceUID = uid.XRayAngiographicImageStorage, uid.generate_uid()
    data.set_pixel_data(frames, "MONOCHROME2", 16)
    encoders = {
        "JPEGLosslessSV1": lambda frame: imagecodecs.jpeg8_encode(frame, lossless=True, bitspersample=16),
        "JPEGLSLossless": imagecodecs.jpegls_encode,
    }
    if syntax in encoders:
        data.PixelData = encaps.encapsulate(
            [encoders[syntax](own) for own in frames.reshape(-1, *frames.shape[-2:])]
        )
        data["PixelData"].is_undefined_length, data["PixelData"].VR = True, "OB"
    elif syntax == "RLELossless":
        data.compress(uid.RLELossless)
    data.file_meta.TransferSyntaxUID = getattr(uid, syntax)
    data.update(attributes)
    data.save_as(path, enforce_file_format=True)
    return path


@writer("dicom frames")
def dicom_frames(folder, stack):
    for view, (path, frame) in enumerate(each(folder, stack, "dcm")):
        dicom(path, frame, "ImplicitVRLittleEndian", InstanceNumber=view + 1)


for _syntax in (
    "ExplicitVRLittleEndian",
    "DeflatedExplicitVRLittleEndian",
    "JPEGLosslessSV1",
    "JPEGLSLossless",
    "RLELossless",
):
    WRITERS[f"dicom, {_syntax}"] = lambda folder, stack, syntax=_syntax: dicom(
        folder / "scan.dcm", stack, syntax
    )


def fits_module():
    need("astropy")
    from astropy.io import fits

    return fits


@writer("fits frames")
def fits_frames(folder, stack):
    for path, frame in each(folder, stack, "fits"):
        fits_module().writeto(path, frame)


WRITERS["fits"] = lambda folder, stack: fits_module().writeto(folder / "scan.fits", stack)


def gzipped(write):
    def write_gzipped(folder, stack):
        write(folder, stack)
        for path in list(folder.iterdir()):
            path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
            path.unlink()

    return write_gzipped


WRITERS["fits.gz"], WRITERS["fits.gz frames"] = gzipped(WRITERS["fits"]), gzipped(fits_frames)


@writer("fits in extensions")
def fits_extensions(folder, stack):
    fits = fits_module()
    fits.HDUList([fits.PrimaryHDU(), *map(fits.ImageHDU, stack)]).writeto(folder / "scan.fit")


@writer("fits, compressed")
def fits_compressed(folder, stack):
    fits = fits_module()
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(stack)]).writeto(folder / "scan.fits.fz")


SECTOR, END, FREE = 4096, 0xFFFFFFFE, 0xFFFFFFFF


def compound_file(path, streams):
    """Version 4 of Microsoft's format, for names like "storage/stream". Long streams are cut in two."""
    sectors, following, small, small_following = [], [], bytearray(), []

    def store(data):
        places = []
        for start in range(0, len(data), SECTOR):
            if start == SECTOR:
                sectors.append(b"\xee" * SECTOR)
                following.append(FREE)
            places.append(len(sectors))
            sectors.append(bytes(data[start : start + SECTOR]).ljust(SECTOR, b"\0"))
            following.append(END)
        for place, later in zip(places, places[1:], strict=False):  # noqa: RUF007
            following[place] = later
        return places[0]

    def store_small(data):
        first, count = len(small_following), -(-len(data) // 64)
        small.extend(data.ljust(64 * count, b"\0"))
        small_following.extend([*range(first + 1, first + count), END])
        return first

    entries = [{"name": "Root Entry", "kind": 5, "kids": []}]
    for name, data in streams.items():
        storage, stream = name.split("/")
        parent = next((entry for entry in entries if entry["name"] == storage), None)
        if parent is None:
            entries[0]["kids"].append(len(entries))
            entries.append(parent := {"name": storage, "kind": 1, "kids": []})
        parent["kids"].append(len(entries))
        start = (store if len(data) >= SECTOR else store_small)(data)
        entries.append({"name": stream, "kind": 2, "kids": [], "start": start, "size": len(data)})
    entries[0] |= {"start": store(small), "size": len(small)}
    right = {
        kid: later for entry in entries for kid, later in zip(entry["kids"], entry["kids"][1:], strict=False)
    }
    directory = b"".join(
        struct.pack(
            "<64sHBBIII36xIQ",
            *(entry["name"].encode("utf-16-le"), 2 * len(entry["name"]) + 2, entry["kind"], 1, FREE),
            *(
                right.get(index, FREE),
                (entry["kids"] or [FREE])[0],
                entry.get("start", 0),
                entry.get("size", 0),
            ),
        )
        for index, entry in enumerate(entries)
    )
    small_table = np.array(small_following, "<u4").tobytes().ljust(SECTOR, b"\xff")
    small_start, directory_start = store(small_table), store(directory)
    tables = list(range(len(sectors), len(sectors) + len(sectors) // 1000 + 1))
    table = (
        np.array(following + [0xFFFFFFFD] * len(tables), "<u4").tobytes().ljust(SECTOR * len(tables), b"\xff")
    )
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9I109I",
        *(0x3E, 4, 0xFFFE, 12, 6, -(-len(directory) // SECTOR), len(tables), directory_start, 0, SECTOR),
        *(small_start, -(-len(small_table) // SECTOR), END, 0, *tables, *[FREE] * (109 - len(tables))),
    )
    path.write_bytes(header.ljust(SECTOR, b"\0") + b"".join(sectors) + table)
    return path


@writer("txrm")
def txrm(folder, stack, more=()):
    need("olefile")
    counts = {
        "NoOfImages": len(stack),
        "ImageHeight": stack.shape[1],
        "ImageWidth": stack.shape[2],
        "DataType": 5,
    }
    streams = {f"ImageInfo/{name}": np.int32(count) for name, count in counts.items()}
    streams |= {f"ImageData{view // 100 + 1}/Image{view + 1}": frame for view, frame in enumerate(stack)}
    return compound_file(
        folder / "scan.txrm", {name: own.tobytes() for name, own in (streams | dict(more)).items()}
    )


def pictures(folder, stack, ending, mode="L", **options):
    for path, frame in each(folder, stack, ending):
        Image.fromarray(frame).convert(mode).save(path, **options)
    return folder
