"""Open every built page in headless Chromium.

EQREF_HTML names a built book; without it, one is built here from the stored outputs.
EQREF_BROWSER names the browser if it is not on the PATH. With EQREF_REQUIRE_BROWSER set, a
missing browser is a failure instead of a skip.
"""

import functools
import itertools
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import numpy as np
import pytest

import eqref

ROOT = next(path for path in Path(__file__).parents if (path / "_toc.yml").exists())
PAGES = re.findall(r"(?:file|root): (\S+)", (ROOT / "_toc.yml").read_text())
LAPTOP, PHONE = {"width": 1280, "height": 900}, {"width": 390, "height": 800}

# An undefined macro leaves no error node, only red text; unparsed TeX leaves a bare .math node.
FAULTS = """() => {
  const all = selector => [...document.querySelectorAll(selector)];
  const scrolls = e => e.scrollWidth > e.clientWidth + 1
    && /auto|scroll/.test(getComputedStyle(e).overflowX);
  return [
    ...all('mjx-container').filter(e => e.querySelector('[data-mjx-error], g[fill="red"]'))
      .map(e => 'broken TeX: ' + e.textContent),
    ...all('article .math').filter(e => !e.querySelector('mjx-container > svg'))
      .map(e => 'raw TeX: ' + e.textContent),
    ...all('img').filter(e => !e.naturalWidth).map(e => 'missing image: ' + e.src),
    ...all('article img').filter(e => !e.alt).map(e => 'no alt text: ' + e.src),
    ...all('article :not(svg *, math *)').filter(scrolls)
      .map(e => 'scrolls sideways: ' + e.textContent.trim().slice(0, 80)),
  ];
}"""
# Whether the article, or anything around it, scrolls sideways as a whole.
TOO_WIDE = """() => [...document.querySelectorAll('article.bd-article, :has(article.bd-article)')]
  .some(e => e.scrollWidth > e.clientWidth + 1
    && (e === document.documentElement || getComputedStyle(e).overflowX !== 'visible'))"""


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
    # The path of a local extension is relative to the configuration file.
    config = config.replace("svg_math: ", f"svg_math: {ROOT.as_posix()}/")
    (out / "config.yml").write_text(config)
    build = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    options = ["-qnW", "--config", out / "config.yml", "--path-output", out]
    subprocess.run([*build, ROOT, *options], check=True)
    return out / "_build/html"


def faults(browser, path):
    """All that is wrong with a page, with its folds open. Its sliders are moved too.

    On a laptop nothing may scroll sideways. On a phone, formulas, tables and code may do so
    inside their own boxes, but the page may not.
    """
    page, found = browser.new_page(viewport=LAPTOP), []

    def refuse(route):
        found.append(f"external request: {route.request.url}")
        route.abort()

    def report(error):
        if "THEBE_JS_URL" not in error.message:  # Jupyter Book declares it twice, and harmlessly
            found.append(f"script error: {error.message}")

    page.route(re.compile("^https?:"), refuse)
    page.on("requestfailed", lambda request: found.append(f"failed to load: {request.url}"))
    page.on("pageerror", report)
    page.goto(path.as_uri())
    page.evaluate("window.MathJax?.startup?.promise")
    page.add_style_tag(content="* { transition: none !important; animation: none !important }")
    page.evaluate("document.querySelectorAll('article details').forEach(e => e.open = true)")
    found += page.evaluate(FAULTS)
    text = functools.cache(lambda target: target.read_text("utf-8"))
    for link in set(page.evaluate("[...document.links].map(link => link.href)")):
        scheme, _, name, _, anchor = urlsplit(link)
        target = Path(url2pathname(name))
        if scheme == "file" and not (
            target.is_file() and (not anchor or f'id="{unquote(anchor)}"' in text(target))
        ):
            found.append(f"dead link: {link}")
    for slider in page.locator(".eqref-slider").all():
        before, handle = slider.inner_text(), slider.locator("input")
        handle.evaluate(
            "e => { e.value = e.value == 0 ? 1 : 0; e.dispatchEvent(new Event('input')) }"
        )
        if slider.inner_text() == before or slider.locator("img:visible").count() != 1:
            found.append(f"dead slider: {before}")
    for device, size in ("laptop", LAPTOP), ("phone", PHONE):
        page.set_viewport_size(size)
        if page.evaluate(TOO_WIDE):
            found.append(f"too wide for a {device}: the page")
    page.close()
    return found


@pytest.mark.parametrize("name", PAGES)
def test_page(browser, html, name):
    assert faults(browser, html / f"{name}.html") == []


def test_api_reference_links_to_the_source(browser, html):
    api = (html / "chapters/api.html").read_text("utf-8")
    links = re.findall(r'href="\.\./(_modules/[^"#]+)#(\w+)"', api)
    sources = {name: page for page, name in links}
    assert {name for name in eqref.__all__ if callable(getattr(eqref, name))} <= set(sources)
    assert faults(browser, html / sources["algorithm1"]) == []


LONG = "x + " * 60 + "x"
PLANTED = [  # markup, and the faults that it must cause
    (r'<span class="math">\(\nosuchmacro\)</span>', ["broken TeX"]),
    (r'<span class="math">\(\frac{1}\)</span>', ["broken TeX"]),
    (r'<span class="math">\(x</span>', ["raw TeX"]),
    ('<img src="gone.png" alt="gone">', ["missing image", "failed to load"]),
    ('<img src="../_static/headline.png">', ["no alt text"]),
    ('<a href="gone.html">a</a><a href="api.html#gone">b</a>', ["dead link"] * 2),
    ('<script src="http://localhost/refused.js"></script>', ["external request", "failed to load"]),
    ("<script>noSuchFunction()</script>", ["script error"]),
    ('<div class="eqref-slider"><input type="range"></div>', ["dead slider"]),
    (f"<details><summary>a</summary><pre>{LONG}</pre></details>", ["scrolls sideways"]),
    (rf'<div class="math">\[{LONG}\]</div>', ["scrolls sideways"]),
    ('<p style="width: 600px">a</p>', ["too wide for a phone"]),
]
TOO_WIDE_FOR_ALL = [
    ('<p style="width: 2000px">a</p>', ["too wide for a laptop", "too wide for a phone"])
]


@pytest.mark.parametrize("planted", [PLANTED, TOO_WIDE_FOR_ALL], ids=["all kinds", "wide page"])
def test_each_kind_of_fault_is_noticed(browser, html, tmp_path, planted):
    clean = html / "chapters/index.html"
    source = clean.read_text("utf-8").replace("<head>", f'<head><base href="{clean.as_uri()}">', 1)
    markup = "".join(markup for markup, _ in planted)
    path = tmp_path / "faulty.html"
    path.write_text(source.replace("</article>", markup + "</article>", 1), "utf-8")
    kinds = [fault.split(":")[0] for fault in faults(browser, path)]
    assert sorted(kinds) == sorted(kind for _, expected in planted for kind in expected)


# The live figure, chapters/_static/live.js.

PROBLEMS = {"example": eqref.examples.example_2_1(), "shifted": eqref.examples.shifted_example()}
METHODS = {"algorithm1": {"beta": 1e-6}, "algorithm2": {}, "null_step_method": {}}


def reference(problem, method, x, alpha, maxiter=200):
    """eqref's run with the live figure's settings, as the columns that the script computes."""
    options = {"alpha": alpha, "tol": 1e-6, "maxiter": maxiter, **METHODS[method]}
    past = getattr(eqref, method)(PROBLEMS[problem], x, **options).history
    return {
        "x": past.x,
        "alpha": past.alpha,
        "epsilon": past.epsilon,
        "error": np.linalg.norm(past.x - PROBLEMS[problem].solution, axis=1),
        "work": np.cumsum(1 - np.log2(np.where(past.step > 0, past.step, 1))),
    }


@pytest.fixture(scope="module")
def script(browser):
    page = browser.new_page()
    page.add_script_tag(path=ROOT / "chapters/_static/live.js")
    yield page
    page.close()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_live_subproblem_agrees_with_eqref(script, problem):
    rng = np.random.default_rng(0)
    points = [*rng.uniform(-1, 1, (300, 2)).tolist(), *itertools.product([-1, 0, 0.5, 1], repeat=2)]
    cases = [[problem, list(x), 2 ** rng.uniform(-6, 3)] for x in points]
    answers = script.evaluate("cases => cases.map(each => liveFigure.gap(...each))", cases)
    polygons = script.evaluate("cases => cases.map(each => liveFigure.polygon(each[1]))", cases)
    for (_, x, alpha), answer, corners in zip(cases, answers, polygons):
        at = eqref.gap(PROBLEMS[problem], x, alpha=alpha)
        assert [*answer["y"], answer["value"]] == pytest.approx([*at.y, at.value], abs=1e-9)
        if not (np.abs(at.y) > 1 - 1e-9).all() and 0 not in x:  # else λ need not be unique
            assert answer["lambda"] == pytest.approx(at.multipliers[0], abs=1e-8)
        # With a tiny α the subproblem is a linear program, which ends in a corner of P(x).
        F, far = PROBLEMS[problem].F(x), eqref.gap(PROBLEMS[problem], x, alpha=1e-5).y
        assert (np.array(corners) @ F).min() == pytest.approx(far @ F, abs=1e-4)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("method", METHODS)
def test_live_runs_agree_with_eqref(script, problem, method):
    """Only for 25 iterations: later, round-off may tip a line search either way."""
    rng = np.random.default_rng(1)
    for alpha in 2.0 ** np.arange(-3, 4):
        x = rng.uniform(-1, 1, 2).tolist()
        rows = script.evaluate("each => liveFigure.run(...each)", [problem, method, x, alpha])
        for name, column in reference(problem, method, x, alpha, maxiter=25).items():
            np.testing.assert_allclose([row[name] for row in rows[:26]], column, atol=1e-9)


def assert_figure_shows(page, problem, x, alpha):
    """The figure's readout, handle and table are eqref's for these settings."""
    readout = re.findall(r"-?[\d.]*\d", page.inner_text(".live p span"))
    y = eqref.gap(PROBLEMS[problem], x, alpha=alpha).y
    assert list(map(float, readout)) == pytest.approx([*x, *y], abs=0.0051)
    box = page.locator(".live button").bounding_box()
    centre = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    assert centre == pytest.approx(on_screen(page, x), abs=2)
    for method, row in zip(METHODS, page.locator(".live tbody tr").all(), strict=True):
        run = reference(problem, method, x, alpha)
        last = [run[name][-1] for name in ("alpha", "epsilon", "error", "work")]
        shown = [float(text) for text in row.locator("td").all_inner_texts()]
        assert shown == pytest.approx(last, rel=0.05)
        curves = page.locator(f".live :is(.plane, .charts) polyline.{method}")
        assert curves.evaluate_all("all => all.map(e => e.points.length)") == [len(run["x"])] * 4


def on_screen(page, x):
    """Where the point x is drawn, judged from the square D."""
    box = page.locator(".live .square").evaluate("e => e.getBoundingClientRect().toJSON()")
    return box["x"] + box["width"] * (1 + x[0]) / 2, box["y"] + box["height"] * (1 - x[1]) / 2


def open_figure(browser, path, **options):
    page = browser.new_page(reduced_motion="reduce", **options)
    page.goto(path.as_uri())
    page.evaluate("MathJax.startup.promise")
    assert page.locator(".tag_live-figure img").count() == 0, "the still must be replaced"
    page.locator(".live .plane").evaluate(
        "e => e.scrollIntoView({block: 'center', behavior: 'instant'})"
    )
    return page


def test_live_figure_follows_mouse_and_keyboard(browser, html):
    page = open_figure(browser, html / "chapters/example-2-1.html", viewport=LAPTOP)
    assert_figure_shows(page, "example", [1, 0.5], 1)
    page.mouse.move(*on_screen(page, [1, 0.5]))
    page.mouse.down()
    page.mouse.move(*on_screen(page, [-0.43, 0.71]), steps=3)
    assert_figure_shows(page, "example", [-0.43, 0.71], 1)  # before the button is released
    page.mouse.move(*on_screen(page, [-1.5, 0.27]))  # the start cannot leave D
    page.mouse.up()
    page.mouse.move(*on_screen(page, [0, 0]))
    assert_figure_shows(page, "example", [-1, 0.27], 1)
    for key in "ArrowRight", "ArrowDown", "Shift+ArrowDown":
        page.keyboard.press(key)
    page.locator(".live input").fill("1")
    page.select_option(".live select", "shifted")
    assert_figure_shows(page, "shifted", [-0.95, 0.21], 2)
    page.close()


def test_live_figure_follows_a_finger(browser, html):
    page = open_figure(browser, html / "chapters/index.html", viewport=PHONE, has_touch=True)
    page.select_option(".live select", "shifted")
    assert_figure_shows(page, "shifted", [1, 0.5], 1)
    screen = page.context.new_cdp_session(page)
    for kind, points in [
        ("touchStart", [(1, 0.5)]),
        ("touchMove", [(0.8, 0)]),
        ("touchMove", [(0.37, 0.41)]),
        ("touchEnd", []),
    ]:
        touches = [dict(zip("xy", on_screen(page, point))) for point in points]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
    assert_figure_shows(page, "shifted", [0.37, 0.41], 1)
    page.touchscreen.tap(*on_screen(page, [-0.52, -0.33]))
    assert_figure_shows(page, "shifted", [-0.52, -0.33], 1)
    page.close()
