"""Spots become markers, and markers become tracks."""

from projcal.tracking.evidence import Evidence
from projcal.tracking.finding_markers import Markers, link
from projcal.tracking.link_table import link_markers
from projcal.tracking.measuring import measure

__all__ = ["Evidence", "Markers", "link", "link_markers", "measure"]
