"""Pictures that show whether to trust a calibration.

Each plot takes an optional `ax` and returns the figure. None needs a display or changes rcParams.
"""

from projcal.qa.before_after import plot_slices
from projcal.qa.command import command_line
from projcal.qa.detections import plot_frame, plot_tracks
from projcal.qa.distortion_field import plot_distortion
from projcal.qa.explorer import Explorer
from projcal.qa.report.page import render_report
from projcal.qa.residuals import (
    plot_residuals_by_marker,
    plot_residuals_by_view,
    plot_residuals_on_detector,
    plot_subpixel,
)
from projcal.qa.sample_plots import plot_sample, plot_sharpness
from projcal.qa.scanner import plot_motion, plot_scanner
from projcal.qa.sheets import plot_contact_sheet, plot_visibility
from projcal.qa.slices import SlicePair, reconstruct_slices

__all__ = [
    "Explorer",
    "SlicePair",
    "command_line",
    "plot_contact_sheet",
    "plot_distortion",
    "plot_frame",
    "plot_motion",
    "plot_residuals_by_marker",
    "plot_residuals_by_view",
    "plot_residuals_on_detector",
    "plot_sample",
    "plot_scanner",
    "plot_sharpness",
    "plot_slices",
    "plot_subpixel",
    "plot_tracks",
    "plot_visibility",
    "reconstruct_slices",
    "render_report",
]
