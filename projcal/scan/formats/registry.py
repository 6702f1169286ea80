"""The formats that projcal reads. A format's module and its library load when a file of it is met."""

from __future__ import annotations

from enum import IntEnum
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

from projcal.scan.formats.layout import DamagedError


class Rank(IntEnum):
    """Of two series in one folder, the one of the lower rank is the scan."""

    USUAL = 0
    DATA = 1  # these formats also hold volumes, settings and converted copies
    PHOTO = 2  # and these previews, or pictures of the set-up


class Format(NamedTuple):
    module: str
    title: str
    endings: tuple[str, ...]
    rank: Rank = Rank.DATA
    extra: str = ""  # of the package, which installs the library


TIFF = Format("tiff", "TIFF", ("tif", "tiff", "btf", "tf8"), Rank.USUAL)
PNG = Format("pictures", "PNG", ("png",), Rank.USUAL)
JPEG = Format("pictures", "JPEG", ("jpg", "jpeg"), Rank.PHOTO)
BMP = Format("pictures", "BMP", ("bmp",), Rank.PHOTO)
RAW = Format("raw", "raw", ("raw", "bin", "img"))
DICOM = Format("dicom", "DICOM", ("dcm", "dicom", "ima"), extra="dicom")
FORMATS = (
    TIFF,
    PNG,
    JPEG,
    BMP,
    Format("npy", "NumPy", ("npy",)),
    RAW,
    Format("metaimage", "MetaImage", ("mha", "mhd")),
    Format("hdf5", "HDF5", ("h5", "hdf5", "hdf", "nxs", "nx"), extra="hdf5"),
    Format("zeiss", "Zeiss", ("txrm", "xrm"), extra="zeiss"),
    DICOM,
    Format("fits", "FITS", ("fits", "fit", "fts", "fz", "fits.gz", "fit.gz", "fts.gz"), extra="fits"),
)
TITLES = ", ".join(known.title for known in FORMATS)

_BY_ENDING = {ending: known for known in FORMATS for ending in known.endings}
_WITH_EXTRA = {known.module: known for known in FORMATS if known.extra}
_DICOM_MARK_AT = 128


def split_ending(name: str) -> tuple[str, str]:
    """The stem, and the ending in lower case. In 1.2.840.17 the last number is no ending."""
    stem, dot, ending = name.rpartition(".")
    if ending.lower() == "gz" and "." in stem:
        stem, inner = stem.rsplit(".", 1)
        return stem, f"{inner}.gz".lower()
    return (stem, ending.lower()) if dot and ending.isalnum() and not ending.isdigit() else (name, "")


def format_of(name: str) -> Format | None:
    return _BY_ENDING.get(split_ending(name)[1])


def rank_of(name: str) -> Rank:
    return (format_of(name) or RAW).rank


def is_dicom(path: str) -> bool:
    """DICOM files often have no ending."""
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            return file.read(_DICOM_MARK_AT + 4)[_DICOM_MARK_AT:] == b"DICM"
    except OSError:
        return False


def format_module(name: str) -> ModuleType:
    try:
        return import_module(f"projcal.scan.formats.{name}")
    except ImportError as error:
        if not (known := _WITH_EXTRA.get(name)):
            raise
        raise DamagedError(
            f"is in the {known.title} format, which needs {error.name or 'another library'}",
            f'Install it with: pip install "projcal[{known.extra}]"',
        ) from error
