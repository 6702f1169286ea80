"""What the words in a name say about the images: flats, darks, or other things than projections."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable

from projcal.scan.formats.registry import format_of, split_ending

FLATS, DARKS = "flats", "darks"

# These words tell the role wherever they stand in a name.
_CLEAR = {
    FLATS: r"(?!no|un)[a-z]*flat(s|fields?)?|openbeam|(white|bright)fields?",
    DARKS: r"(?!no|un)[a-z]*(dark(s|fields?|current|frames?)?|drk)",
    "slices": r"recs?|recon[a-z]*|reco|slices?[xyz]?|[a-z]+slices?|vol|volumes?|vgl",
    "previews": r"previews?|thumb(nail)?s?|snapshots?|screenshots?|overview|scout|spr",
    "sinograms": r"sino(gram)?s?",
    "derived images": r"rectified|masks?|pixmask|badpixels?",
}
# These are also ordinary words, so they count only where nothing else sets the name apart.
_ALONE = {
    FLATS: r"ff|ob|io|bg|[a-z]*bak|air|whites?|brights?|backgrounds?",
    DARKS: r"dc|df|di|dk|blacks?",
    "previews": r"pp|arc",
    # A gain map may be the inverse of a flat, and a reference may show the object.
    "calibration images": r"gains?|offsets?|refs?|references?|refhst",
}
_FILLERS = re.compile(
    r"before|after|pre|post|start|end|avg|average|mean|median|fields?|images?|img|frames?|stack|ome"
    r"|kv|ua|ma|ms|s|x|rays|u?int|float|bit|endian"
)
_PROCESSED = re.compile(r"corr(ected)?|norm(ali[sz]ed)?|no|without")
_PROJECTIONS = re.compile(r"(raw)?(projs?|projections?|radios?|radiographs?|raw|tomo|images|data|tiffs?)")


def words(name: str) -> list[str]:
    """The words of a name without its ending, in lower case."""
    stem = split_ending(name)[0] if format_of(name) else name
    stem = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", stem).lower()
    stem = re.sub(r"(?<![a-z])i0(?![0-9])", "io", re.sub(r"open[ _-]beam", "openbeam", stem))
    # proj_7_bak is a backup; only bak_7 is a background.
    return re.findall(r"[^\W\d_]+", re.sub(r"bak$", "backup", stem))


def own_words(name: str, shared: Iterable[str] = ()) -> list[str]:
    """The words that set a name apart from the projections, whose words are `shared`."""
    mine, theirs = Counter(words(name)), Counter(shared)
    # dark_1 is a dark even beside dark_chocolate_1.
    own = mine if mine < theirs else mine - theirs
    return [word for word in own.elements() if not _FILLERS.fullmatch(word)]


def role(name: str, shared: Iterable[str] = ()) -> str | None:
    """What such files are, or None if they may be projections."""
    own = own_words(name, shared)
    found = {kind for kind, pattern in _CLEAR.items() if any(re.fullmatch(pattern, word) for word in own)}
    if not found and len(own) == 1:
        found = {kind for kind, pattern in _ALONE.items() if re.fullmatch(pattern, own[0])}
    if any(map(_PROCESSED.fullmatch, own)):
        found -= {FLATS, DARKS}
    if others := found - {FLATS, DARKS}:
        return min(others)
    return "calibration images" if len(found) > 1 else next(iter(found), None)


def names_projections(folder_name: str) -> bool:
    """Whether a folder is called like the one that holds a scan's projections."""
    return bool(_PROJECTIONS.fullmatch("".join(words(folder_name))))
