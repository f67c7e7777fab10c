"""The lessons as a user meets them: real JupyterLab and `mse teach` on loopback, in a real browser."""

import hashlib
import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import nbformat
import psutil
import pytest
from servers import PATIENCE_S, stop, teaching, wait_for

from mse_lib.files import NOTEBOOKS

playwright = pytest.importorskip("playwright.sync_api", reason="the browser tests need the playwright package")
expect = playwright.expect

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="no chromium on the PATH (on Debian: apt-get install chromium)"),
]

# JupyterLab's bars leave this much of a laptop's 768 pixels.
PANE = 647
LAST_WORDS = "Every cell has run."
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    # Cells off the screen must be in the page, to be found.
    "notebook-extension/tracker": {"windowingMode": "none"},
}


@dataclass
class Lab:
    url: str
    token: str
    folder: Path


@contextmanager
def running_lab(home):
    """JupyterLab with its own settings and runtime files, serving an empty folder."""
    folder, token, log = home / "work", secrets.token_hex(16), home / "lab.log"
    folder.mkdir()
    for name, settings in SETTINGS.items():
        path = home / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(settings))
    places = {f"JUPYTER_{kind}_DIR": kind.lower() for kind in ("CONFIG", "DATA", "RUNTIME")}
    places |= {"JUPYTERLAB_SETTINGS_DIR": "settings", "JUPYTERLAB_WORKSPACES_DIR": "spaces", "IPYTHONDIR": "ipython"}
    environment = os.environ | {name: str(home / place) for name, place in places.items()} | {"JUPYTER_TOKEN": token}
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [
        sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}",
        "--LabApp.news_url=", "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]  # fmt: skip
    with log.open("w") as output:
        server = psutil.Popen(command, cwd=folder, env=environment, stdout=output, stderr=subprocess.STDOUT)
    try:
        deadline = time.monotonic() + PATIENCE_S
        # The server takes another port if ours has gone in the meantime.
        while not (found := re.search(r"(?s)is running at.*?(http://127\.0\.0\.1:\d+)/", log.read_text())):
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        yield Lab(found[1], token, folder)
    finally:
        stop(server)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with running_lab(tmp_path_factory.mktemp("lab")) as started:
        yield started


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        started = driver.chromium.launch(executable_path=CHROMIUM, timeout=1000 * PATIENCE_S)
        yield started
        started.close()


@pytest.fixture
def visitor(browser):
    """Opens a laptop's window, with cookies of its own. A page may ask nothing of any other host."""
    contexts, elsewhere = [], []

    def open_window():
        contexts.append(browser.new_context(viewport={"width": 1366, "height": 768}))
        contexts[-1].set_default_timeout(1000 * PATIENCE_S)
        contexts[-1].route(re.compile(r"^https?://(?!127\.0\.0\.1:)"), lambda to: (elsewhere.append(to), to.abort()))
        return contexts[-1].new_page()

    expect.set_options(timeout=1000 * PATIENCE_S)
    yield open_window
    for context in contexts:
        context.close()
    assert not elsewhere


def run_notebook(lab, page, number, extra=""):
    """Open a copy of a notebook and choose Run All Cells. Returns its panels."""
    (source,) = NOTEBOOKS.glob(f"{number}_*.ipynb")
    notebook = nbformat.read(source, 4)
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    parameters.source += "".join(f"\n{name} = {value!r}" for name, value in notebook.metadata.mse.quick.items())
    notebook.cells += [nbformat.v4.new_code_cell(source) for source in (extra, f"print({LAST_WORDS!r})")]
    nbformat.write(notebook, lab.folder / source.name)

    page.goto(f"{lab.url}/lab/workspaces/{number}/tree/{source.name}?token={lab.token}")
    expect(page.locator("#jp-main-statusbar")).to_contain_text("| Idle")
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator('.lm-Menu [data-command="runmenu:run-all"]').click()
    outputs = page.locator(".jp-OutputArea-output")
    ending = outputs.filter(has_text=LAST_WORDS).or_(outputs.filter(has_text="Traceback (most recent call last)"))
    expect(ending).to_be_attached()
    assert ending.inner_text().strip() == LAST_WORDS
    return page.locator(".mse-panel")


def picture_of(panel):
    """A digest of the pixels that the browser shows, once the image has loaded."""
    image = panel.locator("img").element_handle()
    panel.page.wait_for_function("image => image.complete && image.naturalWidth > 0", arg=image)
    pixels = image.evaluate(
        """image => {
            const canvas = Object.assign(document.createElement("canvas"), {
                width: image.naturalWidth, height: image.naturalHeight});
            canvas.getContext("2d").drawImage(image, 0, 0);
            return canvas.toDataURL();
        }"""
    )
    return hashlib.sha256(pixels.encode()).hexdigest()


@contextmanager
def redrawing(panel):
    """Wait for the new image that the block's action causes, and fail at once if a message comes instead."""
    before = panel.locator("img").get_attribute("src")
    yield
    refusal = panel.get_by_text("This setting cannot be shown")
    expect(panel.locator(f'img:not([src="{before}"])').or_(refusal).first).to_be_attached()
    assert refusal.all_inner_texts() == []


def grab(panel):
    """Press the mouse on the first slider. Returns a function that drags it to a share of its track."""
    slider = panel.locator(".widget-slider").first
    handle = slider.locator(".noUi-handle")
    handle.hover()
    track, start = slider.locator(".noUi-base").bounding_box(), handle.bounding_box()
    panel.page.mouse.down()
    return lambda share: panel.page.mouse.move(track["x"] + share * track["width"], start["y"] + start["height"] / 2)


def check_slider_and_reset(panel):
    first, box = picture_of(panel), panel.locator("img").bounding_box()
    with redrawing(panel):
        grab(panel)(0.1)
    # The picture has changed while the button is still down.
    assert picture_of(panel) != first
    panel.page.mouse.up()
    assert panel.locator("img").bounding_box()["height"] == pytest.approx(box["height"], abs=0.5)
    with redrawing(panel):
        panel.get_by_role("button", name="Reset").click()
    assert picture_of(panel) == first


def check_fit(panels):
    for panel in panels.all():
        picture_of(panel)
        # Nothing is scrolled out of sight, and the picture has not had to shrink much.
        assert panel.evaluate("e => [e.scrollHeight - e.clientHeight, e.scrollWidth - e.clientWidth]") == [0, 0]
        assert panel.locator("img").evaluate("image => image.height / image.naturalHeight") > 0.85
        assert panel.bounding_box()["height"] <= PANE


SLOW_PANEL = """
import time
drawn = []
def slowly(x):
    drawn.append(x)
    time.sleep(1)
    return mse.plots.new_figure()[0], f"At {x} after {len(drawn)} draws."
LivePanel(slowly, {"x": slider("x", 0, 100, 0, whole=True)})
"""


def test_a_lesson_follows_the_hand_and_shows_its_pictures_when_reopened(lab, visitor):
    page = visitor()
    panels = run_notebook(lab, page, "02", SLOW_PANEL)
    expect(panels).to_have_count(5)
    check_fit(panels)
    check_slider_and_reset(panels.first)
    stills = page.locator(".mse-still:visible")
    expect(stills).to_have_count(0)

    brakes = panels.nth(2)
    with redrawing(brakes):
        brakes.locator("input[type=text]").fill("0.025")
        page.keyboard.press("Enter")
    expect(brakes.locator("td").last).to_have_text(re.compile(r"0\.02[45]"))

    drag = grab(panels.last)
    for share in range(1, 41):
        drag(share / 39)
    page.mouse.up()
    expect(panels.last).to_contain_text("At 100 after")
    assert int(re.search(r"after (\d+)", panels.last.inner_text())[1]) < 30

    with page.expect_response(lambda answer: answer.request.method == "PUT" and "/api/contents/" in answer.url):
        page.keyboard.press("Control+s")
    page.close()
    shutil.copy(next(lab.folder.glob("02_*.ipynb")), lab.folder / "saved.ipynb")
    page = visitor()
    page.goto(f"{lab.url}/lab/workspaces/saved/tree/saved.ipynb?token={lab.token}")
    expect(page.get_by_text("Error displaying widget").first).to_be_attached()
    expect(page.locator(".mse-still:visible")).to_have_count(5)
    expect(page.locator(".mse-still").first).to_contain_text("Run the notebook")
    expect(page.get_by_text("Error displaying widget").locator("visible=true")).to_have_count(0)


def test_the_paua_explorer_and_a_full_basket_fit_the_screen(lab, visitor):
    panels = run_notebook(
        lab, visitor(), "32", 'mse.widgets.explore(paua.RULES["5D"], paua.scenario("5D"), replicates=5)'
    )
    expect(panels).to_have_count(2)
    check_fit(panels)
    check_slider_and_reset(panels.first)
    for kept in range(1, 7):
        with redrawing(panels.last):
            grab(panels.last)(kept / 8)
        panels.page.mouse.up()
        panels.last.get_by_role("button", name="Keep").click()
        expect(panels.last).to_contain_text(f"Compare {kept} kept")
    with redrawing(panels.last):
        panels.last.get_by_text("Compare 6 kept").click()
    expect(panels.last.locator("tr")).to_have_count(8)
    check_fit(panels)


def test_two_visitors_play_at_once_without_affecting_each_other(visitor, tmp_path):
    with teaching(tmp_path, "--visitors", "2") as url:
        pages = [visitor() for _ in range(3)]
        for page in pages:
            page.goto(url)
        for page in pages[:2]:
            page.get_by_role("link", name="The game").click(no_wait_after=True)
        greedy, timid = (page.locator(".mse-panel") for page in pages[:2])
        for game in (greedy, timid):
            expect(game).to_contain_text("Decision 1 of 25")
        untouched = picture_of(timid)
        assert picture_of(greedy) == untouched
        assert "import" not in pages[0].inner_text("body") and "def ramp" not in pages[0].content()

        pages[2].get_by_role("link", name="The game").click()
        expect(pages[2].get_by_role("alert")).to_contain_text("The class is full")

        with redrawing(greedy):
            grab(greedy)(1.1)
        pages[0].mouse.up()
        for decision in range(1, 26, 3):
            expect(greedy).to_contain_text(f"Decision {decision} of 25")
            greedy.get_by_role("button", name="Fish 3 years").click()
        expect(greedy).to_contain_text("You lose. The stock collapsed")
        check_fit(greedy)
        assert picture_of(timid) == untouched

        timid.get_by_role("button", name="Fish 1 year").click()
        expect(timid).to_contain_text("Decision 2 of 25: the TAC for 2022. The TAC in force is 10,000 t")
        expect(greedy.get_by_role("button", name="Fish 1 year")).to_be_disabled()

        # Leaving frees a place.
        with pages[0].expect_request("**/api/shutdown/**"):
            pages[0].get_by_role("link", name="All lessons").click()
        wait_for(lambda: pages[2].reload().ok)
        expect(pages[2].locator(".mse-panel")).to_contain_text("Decision 1 of 25")
    timid.scroll_into_view_if_needed()
    expect(pages[1].get_by_text("This lesson has ended")).to_be_in_viewport()
