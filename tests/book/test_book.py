"""The book's sources are complete and in step with the package."""

import json
import re

import nbformat
import pytest
from benchmarks import report
from refresh import HEADLINE, first_figure
from sources import CHAPTERS, CONTENTS, ROOT

import eqref


def read(path):
    return path.read_text(encoding="utf-8")


def test_every_page_is_in_the_table_of_contents():
    pages = [path.stem for path in CHAPTERS.iterdir() if path.suffix in (".md", ".ipynb")]
    assert sorted(CONTENTS) == sorted(pages)


@pytest.mark.parametrize("path", sorted(CHAPTERS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_ends_with_a_summary_and_a_link_to_the_next_page(path):
    cells = nbformat.read(path, 4).cells
    text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert re.findall(r"^## (.*)", text, re.M)[-1] == "Summary"
    following = CONTENTS[CONTENTS.index(path.stem) + 1]
    last_line = cells[-1].source.strip().splitlines()[-1]
    assert re.fullmatch(rf"\*\*Next:\*\* \[.+\]\({following}\.(ipynb|md)\)", last_line)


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
    assert read(report.PAGE) == report.with_tables(read(report.PAGE), results)
