"""A folder, a glob, a multi-page file or an array becomes lazy frames."""

from projcal.scan.first import FrameError, Nominal, Scan, open_scan

__all__ = ["FrameError", "Nominal", "Scan", "open_scan"]
