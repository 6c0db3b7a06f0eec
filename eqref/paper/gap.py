"""The gap function, its exact penalty and the check of Theorem 3.1, as the user calls them."""

import math
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..errors import in_range
from ..model.problem import Problem
from .objective import GivenAuxiliary, as_auxiliary
from .subproblem import Gap, solve_subproblem


def gap(problem: Problem, x: ArrayLike, *, alpha: float = 1.0, h: GivenAuxiliary = None) -> Gap:
    """The gap function φ_α(x) = -min {f(x, y) + α h(x, y) : y in P(x)}.

    P(x) is the part of D where c(x) + ∇c(x) (y - x) <= 0.

    Parameters
    ----------
    problem : Problem
    x : array_like
        A point of D. Only the bounds are enforced: elsewhere the formula is evaluated as it is.
    alpha : float
        The regularisation parameter α > 0.
    h : callable or tuple, optional
        The regularisation term ``h(x, y)``, or ``(h, grad_x, grad_y)``; by default ‖y - x‖² / 2.
        It must be nonnegative and strictly convex in y, with <∇ₓh + ∇ᵧh, y - x> >= 0. Both h and
        ∇ᵧh must vanish where y = x.

    Returns
    -------
    Gap

    Examples
    --------
    >>> at = eqref.gap(eqref.examples.shifted_example(), [1, 1])
    >>> round(at.value, 6), at.y.round(6), at.multipliers.round(6)
    (-1.025, array([0.5, 1. ]), array([1.15]))
    """
    in_range("alpha", alpha, 0, math.inf)
    model = problem.model
    return solve_subproblem(model, model.C.point(x), alpha, as_auxiliary(model, h))


def penalized_gap(
    problem: Problem,
    x: ArrayLike,
    *,
    alpha: float = 1.0,
    epsilon: float,
    p: float = 2,
    h: GivenAuxiliary = None,
) -> float:
    """The penalised gap ψ(x) = φ_α(x) + ‖c⁺(x)‖_p / ε, for any p in [1, inf].

    >>> round(eqref.penalized_gap(eqref.examples.shifted_example(), [1, 1], epsilon=0.5), 6)
    0.975

    Returns
    -------
    float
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
    h: GivenAuxiliary = None,
) -> MultiplierCheck:
    """Test whether the penalty is heavy enough at x: 1/ε >= ‖λ⁺‖_q, where 1/p + 1/q = 1.

    λ⁺ holds the multipliers of the violated constraints. If f is strictly ∇-monotone, a pass makes
    d a descent direction for ψ (Theorem 3.1). It is sufficient, not necessary.

    >>> check = eqref.multiplier_check(eqref.examples.shifted_example(), [1, 1], epsilon=2)
    >>> check.holds, round(check.dual_norm, 6)
    (False, 1.15)

    Returns
    -------
    MultiplierCheck
    """
    in_range("epsilon", epsilon, 0, math.inf)
    at = gap(problem, x, alpha=alpha, h=h)
    return MultiplierCheck(bool(1 / epsilon >= at.dual_norm(p)), at.dual_norm(p))
