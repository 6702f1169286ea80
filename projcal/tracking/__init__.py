"""Centres become one track per marker."""

from projcal.tracking.evidence import Evidence
from projcal.tracking.link_table import link_markers

__all__ = ["Evidence", "link_markers"]
