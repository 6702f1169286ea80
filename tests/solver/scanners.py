"""Tracks with known truth, made without projcal."""

import numpy as np

import projcal
from benchmarks.study import DETECTOR, PARAMETERS, Draw, as_tracks, noise, paper_draw
from projcal.track_table.record import ScanRecord

TURN = 3.0 * np.arange(120)


def scanner(seed=0, markers=4, **known):
    return paper_draw(np.random.default_rng(seed), markers, **({"slant": 2.0} | known))


def tracks_of(draw, angles=TURN, *, std=0.05, correlation=0.0, stage=0.0, seed=0):
    pixels = draw.project(np.asarray(angles), stage)
    return as_tracks(pixels + noise(np.random.default_rng(seed + 1000), pixels.shape, std, correlation))


def solve(tracks, **options):
    return projcal.solve(tracks, **({"detector": DETECTOR} | options))


def with_markers(draw, markers):
    return Draw(draw.parameters, np.array(markers, float))


def scores(result, draw):
    """Errors of the measured parameters, in deviations."""
    found = {name: result.parameters[name] for name in PARAMETERS}
    pixel = {"sdd": result.detector.pixel_size[0]}
    return {
        name: (entry.value - draw.parameters[name] * pixel.get(name, 1)) / entry.std
        for name, entry in found.items()
        if entry.status == "measured"
    }


def assert_right(result, draw):
    assert not result.doubtful, result.warnings
    assert max(map(abs, scores(result, draw).values())) < 4.5, scores(result, draw)


def views_by_code(result):
    """Simulated markers may run past the edge."""
    return {own.code: own.views for own in result.findings if own.code != "outside-detector"}


def with_rough_step(tracks, step_deg):
    """As from a tracker that has estimated this step."""
    return ScanRecord(rough_step_deg=step_deg).written_into(tracks)
