"""Algorithms 1 and 2 of the paper, and a reconstruction of the method of its reference [14].

Each is a generator that never ends. It yields its state where the paper has step 2, "if d = 0,
stop", and the caller stops it when d is short enough.

``subproblem(x, alpha)`` is step 1. Its answer ``at`` holds x, d = y_α(x) - x and the multipliers,
while ``at.penalized(epsilon, p)`` is ψ, ``at.violation(p)`` is ‖c⁺‖_p and ``at.dual_norm(p)`` is
‖λ⁺‖_q at that x.
"""

import math
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple, TypeAlias

from ..errors import EqrefError, in_range
from ..numerics.linalg import Array
from .objective import Auxiliary
from .subproblem import Gap

Subproblem: TypeAlias = Callable[[Array, float], Gap]
Terms: TypeAlias = Callable[[int], float]  # j -> the j-th term of a sequence that falls to zero

# In exact arithmetic every loop below ends. In floating point these limits end them.
LEAST_STEP = 1e-16  # a shorter step cannot change ψ
LEAST_ALPHA = 1e-14  # relative to the first α; a smaller α h is lost in the round-off of f
LEAST_EPSILON = 1e-100  # relative to the first ε; no sound problem has multipliers that large
MOST_TERMS = 100_000  # for a sequence that falls too slowly, or not to zero


class State(NamedTuple):
    """The solved subproblem at an iterate, the parameters, and the step size t that led there."""

    at: Gap
    alpha: float
    epsilon: float
    t: float


def algorithm1_steps(
    subproblem: Subproblem,
    x: Array,
    *,
    alpha: float,
    beta: float,
    gamma: float,
    p: float,
    rho: Terms,
) -> Iterator[State]:
    # Step 0
    epsilons = terms("rho", rho, LEAST_EPSILON)
    epsilon = next(epsilons)
    # Step 1
    at, t = subproblem(x, alpha), 0.0
    while True:
        # Step 2: the caller stops here if ‖d‖₂ <= tol
        yield State(at, alpha, epsilon, t)
        # Step 3
        while 1 / epsilon < at.dual_norm(p):
            epsilon = next(epsilons)
        # Step 4, which ends with step 1 at the new x
        demand = beta * math.sqrt(at.d @ at.d)
        at, t = line_search(subproblem, at, alpha, epsilon, p, gamma, demand)


def algorithm2_steps(
    subproblem: Subproblem,
    x: Array,
    *,
    alpha: float,
    beta: float,
    gamma: float,
    delta: float,
    p: float,
    rho: Terms,
) -> Iterator[State]:
    # Step 0
    epsilons = terms("rho", rho, LEAST_EPSILON)
    epsilon = next(epsilons)
    # Step 1
    at, t = subproblem(x, alpha), 0.0
    while True:
        # Step 2: the caller stops here if ‖d‖₂ <= tol
        yield State(at, alpha, epsilon, t)
        # Step 3
        while at.penalized(epsilon, p) <= 0 or 1 / epsilon < at.dual_norm(p):
            # Not in the paper, and never met in exact arithmetic: y minimises the Lagrangian, so
            # ψ > (1/ε - ‖λ⁺‖_q) ‖c⁺‖_p. Here ψ <= 0 is round-off, which no smaller ε would cure.
            if 1 / epsilon >= at.dual_norm(p):
                raise EqrefError("Step 3 found ψ ≤ 0", "stalled")
            epsilon = next(epsilons)
        # Step 4, which ends with step 1 at the new x
        demand = beta * (at.penalized(epsilon, p) + delta * at.violation(p))
        at, t = line_search(subproblem, at, alpha, epsilon, p, gamma, demand)


def line_search(
    subproblem: Subproblem,
    at: Gap,
    alpha: float,
    epsilon: float,
    p: float,
    gamma: float,
    demand: float,
) -> tuple[Gap, float]:
    """Step 4: the first t = γ^s, s = 0, 1, ..., with ψ(x + t d) - ψ(x) <= -t² demand.

    Returns the subproblem at x + t d, and t.
    """
    t, psi = 1.0, at.penalized(epsilon, p)
    while t > LEAST_STEP and (at.x + t * at.d != at.x).any():
        there = subproblem(at.x + t * at.d, alpha)
        if there.penalized(epsilon, p) - psi <= -(t**2) * demand:
            return there, t
        t *= gamma
    raise EqrefError("The line search found no step", "stalled")


def null_step_steps(
    subproblem: Subproblem,
    x: Array,
    *,
    h: Auxiliary,
    alpha_terms: Terms,
    beta: float,
    gamma: float,
    eta: float,
    p: float,
    rho: Terms,
) -> Iterator[State]:
    """The paper gives condition (4) and the null step, before Example 2.1. The rest is our guess.

    Our extracted text of the preprint has +ψ as the first term of (4), and drops minus signs
    elsewhere too. Only -ψ turns it into the "0 <= -η ‖x‖²/α" that the example states.
    """
    alphas, epsilons = terms("alpha", alpha_terms, LEAST_ALPHA), terms("rho", rho, LEAST_EPSILON)
    alpha, epsilon = next(alphas), next(epsilons)
    at, t = subproblem(x, alpha), 0.0
    while True:
        yield State(at, alpha, epsilon, t)
        psi = at.penalized(epsilon, p)
        bracket = h.value(at.x, at.y) + h.grad_x(at.x, at.y) @ at.d
        condition_4 = -psi - alpha * bracket <= -eta * psi
        if condition_4 and psi > 0 and 1 / epsilon >= at.dual_norm(p):
            at, t = line_search(subproblem, at, alpha, epsilon, p, gamma, beta * psi)
        else:  # the null step: x stays, and both parameters fall
            alpha, epsilon = next(alphas), next(epsilons)
            at, t = subproblem(at.x, alpha), 0.0


def terms(name: str, sequence: Terms, least: float) -> Iterator[float]:
    """sequence(0), sequence(1), ..., which must be positive and must not rise."""
    first = value = sequence(0)
    in_range(f"{name}(0)", first, 0, math.inf)
    for j in count():
        yield value
        if j == MOST_TERMS or value < least * first:
            what = f"{name} reached {value:.1e} in {j} updates, and that is not enough"
            raise EqrefError(what, "stalled")
        previous, value = value, sequence(j + 1)
        in_range(f"{name}({j + 1})", value, 0, previous, "(]")
