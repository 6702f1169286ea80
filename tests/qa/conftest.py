import shutil

import pytest

import projcal
from projcal import simulation
from tests.extras import lacking, need

SMALL = {"detector": (240, 200), "pixel_size": 0.4, "views": 48, "markers": 5}


def pytest_runtest_setup(item):
    """Skip a test without its extra, or fail it where extras are required."""
    if item.get_closest_marker("notebooks"):
        need("ipywidgets")
    if item.get_closest_marker("browser"):
        need("playwright")
        if not chromium_path():
            lacking("chromium on PATH")


def chromium_path():
    return shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="session")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium_path())


@pytest.fixture(scope="session")
def small_scene():
    return lambda **changes: simulation.make_scene(**SMALL | changes)


@pytest.fixture(scope="session")
def scan_folder(tmp_path_factory, small_scene):
    folder = tmp_path_factory.mktemp("qa") / "a scan's folder"
    projcal.simulate(folder, small_scene(flats=2))
    return folder


@pytest.fixture(scope="session")
def good(scan_folder):
    return projcal.calibrate(scan_folder, pixel_size=0.4, sod=200, drop_views=[7])


@pytest.fixture(scope="session")
def shaken(small_scene):
    """A stage that wobbles by 2 px, solved as if it were rigid."""
    frames = simulation.simulate_frames(small_scene(wobble=2.0, marker_diameter=3.0))
    return projcal.calibrate(frames, pixel_size=0.4, sod=200, per_view=False)


@pytest.fixture(scope="session")
def refusal():
    def refuse(scan, **options):
        with pytest.raises(projcal.ProjcalError) as caught:
            projcal.calibrate(scan, **options)
        return caught.value

    return refuse
