import shutil
from dataclasses import replace

import numpy as np
import pytest

import projcal
from projcal import qa, simulation
from projcal.findings import warning
from projcal.geometry import project

pytestmark = pytest.mark.browser

MARKUP = "<img src=x onerror=document.title=1><!--<script>"


@pytest.fixture(scope="module")
def reports(good, shaken, refusal, small_scene, scan_folder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    scan = folder / f"{MARKUP}{'long' * 30}"
    scan.mkdir()
    for file in scan_folder.glob("proj_*"):
        shutil.copy(file, scan / f"{MARKUP}{file.name}")
    odd = projcal.calibrate(scan)
    outcomes = {
        "good": good,
        "doubtful": shaken,
        "refused": refusal(simulation.simulate_frames(small_scene(angle_step=0, views=16))),
        "odd names": replace(odd, findings=(warning("odd", f"</script></li>{MARKUP}"),)),
    }
    for name, outcome in outcomes.items():
        (folder / f"{name}.html").write_text(qa.render_report(outcome), encoding="utf-8")
    return folder


@pytest.fixture
def visit(browser, reports):
    """Opens a report from its file. Any error or request fails the test."""
    page, complaints = browser.new_page(offline=True), []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda asked: asked.is_navigation_request() or complaints.append(asked.url))

    def load(name, width=1400):
        page.set_viewport_size({"width": width, "height": 800})
        page.goto((reports / f"{name}.html").as_uri())
        return page

    yield load
    page.close()
    assert complaints == []


@pytest.mark.parametrize("width", [400, 1400])
@pytest.mark.parametrize("name", ["good", "doubtful", "refused", "odd names"])
def test_the_page_fits_its_width_with_the_verdict_on_the_first_screen(visit, name, width):
    page = visit(name, width)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    headline = page.locator("#verdict h1").bounding_box()
    assert headline["y"] + headline["height"] < 400
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0 && image.alt)")
    plots = page.locator(".plots img").evaluate_all("(images) => images.map((image) => image.width)")
    assert 340 <= min(plots) <= max(plots) <= 640
    assert page.locator(".failure").count() == 0


def test_a_doubtful_result_looks_unlike_a_good_one(visit):
    def look(name):
        verdict = visit(name).locator("#verdict")
        return verdict.inner_text(), verdict.evaluate("(box) => getComputedStyle(box).backgroundColor")

    (words, colour), (_, good_colour), (_, refused_colour) = map(look, ["doubtful", "good", "refused"])
    assert "do not reconstruct" in words and "wobble" in words
    assert colour == refused_colour != good_colour


def test_the_scrubber_works_by_mouse(visit):
    page = visit("good")
    first = page.get_attribute("#frame", "src")
    page.locator("#slider").scroll_into_view_if_needed()
    box = page.locator("#slider").bounding_box()
    page.mouse.move(box["x"] + 8, box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"], box["y"] + box["height"] / 2, steps=4)
    page.mouse.up()
    assert page.inner_text("#caption") == "View 47 at 352.5° proj_00047.tif"
    assert page.get_attribute("#frame", "src") != first
    page.click("#previous")
    assert "View 46" in page.inner_text("#caption")
    page.click("#play")
    page.locator("#caption", has_text="View 46").wait_for(state="detached")
    page.uncheck("#rings")
    assert not page.locator("#overlay circle").first.is_visible()


@pytest.mark.parametrize("width", [400, 1400])
def test_the_scrubber_works_by_keyboard_and_rings_lie_on_the_markers(visit, scan_folder, width):
    page = visit("good", width)
    page.focus("#previous")
    for key in ["Tab", "End", "Home", *["ArrowRight"] * 8, "ArrowLeft"]:
        page.keyboard.press(key)
    assert page.get_attribute("#slider", "aria-valuetext") == "View 7 at 52.5°"
    assert page.inner_text("#sightings").count("view dropped on request") == 5
    frame, rings = page.locator("#frame").bounding_box(), page.locator("#overlay circle.rejected").all()
    boxes = [ring.bounding_box() for ring in rings]
    centres = [
        [box["x"] + box["width"] / 2 - frame["x"], box["y"] + box["height"] / 2 - frame["y"]] for box in boxes
    ]
    truth = projcal.load(scan_folder / "truth.json")
    expected = project(truth.projection_matrices[7], list(truth.markers.values()))
    np.testing.assert_allclose(np.array(centres) * 240 / frame["width"] - 0.5, expected, atol=0.3)


def test_file_names_and_warnings_stay_text(visit):
    page = visit("odd names")
    for place in ("header", "#verdict", "#caption", "#record"):
        assert MARKUP in page.inner_text(place)
    assert page.locator("img[onerror]").count() == 0 and page.locator("script").count() == 2
