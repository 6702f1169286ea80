"""How much memory this process may have. Beyond it, the system often ends a program without a word."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path

from projcal.errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """In bytes: the least of the machine's, the container's and the process's. Infinite if unknown."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(needed_bytes: float, what: str, remedy: str) -> None:
    if needed_bytes > (limit := memory_limit()):
        raise InputError(
            f"{what} needs at least {needed_bytes / 1e9:.2g} GB of memory, and there are "
            f"{limit / 1e9:.2g} GB. {remedy}"
        )
