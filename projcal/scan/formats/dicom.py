"""DICOM files, through pydicom: one frame or many, plain or compressed."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pydicom
from pydicom import encaps, pixels, uid

from projcal.findings import Finding, warning
from projcal.scan.formats.content import (
    FileContent,
    Hints,
    Logarithms,
    Statement,
    both_sides,
    length_mm,
    paged,
    plain_stack,
    stack_shape,
)
from projcal.scan.formats.curves import LookupTable
from projcal.scan.formats.layout import Boxes, DamagedError, Decoded, Frame, Layout

_PIXEL_TAGS = {0x7FE00010: None, 0x7FE00008: "f4", 0x7FE00009: "f8"}
_DEFERRED_BYTES = 256  # longer values are read only when they are asked for
_END_OF_JPEG = b"\xff\xd9"
# pydicom needs a plug-in for most of these, and imagecodecs is there anyway.
_CODECS = dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg_decode")
_CODECS |= dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode")
_CODECS |= dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode")
_POLARITIES: dict[int, Literal["dark", "bright"]] = {1: "dark", -1: "bright"}  # by the sign of the values
_UNSUPPORTED = "Export the scan as uncompressed grey DICOM."
# Radiography and mammography measure the distance to the patient at the table that bears them.
_RADIOGRAPHY = re.compile(r"Digital .*X-Ray|Breast|Computed Radiography")
_RADIOGRAPHY_MODALITIES = ("DX", "MG", "IO", "PX", "CR")

_SPACING_IN_DOUBT = warning(
    "scanner-file",
    "The pixel size is DICOM's PixelSpacing, which may refer to the object and not to the detector. "
    "If it does, give --pixel-size.",
)
_DISTANCE_TO_TABLE = warning(
    "scanner-file",
    "In this kind of DICOM file, DistanceSourceToPatient ends at the table and not at the axis, so it is not "
    "used. Give --sod.",
)
_FOR_DISPLAY = warning(
    "stated-curve",
    "The DICOM files were processed for display, and state no way back to intensity, so a volume's densities "
    "may be wrong. Export the scan for processing.",
)


def read(path: str, hints: Hints) -> FileContent:
    # Scanners bend the rules for values, and pydicom warns of each.
    with warnings.catch_warnings(action="ignore"):
        header = pydicom.dcmread(path, defer_size=_DEFERRED_BYTES, force=True)
        frames = _frames(path, header)
        # Only an enhanced object states values frame by frame.
        pages = range(len(frames) if "PerFrameFunctionalGroupsSequence" in header else 1)
        statements = [_statement(header, page) for page in pages]
        scales = [_scale(header, page, hints) for page in pages]
        for page, frame in enumerate(frames):
            frames[page] = frame._replace(
                layout=frame.layout and replace(frame.layout, **scales[page % len(pages)])
            )
        relationship = "LIN" if scales[0]["curve"] else _value(header, "PixelIntensityRelationship")
        sign = _value(header, "PixelIntensityRelationshipSign")
        numbers = _numbers(header, "InstanceNumber")
        return FileContent(
            frames,
            angles_deg=_angles(header, len(frames)),
            stated=[stated for stated, _ in statements],
            logarithms=Logarithms(_POLARITIES.get(sign)) if relationship == "LOG" else None,
            number=int(numbers[0]) if numbers else None,
            series=str(header.get("SeriesInstanceUID", "")),
            findings=statements[0][1] + [_FOR_DISPLAY] * (relationship == "DISP"),
        )


def _frames(path: str, header: Any) -> list[Frame]:
    tag = next((tag for tag in _PIXEL_TAGS if tag in header), None)
    if tag is None:
        raise DamagedError("is truncated, or holds no DICOM image")
    syntax = header.file_meta.get("TransferSyntaxUID", uid.ImplicitVRLittleEndian)
    bits = int(header.BitsAllocated)
    if header.get("SamplesPerPixel", 1) != 1 or bits not in (8, 16, 32, 64):
        raise DamagedError("holds colours or packed bits, not grey values", _UNSUPPORTED)
    if syntax not in (*_CODECS, *uid.UncompressedTransferSyntaxes, uid.RLELossless):
        raise DamagedError(f"is encoded as {syntax.name[:60]}, which is not supported", _UNSUPPORTED)
    code = _PIXEL_TAGS[tag] or f"{'i' if header.get('PixelRepresentation') else 'u'}{bits // 8}"
    stored = np.dtype(("<" if syntax.is_little_endian else ">") + code)
    count, shape = stack_shape([int(header.get("NumberOfFrames") or 1), header.Rows, header.Columns], stored)
    is_plain = not (syntax.is_compressed or syntax.is_deflated)
    layout = Layout(
        "plain" if is_plain else "dicom",
        shape,
        stored,
        spare_bits=0 if stored.kind == "f" else max(0, bits - int(header.get("BitsStored") or bits)),
    )
    element = header.get_item(tag, keep_deferred=True)
    if not is_plain:
        return paged([Frame(path, page, layout, element.value_tell) for page in range(count)])
    size = min(Path(path).stat().st_size, element.value_tell + element.length)
    return plain_stack(path, layout, count, start=element.value_tell, size=size)


def _holders(header: Any, frame: int) -> Iterator[Any]:
    """Where a frame's attributes may be. Enhanced objects keep them in functional groups."""
    groups = [*header.get("PerFrameFunctionalGroupsSequence", ())[frame : frame + 1]]
    groups += header.get("SharedFunctionalGroupsSequence", ())
    yield from (item for group in groups for element in group if element.VR == "SQ" for item in element.value)
    yield header


def _value(header: Any, key: str, frame: int = 0) -> Any:
    return next((holder.get(key) for holder in _holders(header, frame) if key in holder), None)


def _numbers(header: Any, key: str, frame: int = 0) -> list[float]:
    """The values of an attribute. Empty if unusable."""
    try:
        value = _value(header, key, frame)
        values = [float(own) for own in (value if isinstance(value, Sequence) else [value])]
    except (TypeError, ValueError):
        return []
    return values if np.isfinite(values).all() else []


def _scale(header: Any, frame: int, hints: Hints) -> dict[str, Any]:
    """The fields of a layout that lead from stored values to intensity: a table, or else a straight line."""
    tables = [own for own in _holders(header, frame) if own.get("LUTFunction") == "TO_LINEAR"]
    if tables := tables or header.get("ModalityLUTSequence"):
        curve = _curve(tables[0], is_little_endian=header.original_encoding[1])
        return {"curve": hints.memory.setdefault(curve, curve)}  # one copy for all the files
    slope, intercept = (_numbers(header, key, frame) or [0] for key in ("RescaleSlope", "RescaleIntercept"))
    return {"curve": None, "rescale": (slope[0] or 1, intercept[0])}


def _curve(table: Any, *, is_little_endian: bool) -> LookupTable:
    length, first, bits = table.LUTDescriptor
    length, entries = length % 2**16 or 2**16, table.LUTData
    if isinstance(entries, bytes):
        is_packed = bits == 8 and len(entries) < 2 * length
        entries = np.frombuffer(entries, "u1" if is_packed else "<u2" if is_little_endian else ">u2")
    if np.size(entries) < length:
        raise DamagedError("has a lookup table that is cut short")
    return LookupTable(np.array(entries, np.float32, ndmin=1)[:length].tobytes(), first)


def _statement(header: Any, frame: int) -> tuple[Statement, list[Finding]]:
    def first_of(*keys: str) -> list[float]:
        return next(filter(None, (_numbers(header, key, frame) for key in keys)), [])

    sod, findings = first_of("DistanceSourceToIsocenter", "RadiationMachineSAD"), []
    if not sod and (to_patient := first_of("DistanceSourceToPatient")):
        kind = uid.UID(header.get("SOPClassUID", "")).name
        if header.get("Modality") in _RADIOGRAPHY_MODALITIES or _RADIOGRAPHY.search(kind):
            findings.append(_DISTANCE_TO_TABLE)
        else:
            sod = to_patient
    sdd = first_of("DistanceSourceToDetector", "RTImageSID")
    at_detector = first_of("ImagerPixelSpacing", "ImagePlanePixelSpacing")
    spacing = at_detector or first_of("PixelSpacing")
    # DICOM gives the distance between rows first.
    pixel = both_sides(*map(length_mm, spacing[::-1])) if len(spacing) == 2 else None
    if pixel and not at_detector:
        findings.append(_SPACING_IN_DOUBT)
    return Statement(None, pixel, length_mm(sod and sod[0]), length_mm(sdd and sdd[0])), findings


def _angles(header: Any, count: int) -> list[float] | None:
    first = _numbers(header, "PositionerPrimaryAngle") or _numbers(header, "GantryAngle")
    increments, start = _numbers(header, "PositionerPrimaryAngleIncrement"), first[0] if first else 0.0
    if count == 1:
        return first[:1] or None
    if len(increments) == count:  # each is counted from the first angle, not from the frame before
        return [start + increment for increment in increments]
    if len(increments) == 1:
        return [start + page * increments[0] for page in range(count)]
    if "PerFrameFunctionalGroupsSequence" not in header:
        return None
    listed = [angle for page in range(count) for angle in _numbers(header, "PositionerPrimaryAngle", page)]
    return listed if len(listed) == count else None


def decode(frame: Frame, layout: Layout, boxes: Boxes | None) -> Decoded:
    """The frame's offset is that of the pixel data of the whole file."""
    import imagecodecs

    header, page = pydicom.dcmread(frame.path, stop_before_pixels=True, force=True), frame.page or 0
    syntax = header.file_meta.TransferSyntaxUID
    if syntax not in _CODECS:
        source = pydicom.dcmread(frame.path) if syntax.is_deflated else frame.path
        return np.array(pixels.pixel_array(source, index=page))[..., None], layout.frame_bytes
    with Path(frame.path).open("rb") as file:
        file.seek(frame.offset)
        data = encaps.get_frame(file, page, number_of_frames=int(header.get("NumberOfFrames") or 1))
    if _END_OF_JPEG not in data[-8:]:  # the decoders would fill the rest with grey
        raise DamagedError("is truncated")
    image = getattr(imagecodecs, _CODECS[syntax])(data)
    return image.astype(layout.stored, copy=False)[..., None], len(data)
