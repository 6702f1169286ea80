"""The size, type, byte order and offset of raw pixels: from --raw, from a name, or from a side file."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

from projcal.errors import InputError

EXAMPLE = "900x700,uint16,little,offset=0"

_TYPE_NAMES = {f"{kind}{bits}": f"{kind}{bits}" for kind in ("uint", "int") for bits in (8, 16, 32)}
_TYPE_NAMES |= {"u8": "uint8", "u16": "uint16", "u32": "uint32", "i16": "int16", "i32": "int32"}
_TYPE_NAMES |= {"8bit": "uint8", "16bit": "uint16", "uchar": "uint8", "ushort": "uint16"}
_TYPE_NAMES |= {"float32": "float32", "f32": "float32", "float64": "float64", "f64": "float64"}
# In the name of a file these may mean anything.
_SHORT_TYPE_NAMES = {"u1": "uint8", "u2": "uint16", "u4": "uint32", "i2": "int16", "i4": "int32"}
_SHORT_TYPE_NAMES |= {"f4": "float32", "f8": "float64", "float": "float32", "double": "float64"}
_ORDERS = {"little": "little", "le": "little", "<": "little", "big": "big", "be": "big", ">": "big"}
_SIZE = r"([0-9]{1,9})[x×]([0-9]{1,9})(?:[x×]([0-9]{1,9}))?"
_MIN_SIDE_IN_NAME = 5  # 2x2 is a binning
_KEYS = {
    "columns": r"(image|detector)?(width|columns|cols)|nx|sizex",
    "rows": r"(image|detector)?(height|rows)|ny|sizey",
    "frames": r"(n|num|numberof)?(frames|views|images|projections)|nz|sizez",
    "type": r"(d|data|pixel|element)?type",
    "order": r"byteorder|endian(n?ess)?",
    "offset": r"(data|header)?offset|header(size|bytes|length)?",
    "gap": r"(frame)?gap",
}


@dataclass(frozen=True)
class RawDescription:
    """Each is None where nothing says it. `offset` bytes precede the first frame, and `gap` each other."""

    columns: int | None = None
    rows: int | None = None
    frames: int | None = None
    type: str | None = None
    order: str | None = None
    offset: int | None = None
    gap: int | None = None

    def over(self, other: RawDescription) -> RawDescription:
        """This description, with what it leaves open taken from the other."""
        return replace(other, **{name: value for name, value in vars(self).items() if value is not None})

    def as_flag(self) -> str:
        size = "x".join(str(length) for length in (self.columns, self.rows, self.frames) if length)
        skipped = [f"{name}={count}" for name, count in (("offset", self.offset), ("gap", self.gap)) if count]
        return ",".join(filter(None, (size, self.type, self.order, *skipped)))


def _sized(match: re.Match[str]) -> RawDescription:
    return RawDescription(int(match[1]), int(match[2]), int(match[3]) if match[3] else None)


def _typed(word: str) -> RawDescription | None:
    """Of a word such as uint16, >u2 or f32be."""
    parts = re.fullmatch(r"([<>]?)(.*?)(le|be)?", word)
    names = _TYPE_NAMES | _SHORT_TYPE_NAMES
    if word in names:
        return RawDescription(type=names[word])
    if parts and parts[2] in names:
        return RawDescription(type=names[parts[2]], order=_ORDERS[parts[1] or parts[3]])
    return None


def _ordered(word: str) -> RawDescription | None:
    order = _ORDERS.get(re.sub(r"[-_ ]?endian$", "", word))
    return RawDescription(order=order) if order else None


def from_flag(text: str) -> RawDescription:
    found = RawDescription()
    for word in re.findall(r"[^\s,;:]+", text.lower()) or [""]:
        said = _typed(word) or _ordered(word)
        if size := re.fullmatch(_SIZE, word):
            said = None if 0 in vars(_sized(size)).values() else _sized(size)
        elif skipped := re.fullmatch(r"(offset|gap)=([0-9]{1,15})", word):
            count = int(skipped[2])
            said = RawDescription(offset=count) if skipped[1] == "offset" else RawDescription(gap=count)
        if said is None or said.over(found) != found.over(said):
            raise InputError(f"--raw cannot use {word[:40]!r}. Write it like {EXAMPLE}: columns, then rows.")
        found = found.over(said)
    return found


def from_name(stem: str) -> RawDescription:
    stem, found = stem.lower(), RawDescription()
    sizes = {_sized(match) for match in re.finditer(rf"(?<![0-9.]){_SIZE}(?![0-9]|[uµm]m)", stem)}
    sizes = {size for size in sizes if min(size.columns or 0, size.rows or 0) >= _MIN_SIDE_IN_NAME}
    if len(sizes) == 1:
        found = sizes.pop()
    # Only after the type is "be" a byte order, and not beryllium.
    typed = rf"(?<![a-z])({'|'.join(_TYPE_NAMES)})(?:[-_ .]?(le|be|little|big)(?:[-_ ]?endian)?)?(?![a-z0-9])"
    if (
        len(types := {(_TYPE_NAMES[name], _ORDERS.get(order)) for name, order in re.findall(typed, stem)})
        == 1
    ):
        name, order = types.pop()
        found = replace(found, type=name, order=order)
    if ordered := re.search(r"(little|big)[-_ ]?endian", stem):
        found = replace(found, order=ordered[1])
    if offset := re.search(r"(?<![a-z])(?:offset|header)=?([0-9]{1,15})", stem):
        found = replace(found, offset=int(offset[1]))
    return found


def from_text(text: str) -> RawDescription:
    """From keys and values as INI, JSON and YAML have them. Raises ValueError for a key stated twice."""
    found = RawDescription()
    entries = r"""([a-z][a-z_ -]{0,30})["']?[ \t]*[:=][ \t]*(\[[^]]{0,80}\]|[^,;#}\r\n]*)"""
    for key, value in re.findall(entries, re.sub(r"(?m)^[ \t]*[#;].*", "", text.lower())):
        said = _from_entry(re.sub(r"[_ -]", "", key), value.strip(" \t\"'"))
        if said.over(found) != found.over(said):
            raise ValueError(key.strip())
        found = found.over(said)
    return found


def _from_entry(key: str, value: str) -> RawDescription:
    if key == "shape" and len(lengths := re.findall(r"[0-9]{1,9}", value)) in (2, 3) and value[0] == "[":
        *frames, rows, columns = map(int, lengths)  # in NumPy's order
        return RawDescription(columns, rows, frames[0] if frames else None)
    field = next((name for name, pattern in _KEYS.items() if re.fullmatch(pattern, key)), None)
    if field in ("type", "order"):
        return (_typed(value) if field == "type" else _ordered(value)) or RawDescription()
    if field and re.fullmatch(r"[0-9]{1,15}", value):
        stated: dict[str, Any] = {field: int(value)}
        return RawDescription(**stated)
    return RawDescription()
