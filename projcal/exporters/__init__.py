"""A calibration in each reconstructor's form, for the calibration scan or the next one."""

from projcal.exporters.exporting import TARGETS, export, export_files
from projcal.exporters.grid import VolumeGrid
from projcal.exporters.handover import Export, ExportWarning
from projcal.exporters.rectification import rectify

__all__ = ["TARGETS", "Export", "ExportWarning", "VolumeGrid", "export", "export_files", "rectify"]
