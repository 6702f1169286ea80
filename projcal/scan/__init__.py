"""A folder, a pattern, a multi-page file or an array becomes frames that are read when needed."""

from projcal.scan.formats.layout import FrameError
from projcal.scan.opening import open_scan
from projcal.scan.scan import Scan
from projcal.scan.scanners.sidefile import Nominal

__all__ = ["FrameError", "Nominal", "Scan", "open_scan"]
