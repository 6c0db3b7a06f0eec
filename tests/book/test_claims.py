"""A false claim fails the tests, but a reader who changes the data gets only a note."""

import re
import subprocess
import sys

import conventions
import nbformat
import pytest
import refresh
from sources import CHAPTERS, ROOT

from eqref.book import OTHER_NUMBERS, ClaimError, claims

EDITS = [  # a page, some of its data, and what a reader might put in their place
    ("oligopoly-cap", "K = 180", "K = 250"),
    ("network-oligopoly", "[27, 27, 30]", "[28, 28, 30]"),
    ("power-allocation", "[0.30, 0.35]", "[0.3, 0.3]"),
    ("when-assumptions-fail", "[-0.4, 0.4]", "[0.7, -0.5]"),
    ("your-own-problem", "cap = 600", "cap = 900"),
]


@pytest.mark.parametrize(("page", "old", "new"), EDITS, ids=[page for page, *_ in EDITS])
def test_run_all_survives_other_data(page, old, new):
    notebook = nbformat.read(CHAPTERS / f"{page}.ipynb", 4)
    cells = conventions.code(notebook.cells)
    figures = [conventions.figures(cell) for cell in cells]
    (data,) = [cell for cell in cells if old in cell.source and not conventions.is_folded(cell)]
    data.source = data.source.replace(old, new)
    notes = refresh.execute(notebook)  # this raises if any cell fails that is not a check
    assert notes and all(OTHER_NUMBERS in note for note in notes)
    assert [conventions.figures(cell) for cell in cells] == figures
    assert not [out for cell in cells for out in cell.outputs if out.get("name") == "stderr"]


def opening(*, false):
    """The front page as far as its first check, in which one assertion may be negated."""
    notebook = nbformat.read(CHAPTERS / "index.ipynb", 4)
    check = next(filter(conventions.is_check, conventions.code(notebook.cells)))
    del notebook.cells[notebook.cells.index(check) + 1 :]
    if false:
        check.source = re.sub(r"\bassert ", "assert not ", check.source, count=1)
    return notebook


def test_a_false_claim_fails_the_tests(tmp_path):
    for name in "true", "false":
        nbformat.write(opening(false=name == "false"), tmp_path / f"{name}.ipynb")
    options = ["-c", "pyproject.toml", "-p", "no:cacheprovider", "--color=no", tmp_path]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *options], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 1, done.stdout
    assert re.search(r"\b1 failed, \d+ passed", done.stdout), done.stdout
    assert re.search(r"FAILED \S*false\.ipynb::Cell", done.stdout), done.stdout


def test_a_false_claim_fails_a_refresh_and_cannot_be_committed(tmp_path, monkeypatch):
    path = tmp_path / "false.ipynb"
    nbformat.write(opening(false=True), path)
    monkeypatch.setattr(refresh, "CHAPTERS", tmp_path)
    with pytest.raises(SystemExit, match=r"(?s)false.ipynb \[\d+\] # Check.*assert not "):
        refresh.main([path.name])
    assert list(conventions.committed_executed_and_clean(nbformat.read(path, 4).cells))


def test_the_note_quotes_the_check_and_any_error_of_another_kind():
    with pytest.raises(ClaimError) as caught, claims():
        max(
            [][0],
        )
    assert str(caught.value).splitlines()[-2:] == [
        "    [][0],",
        "It stopped with IndexError('list index out of range')",
    ]
