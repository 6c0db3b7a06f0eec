"""A private JupyterLab on a copy of a page, opened in a browser."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

from sources import LAPTOP

SETTINGS = {
    # JupyterLab otherwise lays out only the cells that are on the screen.
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}
NOTEBOOK = "jupyterapp.shell.currentWidget"


@contextmanager
def server(folder):
    """Serve `folder` on a free loopback port, with none of the user's settings. Yields its URL."""
    home, token = folder / ".jupyter", secrets.token_hex()
    for name, values in SETTINGS.items():
        path = home / f"config/lab/user-settings/@jupyterlab/{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    private = {f"JUPYTER_{k.upper()}_DIR": str(home / k) for k in ("config", "data", "runtime")}
    options = [
        *("--no-browser", "--allow-root", "--expose-app-in-browser", "--ip=127.0.0.1", "--port=0"),
        "--LabApp.extension_manager=readonly",  # the default one asks PyPI for a list
    ]
    with (home / "log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=folder,
            env=os.environ | private | {"JUPYTER_TOKEN": token},
            stdout=log,
            stderr=log,
        )
    try:
        deadline = time.monotonic() + 180
        while not list(home.glob("runtime/jpserver-*-open.html")):  # written after the .json
            assert process.poll() is None, (home / "log").read_text()
            assert time.monotonic() < deadline, "JupyterLab did not start"
            time.sleep(0.1)
        (info,) = home.glob("runtime/jpserver-*.json")
        yield f"http://127.0.0.1:{json.loads(info.read_text())['port']}/lab?reset&token={token}"
    finally:
        process.terminate()  # which also ends its kernels
        process.wait()


@contextmanager
def opened(browser, path, folder):
    """A browser page that shows a copy of `path`, as a reader first sees it: not yet trusted."""
    shutil.copy(path, folder)
    with server(folder) as url, browser.new_page(viewport=LAPTOP) as page:
        page.set_default_timeout(240_000)
        page.goto(url)
        page.wait_for_function("window.jupyterapp")
        page.evaluate("async () => { await jupyterapp.restored }")
        factory = "Notebook" if path.suffix == ".ipynb" else "Markdown Preview"
        command(page, "docmanager:open", path=path.name, factory=factory)
        command(page, "application:toggle-left-area")
        page.wait_for_selector(".jp-RenderedMarkdown h1")
        settle(page)
        yield page


def command(page, name, **arguments):
    page.evaluate("async each => { await jupyterapp.commands.execute(...each) }", [name, arguments])


def settle(page):
    """Wait until every cell is drawn, and no formula has been typeset for a second."""
    page.wait_for_function(
        f"""() => {{
          const cells = {NOTEBOOK}.content.widgets ?? [];
          const state = document.querySelectorAll('mjx-container, .jp-RenderedMarkdown *').length;
          const still = window.lastState === state;
          window.lastState = state;
          return still && cells.every(cell => cell.node.isConnected && !cell.isPlaceholder?.());
        }}""",
        polling=1000,
    )


def run_all(page):
    """The command returns at the first failed check, while the kernel is still running on."""
    kernel = f"{NOTEBOOK}.sessionContext.session?.kernel"
    page.wait_for_function(f"{kernel}?.status === 'idle'")
    command(page, "notebook:run-all-cells")
    page.evaluate(f"async () => {{ await {kernel}.requestExecute({{code: ''}}).done }}")
    settle(page)
