"""Every page keeps the conventions, and each rule notices a page that does not."""

import conventions
import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from sources import CHAPTERS


def broken(rules, cells):
    return {rule.__name__: found for rule in rules if (found := list(rule(cells)))}


@pytest.mark.parametrize("path", sorted(CHAPTERS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path):
    assert broken(conventions.RULES, nbformat.read(path, 4).cells) == {}


@pytest.mark.parametrize("path", sorted(CHAPTERS.glob("*.md")), ids=lambda path: path.stem)
def test_markdown_page(path):
    found = broken(conventions.MARKDOWN_RULES, [new_markdown_cell(path.read_text("utf-8"))])
    assert found.keys() == ({"plain_markdown"} if path.stem == "api" else set()), found


def cell(source, *tags, label=None, **fields):
    metadata = {"tags": list(tags)}
    if tags:
        metadata["jupyter"] = {"source_hidden": True}
        metadata["mystnb"] = {"code_prompt_show": label or source.splitlines()[0][2:]}
    return new_code_cell(source, metadata=metadata, **fields)


def check(body="assert a", *tags, after=""):
    source = f"# Check: a\nwith claims():\n    {body}\n{after}"
    return cell(source, *(tags or ("hide-cell", "raises-exception")))


def faults_of(*planted):
    cells = [cell("from eqref.book import claims\na = 1\nf = lambda: a"), check()]
    cells += [new_markdown_cell(each) if isinstance(each, str) else each for each in planted]
    for count, each in enumerate(conventions.code(cells), 1):
        each.execution_count = count
    return list(broken(conventions.RULES, cells))


FIGURE = "# Code for the figure\n"
PLANTED = {
    "plain_markdown": [
        [":::{note}"],
        ["> ```{include} a.py"],
        ["see {prf:ref}`it`"],
        ["(it)=\n## It"],
    ],
    "quoted_displays_stand_on_one_line": [[">\n> $$\n> x\n> $$\n>"], ["> Let\n> $$x$$\n>"]],
    "folded_text_is_in_one_cell": [
        ["<details><summary>Proof</summary>\n\nx", "</details>"],
        ["<details><summary>Proof</summary>\n\n### x\n\n</details>"],
        ["<details><summary>Proof</summary>\nx\n\n</details>"],
    ],
    "short_enough": [["word " * 5501]],
    "folded_cells_begin_with_their_label": [[cell("b = 2", "hide-input", label="Code")]],
    "only_checks_assert": [
        [cell("for b in a: assert b")],
        [cell(FIGURE + "np.testing.assert_allclose(a, 1)", "hide-input")],
    ],
    "checks_are_tagged_and_wholly_claims": [
        [check("assert a", "hide-cell")],
        [check("assert a", "hide-cell", "raises-exception", "nbval-ignore-output")],
        [check(after="assert a")],
        [check("a > 0")],
    ],
    "cells_use_only_what_they_may": [
        [cell(FIGURE + "b = 2", "hide-input"), cell("g = lambda: b")],
        [check("b = 2; assert b"), check("b += 1; assert b")],
        [check("a = 2; assert a"), cell("f()")],
    ],
    "figures_have_alt_text_and_a_caption": [
        [cell("a", outputs=[new_output("display_data", {"image/png": ""})]), "*Caption*"],
        [cell("a", outputs=[new_output("display_data", {"text/html": "eqref-slider"})]), "Text"],
    ],
    "committed_executed_and_clean": [[cell("a", outputs=[new_output("stream", name="stderr")])]],
}


@pytest.mark.parametrize("rule", PLANTED)
def test_a_broken_rule_is_noticed(rule):
    assert [faults_of(*cells) for cells in PLANTED[rule]] == [[rule]] * len(PLANTED[rule])


def test_what_the_rules_allow():
    assert not faults_of(
        "> **Theorem.** Then\n>\n> $$x$$\n>\n> holds.",
        "<details><summary>Proof</summary>\n\n```python\n# no heading\n```\n\n</details>",
        check("b = 2; assert b"),
        cell("b = 3\nprint([b for _ in 'ab'])  # we assert nothing"),
        cell(FIGURE + "c = b", "hide-input"),
        check("assert c"),
    )
