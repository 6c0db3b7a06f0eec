"""The paper's Algorithms 1 and 2, and a reconstruction of the method of its reference [14]."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .certificate import check_point
from .inputs import Array, EqrefError, as_count, as_point, in_range
from .merit import Gap, evaluate
from .problem import Problem
from .qp import project
from .result import Record, Result, Row
from .subproblem import as_auxiliary

Sequence: TypeAlias = Callable[[int], float]
Step: TypeAlias = tuple[float, Array, Gap]  # t, the new x, and the subproblem there


def default_rho(j: int) -> float:
    """1/ρ_j avoids round numbers: at 1/ε = ‖λ*‖_q, the δ term makes Algorithm 2 crawl."""
    return 0.75 * 0.5**j


def length(d: Array) -> float:
    return math.sqrt(d @ d)


class Parameter:
    """The current term of a sequence that decreases to zero."""

    def __init__(self, name: str, sequence: Sequence) -> None:
        if not callable(sequence):
            raise ValueError(f"{name} must be a function of j, positive and decreasing to 0")
        self.name, self.sequence, self.j = name, sequence, 0
        self.value = self.first = sequence(0)
        in_range(f"{name}(0)", self.value, 0, math.inf)

    def advance(self) -> None:
        if self.j == 100_000 or self.value < 1e-100 * self.first:
            what = (
                f"{self.name} reached {self.value:.1e} in {self.j} updates, and that is not enough"
            )
            raise EqrefError(what, "stalled")
        self.j += 1
        value = self.sequence(self.j)
        in_range(f"{self.name}({self.j})", value, 0, self.value, "(]")
        self.value = value


class Algorithm1:
    """Algorithm 1, and the loop that the other two methods share with it."""

    name = "algorithm1"
    least_step = 1e-16

    def __init__(
        self,
        problem: Problem,
        alpha: float,
        beta: float,
        gamma: float,
        p: float,
        rho: Sequence,
        h: Any,
    ) -> None:
        in_range("alpha", alpha, 0, math.inf)
        in_range("beta", beta, 0, 1)
        in_range("gamma", gamma, 0, 1)
        in_range("p", p, 1, math.inf, "[]")
        self.problem, self.h = problem, as_auxiliary(problem, h)
        self.alpha, self.beta, self.gamma, self.p = alpha, beta, gamma, p
        self.epsilon = Parameter("rho", rho)

    def run(self, x0: ArrayLike, tol: float, maxiter: int) -> Result:
        in_range("tol", tol, 0, math.inf, "[)")
        maxiter = as_count("maxiter", maxiter, 0)
        x = as_point("x0", x0, self.problem.n)
        self.record = Record(self.name, self.problem, self.problem._box.clip(x))
        try:
            return self.loop(x, tol, maxiter)
        except EqrefError as error:
            if error.status == "stalled" and self.record.rows:
                return self.stall(self.record.x, str(error))
            return self.record.result(error.status, str(error))

    def loop(self, x: Array, tol: float, maxiter: int) -> Result:
        x, at = self.subproblem(project(self.problem, x))  # steps 0 and 1
        self.add_row(x, at, 0.0, "start")
        while self.record.residual > tol:  # step 2
            if self.record.nit == maxiter:
                what = f"‖d‖ is above tol after {maxiter} iterations"
                return self.record.result("max_iterations", what)
            t, x, at = self.iterate(x, at)  # steps 3, 4 and the next step 1
            self.add_row(x, at, t, "descent" if t else "null")
        return self.finish(x, tol)

    def iterate(self, x: Array, at: Gap) -> Step:
        # Step 3
        while 1 / self.epsilon.value < at.dual_norm(self.p):
            self.epsilon.advance()
        # Step 4
        return self.line_search(x, at, self.beta * length(at.d))

    def line_search(self, x: Array, at: Gap, decrease: float) -> Step:
        """The first t = γ^s with ψ(x + t d) - ψ(x) <= -t² * decrease."""
        t, here = 1.0, self.psi(at)
        while t > self.least_step and (x + t * at.d != x).any():
            trial, there = self.subproblem(x + t * at.d)
            if self.psi(there) - here <= -(t**2) * decrease:
                return t, trial, there  # its subproblem is the next step 1
            t *= self.gamma
        raise EqrefError("The line search found no step", "stalled")

    def subproblem(self, x: Array) -> tuple[Array, Gap]:
        self.record.nsub += 1
        x = self.problem._box.clip(x)  # x + t d can overshoot a bound by round-off
        return x, evaluate(self.problem, x, self.alpha, self.h)

    def psi(self, at: Gap) -> float:
        return at.penalized(self.epsilon.value, self.p)

    def residual(self, x: Array, at: Gap, kind: str) -> float:
        return length(at.d)

    def add_row(self, x: Array, at: Gap, t: float, kind: str) -> None:
        psi, residual = self.psi(at), self.residual(x, at, kind)
        self.record.add(x, at, Row(self.alpha, self.epsilon.value, psi, residual, t, kind))

    def stall(self, x: Array, what: str) -> Result:
        """Tell the stall that round-off causes near a solution from a real dead end."""
        with suppress(EqrefError):
            if (certificate := check_point(self.problem, x, 1e-4)).ok:
                what += ": round-off hides any further decrease of ψ. x passes certify at 1e-4"
                return self.record.result("stalled", what, certificate, "Raise tol, or use solve.")
        return self.record.result("stalled", f"{what}, away from any solution")

    def finish(self, x: Array, tol: float) -> Result:
        """A large α makes ‖d‖ small far from any solution, so success needs a certificate."""
        certificate = check_point(self.problem, x, max(1e-6, min(100 * tol, math.sqrt(tol), 0.5)))
        if certificate.ok:
            return self.record.result(
                "converged", f"‖d‖ ≤ {tol:g}. {certificate.message}", certificate
            )
        what = f"‖d‖ ≤ {tol:g}, but x fails its check. {certificate.message}"
        return self.record.result("uncertified", what, certificate)


class Algorithm2(Algorithm1):
    """Algorithm 2."""

    name = "algorithm2"
    delta = 1.0

    def iterate(self, x: Array, at: Gap) -> Step:
        epsilon, dual_norm = self.epsilon, at.dual_norm(self.p)
        # Step 3
        while self.psi(at) <= 0 or 1 / epsilon.value < dual_norm:
            if 1 / epsilon.value >= dual_norm:
                # In exact arithmetic ψ > 0 here, so a smaller ε is no cure.
                raise EqrefError("Step 3 found ψ ≤ 0", "stalled")
            epsilon.advance()
        # Step 4
        size = self.psi(at) + self.delta * at.violation(self.p)
        return self.line_search(x, at, self.beta * size)


class NullStepMethod(Algorithm1):
    """The reconstruction of [14]."""

    name = "null_step_method"
    eta: float
    alphas: Parameter

    def iterate(self, x: Array, at: Gap) -> Step:
        psi = self.psi(at)
        if (
            psi > 0
            and 1 / self.epsilon.value >= at.dual_norm(self.p)
            and -psi - self.alpha * self.bracket(x, at) <= -self.eta * psi
        ):
            return self.line_search(x, at, self.beta * psi)
        # The null step
        if self.alpha < 1e-14 * self.alphas.first:
            raise EqrefError("α has vanished, and (4) still fails", "stalled")
        self.alphas.advance()
        self.epsilon.advance()
        self.alpha = self.alphas.value
        return 0.0, *self.subproblem(x)

    def bracket(self, x: Array, at: Gap) -> float:
        """h + <∇ₓh, d>, the bracket of (4)."""
        if isinstance(self.h, np.ndarray):
            return -float(self.h @ at.d**2) / 2
        return float(self.h.value(x, at.y) + self.h.grad_x(x, at.y) @ at.d)

    def residual(self, x: Array, at: Gap, kind: str) -> float:
        """‖d‖ at the first α. At the current α it need not go to zero."""
        if kind == "null":
            return self.record.residual
        if self.alpha != self.alphas.first:
            self.record.nsub += 1
            at = evaluate(self.problem, x, self.alphas.first, self.h)
        return length(at.d)


def algorithm1(
    problem: Problem,
    x0: ArrayLike,
    *,
    alpha: float = 1.0,
    beta: float = 0.1,
    gamma: float = 0.5,
    p: float = 2,
    rho: Sequence = default_rho,
    tol: float = 1e-4,
    maxiter: int = 10_000,
    h: Any = None,
) -> Result:
    """Algorithm 1 of the paper, which converges if f is strictly ∇-monotone, condition (2).

    Each iteration lowers ε along ``rho`` until 1/ε >= ‖λ⁺‖_q. It then takes the first step
    t = γ^s with ψ(x + t d) - ψ(x) <= -β γ^(2s) ‖d‖₂. The rate is sublinear, hence the loose
    default ``tol``. For a problem of your own, use `solve`.

    Parameters
    ----------
    problem : Problem
    x0 : array_like
        The start. One outside D is projected onto D.
    alpha : float
        α > 0.
    beta, gamma : float
        The parameters of the line search, both in (0, 1).
    p : float
        The norm of the penalty, in [1, inf].
    rho : callable
        j -> ρ_j, positive and decreasing to zero. The default is 0.75 · 2^-j.
    tol : float
        Stop when ‖d‖₂ <= tol. The run succeeds if x then passes `certify` at the tolerance
        min(100 tol, √tol), kept within [1e-6, 0.5].
    maxiter : int
    h : callable or tuple, optional
        As in `gap`.

    Examples
    --------
    >>> result = eqref.algorithm1(eqref.examples.example_2_1(), [1, 0.5], tol=1e-2)
    >>> result.status, result.nit
    ('converged', 25)
    """
    return Algorithm1(problem, alpha, beta, gamma, p, rho, h).run(x0, tol, maxiter)


def algorithm2(
    problem: Problem,
    x0: ArrayLike,
    *,
    delta: float = 1.0,
    alpha: float = 1.0,
    beta: float = 0.1,
    gamma: float = 0.5,
    p: float = 2,
    rho: Sequence = default_rho,
    tol: float = 1e-6,
    maxiter: int = 10_000,
    h: Any = None,
) -> Result:
    """Algorithm 2 of the paper, which converges under condition (2).

    Each iteration lowers ε until ψ(x) > 0 and 1/ε >= ‖λ⁺‖_q. It then takes the first step
    t = γ^s with ψ(x + t d) - ψ(x) <= -β γ^(2s) [ψ(x) + δ ‖c⁺(x)‖_p], where ``delta`` > 0.
    The other parameters are those of `algorithm1`. With an active constraint, round-off stalls
    the line search near ‖d‖ = 1e-8 if f and x are of size 1, and earlier if they are larger.

    Examples
    --------
    >>> eqref.algorithm2(eqref.examples.shifted_example(), [0, 0]).x.round(4)
    array([0.6, 0.8])
    """
    in_range("delta", delta, 0, math.inf)
    run = Algorithm2(problem, alpha, beta, gamma, p, rho, h)
    run.delta = delta
    return run.run(x0, tol, maxiter)


def null_step_method(
    problem: Problem,
    x0: ArrayLike,
    *,
    eta: float = 0.5,
    alpha: float | Sequence = 1.0,
    beta: float | None = None,
    gamma: float = 0.5,
    p: float = 2,
    rho: Sequence = default_rho,
    tol: float = 1e-6,
    maxiter: int = 10_000,
    h: Any = None,
) -> Result:
    """A **reconstruction** of the method of the paper's reference [14], meant for condition (5).

    If ψ > 0, 1/ε >= ‖λ⁺‖_q and -ψ - α [h + <∇ₓh, d>] <= -η ψ, it takes the first step t = γ^s
    with ψ(x + t d) - ψ(x) <= -β γ^(2s) ψ(x). Otherwise it takes a null step: x stays, and α and
    ε both move to their next values. Only the last inequality, which is (4) with a minus sign
    restored, and the null step come from the paper. The rest is our choice.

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
    gamma, p, rho, maxiter, h
        As in `algorithm1`.

    Examples
    --------
    >>> result = eqref.null_step_method(eqref.examples.example_2_1(), [1, 0.5])
    >>> result.success, bool(result.history.alpha[-1] < 1e-5)
    (True, True)
    """
    in_range("eta", eta, 0, 1)
    beta = eta / 5 if beta is None else beta
    in_range("beta", beta, 0, eta)
    if not callable(alpha):
        in_range("alpha", alpha, 0, math.inf)
    alphas = Parameter("alpha", alpha if callable(alpha) else lambda j: alpha * 0.5**j)
    run = NullStepMethod(problem, alphas.first, beta, gamma, p, rho, h)
    run.eta, run.alphas = eta, alphas
    return run.run(x0, tol, maxiter)
