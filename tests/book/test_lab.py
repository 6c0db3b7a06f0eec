"""A chapter reads correctly in JupyterLab, before and after Run All."""

import conventions
import lab
import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from sources import CHAPTERS

from eqref.book import OTHER_NUMBERS

# Added to the chapter: a theorem that JupyterLab garbles, a false claim, and then a slider.
GARBLED = "> $$\n> z\n> $$"
FALSE = "with claims():\n    assert 1 + 1 == 3"
SLIDER = """import matplotlib.pyplot as plt
import eqref
eqref.plot.slider(lambda k: plt.figure(figsize=(1, 1)), [1, 2], label="k = {}", alt="blank")"""

FAULTS = r"""() => {
  const all = selector => [...document.querySelectorAll('.jp-Notebook ' + selector)];
  const texts = selector => all(selector).map(e => e.textContent.trim());
  return [
    ...texts('mjx-assistive-mml :is(merror, [mathcolor=red])'),
    ...texts('blockquote mjx-assistive-mml').filter(text => /^>|>$/.test(text)),
    ...texts('.jp-RenderedMarkdown').filter(text => text.includes('$')),
    ...texts('details:not(:has(p, ul, ol))'),
    ...all('img').filter(e => !e.naturalWidth).map(e => 'missing image'),
  ];
}"""


def extended(name):
    notebook, scope = nbformat.read(CHAPTERS / f"{name}.ipynb", 4), {}
    exec(SLIDER.replace("eqref.plot", "slider = eqref.plot"), scope)
    stored = new_output("display_data", {"text/html": scope["slider"]._repr_html_()})
    notebook.cells += [
        new_markdown_cell(GARBLED),
        new_code_cell(FALSE, metadata={"tags": ["raises-exception"]}),
        new_code_cell(SLIDER, outputs=[stored]),
    ]
    return notebook


def assert_reads_correctly(page, cells):
    assert page.evaluate(FAULTS) == [">z>"]
    labels = [conventions.first_line(cell) for cell in cells if conventions.is_folded(cell)]
    assert page.locator(".jp-InputPlaceholder .jp-PlaceholderText").all_text_contents() == labels
    figures = sum(len(conventions.figures(cell)) for cell in cells)
    assert page.locator(".jp-OutputArea img").count() == figures


def test_a_chapter_before_and_after_run_all(browser, tmp_path):
    notebook, path = extended("algorithm-1"), tmp_path / "chapter.ipynb"
    nbformat.write(notebook, path)
    (tmp_path / "lab").mkdir()
    with lab.opened(browser, path, tmp_path / "lab") as page:
        slider, errors = (
            page.locator(".eqref-slider").last,
            page.locator("[data-mime-type$=stderr]"),
        )
        assert_reads_correctly(page, notebook.cells)
        assert page.locator("blockquote mjx-container[display]").count() > 1
        assert "k = 1" in slider.inner_text() and "Run the notebook" in slider.inner_text()
        assert errors.count() == 0

        lab.run_all(page)
        assert_reads_correctly(page, notebook.cells)
        slider.locator("input").fill("1")
        assert slider.inner_text().strip() == "k = 2"
        (note,) = errors.all_inner_texts()
        assert note.startswith(OTHER_NUMBERS) and note.strip().endswith("assert 1 + 1 == 3")
