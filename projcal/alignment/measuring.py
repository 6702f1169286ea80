"""The steps of an alignment in order: find the axis roughly, choose the angles, refine."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from projcal.alignment.angles import Angles, choose_angles
from projcal.alignment.consistency import Mapper
from projcal.alignment.fitting import Balance
from projcal.alignment.knowledge import Knowledge
from projcal.alignment.motion import SampleMotion, axial_motion, sideways_motion_px
from projcal.alignment.pictures import Pictures, read_pictures
from projcal.alignment.refinement import refined
from projcal.alignment.rough import Rough, rough_alignment
from projcal.alignment.undistorting import undistorted
from projcal.exporters.fdk.coverage import around_the_circle
from projcal.exposure import Exposure
from projcal.exposure.sinograms import naming_sinograms
from projcal.scan.reader import Reader

TASK = "comparing the views"


class Measurement(NamedTuple):
    rough: Rough
    angles: Angles
    balance: Balance
    motion: SampleMotion


def pictures_for(knowledge: Knowledge, reader: Reader, exposure: Exposure, views: np.ndarray) -> Pictures:
    """Of the `views`. Angles that jump about are sorted, so that every other view is an even sample."""
    angles = knowledge.steppings[0].angles_deg[views]
    steps = np.diff(angles)
    order = views if (steps > 0).all() or (steps < 0).all() else views[around_the_circle(angles)[0]]
    distortion = knowledge.start.distortion if knowledge.start else None
    return undistorted(read_pictures(reader, exposure, order), distortion).within_beam(exposure)


@contextmanager
def comparing(reader: Reader) -> Iterator[Mapper]:
    """Threads for the comparisons, with a word to the user while they last."""
    if reader.progress:
        reader.progress(TASK, 0, 1)
    with ThreadPoolExecutor(reader.workers) as pool, naming_sinograms(reader.scan):
        yield pool.map
    if reader.progress:
        reader.progress(TASK, 1, 1)


def measure_alignment(knowledge: Knowledge, pictures: Pictures, each: Mapper) -> Measurement:
    rough = rough_alignment(knowledge, pictures, each)
    angles = choose_angles(knowledge, rough)
    balance = refined(knowledge, rough, angles.stepping, pictures)
    upright = pictures.transposed() if rough.is_lying else pictures
    motion = SampleMotion(sideways_motion_px(rough.balance, balance), *axial_motion(balance, upright))
    return Measurement(rough, angles, balance, motion)
