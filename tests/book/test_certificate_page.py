"""The page on the certificate gives the code's constants and formulas, and its limits are real."""

import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from eqref import certify, convex_program, solve, variational_inequality
from eqref.checks import diagnosis, kkt, replies, values
from eqref.numerics import sets
from eqref.numerics.differences import DOUBLE, SINGLE
from eqref.run import MARGIN
from eqref.solver.solve import STARTS

ROOT = next(path for path in Path(__file__).parents if (path / "_toc.yml").exists())
PAGE = " ".join((ROOT / "chapters/certificate.md").read_text(encoding="utf-8").split())
ROWS = re.findall(r"\|`(\w+)\.(\w+)`\|([^|]+)\|", PAGE)


def says(*phrases):
    for phrase in phrases:
        assert phrase in PAGE


def test_every_row_of_the_table_is_read():
    assert len(ROWS) == PAGE.count("|`") > 0


@pytest.mark.parametrize(("module", "name", "printed"), ROWS)
def test_constant_of_solve(module, name, printed):
    value = getattr(import_module(f"eqref.solver.{module}"), name)
    value = len(value) if name == "STARTS" else value
    assert np.ravel(value).tolist() == [float(entry) for entry in printed.split(",")]


def test_all_paths_but_the_first_start_at_random():
    says("all but the first from random starts")
    assert [radius > 0 for _, radius, _ in STARTS] == [False] + [True] * (len(STARTS) - 1)


@pytest.mark.parametrize(
    ("phrase", "printed", "value"),
    [
        (r"default is $\tau=10^{-6}$", 1e-6, kkt.DEFAULT_TOL),
        ("up to 100 times `tol`", 100, MARGIN),
        ("$10^{-4}$ times the size", 1e-4, kkt.TERMS[DOUBLE]),
        ("allowance for noise is $0.1$", 0.1, kkt.TERMS[SINGLE]),
        (r"$\tau$ is at least $10^{-3}$", 1e-3, kkt.LEAST_TOL[SINGLE]),
        ("Up to three such probes", 3, kkt.SOFT_PROBES),
        ("last probe of 0.1 units", 0.1, kkt.LONG_PROBE),
        ("at most 100 times its first", 100, kkt.GROWTH),
        ("at least $|x_j|/1000$", 1e-3, sets.NARROW),
        ("$10^{-5}$, 0.01, 0.1, 1 and 10 units", (1e-5, 0.01, 0.1, 1, 10), values.RADII),
        ("four along", 4, len(values.DOWNHILL)),
        ("up to 300 variables", 300, replies.SEARCH_LIMIT),
        ("about $10^{-12}$ units", 1e-12, diagnosis.SHORTEST),
        ("turns within $10^{-7}$", 1e-7, diagnosis.SHORTEST_BY_DIFFERENCES),
    ],
)
def test_constant_in_the_text(phrase, printed, value):
    says(phrase)
    assert printed == value


@pytest.mark.parametrize("k", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("x", "bounds", "unit"), [(4, (0, 9), 4), (0.5, (-9, 9), 1), (0.5, (0.4, 0.6), 0.2)]
)
def test_formula_of_stationarity(k, x, bounds, unit):
    """Each of the two short steps is between a half and the whole of its nominal length."""
    error = 1e-3 * unit
    problem = variational_inequality(lambda z: k * (z - x + error), 1, bounds=bounds)
    assert 1e-3 / 2.05 < certify(problem, x).kkt_residual < 1e-3


@pytest.mark.parametrize("k", [1, 1e6])
def test_the_worked_example(k):
    says("$F(x)=x-3$ with no bounds, at $x=3.003$", r"$s\approx4$", r"$R/s\approx0.0007$")
    verdict = certify(variational_inequality(lambda x: k * (x - 3), 1), 3.003)
    assert not verdict and round(verdict.kkt_residual, 4) == 0.0007
    assert round(0.003 / verdict.kkt_residual) == 4


def test_the_samples_of_a_plateau():
    says("each power of two from $2^{-30}$ to $2^{39}$, with either sign")
    assert set(values.LADDER) == {sign * 2.0**k for sign in (1, -1) for k in range(-30, 40)}


def test_formula_of_feasibility():
    problem = variational_inequality(lambda x: 0 * x, 2, constraints=LinearConstraint([1, 2], ub=3))
    assert certify(problem, [4, 0.5]).kkt_residual == pytest.approx(2 / (1 * 4 + 2 * 1))


def test_verdicts_of_the_values():
    firm = convex_program(lambda x: x.sum() - 6 * np.cbrt(x.prod()), 2, bounds=(0, None))
    concave = convex_program(lambda x: 1.5 * x[0] - x[0] ** 2, 1, bounds=(0, 1))
    for problem, x, words in [
        (firm, 0, "better by 8"),
        (concave, 0, "not convex"),
        (variational_inequality(lambda x: -np.exp(-x), 1), 1e3, "underflows"),
        (convex_program(lambda x: (x[0] - 0.3) ** 2 + 1e15, 1), 0.3, "round-off"),
    ]:
        verdict = certify(problem, x)
        assert not verdict and words in verdict.message
    assert certify(convex_program(lambda x: (x[0] ** 2 - 1) ** 2, 1), 1)


def test_a_far_reply_is_missed():
    says("$x^2-100e^{-10(x-5)^2}$", "better by 75")
    problem = convex_program(lambda x: x[0] ** 2 - 100 * np.exp(-10 * (x[0] - 5) ** 2), 1)
    assert certify(problem, 0) and problem.f([0], [5]) == pytest.approx(-75)


@pytest.mark.parametrize(("n", "passes"), [(300, False), (301, True)])
def test_a_large_saddle_is_missed(n, passes):
    says(r"$\|x\|^2-2x_1^2$ fails with 300 variables, and passes with 301")
    signs = np.append(-1, np.ones(n - 1))
    saddle = convex_program(lambda x: signs @ x**2, n, grad=lambda x: 2 * signs * x, bounds=(-1, 1))
    assert certify(saddle, 0).ok == passes


@pytest.mark.parametrize(("shift", "passes"), [(1, False), (0.001, True)])
def test_a_slightly_wrong_gradient_is_missed(shift, passes):
    says("$2(x-0.001)$, the point 0.001 passes")
    problem = convex_program(lambda x: x[0] ** 2, 1, grad=lambda x: 2 * (x - shift))
    assert certify(problem, shift).ok == passes


@pytest.mark.parametrize(("stiff", "passes"), [(2, False), (7, True)])
def test_stiff_directions_hide_an_error(stiff, passes):
    says(r"$1000\tau$ along a slow direction is found behind two", "not behind seven")
    n = stiff + 1
    axes = np.linalg.qr(np.vander(np.linspace(-1, 1, n), increasing=True))[0]
    matrix = axes @ np.diag([1, *1e5 * np.arange(1, n)]) @ axes.T
    problem = variational_inequality(lambda x: matrix @ (x - 1), n)
    assert certify(problem, 1.001 + 1e-7 * np.sin(np.arange(n))).ok == passes


def test_a_constant_hides_a_flat_minimum():
    says("$(x-0.3)^4+10^4$, the point 0.301 passes")

    def cost(x):
        return (x[0] - 0.3) ** 4 + 1e4

    assert certify(convex_program(cost, 1), 0.301)
    assert not certify(convex_program(cost, 1, grad=lambda x: 4 * (x - 0.3) ** 3), 0.301)


def test_a_small_variable_needs_bounds():
    says("$F(x)=x-10^{-8}$, a point 50 times too large")
    assert certify(variational_inequality(lambda x: x - 1e-8, 1), 5e-7)
    assert not certify(variational_inequality(lambda x: x - 1e-8, 1, bounds=(0, 1e-6)), 5e-7)


def test_a_huge_variable_excuses_one_that_is_coupled_to_it():
    says("$F(x)=(e_1+e_2,e_2-e_1)$ with $e=x-(1,10^7)$, then $(5,10^7)$ passes")
    coupling = np.array([[1, 1], [-1, 1]])
    assert certify(variational_inequality(lambda x: coupling @ (x - [1, 1e7]), 2), [5, 1e7])
    assert not certify(variational_inequality(lambda x: x - [1, 1e7], 2), [5, 1e7])


def test_a_far_point_passes_though_there_is_no_solution():
    says(r"$x_1-x_2\ge1$ and $x_1-x_2\le0$", "$(10^7,10^7)$ passes")
    clash = [LinearConstraint([1, -1], lb=1), LinearConstraint([1, -1], ub=0)]
    empty = variational_inequality(lambda x: 0 * x, 2, constraints=clash)
    far = certify(empty, 1e7)
    assert far and far.violation == 1 and not certify(empty, 1)


@pytest.mark.parametrize(
    ("ratio", "lower", "passes"), [(1e6, None, True), (100, -0.11, False), (100, -0.09, True)]
)
def test_kinks_hide_an_error(ratio, lower, passes):
    """Seven kinks meet at the origin, and the solution is the mean of the target in each entry."""
    says("a million times the error", "within 0.1 units of a bound", "a hundred times the error")
    pairs, target = np.diff(np.eye(8), axis=0), 0.01 + 0.01 * np.sin(np.arange(8))
    creased = variational_inequality(
        lambda x: 0.01 * ratio * pairs.T @ np.sign(pairs @ x) + x - target, 8, bounds=(lower, None)
    )
    assert target.mean() > 0.01 and certify(creased, 0).ok == passes


@pytest.mark.parametrize(("factor", "is_alarmed"), [(100, False), (0.1, True)])
def test_a_sharp_turn_is_taken_for_a_kink(factor, is_alarmed):
    def turn(x):
        return np.tanh((x - 0.3) / (factor * 1e-12)) + 0.2 * x

    def cost(x):
        return np.hypot(x[0] - 0.3, factor * 1e-7) + 0.1 * x[0] ** 2

    for state, function in (variational_inequality, turn), (convex_program, cost):
        assert ("kink" in solve(state(function, 1, bounds=(-10, 10)), 3).message) == is_alarmed
