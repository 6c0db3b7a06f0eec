"""Headless Chromium and the built book, for the tests that need them.

EQREF_HTML names a built book; without it, one is built here from the stored outputs.
EQREF_BROWSER names the browser if it is not on the PATH. With EQREF_REQUIRE_BROWSER set, a
missing browser is a failure instead of a skip.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from sources import ROOT


@pytest.fixture(scope="session")
def chromium():
    names = os.environ.get("EQREF_BROWSER", "chromium"), "chromium-browser", "google-chrome"
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        stop = pytest.fail if os.environ.get("EQREF_REQUIRE_BROWSER") else pytest.skip
        stop("Chromium is not on the PATH; install it, or set EQREF_BROWSER")
    return path


@pytest.fixture(scope="module")  # Playwright's event loop must not outlive the tests that use it
def browser(chromium):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="session")
def html(chromium, tmp_path_factory):
    """The folder of the built book."""
    if built := os.environ.get("EQREF_HTML"):
        return Path(built).resolve()
    out = tmp_path_factory.mktemp("book")
    config = (ROOT / "_config.yml").read_text().replace("notebooks: force", 'notebooks: "off"')
    # The path of a local extension is relative to the configuration file.
    config = config.replace(": chapters/_static", f": {ROOT.as_posix()}/chapters/_static")
    (out / "config.yml").write_text(config)
    build = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    options = ["-qnW", "--config", out / "config.yml", "--path-output", out]
    subprocess.run([*build, ROOT, *options], check=True)
    return out / "_build/html"
