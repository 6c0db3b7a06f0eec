"""Open every built page in headless Chromium."""

import functools
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import pytest
from sources import CONTENTS, LAPTOP, PHONE

import eqref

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
    ...all('article p').filter(e => e.textContent.startsWith('Next: '))
      .map(e => 'a second link to the next page: ' + e.textContent),
    ...all('article mjx-container > svg[viewBox]')
      .filter(e => e.getBoundingClientRect().width < 0.95 * e.width.baseVal.value)
      .map(e => 'squeezed formula: ' + e.parentNode.textContent),
    ...all('details.hide > summary').filter(e => e.offsetHeight > 24)
      .map(e => 'tall label: ' + e.textContent),
  ];
}"""
# Faults of layout, at any width. Code may scroll without a cue, since its lines are visibly cut.
LAYOUT = r"""async () => {
  await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
  const all = selector => [...document.querySelectorAll(selector)];
  const stranded = formula => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
    walker.currentNode = formula;
    while (walker.nextNode() && formula.contains(walker.currentNode));
    if (!/^[.,;:!?)]/.test(walker.currentNode.data)) return false;
    const mark = new Range();
    mark.setStart(walker.currentNode, 0);
    mark.setEnd(walker.currentNode, 1);
    return mark.getBoundingClientRect().left < formula.getBoundingClientRect().right - 2;
  };
  const silent = e => e.scrollWidth > e.clientWidth + 1
    && /auto|scroll/.test(getComputedStyle(e).overflowX)
    && !getComputedStyle(e, '::before').content.includes('scroll');
  return [
    ...all('article span.math').filter(stranded).map(e => 'stranded punctuation: ' + e.textContent),
    ...all('article :is(div, table, mjx-container, .cell_output pre)').filter(silent)
      .map(e => 'scrolls with no cue: ' + e.textContent.trim().slice(0, 80)),
  ];
}"""
# Whether the article, or anything around it, scrolls sideways as a whole.
TOO_WIDE = """() => [...document.querySelectorAll('article.bd-article, :has(article.bd-article)')]
  .some(e => e.scrollWidth > e.clientWidth + 1
    && (e === document.documentElement || getComputedStyle(e).overflowX !== 'visible'))"""


def faults(browser, path):
    """All that is wrong with a page, with its folds open. Its sliders are moved too.

    On a laptop nothing may scroll sideways. On a phone, formulas, tables and code may do so
    inside their own boxes, with a cue, but the page may not.
    """
    page, found = browser.new_page(viewport=LAPTOP), []

    def refuse(route):
        found.append(f"external request: {route.request.url}")
        route.abort()

    page.route(re.compile("^https?:"), refuse)
    page.on("requestfailed", lambda request: found.append(f"failed to load: {request.url}"))
    page.on("pageerror", lambda error: found.append(f"script error: {error.message}"))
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
        found += page.evaluate(LAYOUT)
        if page.evaluate(TOO_WIDE):
            found.append(f"too wide for a {device}: the page")
    page.close()
    return found


def with_markup(html, markup, folder):
    """A copy of a built page, with more at the end of its article."""
    clean, path = html / "chapters/notation.html", folder / "planted.html"
    source = clean.read_text("utf-8").replace("<head>", f'<head><base href="{clean.as_uri()}">', 1)
    path.write_text(source.replace("</article>", markup + "</article>", 1), "utf-8")
    return path


@pytest.mark.parametrize("name", CONTENTS)
def test_page(browser, html, name):
    assert faults(browser, html / f"chapters/{name}.html") == []


def test_on_a_phone_a_display_shrinks_to_fit_before_it_scrolls(browser, html, tmp_path):
    markup = "".join(rf'<div class="math">\[{"x + " * terms}x\]</div>' for terms in (11, 20))
    with browser.new_page(viewport=PHONE) as page:
        page.goto(with_markup(html, markup, tmp_path).as_uri())
        page.wait_for_selector("article > .math.scrolls")
        fits, scrolls = page.locator("article > .math").all()
        assert fits.locator("svg").bounding_box()["width"] == fits.bounding_box()["width"]
        assert "scrolls" not in fits.get_attribute("class")
        assert "scrolls" in scrolls.get_attribute("class")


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
    (rf'<div class="math">\[{LONG}\]</div>', ["scrolls sideways", "squeezed formula"]),
    ('<p style="width: 600px">a</p>', ["too wide for a phone"]),
    ("<p><strong>Next:</strong> a</p>", ["a second link to the next page"]),
    ('<details class="hide"><summary>a<br>b</summary></details>', ["tall label"]),
    (r'<p><span class="math" style="width: 100%">\(x\)</span>,</p>', ["stranded punctuation"] * 2),
    (rf'<p><span class="math">\({LONG}\)</span></p>', ["squeezed formula"]),
    ('<div style="overflow: auto"><p style="width: 600px">a</p></div>', ["scrolls with no cue"]),
]
TOO_WIDE_FOR_ALL = [
    ('<p style="width: 2000px">a</p>', ["too wide for a laptop", "too wide for a phone"])
]


@pytest.mark.parametrize("planted", [PLANTED, TOO_WIDE_FOR_ALL], ids=["all kinds", "wide page"])
def test_each_kind_of_fault_is_noticed(browser, html, tmp_path, planted):
    path = with_markup(html, "".join(markup for markup, _ in planted), tmp_path)
    kinds = [fault.split(":")[0] for fault in faults(browser, path)]
    assert sorted(kinds) == sorted(kind for _, expected in planted for kind in expected)
