import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import projcal
from projcal import qa, simulation
from projcal.findings import doubt
from projcal.geometry import project
from projcal.qa.style import encode

PLOTS = [getattr(qa, name) for name in qa.__all__ if name.startswith("plot_")]


@pytest.fixture(scope="module")
def corrected(shaken):
    return projcal.solve_again(shaken, per_view=True)


@pytest.fixture(scope="module")
def aligned():
    return projcal.align(Path(__file__).parents[2] / "testdata/sample", pixel_size=0.4, sod=100, sdd=300)


@pytest.fixture
def drawable(plot, corrected, aligned, small_scene):
    if plot is qa.plot_distortion:
        return projcal.simulation.true_calibration(small_scene(barrel=3, tile_size=100, tile_gap=1))
    return aligned if plot in (qa.plot_sample, qa.plot_sharpness) else corrected


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def key(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


@pytest.mark.parametrize("plot", PLOTS)
def test_each_plot_draws_into_the_given_axes_and_leaves_the_rest_alone(plot, drawable):
    figure = Figure(figsize=(8, 4), dpi=40)
    other, ax = figure.subplots(1, 2)
    assert plot(drawable, ax=ax) is figure
    figure.draw_without_rendering()
    assert ax.get_title("left") and not other.has_data()
    assert ax.has_data() or all(child.has_data() for child in ax.child_axes or [other])
    assert figure.get_size_inches().tolist() == [8, 4]


@pytest.mark.parametrize("plot", PLOTS)
def test_each_plot_of_a_doubtful_result_says_so_and_cuts_off_no_label(plot, drawable):
    figure = plot(replace(drawable, findings=(doubt("poor-fit", "Poor."),)))
    assert figure.axes[0].get_title("left").startswith("DOUBTFUL")
    if plot is not qa.plot_scanner:  # 3D axes claim more room than they draw on
        drawn, whole = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
        assert whole.contains(*drawn.min) and whole.contains(*drawn.max)


@pytest.mark.parametrize("plot", PLOTS)
def test_each_plot_refuses_what_it_cannot_draw(plot, drawable):
    for wrong in ("scan/", pd.DataFrame({"a": [1]}), projcal.InputError("no scan")):
        with pytest.raises(projcal.InputError):
            plot(wrong)
    with pytest.raises(projcal.InputError, match="Axes"):
        plot(drawable, ax=Figure())


def test_a_frame_rings_the_true_markers_and_names_each_rejection(good, scan_folder):
    truth = projcal.load(scan_folder / "truth.json")
    figure = qa.plot_frame(projcal.solve_again(good, drop_markers=[3]), 11)
    rings = np.vstack([rings.get_offsets() for rings in figure.axes[0].collections[::2]])
    expected = project(truth.projection_matrices[11], list(truth.markers.values()))
    np.testing.assert_allclose(rings, expected[[0, 1, 2, 4, 3]], atol=0.1)
    assert texts(figure) == ["0", "1", "2", "3: marker dropped on request", "4"]
    grey = figure.axes[0].images[0].get_array()
    assert all(grey[round(y), round(x)] < 40 for x, y in expected)


def test_a_frame_shows_where_a_marker_was_expected_but_not_found(good):
    lost = good.tracks[(good.tracks["frame"] != 5) | (good.tracks["marker"] != 2)]
    assert "2: not found" in texts(qa.plot_frame(replace(good, tracks=lost), 5))


@pytest.mark.parametrize("view", [-1, 48, 1.5, "0"])
def test_a_view_that_does_not_exist_is_refused(good, view):
    with pytest.raises(projcal.InputError, match="0 to 47"):
        qa.plot_frame(good, view)


def test_ids_of_markers_on_one_orbit_do_not_cover_each_other():
    turn = np.radians(np.arange(0, 360, 6))
    orbit = pd.DataFrame({"frame": range(60), "x": 200 + 150 * np.cos(turn), "y": 100 + 10 * np.sin(turn)})
    figure = qa.plot_tracks(pd.concat([orbit.assign(marker="a"), orbit.assign(marker=r"$\oops$")]))
    encode(figure)
    first, second = (text.get_position() for text in figure.axes[0].texts)
    assert np.hypot(*np.subtract(first, second)) > 15


def test_a_blank_view_does_not_blacken_the_minimum(small_scene):
    scan = projcal.open_scan(simulation.simulate_frames(small_scene(views=12, blank_views=[4])))
    assert np.median(qa.plot_tracks(scan).axes[0].images[0].get_array().data) > 150


def test_close_ups_have_the_marker_in_the_middle(good):
    sheet = qa.plot_contact_sheet(good).axes[0].images[0].get_array().filled(1)
    tiles = sheet.reshape(5, 60, 10, 60).transpose(0, 2, 1, 3) < 0.5
    centres = [np.argwhere(tile).mean(axis=0) for row in tiles for tile in row]
    np.testing.assert_allclose(centres, 29.5, atol=2)


def test_visibility_counts_each_state(good):
    tracks = good.tracks.assign(used=good.tracks["frame"] != 7).iloc[3:]
    assert key(qa.plot_visibility(replace(good, tracks=tracks))) == [
        "used (232)",
        "view dropped on request (5)",
        "not found (3)",
    ]


def test_a_sparse_table_with_long_names_stays_readable(good):
    few = good.tracks[good.tracks["frame"] % 6 == 0][["frame", "marker", "x", "y"]]
    few = few.assign(
        frame=100 * few["frame"], marker=few["marker"].astype(str) + " needle, upper end of the eye"
    )
    result = projcal.solve(few, detector=(240, 200), angle_step=0.075)
    assert not any("not found" in text for text in key(qa.plot_visibility(result)))
    for figure, axis in ((qa.plot_visibility(result), "y"), (qa.plot_residuals_by_marker(result), "x")):
        assert len({text.get_text() for text in getattr(figure.axes[0], f"get_{axis}ticklabels")()}) == 5
        assert min(figure.get_tightbbox().min) > -0.02


def test_residual_plots_show_a_planted_error(good):
    fitted = good.tracks.assign(used=True)
    tracks = fitted.assign(x=fitted["x_fit"], y=fitted["y_fit"] + 0.5 * (fitted["marker"] == 3))
    heights = [bar.get_height() for bar in qa.plot_residuals_by_marker(tracks).axes[0].patches]
    np.testing.assert_allclose(heights, [0] * 8 + [0.5, 0], atol=1e-9)
    means = {line.get_label(): line.get_ydata() for line in qa.plot_residuals_by_view(tracks).axes[0].lines}
    np.testing.assert_allclose(means["mean in y"], 0.1)
    arrows = qa.plot_residuals_on_detector(tracks).axes[0].collections[0]
    rows = tracks.loc[tracks["marker"] == 3, "y"]
    np.testing.assert_allclose(arrows.V, 0.5 * (abs(arrows.Y - rows.mean()) <= np.ptp(rows)), atol=1e-9)


def test_many_sightings_off_their_track_are_not_hidden(good):
    slipped = (good.tracks["marker"] == 1) & (good.tracks["frame"] >= 24)
    tracks = good.tracks.assign(y=good.tracks["y"] + 3 * slipped, used=~slipped)
    tracks["reason"] = np.where(slipped, "off the fitted track", "")
    assert qa.plot_residuals_by_view(tracks).axes[0].get_ylim()[1] > 3
    assert texts(qa.plot_residuals_by_marker(tracks)) == [" 50% off track"]


def test_the_histogram_shows_pixel_locking(good):
    locked = good.tracks.assign(x=good.tracks["x"].round() + 0.02)
    in_x, in_y = ([bar.get_height() for bar in bars] for bars in qa.plot_subpixel(locked).axes[0].containers)
    assert in_x[5] == 100 and max(in_y) < 25


def test_motion_is_shown_in_micrometres_and_refused_for_a_rigid_result(corrected, good):
    strips = {strip.get_ylabel(): strip for strip in qa.plot_motion(corrected).axes[0].child_axes}
    shift = np.array(corrected.per_view["stage_shift"])
    np.testing.assert_allclose(strips["stage\nshift (µm)"].lines[2].get_ydata(), 1000 * shift[:, 2])
    with pytest.raises(projcal.InputError, match="per_view"):
        qa.plot_motion(good)


def test_qa_loads_lazily_and_touches_neither_pyplot_nor_the_users_settings(scan_folder):
    script = """
import sys, projcal
assert "numpy" not in sys.modules
import matplotlib
matplotlib.use("svg")
matplotlib.rcParams.update({"text.usetex": True, "savefig.bbox": "tight", "axes.facecolor": "black"})
before = dict(matplotlib.rcParams)
assert 'class="failure"' not in projcal.qa.render_report(projcal.calibrate(sys.argv[1]))
assert dict(matplotlib.rcParams) == before and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, scan_folder], check=True)
