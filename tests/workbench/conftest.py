import re
import shutil
import subprocess
import sys

import pytest


@pytest.fixture(scope="package")
def work_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("workbench") / "work"


@pytest.fixture(scope="package")
def address(work_folder):
    command = [sys.executable, "-m", "loopwright", "serve", str(work_folder), "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield re.search(r"http://127\.0\.0\.1:\d+", server.stdout.readline())[0]
        server.terminate()


@pytest.fixture(scope="package")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("there is no Chromium on the PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture(scope="package")
def window(browser):
    """One for all the tests, since each new one would compile the plotting library again."""
    return browser.new_context(permissions=["clipboard-read", "clipboard-write"]).new_page()


@pytest.fixture
def page(window, address):
    """On a small laptop's screen. No script may fail, and nothing may be fetched from elsewhere."""
    faults = []
    listeners = {
        "pageerror": lambda error: faults.append(error),  # Playwright marks its listeners
        "request": lambda request: request.url.startswith((address, "blob:", "data:")) or faults.append(request.url),
    }
    for event, listener in listeners.items():
        window.on(event, listener)
    window.set_default_timeout(45_000)
    window.set_viewport_size({"width": 1280, "height": 680})
    window.goto(address)
    window.wait_for_selector("#folder:has-text('Kept in')")
    yield window
    width = window.evaluate("localStorage.clear(), document.documentElement.scrollWidth")
    window.unroute_all()
    window.emulate_media(media="screen")
    for event, listener in listeners.items():
        window.remove_listener(event, listener)
    assert (faults, width <= 1280) == ([], True)
