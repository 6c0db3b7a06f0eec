"""Open every built page in headless Chromium.

EQREF_HTML names a built book; without it, one is built here from the stored outputs.
EQREF_BROWSER names the browser if it is not on the PATH. With EQREF_REQUIRE_BROWSER set, a
missing browser is a failure instead of a skip.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest

ROOT = Path(__file__).parents[1]
PAGES = re.findall(r"(?:file|root): (\S+)", (ROOT / "_toc.yml").read_text())

# An undefined macro leaves no error node, only red text; unparsed TeX leaves a bare .math node.
FAULTS = """() => [
  ...[...document.querySelectorAll('mjx-merror, mjx-container [style*="color: red"]')]
    .map(e => 'broken TeX: ' + e.closest('mjx-container').textContent),
  ...[...document.querySelectorAll('article .math')].filter(e => !e.querySelector('mjx-container'))
    .map(e => 'raw TeX: ' + e.textContent),
  ...[...document.images].filter(e => !e.naturalWidth).map(e => 'missing image: ' + e.src),
  ...[...document.querySelectorAll('article img')].filter(e => !e.alt).map(e => 'no alt text'),
  ...(document.documentElement.scrollWidth > innerWidth ? ['the page is too wide'] : []),
]"""


@pytest.fixture(scope="module")
def browser():
    names = os.environ.get("EQREF_BROWSER", "chromium"), "chromium-browser", "google-chrome"
    path = next(filter(None, map(shutil.which, names)), None)
    if not path:
        stop = pytest.fail if os.environ.get("EQREF_REQUIRE_BROWSER") else pytest.skip
        stop("Chromium is not on the PATH; install it, or set EQREF_BROWSER")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture(scope="module")
def html(browser, tmp_path_factory):
    if built := os.environ.get("EQREF_HTML"):
        return Path(built).resolve()
    out = tmp_path_factory.mktemp("book")
    config = (ROOT / "_config.yml").read_text().replace("notebooks: force", 'notebooks: "off"')
    (out / "config.yml").write_text(config)
    build = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    options = ["-qnW", "--config", out / "config.yml", "--path-output", out]
    subprocess.run([*build, ROOT, *options], check=True)
    return out / "_build/html"


def faults(browser, path):
    """All that is wrong with a page at the width of a phone. Its sliders are moved too."""
    page, found = browser.new_page(viewport={"width": 390, "height": 800}), []

    def refuse(route):
        found.append(f"external request: {route.request.url}")
        route.abort()

    page.route(re.compile("^https?:"), refuse)
    page.on("requestfailed", lambda request: found.append(f"failed to load: {request.url}"))
    page.goto(path.as_uri())
    page.evaluate("window.MathJax?.startup?.promise")
    found += page.evaluate(FAULTS)
    for link in set(page.evaluate("[...document.links].map(link => link.href)")):
        scheme, _, name, _, anchor = urlsplit(link)
        target = Path(url2pathname(name))
        if scheme == "file" and not (
            target.is_file()
            and (not anchor or f'id="{unquote(anchor)}"' in target.read_text("utf-8"))
        ):
            found.append(f"dead link: {link}")
    for slider in page.locator(".eqref-slider").all():
        before, handle = slider.inner_text(), slider.locator("input")
        handle.evaluate("e => { e.value = e.value == 0 ? 1 : 0; e.oninput() }")
        if slider.is_visible() and (
            slider.inner_text() == before or slider.locator("img:visible").count() != 1
        ):
            found.append(f"dead slider: {before}")
    page.close()
    return found


@pytest.mark.parametrize("name", PAGES)
def test_page(browser, html, name):
    assert faults(browser, html / f"{name}.html") == []


def test_each_kind_of_fault_is_noticed(browser, html, tmp_path):
    source = (html / "chapters/notation.html").read_text("utf-8")
    planted = (
        r'<span class="math">\(\nosuchmacro\)</span><span class="math">\(\frac{1}\)</span>'
        '<img src="gone.png" alt="gone"><a href="api.html#gone">link</a>'
        '<script src="http://localhost/refused.js"></script></article>'
    )
    base = f'<head><base href="{(html / "chapters/notation.html").as_uri()}">'
    path = tmp_path / "faulty.html"
    path.write_text(source.replace("</article>", planted, 1).replace("<head>", base, 1), "utf-8")
    kinds = [fault.split(":")[0] for fault in faults(browser, path)]
    assert kinds.count("broken TeX") == 2
    assert {"missing image", "dead link", "external request"} <= set(kinds)
