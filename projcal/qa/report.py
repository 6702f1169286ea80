"""`report.html`: one file that works offline."""

from __future__ import annotations

from html import escape

from projcal.errors import ProjcalError
from projcal.result import Calibration


def render_report(outcome: Calibration | ProjcalError) -> str:
    """The page for a result or a refusal."""
    text = str(outcome) if isinstance(outcome, ProjcalError) else outcome.summary()  # type: ignore[attr-defined]
    return f'<!doctype html><meta charset="utf-8"><title>projcal report</title><pre>{escape(text)}</pre>\n'
