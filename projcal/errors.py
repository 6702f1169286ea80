"""Refusals. Each message gives the cause, then the remedy."""

from __future__ import annotations

from typing import Any

TRY_ALIGN = "Where the distances are known, `projcal align` finds the axis from any sample, without markers."


class ProjcalError(Exception):
    """Base of every refusal.

    Attributes
    ----------
    evidence : projcal.tracking.Evidence or None
        What had been seen of the scan when `calibrate` or `track` gave up.
    """

    evidence: Any = None


class InputError(ProjcalError):
    """A file, folder, table or option cannot be used."""


class MarkerError(ProjcalError):
    """The scan shows no markers that can be followed."""


class SolveError(ProjcalError):
    """The tracks do not determine a geometry."""


class ExportError(ProjcalError):
    """The geometry cannot be handed to that target, or used for that scan."""


class OutputError(ProjcalError):
    """A result cannot be written."""
