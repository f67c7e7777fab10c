"""The notebooks as a user meets them: real JupyterLab on loopback, in a real browser."""

import hashlib
import json
import os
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

from mse_lib.files import NOTEBOOKS

playwright = pytest.importorskip("playwright.sync_api", reason="the browser tests need the playwright package")
expect = playwright.expect

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on the PATH (on Debian: apt-get install chromium)")

# Every wait is for a condition. This only ends a hopeless one, and must outlast a first compilation on a busy machine.
PATIENCE_S = 300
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
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        # The server takes another port if ours has gone in the meantime.
        record = json.loads(next((home / "runtime").glob("jpserver-*.json")).read_text())
        yield Lab(f"http://127.0.0.1:{record['port']}", token, folder)
    finally:
        if server.poll() is None:
            family = [server, *server.children(recursive=True)]
            server.terminate()
            for process in psutil.wait_procs(family, timeout=20)[1]:
                process.kill()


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
def page(browser):
    opened = browser.new_page(viewport={"width": 1400, "height": 1000})
    opened.set_default_timeout(1000 * PATIENCE_S)
    expect.set_options(timeout=1000 * PATIENCE_S)
    yield opened
    opened.close()


def run_notebook(lab, page, number, quick=True):
    """Open a copy of a notebook and choose Run All Cells. Returns its panels."""
    (source,) = NOTEBOOKS.glob(f"{number}_*.ipynb")
    notebook = nbformat.read(source, 4)
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    if quick:
        parameters.source += "".join(f"\n{name} = {value!r}" for name, value in notebook.metadata.mse.quick.items())
    notebook.cells.append(nbformat.v4.new_code_cell(f"print({LAST_WORDS!r})"))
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


def drag_first_slider(panel):
    """Drag it with the mouse, to a tenth of the way along its track."""
    slider = panel.locator(".widget-slider").first
    handle = slider.locator(".noUi-handle")
    handle.hover()
    track, start = slider.locator(".noUi-base").bounding_box(), handle.bounding_box()
    panel.page.mouse.down()
    panel.page.mouse.move(track["x"] + 0.1 * track["width"], start["y"] + start["height"] / 2, steps=3)
    panel.page.mouse.up()


def check_slider_and_reset(panel):
    first, box = picture_of(panel), panel.locator("img").bounding_box()
    with redrawing(panel):
        drag_first_slider(panel)
    assert picture_of(panel) != first
    assert panel.locator("img").count() == 1
    assert panel.locator("img").bounding_box()["height"] == pytest.approx(box["height"], abs=0.5)
    with redrawing(panel):
        panel.get_by_role("button", name="Reset").click()
    assert picture_of(panel) == first


def test_a_lesson_follows_its_slider_and_its_game_can_be_played(lab, page):
    panels = run_notebook(lab, page, "04")
    expect(panels).to_have_count(5)
    check_slider_and_reset(panels.first)

    game = panels.last
    for decision in range(1, 22, 3):
        expect(game).to_contain_text(f"Decision {decision} of 21")
        game.get_by_role("button", name="Fish 3 years").click()
    expect(game).to_contain_text("The truth was")
    expect(game.get_by_role("button", name="Fish 1 year")).to_be_disabled()


def test_the_paua_explorer_follows_its_slider(lab, page):
    check_slider_and_reset(run_notebook(lab, page, "32").first)
