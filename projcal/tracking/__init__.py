"""Centres become one track per marker."""

from projcal.tracking.evidence import Evidence
from projcal.tracking.sightings import link_markers

__all__ = ["Evidence", "link_markers"]
