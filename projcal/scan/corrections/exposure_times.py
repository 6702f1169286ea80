"""Views and flats that were exposed for different times."""

from __future__ import annotations

from statistics import median

from projcal.findings import Finding, note
from projcal.scan.formats.frames import Frames

_SAME_TIME = 0.01  # a tube flickers by more from view to view


def usual_time(frames: Frames) -> float | None:
    """Of the frames that state one. The others are taken to have that time."""
    times = [time for view in frames.views if (time := frames.exposure_s(view))]
    return median(times) if times else None


def view_gains(frames: Frames) -> dict[int, float]:
    """The factor that brings a view's light to that of the usual time, for the views that need one."""
    usual = usual_time(frames)
    gains = {view: usual / (frames.exposure_s(view) or usual) for view in frames.views} if usual else {}
    return {view: gain for view, gain in gains.items() if abs(gain - 1) > _SAME_TIME}


def flat_gain(views: Frames, flat_s: float | None) -> float:
    usual = usual_time(views)
    return usual / flat_s if usual and flat_s else 1.0


def about_times(gains: dict[int, float], of_flat: float) -> list[Finding]:
    said = []
    if gains:
        text = f"{len(gains)} views state another exposure time than the usual one, and are scaled to that."
        said.append(note("exposure-times", text, gains))
    if abs(of_flat - 1) > _SAME_TIME:
        text = f"The flats are scaled by {of_flat:.3g}, to the exposure time that the views state."
        said.append(note("exposure-times", text))
    return said
