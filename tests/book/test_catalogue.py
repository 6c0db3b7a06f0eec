"""The page of test problems describes the problems of `eqref.examples`."""

import re
from pathlib import Path

import numpy as np
import pytest

import eqref
from eqref import examples

ROOT = next(path for path in Path(__file__).parents if (path / "_toc.yml").exists())
PAGE = (ROOT / "chapters/problems.md").read_text(encoding="utf-8")
ROWS = [line.strip("|").split("|") for line in re.findall(r"^\|.*", PAGE, re.M)[2:]]
PROBLEMS = {problem.name: problem for problem in examples.all_examples()}


def formula(start):
    """The page's formula that begins with ``start``, as a function of x. A row gives c(x)."""
    tex = re.search(rf"(?<=[$\n]){re.escape(start)}[^$\n]*", PAGE)[0].removeprefix("F(x)=")
    for old, new in [
        (r"\\,|&|[,.]?(\\\\)?$", ""),
        (r"\\lVert x\\rVert\^2", "(x@x)"),
        (r"\\tfrac(\d)(\d)", r"(\1/\2)"),
        (r"\\le", "-"),
        (r"x_(\d)", lambda match: f"(x[{int(match[1]) - 1}])"),
        (r"(?<=[\d)])\(", "*("),
        (r"\^", "**"),
    ]:
        tex = re.sub(old, new, tex)
    return lambda x: eval(tex, {"x": x})


def pairs(problem):
    box = problem.bounds
    return np.random.default_rng(0).uniform(box.lb, box.ub, (10, 2, problem.n))


def test_table_lists_every_problem():
    assert [row[0] for row in ROWS] == list(PROBLEMS) and len(ROWS) == 12


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])
def test_row_is_true(row):
    name, n, m, monotone, concave, solution = row
    problem = PROBLEMS[name]
    assert (int(n), int(m)) == (problem.n, problem.c(problem.solution).size)

    printed = [float(entry) for entry in solution.strip("()").replace("−", "-").split(",")]
    assert printed == problem.solution.round(2).tolist()
    assert eqref.certify(problem, problem.solution, tol=1e-4)

    report = eqref.check_assumptions(problem)
    assert report.condition_2.holds == (monotone == "yes")
    assert report.condition_5.holds == (concave == "yes")


@pytest.mark.parametrize(
    ("name", "start", "shift"),
    [
        ("Example 2.1", "F(x)=(x_1", 0),
        ("Shifted example", "F(x)=(x_1", (3.8, 3.4)),
        ("Rotation", "F(x)=(x_2", 0),
    ],
)
def test_variational_inequality_is_as_stated(name, start, shift):
    problem = PROBLEMS[name]
    for x, _ in pairs(problem):
        assert np.allclose(problem.F(x), np.subtract(formula(start)(x), shift))
        assert np.allclose(problem.c(x), formula(r"\lVert x\rVert^2\le1")(x))


@pytest.mark.parametrize(
    ("name", "objective", "constraints", "box"),
    [
        (
            "HS43",
            r"\lVert x\rVert^2+x_3",
            [r"\lVert x\rVert^2+x_1", r"\lVert x\rVert^2+x_2", "2x_1^2"],
            4,
        ),
        ("HS10", "x_1-x_2", ["3x_1^2"], 10),
        ("HS65", "(x_1-x_2)^2", [r"\lVert x\rVert^2\le4"], [4.5, 4.5, 5]),
    ],
)
def test_convex_program_is_as_stated(name, objective, constraints, box):
    problem, g = PROBLEMS[name], formula(objective)
    assert np.allclose([-problem.bounds.lb, problem.bounds.ub], box)
    for x, y in pairs(problem):
        assert np.isclose(problem.f(x, y), g(y) - g(x))
        assert np.allclose(problem.c(x), [formula(start)(x) for start in constraints])


def test_harker_is_as_stated():
    problem, first, second = PROBLEMS["Harker"], formula("x_1(x_1"), formula("x_2(x_2")
    for x, y in pairs(problem):
        change = first([y[0], x[1]]) - first(x) + second([x[0], y[1]]) - second(x)
        assert np.isclose(problem.f(x, y), change)


@pytest.mark.parametrize(("name", "multipliers"), [("Shifted example", [2]), ("HS43", [1, 0, 2])])
def test_multipliers_are_as_stated(name, multipliers):
    problem = PROBLEMS[name]
    assert np.allclose(eqref.gap(problem, problem.solution).multipliers, multipliers, atol=1e-6)


def test_kojima_shindo_has_a_second_solution():
    assert eqref.certify(PROBLEMS["Kojima-Shindo"], [6**0.5 / 2, 0, 0, 0.5])
