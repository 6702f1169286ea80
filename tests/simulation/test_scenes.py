import inspect
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from projcal import InputError, Parameter
from projcal.geometry import project
from projcal.simulation import make_scene, place_markers, simulate_frames, simulate_tracks, true_calibration
from projcal.simulation.grading import errors_in_deviations, true_values


def pixels(scene, **options):
    return simulate_tracks(scene, **options)[["x", "y"]].to_numpy().reshape(len(scene.angles_deg), -1, 2)


def test_tracks_follow_the_conventions():
    aligned = dict.fromkeys(("shift_h", "shift_v", "slant", "tilt", "rotation"), 0)
    scene = make_scene(detector=(401, 301), views=4, marker_table=[(0, 0, -2, 1), (10, 0, 4, 1)], **aligned)
    # Magnified three times onto 0.2 mm; a quarter turn takes +x away from the source.
    expected = [(350, 90), (200, 150 - 4 * 3000 / 210), (50, 90), (200, 150 - 4 * 3000 / 190)]
    np.testing.assert_allclose(pixels(scene)[:, 0], expected, atol=1e-9)
    np.testing.assert_allclose(pixels(scene)[:, 1], [(200, 180)] * 4, atol=1e-9)


def test_tracks_leave_out_what_cannot_be_seen():
    tracks = simulate_tracks(make_scene(orbit=1.3, blank_views=[7]))
    assert 7 not in set(tracks["frame"]) and 300 < len(tracks) < 600
    assert tracks["x"].between(-0.5, 639.5).all() and tracks["y"].between(-0.5, 511.5).all()


def test_track_noise_has_the_stated_size_and_correlation():
    scene = make_scene(views=3000)
    noise = pixels(scene, noise_px=0.5, correlation=0.8) - pixels(scene)
    assert noise.std() == pytest.approx(0.5, rel=0.03)
    assert np.corrcoef(noise[1:].ravel(), noise[:-1].ravel())[0, 1] == pytest.approx(0.8, abs=0.02)


def test_motion_has_the_stated_size():
    def moved(place, **motion):
        options = {"views": 2000, "marker_table": [(*place, 1)]}
        return (pixels(make_scene(**options, **motion)) - pixels(make_scene(**options)))[:, 0]

    drift = moved((0, 0, 0), drift=3)
    assert np.linalg.norm(drift[-1] - drift[0]) == pytest.approx(3, rel=0.01)
    np.testing.assert_allclose(moved((0, 0, 0), wobble=0.7).std(axis=0), 0.7, rtol=0.05)
    along_orbit_px = np.radians(0.3) * 10 * 3 / 0.2
    assert moved((10, 0, 0), jitter=0.3)[:, 0].std() == pytest.approx(along_orbit_px / 2**0.5, rel=0.06)


@given(
    count=st.integers(2, 30),
    rotation=st.sampled_from([-90, -2, 0, 3, 88]),
    sdd=st.floats(150, 2000),
    seed=st.integers(0, 999),
)
def test_the_usual_phantom_stays_in_view_and_is_numbered_from_the_top(count, rotation, sdd, seed):
    scene = make_scene(markers=count, rotation=rotation, sdd=sdd, sod=sdd / 4, views=24, seed=seed)
    assert len(simulate_tracks(scene)) == 24 * count
    assert (np.diff([place[2] for place in true_calibration(scene).markers.values()]) < 0).all()


def test_marker_options_do_what_they_say():
    geometry = make_scene().geometry
    first, second = place_markers(geometry, count=2, layout="touching", diameter=1, size_ratio=4)
    assert sorted([first.diameters[0], second.diameters[0]]) == pytest.approx([0.5, 2])
    assert np.linalg.norm(np.subtract(first.center, second.center)) == pytest.approx(1.25)
    grains = place_markers(geometry, elongation=1.8, on_axis=True, layout="pairs")
    assert [max(grain.diameters) / min(grain.diameters) for grain in grains] == pytest.approx([1.8] * 6)
    assert sum(grain.center[:2] == (0, 0) for grain in grains) == 1
    assert len({grain.center[2] for grain in grains}) == 3


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x,y,z,diameter\n1,2,3.5,0.5\n4,5,-6,1.5\n", "utf-8"),
        ("1 2 3.5 0.5\n\n4\t5 -6 1.5", "utf-8"),
        ("Name;Diameter;X;Y;Z\r\ntop bead;0,5;1;2;3,5\r\nb;1,5;4;5;-6\r\n", "utf-8-sig"),
        ("x\ty\tz\tdiameter\r\n1\t2\t3,5\t0,5\r\n4\t5\t-6\t1,5\r\n", "utf-16"),
    ],
)
def test_marker_tables_are_read_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "beads.csv").write_bytes(text.encode(encoding))
    markers = make_scene(marker_table=tmp_path / "beads.csv", opacity=3).markers
    assert [(*m.center, m.diameters[0], m.attenuation) for m in markers] == [
        (1, 2, 3.5, 0.5, 3),
        (4, 5, -6, 1.5, 3),
    ]


def test_a_data_frame_of_markers_is_read_by_column_name():
    table = pd.DataFrame({"diameter": [0.5], "z": [3], "y": [2], "x": [1]})
    assert make_scene(marker_table=table).markers[0].center == (1, 2, 3)


@pytest.mark.parametrize(
    "text", ["", "1,2,3\n", "1,2,3,4\n1,2,3\n", "1,2,3,0\n", "1,2,3,4\n1,2,x,4\n", "1,2,nan,4"]
)
def test_bad_marker_tables_are_refused(tmp_path, text):
    (tmp_path / "beads.csv").write_text(text)
    with pytest.raises(InputError, match=r"x, y, z and diameter|beads.csv"):
        make_scene(marker_table=tmp_path / "beads.csv")


@pytest.mark.parametrize("value", [np.nan, np.inf, "some text", -1e9, [1j], {}])
@pytest.mark.parametrize("name", inspect.signature(make_scene).parameters)
def test_nonsense_in_any_option_is_refused(name, value):
    if (name, value) == ("blank_views", {}):
        value = [0.5]
    with pytest.raises(InputError):
        make_scene(**{name: value})


def test_a_marker_that_would_hit_the_source_is_refused():
    with pytest.raises(InputError, match="reaches the source"):
        simulate_frames(make_scene(marker_table=[(0, 199.8, 0, 1)], views=4))


def test_an_upside_down_solution_is_graded_as_the_same_scanner():
    scene = make_scene(rotation=89.99, views=5)
    truth = true_calibration(scene)
    other = replace(scene.geometry, rotation=-90.01, slant=-2, tilt=1.5)
    points = np.array(list(truth.markers.values()))
    seen = project(other.matrices(-truth.angles_deg), points * [-1, 1, -1])
    np.testing.assert_allclose(seen, project(truth.projection_matrices, points), atol=1e-8)

    found = {"rotation": -89.99, "slant": -2, "tilt": 1.6, "angle_step": -72}
    measured = {name: Parameter(value=value, std=0.01, status="measured") for name, value in found.items()}
    result = replace(truth, parameters=truth.parameters | measured)
    assert true_values(truth, result)["shift_h"] == 9.5
    assert errors_in_deviations(truth, result) == pytest.approx(
        {"rotation": 2, "slant": 0, "tilt": 10, "angle_step": 0}
    )
