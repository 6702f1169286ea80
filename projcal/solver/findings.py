"""What the user must be told about a fit."""

from __future__ import annotations

from dataclasses import dataclass, field

from projcal.findings import DOUBT_PREFIX as DOUBT


@dataclass
class Findings:
    """Doubts make a result `doubtful`; notes do not. Each gives the cause, then the remedy."""

    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    contradicted: bool = False  # whether one of the doubts is about a value that the user gave

    def add(self, message: str, *, doubt: bool) -> None:
        (self.doubts if doubt else self.notes).append(message)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*(DOUBT + doubt for doubt in self.doubts), *self.notes)
