"""The gap function (1), its exact penalty, and the check of Theorem 3.1."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .inputs import Array, in_range
from .problem import Problem
from .subproblem import Auxiliary, Solution, as_auxiliary, solve_subproblem


def norm(v: Array, p: float) -> float:
    """The p-norm of a vector v >= 0, free of overflow when p is large."""
    top = float(v.max(initial=0.0))
    if top == 0 or p == math.inf or v.size == 1:
        return top
    return top * float(((v / top) ** p).sum()) ** (1 / p)


@dataclass(frozen=True, eq=False)
class Gap:
    """The solved subproblem at one point, from which every merit function follows.

    Attributes
    ----------
    value : float
        The gap φ_α(x).
    y : ndarray
        The minimiser y_α(x).
    multipliers : ndarray
        λ >= 0, one for each c_i. Those of D are left out.
    d : ndarray
        The direction y - x.
    c : ndarray
        The constraint values c(x).
    """

    value: float
    y: Array
    multipliers: Array
    d: Array
    c: Array
    _solution: Solution = field(repr=False)

    def violation(self, p: float = 2) -> float:
        """‖c⁺(x)‖_p."""
        in_range("p", p, 1, math.inf, "[]")
        return norm(np.maximum(self.c, 0), p)

    def penalized(self, epsilon: float, p: float = 2) -> float:
        """ψ(x) = φ_α(x) + ‖c⁺(x)‖_p / ε."""
        in_range("epsilon", epsilon, 0, math.inf)
        return self.value + self.violation(p) / epsilon

    def dual_norm(self, p: float = 2) -> float:
        """‖λ⁺‖_q, where 1/p + 1/q = 1 and λ⁺ keeps the multipliers of the violated c_i."""
        in_range("p", p, 1, math.inf, "[]")
        q = math.inf if p == 1 else 1 + 1 / (p - 1)
        return norm(np.where(self.c > 0, self.multipliers, 0.0), q)


def as_gap(x: Array, c: Array, solution: Solution) -> Gap:
    multipliers = np.maximum(solution.row_multipliers[: c.size], 0)
    return Gap(0.0 - solution.minimum, solution.y, multipliers, solution.y - x, c, solution)


def evaluate(problem: Problem, x: Array, alpha: float, h: Auxiliary) -> Gap:
    c, region = problem._linearize(x)
    return as_gap(x, c, solve_subproblem(problem, x, alpha, h, region))


def gap(problem: Problem, x: ArrayLike, *, alpha: float = 1.0, h: Any = None) -> Gap:
    """The gap function φ_α(x) = -min {f(x, y) + α h(x, y) : y in P(x)}.

    P(x) is the part of D where c(x) + ∇c(x) (y - x) <= 0.

    Parameters
    ----------
    problem : Problem
    x : array_like
        A point within the bounds.
    alpha : float
        The weight α > 0 of h.
    h : callable or tuple, optional
        The auxiliary bifunction ``h(x, y)``, or the tuple ``(h, grad_x, grad_y)`` with its
        gradients. It must meet the paper's four conditions. The default is ‖y - x‖² / 2.

    Examples
    --------
    >>> at = eqref.gap(eqref.examples.shifted_example(), [1, 1])
    >>> round(at.value, 6), at.y.round(6), at.multipliers.round(6)
    (-1.025, array([0.5, 1. ]), array([1.15]))
    """
    in_range("alpha", alpha, 0, math.inf)
    return evaluate(problem, problem._point(x), alpha, as_auxiliary(problem, h))


def penalized_gap(
    problem: Problem,
    x: ArrayLike,
    *,
    alpha: float = 1.0,
    epsilon: float,
    p: float = 2,
    h: Any = None,
) -> float:
    """The penalized gap function ψ(x) = φ_α(x) + ‖c⁺(x)‖_p / ε, for any p in [1, inf].

    Examples
    --------
    >>> round(eqref.penalized_gap(eqref.examples.shifted_example(), [1, 1], epsilon=0.5), 6)
    0.975
    """
    return gap(problem, x, alpha=alpha, h=h).penalized(epsilon, p)


@dataclass(frozen=True)
class MultiplierCheck:
    """Whether 1/ε >= ‖λ⁺‖_q (``holds``, also its truth value), and that norm (``dual_norm``)."""

    holds: bool
    dual_norm: float

    def __bool__(self) -> bool:
        return self.holds


def multiplier_check(
    problem: Problem,
    x: ArrayLike,
    *,
    alpha: float = 1.0,
    epsilon: float,
    p: float = 2,
    h: Any = None,
) -> MultiplierCheck:
    """Test 1/ε >= ‖λ⁺‖_q, which under (2) makes y_α(x) - x a descent direction for ψ.

    This is the condition of Theorem 3.1. It is sufficient, not necessary.

    Examples
    --------
    >>> check = eqref.multiplier_check(eqref.examples.shifted_example(), [1, 1], epsilon=2)
    >>> check.holds, round(check.dual_norm, 6)
    (False, 1.15)
    """
    in_range("epsilon", epsilon, 0, math.inf)
    dual_norm = gap(problem, x, alpha=alpha, h=h).dual_norm(p)
    return MultiplierCheck(bool(1 / epsilon >= dual_norm), dual_norm)
