"""How much memory this process can still get."""

from __future__ import annotations

import math
import os
import re
from contextlib import suppress
from pathlib import Path


def free_bytes(root: Path = Path("/")) -> float:
    """Infinite where the system does not tell. Linux grants any request, and kills the process later."""
    return min(_free_on_machine(root), *_free_in_groups(root), math.inf)


def _free_on_machine(root: Path) -> float:
    if kilobytes := _numbers(root / "proc/meminfo", "MemAvailable|SwapFree"):
        return 1024 * sum(kilobytes)
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _free_in_groups(root: Path) -> list[int]:
    """What a container or a batch system allows: each control group's limit, less what it holds."""
    free = []
    for version_1, own in re.findall(
        r"^\d+:(memory)?:/(.*)$", _text(root / "proc/self/cgroup"), re.MULTILINE
    ):
        limit, held = ("memory.limit_in_bytes", "total_rss") if version_1 else ("memory.max", "anon")
        for group in (Path(own), *Path(own).parents):
            folder = root / "sys/fs/cgroup" / version_1 / group
            if (allowed := _text(folder / limit).strip()).isdigit():
                free.append(int(allowed) - sum(_numbers(folder / "memory.stat", held)))
    return free


def _numbers(path: Path, names: str) -> list[int]:
    return [int(number) for number in re.findall(rf"^(?:{names}):? +(\d+)", _text(path), re.MULTILINE)]


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="ascii", errors="replace")
    except OSError:
        return ""
