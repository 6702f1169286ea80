"""A calibration in each reconstructor's form, for the calibration scan or the next one."""

from projcal.exporters.exporting import TARGETS, export, export_files
from projcal.exporters.handover import Export, ExportWarning
from projcal.exporters.rectifying.rectification import rectify
from projcal.exporters.volume_grid import VolumeGrid

__all__ = ["TARGETS", "Export", "ExportWarning", "VolumeGrid", "export", "export_files", "rectify"]
