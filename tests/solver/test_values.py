"""Models whose slopes mislead, and whose values must judge."""

import itertools
import math
import re

import cvxpy as cp
import numpy as np
import pytest
from benchmarks.textbook import FAMILIES, crossing
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, root

import eqref

program, vi, POSITIVE = eqref.convex_program, eqref.variational_inequality, (0, None)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:(test_values|benchmarks)")
v = cp.Variable(3, nonneg=True)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("seed", range(3))
def test_textbook_families(name, seed):
    case = FAMILIES[name](np.random.default_rng(seed))
    result = eqref.solve(case.problem())
    assert result.success and case.is_right(result.x)


def cube_root(x):
    return (x[0] * x[1]) ** (1 / 3)


# With wages of 1 and a price of 1, each input is 1/27 and the output 1/9.
FIRMS = [
    program(lambda x: x[0] + x[1] - cube_root(x) + (x[2] - 1 / 9) ** 2, 3, bounds=POSITIVE),
    program(
        lambda x: x @ [1, 1, -1], 3, constraints=lambda x: x[2] - cube_root(x), bounds=POSITIVE
    ),
    program(v @ [1, 1, -1], [v], constraints=[v[2] <= cp.geo_mean(cp.hstack([v[0], v[1], 1]))]),
    eqref.Problem(
        lambda x, y: (y - x) @ [1, 1, -1],
        3,
        constraints=lambda x: x[2] - cube_root(x),
        bounds=POSITIVE,
    ),
    vi(lambda x: [1, 1, -1], 3, constraints=lambda x: x[2] - cube_root(x), bounds=POSITIVE),
]


@pytest.mark.parametrize("firm", FIRMS)
def test_the_corner_of_a_technology_is_no_solution(firm):
    for size, output in itertools.product([0, 1e-40, 1e-20, 1e-12], [0, 1 / 9]):
        assert not eqref.certify(firm, [size, size, output]).ok
    for x0 in (None, 0):
        result = eqref.solve(firm, x0)
        assert result.success
        assert_allclose(result.x, [1 / 27, 1 / 27, 1 / 9], atol=1e-6)


def test_a_refutation_gives_the_reply_and_its_gain():
    firm = program(lambda x: x.sum() - cube_root(x), 2, bounds=POSITIVE)
    numbers = re.findall(r"0\.\d+", eqref.certify(firm, [0, 0]).message)
    assert_allclose(np.array(numbers, float), [1 / 27] * 3, rtol=0.01)


def test_a_saddle_is_refuted_and_its_gains_are_seen():
    """With t = x₁ - x₂, player 1 pays t⁴ - t²/20, which falls to -1/1600 beside the origin."""

    def well(x):
        return (x[1] + x[2]) ** 2 - (x[1] - x[2]) ** 2 / 20 + (x[1] - x[2]) ** 4

    game = eqref.nash_game([lambda x: x[0] ** 2, well], [1, 2])
    verdict = eqref.certify(game, 0)
    assert not verdict.ok and "Player 1 gains 0.000625" in verdict.message
    assert_allclose(verdict.gains, [0, 1 / 1600], atol=1e-9)
    result = eqref.solve(game)
    assert result.success and well(result.x) == pytest.approx(-1 / 1600)


def test_two_cars_do_not_meet_at_the_saddle():
    case = crossing(np.random.default_rng(2))
    x = root(case.problem().F, np.zeros(24)).x
    verdict = eqref.certify(case.problem(), x)
    assert not case.is_right(x) and not verdict.ok and verdict.gains.max() > 1


@pytest.mark.parametrize(("fixed", "price"), [(0, 300), (0, 1e4), (1e3, 500), (1e3, 2e4)])
def test_a_flat_tail_is_no_solution(fixed, price):
    monopoly = program(lambda p: fixed - (p[0] - 10) * np.exp(-p[0] / 5), 1, bounds=POSITIVE)
    assert not eqref.certify(monopoly, price).ok
    result = eqref.solve(monopoly, price)
    assert result.success and result.x == pytest.approx([15])


def test_only_feasible_points_are_witnesses():
    """It is convex where x₀ >= x₁. With t = x₀ - x₁, the minimum has 3 t² + t = 0.2."""
    problem = program(
        lambda x: (x[0] - x[1]) ** 3 + np.sum((x - [0.6, 0.4]) ** 2),
        2,
        constraints=LinearConstraint([1, -1], 0),
        bounds=(0, 1),
    )
    result, t = eqref.solve(problem), (np.sqrt(3.4) - 1) / 6
    assert result.success
    assert_allclose(result.x, [0.5 + t / 2, 0.5 - t / 2])


def test_a_sample_off_the_domain_is_no_fault():
    budget = LinearConstraint([1, 1], ub=0.99)
    problem = program(
        lambda x: -math.log(1 - x.sum()) - 3 * x.sum() + x @ x, 2, constraints=budget, bounds=(0, 1)
    )
    assert eqref.certify(problem, [1 - 0.5**0.5] * 2).ok  # 1 / (1 - 2 x) + 2 x = 3


def test_a_model_that_is_not_convex_gets_its_best_point_and_no_success():
    result = eqref.solve(program(lambda x: -x @ x, 2, bounds=(-1, 2)), [-0.5, -0.5])
    assert_allclose(result.x, [2, 2])
    assert not result.success
    assert "not convex" in result.message and "No better reply is known" in result.message


def test_a_solution_at_which_a_singular_map_vanishes():
    M, x = np.array([[0, 2, -1], [-2, 0, 4], [1, -4, 0]]), np.array([1, 2, 3])
    problem = vi(lambda z: M @ (z - x), 3, constraints=LinearConstraint([1, 1, 1], 6, 6))
    assert eqref.certify(problem, x + 1e-9 * np.array([1, -2, 1])).ok
    assert not eqref.certify(problem, x + 1e-4 * np.array([1, -2, 1])).ok


def obstacle(n=400):
    K = n**2 * sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    floor = Bounds(np.cos(np.linspace(0, 25, n)), np.inf)
    return vi(lambda u: K @ u + 40, n, jac=lambda u: K, bounds=floor)


def test_the_steps_of_a_path_are_seen_but_not_counted_against_maxiter(capsys):
    seen = []
    result = eqref.solve(obstacle(), maxiter=8, callback=seen.append, progress=True)
    assert result.success and (result.history.kind == "path").sum() > 8
    assert_allclose([state.x for state in seen], result.history.x[1:])
    assert f"{result.nit}it" in capsys.readouterr().err


def test_an_interrupt_within_a_path_keeps_its_progress():
    whole = eqref.solve(obstacle())

    def interrupt(state):
        if state.nit == whole.nit - 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        eqref.solve(obstacle(), callback=interrupt)
    assert caught.value.result.history.kind[-1] == "path"
    assert_allclose(caught.value.result.x, whole.x, atol=1e-2)


def test_a_lubricated_bearing():
    """MCPLIB's ehl_kost: z holds the offset of the film, and then the pressures."""
    n, dx = 100, 0.05
    middles, trapezoid = np.arange(n + 1) + 0.5, np.r_[0.5, np.ones(n - 1), 0.5]
    distance = dx * (np.arange(n + 1) - middles[:, None])
    deflection = trapezoid * distance * np.log(np.abs(distance)) / np.pi

    def F(z):
        p = np.pad(z[1:], (2, 1))
        film = z[0] + 1 + (middles * dx - 3) ** 2 + deflection @ (p[2:] - p[:-2])
        viscosity = np.exp(2.832 * (p[2:] + p[1:-1]) / 2)
        flow = 6.057 * film / dx - film**3 * np.diff(p[1:]) / (viscosity * dx**2)
        return np.append(1 - 2 * dx / np.pi * trapezoid[1:] @ z[1:], np.diff(flow))

    low = np.append(-np.inf, np.zeros(n))
    result = eqref.solve(vi(F, n + 1, bounds=Bounds(low, np.inf)))
    assert result.success and np.abs(np.minimum(result.x - low, F(result.x))).max() < 1e-4


@pytest.mark.parametrize("users", [1, 3])
@pytest.mark.parametrize("linear", [False, True])
def test_a_queue_whose_pole_lies_on_its_constraint(users, linear):
    """With the idle capacity s, each user's marginal delay (s + x_i) / s² equals the reward 5."""
    limit = LinearConstraint(np.ones(users), ub=10) if linear else lambda x: x.sum() - 10
    costs = [lambda x, i=i: x[i] / (10 - x.sum()) - 5 * x[i] for i in range(users)]
    game = eqref.nash_game(costs, 1, constraints=limit, bounds=POSITIVE)
    idle = np.roots([5 * users, 1 - users, -10]).max()
    result = eqref.solve(game)
    assert result.success and eqref.certify(game, result.x).ok
    assert_allclose(result.x, (10 - idle) / users)
    if users > 1:  # alone against a load of 4, a user leaves √(6/5) idle
        best = 6 - 1.2**0.5
        gain = 2 / 4 - 10 - (best / (6 - best) - 5 * best)
        assert_allclose(eqref.certify(game, 2).gains, gain)


def test_a_rare_class_in_a_likelihood():
    counts, simplex = np.array([50_000, 20_000, 1]), LinearConstraint([1, 1, 1], 1, 1)
    result = eqref.solve(
        program(lambda p: -counts @ np.log(p), 3, constraints=simplex, bounds=POSITIVE)
    )
    assert result.success
    assert_allclose(result.x, counts / counts.sum(), rtol=1e-2)


@pytest.mark.parametrize(
    ("cost", "answer"),
    [
        (lambda x: 1 - np.exp(-((x[0] - 70) ** 2) / 10), 70),
        (lambda p: 100 - 1e4 * (p[0] - 0.01) * np.exp(-100 * p[0]), 0.02),
    ],
)
def test_a_start_on_a_plateau(cost, answer):
    result = eqref.solve(program(cost, 1, bounds=POSITIVE))
    assert result.success and result.x == pytest.approx([answer], rel=1e-4)


def test_many_players_do_not_walk_out_along_a_tail_together():
    costs = [lambda x, i=i: -x[i] * np.exp(-2.5 * x.sum()) for i in range(6)]
    assert_allclose(eqref.solve(eqref.nash_game(costs, 1, bounds=POSITIVE)).x, 0.4, rtol=1e-6)


def test_every_player_on_a_tail_is_seen_to_gain():
    costs = [lambda p, i=i: -(p[i] - 10) * np.exp(-p[i] / 5) for i in range(2)]
    verdict = eqref.certify(eqref.nash_game(costs, 1, bounds=POSITIVE), 1e4)
    assert_allclose(verdict.gains, 5 * np.exp(-3))
    assert "minus sign" not in verdict.message
