"""Problems with known solutions.

Each function returns a `Problem` with four more attributes: ``name``, ``source``, a start ``x0``
(which every method takes by default) and a ``solution``.

Published data come from the public transcriptions named; the original papers
were not consulted. An "added" box is ours, and does not move the solution.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import LinearConstraint, NonlinearConstraint

from .model.bounds import BoundsLike
from .model.forms import convex_program, nash_game, variational_inequality
from .model.problem import Problem
from .numerics.linalg import Array

__all__ = [
    "all_examples",
    "example_2_1",
    "five_firm_cournot",
    "fukushima",
    "harker",
    "hs10",
    "hs43",
    "hs65",
    "kojima_shindo",
    "river_basin",
    "rotation",
    "shifted_example",
]


def _known(problem: Problem, name: str, source: str, x0: ArrayLike, solution: ArrayLike) -> Problem:
    problem.name, problem.source = name, source
    problem.x0, problem.solution = np.array(x0, dtype=float), np.array(solution, dtype=float)
    problem.model.x0 = problem.x0
    return problem


def _quadratic(Q: ArrayLike, q: ArrayLike, limit: float) -> NonlinearConstraint:
    """x'Qx + q'x <= limit. A vector Q is a diagonal."""
    A, b = np.diag(Q) if np.ndim(Q) == 1 else np.array(Q), np.array(q)
    return NonlinearConstraint(
        lambda x: (A @ x + b) @ x,
        -np.inf,
        limit,
        lambda x: 2 * A @ x + b,
        lambda x, v: 2 * v[0] * A,
    )


def _on_the_disc(matrix: ArrayLike, shift: ArrayLike) -> Problem:
    M, q = np.array(matrix, dtype=float), np.array(shift, dtype=float)
    disc = _quadratic([1.0, 1.0], [0.0, 0.0], 1)
    return variational_inequality(
        lambda x: M @ x + q, 2, jac=lambda x: M, constraints=disc, bounds=(-1, 1)
    )


def example_2_1() -> Problem:
    """The paper's Example 2.1: F = (x₁ + x₂, x₂ - x₁) on the unit disc, with D = [-1, 1]².

    The solution is the origin. f is strictly ∇-monotone and meets the concavity condition.

    >>> eqref.examples.example_2_1().solution
    array([0., 0.])
    """
    problem = _on_the_disc([[1, 1], [-1, 1]], [0, 0])
    return _known(problem, "Example 2.1", "Bigi and Passacantando", [1, 0.5], [0, 0])


def shifted_example() -> Problem:
    """Example 2.1 with (-3.8, -3.4) added to F, so that the constraint binds.

    The solution is (0.6, 0.8), with multiplier 2. It meets the same conditions as Example 2.1.
    """
    problem = _on_the_disc([[1, 1], [-1, 1]], [-3.8, -3.4])
    return _known(problem, "Shifted example", "ours", [0, 0], [0.6, 0.8])


def rotation() -> Problem:
    """F = (x₂ - 0.2, 0.3 - x₁) on the unit disc: a pure rotation about (0.3, 0.2).

    F is monotone, and f meets the concavity condition but is not strictly ∇-monotone.
    """
    problem = _on_the_disc([[0, 1], [-1, 0]], [-0.2, 0.3])
    return _known(problem, "Rotation", "ours", [-0.5, 0.5], [0.3, 0.2])


def fukushima() -> Problem:
    """Fukushima's (1986) variational inequality on an ellipsoid, in the added box [-2, 2]³.

    Solution (1, 0, 0), multiplier 0.9. f is strictly ∇-monotone and meets the concavity condition.
    """
    M = np.array([[2, -0.5, 0.1], [-0.5, 1, 0], [0.5, -0.2, 2]])
    cubic, q = np.array([0.2, 0.1, 0]), np.array([-4, 0.5, -0.5])
    problem = variational_inequality(
        lambda x: M @ x + cubic * x**3 + q,
        3,
        jac=lambda x: M + np.diag(3 * cubic * x**2),
        constraints=_quadratic([1, 0.4, 0.6], [0, 0, 0], 1),
        bounds=(-2, 2),
    )
    source = "Fukushima (1986), from chkwon/VariationalInequality.jl"
    return _known(problem, "Fukushima", source, [0, 0, 0], [1, 0, 0])


def _hock_schittkowski(
    number: int,
    Q: Array,
    q: Sequence[float],
    constant: float,
    x0: ArrayLike,
    solution: ArrayLike,
    constraints: object,
    bounds: BoundsLike,
) -> Problem:
    """Minimise x'Qx + q'x + constant."""
    problem = convex_program(
        lambda x: (Q @ x + q) @ x + constant,
        len(q),
        grad=lambda x: 2 * Q @ x + q,
        hess=lambda x: 2 * Q,
        constraints=constraints,
        bounds=bounds,
    )
    source = f"Hock and Schittkowski, problem {number}, from ampl/global-optimization"
    return _known(problem, f"HS{number}", source, x0, solution)


def hs10() -> Problem:
    """Hock-Schittkowski 10: minimise x₁ - x₂ on an ellipse, in the added box [-10, 10]².

    The solution is (0, 1). f meets the concavity condition but is not strictly ∇-monotone.
    """
    ellipse = _quadratic([[3, -1], [-1, 1]], [0, 0], 1)
    return _hock_schittkowski(
        10, np.zeros((2, 2)), [1, -1], 0, [-10, 10], [0, 1], constraints=ellipse, bounds=(-10, 10)
    )


def hs43() -> Problem:
    """Hock-Schittkowski 43 (Rosen-Suzuki), in the added box [-4, 4]⁴.

    The solution is (0, 1, 2, -1), with multipliers (1, 0, 2). f is strictly ∇-monotone and meets
    the concavity condition.
    """
    constraints = [
        _quadratic([1, 1, 1, 1], [1, -1, 1, -1], 8),
        _quadratic([1, 2, 1, 2], [-1, 0, 0, -1], 10),
        _quadratic([2, 1, 1, 0], [2, -1, 0, -1], 5),
    ]
    Q, q = np.diag([1.0, 1, 2, 1]), [-5, -5, -21, 7]
    return _hock_schittkowski(
        43, Q, q, 0, [0] * 4, [0, 1, 2, -1], constraints=constraints, bounds=(-4, 4)
    )


def hs65() -> Problem:
    """Hock-Schittkowski 65: minimise (x₁ - x₂)² + (x₁ + x₂ - 10)²/9 + (x₃ - 5)² on a ball.

    The solution is known to seven digits. The published start lies outside the bounds.
    f is strictly ∇-monotone and meets the concavity condition.
    """
    Q, q = np.array([[10, -8, 0], [-8, 10, 0], [0, 0, 9]]) / 9, [-20 / 9, -20 / 9, -10]
    return _hock_schittkowski(
        65,
        Q,
        q,
        100 / 9 + 25,
        [-5, 5, 0],
        [3.650462, 3.650462, 4.620417],
        constraints=_quadratic([1, 1, 1], [0, 0, 0], 48),
        bounds=[(-4.5, 4.5), (-4.5, 4.5), (-5, 5)],
    )


def river_basin() -> Problem:
    """The river basin pollution game of three firms and two limits, with x <= 100 added.

    The solution is known to four decimals; the multipliers are (0.574, 0). f is strictly
    ∇-monotone and meets the concavity condition.
    """
    a, b = np.array([0.10, 0.12, 0.15]), np.array([0.01, 0.05, 0.01])
    pollution = np.array([[6.5, 5, 5.5], [4.583, 6.25, 3.75]]) * [0.5, 0.25, 0.75]
    problem = nash_game(
        [lambda x, i=i: (a[i] + b[i] * x[i] - 3 + 0.01 * x.sum()) * x[i] for i in range(3)],
        1,
        grad=lambda x: a + 2 * b * x - 3 + 0.01 * (x.sum() + x),
        constraints=LinearConstraint(pollution, ub=100),
        bounds=(0, 100),
    )
    source = "Krawczyk and Uryasev (2000), from the R package GNE and andrespty/GNEProblems"
    return _known(problem, "River basin", source, [0, 0, 0], [21.1448, 16.0279, 2.7260])


def five_firm_cournot(cap: float = 75) -> Problem:
    """The five-firm Cournot market with total output at most ``cap``, which is 75 or 200.

    The source has x >= 0; the price is singular at the origin, so 1 <= x <= cap is used here.
    The solutions are good to 2e-4. Strict ∇-monotonicity holds in samples, but is not proved.
    """
    solutions = {
        75.0: [10.4040, 13.0358, 15.4074, 17.3816, 18.7713],
        200.0: [35.7853, 40.7490, 42.8025, 41.9664, 38.6968],
    }
    if cap not in solutions:
        raise ValueError(f"cap must be 75 or 200, where the solution is published; got {cap!r}")
    c, b = np.array([10, 8, 6, 4, 2]), np.array([1.2, 1.1, 1, 0.9, 0.8])

    def price(x: Array) -> float:
        return (5000 / x.sum()) ** (1 / 1.1)

    def cost(x: Array, i: int) -> float:
        return x[i] * (c[i] + b[i] / (b[i] + 1) * (x[i] / 5) ** (1 / b[i]) - price(x))

    problem = nash_game(
        [lambda x, i=i: cost(x, i) for i in range(5)],
        1,
        grad=lambda x: c + (x / 5) ** (1 / b) - price(x) * (1 - x / (1.1 * x.sum())),
        constraints=LinearConstraint(np.ones(5), ub=cap),
        bounds=(1, cap),
    )
    source = "Facchinei and Kanzow, problem A16, from andrespty/GNEProblems"
    return _known(problem, f"Five firms, cap {cap:g}", source, [10] * 5, solutions[cap])


def harker() -> Problem:
    """Harker's two-player game, with the variational equilibrium (5, 9).

    The points (t, 15 - t) with 9 <= t <= 10 are generalised equilibria, but not variational
    ones. f is strictly ∇-monotone but fails the concavity condition.
    """
    problem = nash_game(
        [
            lambda x: x[0] * (x[0] + 8 / 3 * x[1] - 34),
            lambda x: x[1] * (x[1] + 1.25 * x[0] - 24.25),
        ],
        1,
        grad=lambda x: [2 * x[0] + 8 / 3 * x[1] - 34, 2 * x[1] + 1.25 * x[0] - 24.25],
        constraints=LinearConstraint([1, 1], ub=15),
        bounds=(0, 10),
    )
    return _known(problem, "Harker", "Harker, from andrespty/GNEProblems", [0, 0], [5, 9])


def kojima_shindo() -> Problem:
    """The Kojima-Shindo complementarity problem, with x <= 10 added.

    ``solution`` is (1, 0, 3, 0); the other one is (√6/2, 0, 0, 0.5). f is not strictly
    ∇-monotone, and fails the concavity condition.
    """
    M = np.array([[3, 2, 2, 0, 1, 3], [2, 0, 1, 1, 10, 2], [3, 1, 2, 0, 2, 9], [1, 0, 3, 0, 2, 3]])
    problem = variational_inequality(
        lambda x: M @ [x[0] ** 2, x[0] * x[1], x[1] ** 2, x[0], x[2], x[3]] - [6, 2, 9, 3],
        4,
        bounds=(0, 10),
    )
    source = "MCPLIB, from Pyomo/pyomo-model-libraries"
    return _known(problem, "Kojima-Shindo", source, [1, 1, 1, 1], [1, 0, 3, 0])


def all_examples() -> list[Problem]:
    """Every problem of this module, the five-firm market at both caps."""
    return [
        example_2_1(),
        shifted_example(),
        fukushima(),
        hs43(),
        hs65(),
        river_basin(),
        five_firm_cournot(75),
        five_firm_cournot(200),
        harker(),
        hs10(),
        rotation(),
        kojima_shindo(),
    ]
