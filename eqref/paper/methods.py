"""The three methods as the user calls them. The mathematics is in algorithms.py."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import TypeAlias

import numpy as np

from ..errors import EqrefError, in_range
from ..model.model import Model
from ..model.problem import Problem
from ..numerics.linalg import Array
from ..record import Iterate, Row, Work
from ..result import Result
from ..run import Callback, Controls, Method, Start, certificate_tol, run
from .algorithms import (
    State,
    Subproblem,
    Terms,
    algorithm1_steps,
    algorithm2_steps,
    null_step_steps,
)
from .objective import Auxiliary, GivenAuxiliary, as_auxiliary
from .subproblem import Gap, solve_subproblem

Steps: TypeAlias = Callable[[Subproblem, Array], Iterator[State]]

JITTERS = 5  # points at which the round-off in ψ is sampled after a stall
NOISY = 1e-3  # round-off above this fraction of ψ explains a stall: a step may gain no more
SUBLINEAR = (
    "Algorithm 1's rate is sublinear: a digit more costs ten times the iterations. Raise maxiter "
    "if little is missing, and otherwise use algorithm2 or solve."
)


def default_rho(j: int) -> float:
    """Not 2^-j: Algorithm 2 crawls if 1/ε equals the norm of the multipliers at the solution.

    In textbook problems that norm is often a round number.
    """
    return 0.75 * 0.5**j


def algorithm1(
    problem: Problem,
    x0: Start = None,
    *,
    alpha: float = 1.0,
    beta: float = 0.1,
    gamma: float = 0.5,
    p: float = 2,
    rho: Terms = default_rho,
    tol: float = 1e-4,
    maxiter: int = 10_000,
    h: GivenAuxiliary = None,
    callback: Callback = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Algorithm 1 of the paper, which converges if f is strictly ∇-monotone.

    Each iteration lowers ε along ``rho`` until `multiplier_check` passes. It then takes the first
    t = γ^s with ψ(x + t d) - ψ(x) <= -β γ^(2s) ‖d‖₂. The rate is sublinear, hence the loose
    default ``tol``. For a problem of your own, use `solve`.

    Parameters
    ----------
    problem : Problem
    x0 : array_like or Result, optional
        The start, which is projected onto D. The default is that of `solve`.
    alpha : float
        The regularisation parameter α > 0.
    beta, gamma : float
        The parameters of the line search, both in (0, 1).
    p : float
        The norm of the penalty, in [1, inf].
    rho : callable
        j -> the j-th value of ε, positive and decreasing to zero. The default is 0.75 · 2^-j.
    tol : float
        Stop when ‖d‖₂ <= tol. The run succeeds if x then passes `certify` at the tolerance
        min(100 tol, √tol), kept within [1e-6, 0.5].
    maxiter : int
    h : callable or tuple, optional
        As in `gap`.
    callback, time_limit, progress
        As in `solve`.

    Returns
    -------
    Result

    Examples
    --------
    >>> result = eqref.algorithm1(eqref.examples.example_2_1(), [1, 0.5], tol=1e-2)
    >>> result.status, result.nit
    ('converged', 25)
    """
    _check_parameters(alpha, beta, gamma, p, rho)
    steps = partial(algorithm1_steps, alpha=alpha, beta=beta, gamma=gamma, p=p, rho=rho)
    controls = Controls(tol, maxiter, callback, time_limit, progress)
    return _run("algorithm1", steps, problem.model, as_auxiliary(problem.model, h), p, x0, controls)


def algorithm2(
    problem: Problem,
    x0: Start = None,
    *,
    delta: float = 1.0,
    alpha: float = 1.0,
    beta: float = 0.1,
    gamma: float = 0.5,
    p: float = 2,
    rho: Terms = default_rho,
    tol: float = 1e-6,
    maxiter: int = 10_000,
    h: GivenAuxiliary = None,
    callback: Callback = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """Algorithm 2 of the paper, which converges if f is strictly ∇-monotone.

    Each iteration lowers ε until ψ(x) > 0 and `multiplier_check` passes. It then takes the first
    t = γ^s with ψ(x + t d) - ψ(x) <= -β γ^(2s) [ψ(x) + δ ‖c⁺(x)‖_p], where ``delta`` >= 0.
    (The paper asks for δ > 0; the chapter "Algorithm 2" proves convergence for δ = 0 too.) The
    other parameters are those of `algorithm1`.

    With an active constraint, round-off stops the line search near ‖d‖ = 1e-8 if f and x are of
    size 1, and earlier if they are larger. If x is then certified, its status is "acceptable".

    >>> eqref.algorithm2(eqref.examples.shifted_example(), [0, 0]).x.round(4)
    array([0.6, 0.8])

    Returns
    -------
    Result
    """
    _check_parameters(alpha, beta, gamma, p, rho)
    in_range("delta", delta, 0, math.inf, "[)")
    steps = partial(
        algorithm2_steps, alpha=alpha, beta=beta, gamma=gamma, delta=delta, p=p, rho=rho
    )
    controls = Controls(tol, maxiter, callback, time_limit, progress)
    return _run("algorithm2", steps, problem.model, as_auxiliary(problem.model, h), p, x0, controls)


def null_step_method(
    problem: Problem,
    x0: Start = None,
    *,
    eta: float = 0.5,
    alpha: float | Terms = 1.0,
    beta: float | None = None,
    gamma: float = 0.5,
    p: float = 2,
    rho: Terms = default_rho,
    tol: float = 1e-6,
    maxiter: int = 10_000,
    h: GivenAuxiliary = None,
    callback: Callback = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> Result:
    """A **reconstruction** of the earlier null-step method, which needs the concavity condition.

    If ψ > 0, `multiplier_check` passes and -ψ - α [h + <∇ₓh, d>] <= -η ψ, it takes the first
    t = γ^s with ψ(x + t d) - ψ(x) <= -β γ^(2s) ψ(x). Otherwise it takes a null step: x stays, and
    α and ε both move to their next values. The paper only sketches the method, so all but the
    inequality with η and the null step is our choice.

    Parameters
    ----------
    eta : float
        η in (0, 1).
    alpha : float or callable
        j -> α_j, decreasing to zero. A number is α_0, halved at each null step.
    beta : float, optional
        In (0, η). The default is η / 5.
    tol : float
        Applies to ‖d‖₂ at α_0.
    x0, gamma, p, rho, maxiter, h, callback, time_limit, progress
        As in `algorithm1`.

    Returns
    -------
    Result

    Examples
    --------
    >>> result = eqref.null_step_method(eqref.examples.example_2_1(), [1, 0.5])
    >>> result.success, bool(result.history.alpha[-1] < 1e-5)
    (True, True)
    """
    in_range("eta", eta, 0, 1)
    beta = eta / 5 if beta is None else beta
    in_range("beta", beta, 0, eta)
    _check_parameters(alpha(0) if callable(alpha) else alpha, beta, gamma, p, rho)
    auxiliary = as_auxiliary(problem.model, h)
    alphas = alpha if callable(alpha) else lambda j: alpha * 0.5**j
    steps = partial(
        null_step_steps,
        h=auxiliary,
        alpha_terms=alphas,
        beta=beta,
        gamma=gamma,
        eta=eta,
        p=p,
        rho=rho,
    )
    controls = Controls(tol, maxiter, callback, time_limit, progress)
    return _run("null_step_method", steps, problem.model, auxiliary, p, x0, controls)


def _check_parameters(alpha: float, beta: float, gamma: float, p: float, rho: Terms) -> None:
    """The ranges of step 0."""
    in_range("alpha", alpha, 0, math.inf)
    in_range("beta", beta, 0, 1)
    in_range("gamma", gamma, 0, 1)
    in_range("p", p, 1, math.inf, "[]")
    if not callable(rho):
        raise ValueError("rho must be a function of j, positive and decreasing to 0")


def _run(
    name: str, steps: Steps, model: Model, h: Auxiliary, p: float, x0: Start, controls: Controls
) -> Result:
    # A large α makes ‖d‖ small far from any solution, so success also needs a certificate.
    certify_tol = certificate_tol(controls.tol, math.sqrt(controls.tol))
    remedies = {"uncertified": "Lower tol or alpha."}
    if name == "algorithm1":
        remedies["max_iterations"] = SUBLINEAR
    method = Method(name, partial(as_iterates, steps, model, h, p), certify_tol, remedies)
    return run(method, model, x0, controls)


def as_iterates(
    steps: Steps, model: Model, h: Auxiliary, p: float, x: Array, work: Work
) -> Iterator[Iterate]:
    """The states of a method as rows of a history, with the subproblems counted."""

    def subproblem(x: Array, alpha: float) -> Gap:
        work.nsub += 1
        x = model.box.clip(x)  # x + t d may round past a bound
        return solve_subproblem(model, x, alpha, h)

    states = steps(subproblem, x)
    first = state = next(states)
    try:
        for state in chain([first], states):
            at, alpha, epsilon, t = state
            kind = "start" if state is first else "descent" if t else "null"
            # As α vanishes ‖d‖ need not, so it is measured at the first α. A null step keeps it.
            if kind != "null":
                d = at.d if alpha == first.alpha else subproblem(at.x, first.alpha).d
            psi, residual = at.penalized(epsilon, p), math.sqrt(d @ d)
            row = Row(alpha, epsilon, psi, residual, step=t, kind=kind)
            yield Iterate(at.x, row, error=residual, solution=at.qp)
    except EqrefError as error:
        if error.status == "stalled" and _is_noise(model, h, p, state):
            raise EqrefError(f"{error}: round-off hides any further decrease", "stalled") from None
        raise


def _is_noise(model: Model, h: Auxiliary, p: float, state: State) -> bool:
    """Whether ψ changes by a fair share of itself when x changes in its last digits."""
    (at, alpha, epsilon, _), rng = state, np.random.default_rng(0)
    jitters = [model.box.sample(rng, at.x, model.box.precision.noise) for _ in range(JITTERS)]
    values = [solve_subproblem(model, x, alpha, h).penalized(epsilon, p) for x in jitters]
    psi = at.penalized(epsilon, p)
    return bool(np.ptp([psi, *values]) >= NOISY * psi)
