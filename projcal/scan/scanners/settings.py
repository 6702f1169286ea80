"""Keys and values in sections. configparser rejects the repeated keys and stray lines of real files."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path

from projcal.errors import InputError
from projcal.files.text import parse_number, read_text

# Real files have a few kB.
_MAX_BYTES = 4 << 20


def _plain(name: str) -> str:
    return "".join(name.replace("µ", "u").replace("μ", "u").lower().split())


class Settings:
    """Case and spaces in names do not matter. Values that cannot be used end up in `warnings`."""

    def __init__(self, path: Path, *, separators: str = "=:") -> None:
        self.name = path.name
        self.warnings: list[str] = []
        self._values: dict[tuple[str, str], list[str]] = defaultdict(list)
        section = ""
        text = read_text(path, max_bytes=_MAX_BYTES)
        for line in text.splitlines():
            if header := re.fullmatch(r"\s*\[([^]]*)\]\s*([;#].*)?", line):
                section = _plain(header[1])
            elif entry := re.match(f"([^{separators}]+)[{separators}](.*)", line):
                self._values[section, _plain(entry[1])].append(entry[2].strip())

    def require(self, section: str) -> None:
        if not any(found == _plain(section) for found, _ in self._values):
            raise InputError(f"it has no [{section}] section.")

    def text(self, section: str, key: str) -> str:
        values = self._values.get((_plain(section), _plain(key)))
        return _unquoted(values[0]) if values else ""

    def number(self, section: str, key: str, *, needed: bool = False, signed: bool = False) -> float | None:
        """A positive number, or any if `signed`. A `needed` one that is absent gives a warning."""
        texts = [text for text in self._values.get((_plain(section), _plain(key)), ()) if _unquoted(text)]
        values = {parse_number(_unquoted(re.split(r"\s[;#]|;", text)[0])) for text in texts}
        value = next(iter(values), None)
        if len(values) == 1 and value is not None and (signed or value > 0):
            return value
        if len(values) > 1:
            self.warnings.append(f"{self.name} states {key} twice, with different values; neither is used.")
        elif texts and (needed or value is None):
            self.warnings.append(f"{self.name} states {key} as {texts[0][:40]!r}, which cannot be used.")
        elif needed:
            self.warnings.append(f"{self.name} does not state {key}.")
        return None


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] in "\"'" else text
