"""The book's sources are complete and in step with the package."""

import json
import re
from pathlib import Path

import nbformat
import pytest
from benchmarks import report

import eqref

ROOT = Path(__file__).parents[1]
CHAPTERS = ROOT / "chapters"


def read(path):
    return path.read_text(encoding="utf-8")


def test_every_page_is_in_the_table_of_contents():
    listed = re.findall(r"(?:file|root): chapters/(\S+)", read(ROOT / "_toc.yml"))
    pages = [path.stem for path in CHAPTERS.iterdir() if path.suffix in (".md", ".ipynb")]
    assert sorted(listed) == sorted(pages)


@pytest.mark.parametrize("path", sorted(CHAPTERS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_was_committed_executed_and_clean(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("assert " in cell.source for cell in cells)
    for cell in cells:
        assert not re.search(r"\.\./|\b(eqref|problem|result)\._", cell.source), "it must run alone"
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr"
            if "image/png" in output.get("data", {}):
                assert cell.metadata.mystnb.figure.caption and cell.metadata.mystnb.image.alt


def test_readme_example_prints_what_it_says(capsys):
    (code,) = re.findall(r"```python\n(.*?)```", read(ROOT / "README.md"), re.S)
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*# (.*)", code)


def test_paper_map_names_real_tests():
    tests = "".join(read(path) for path in (ROOT / "tests").glob("test_*.py"))
    names = re.findall(r"`(test_\w+)`", read(CHAPTERS / "paper-map.md"))
    assert names and all(f"def {name}(" in tests for name in names)


def test_every_public_name_and_status_is_documented():
    api, guide = read(CHAPTERS / "api.md"), read(CHAPTERS / "your-own-problem.ipynb")
    assert all(re.search(rf":: eqref\.{name}\b", api) for name in eqref.__all__)
    assert all(f"`{status}`" in guide for status in eqref.result.REMEDIES)


def test_benchmark_tables_come_from_the_stored_results():
    results = json.loads(read(report.HERE / "results.json"))
    assert read(report.HERE / "tables.md") == report.tables(results)
