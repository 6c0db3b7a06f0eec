"""The book's sources are complete and in step with the package."""

import itertools
import json
import re
from pathlib import Path

import nbformat
import pytest
from benchmarks import report
from refresh import HEADLINE, first_figure

import eqref

ROOT = next(path for path in Path(__file__).parents if (path / "_toc.yml").exists())
CHAPTERS = ROOT / "chapters"
CONTENTS = re.findall(r"(?:file|root): chapters/(\S+)", (ROOT / "_toc.yml").read_text())

ASSERT = re.compile(r"^\s*(assert\b|np\.testing\.)", re.M)
CAPTION = re.compile(r"\*[^*\s].*\*|_\S.*_", re.S)
# A directive, a role or a target.
MYST = re.compile(r"^[> ]*(:::|(```|~~~)+\s*\{)|\{[a-z][\w:-]*\}`|^\([\w-]+\)=\s*$", re.M)

each_notebook = pytest.mark.parametrize(
    "path", sorted(CHAPTERS.glob("*.ipynb")), ids=lambda path: path.stem
)


def read(path):
    return path.read_text(encoding="utf-8")


def cells_of(path, kind=None):
    return [cell for cell in nbformat.read(path, 4).cells if kind in (None, cell.cell_type)]


def folds(cell):
    return {"hide-cell", "hide-input"} & set(cell.metadata.get("tags", []))


def test_every_page_is_in_the_table_of_contents():
    pages = [path.stem for path in CHAPTERS.iterdir() if path.suffix in (".md", ".ipynb")]
    assert sorted(CONTENTS) == sorted(pages)


@each_notebook
def test_notebook_was_committed_executed_and_clean(path):
    cells = cells_of(path, "code")
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any(ASSERT.search(cell.source) for cell in cells)
    for cell in cells:
        assert not re.search(r"\.\./|\b(eqref|problem|result)\._", cell.source), "it must run alone"
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr"


@each_notebook
def test_notebook_is_plain_markdown(path):
    """Outside the built book, MyST shows as raw text."""
    for cell in cells_of(path, "markdown"):
        assert not MYST.search(cell.source)


@pytest.mark.parametrize(
    "text", [":::{note}", "> ```{include} a.py", "see {ref}`it`", "{prf:ref}`it`", "(it)=\n## It"]
)
def test_myst_is_noticed(text):
    assert MYST.search(text)


@each_notebook
def test_checks_are_folded_under_a_label(path):
    for cell in cells_of(path, "code"):
        if folds(cell):
            assert cell.metadata.get("mystnb", {}).get("code_prompt_show"), cell.source
            assert cell.metadata.get("jupyter", {}).get("source_hidden"), cell.source
        else:
            assert not ASSERT.search(cell.source), "an open cell shows, and a folded one checks"


@each_notebook
def test_figures_have_alt_text_and_a_caption(path):
    for cell, after in itertools.pairwise([*cells_of(path), nbformat.v4.new_code_cell()]):
        data = [output.get("data", {}) for output in cell.get("outputs", [])]
        image = any(kind.startswith("image/") for entry in data for kind in entry)
        if image:  # a slider carries its own alt text
            assert cell.metadata.get("mystnb", {}).get("image", {}).get("alt"), cell.source
        if image or any("eqref-slider" in entry.get("text/html", "") for entry in data):
            assert "hide-cell" not in folds(cell), "the figure would be hidden"
            assert after.cell_type == "markdown", cell.source
            assert CAPTION.fullmatch(after.source.split("\n\n")[0].strip())


@each_notebook
def test_notebook_ends_with_a_summary_and_a_link_to_the_next_page(path):
    text = "\n\n".join(cell.source for cell in cells_of(path, "markdown"))
    assert re.findall(r"^## (.*)", text, re.M)[-1] == "Summary"
    following = CONTENTS[CONTENTS.index(path.stem) + 1]
    last_line = cells_of(path)[-1].source.strip().splitlines()[-1]
    assert re.fullmatch(rf"\*\*Next:\*\* \[.+\]\({following}\.(ipynb|md)\)", last_line)


@each_notebook
def test_folded_text_closes_within_its_section(path):
    """A heading inside <details> would make the built page swallow what follows."""
    text = "\n\n".join(cell.source for cell in cells_of(path, "markdown"))
    for section in re.split(r"^##+ ", text, flags=re.M):
        assert section.count("<details") == section.count("</details>"), section.splitlines()[0]


def test_headline_is_the_first_figure_of_the_front_page():
    assert HEADLINE.read_bytes() == first_figure(nbformat.read(CHAPTERS / "index.ipynb", 4))


def test_readme_example_prints_what_it_says(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", read(ROOT / "README.md"), re.S)
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*# (.*)", code)


def test_paper_map_names_real_tests():
    tests = "".join(read(path) for path in (ROOT / "tests").rglob("test_*.py"))
    names = re.findall(r"`(test_\w+)`", read(CHAPTERS / "paper-map.md"))
    assert names and all(f"def {name}(" in tests for name in names)


def test_every_public_name_and_status_is_documented():
    api, guide = read(CHAPTERS / "api.md"), read(CHAPTERS / "your-own-problem.ipynb")
    assert all(re.search(rf":: eqref\.{name}\b", api) for name in eqref.__all__)
    assert all(f"`{status}`" in guide for status in eqref.run.REMEDIES)


def test_benchmark_tables_come_from_the_stored_results():
    results = json.loads(read(report.HERE / "results.json"))
    assert read(report.HERE / "tables.md") == report.tables(results)
