"""`report.html`: one file that works offline."""

from projcal.qa.report.page import render_report

__all__ = ["render_report"]
