"""The calibration of one scan in each reconstructor's form."""

from projcal.exporters.handover import Export, ExportWarning
from projcal.exporters.volume_grid import VolumeGrid

__all__ = ["Export", "ExportWarning", "VolumeGrid"]
