"""How much memory the machine has. Beyond it, the system often ends a program without a word."""

from __future__ import annotations

import psutil

from projcal.errors import InputError


def memory_limit() -> float:
    """In bytes. A container may be allowed less."""
    return psutil.virtual_memory().total


def free_bytes() -> float:
    return psutil.virtual_memory().available + psutil.swap_memory().free


def check_memory(needed_bytes: float, what: str, remedy: str) -> None:
    if needed_bytes > (limit := memory_limit()):
        raise InputError(
            f"{what} needs at least {needed_bytes / 1e9:.2g} GB of memory, and there are "
            f"{limit / 1e9:.2g} GB. {remedy}"
        )
