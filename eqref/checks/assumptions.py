"""Tests of the paper's assumptions, by sampling."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..errors import OFF_DOMAIN, EqrefError, as_count, as_point, require_dense, show
from ..model.functions import Function
from ..model.model import Game, General, Model
from ..model.problem import Problem
from ..numerics.differences import DOUBLE, SINGLE
from ..numerics.linalg import TINY, Array, Matrix, dense, moved
from ..numerics.qp import into
from ..tables import Table
from .feasibility import find_feasible
from .sampling import Sampler

NOISE = {DOUBLE: 1e-7, SINGLE: 1e-2}  # a violation counts above this share of the terms compared
WRONG = {DOUBLE: 1e-4, SINGLE: 1e-1}  # and a derivative is wrong if it is off by this share
STRETCH = 1e9  # of a pair on which F looks constant
SLATER_MARGINS = 1e-3, 1e-6, 1e-9  # sought in turn, beside the change of c over one unit
SLATER_POINTS, DERIVATIVE_POINTS = 20, 5  # these two tests cost a Jacobian at each point


@dataclass(frozen=True, eq=False)
class Check:
    """One test: whether it ``holds`` (also its truth value), a ``message``, and a ``witness``.

    The witness of a failure is the pair (x, y) where it can be seen; (x,) for Slater's condition.
    """

    holds: bool
    message: str
    witness: tuple[Array, ...] | None = None

    def __bool__(self) -> bool:
        return self.holds


@dataclass(frozen=True, eq=False, repr=False)
class Assumptions(Table):
    """The report of `check_assumptions`. Each attribute is a `Check`.

    Attributes
    ----------
    zero_diagonal : Check
        f(x, x) = 0.
    convex_f : Check
        f(x, ·) is convex.
    convex_c : Check
        Each c_i is convex.
    slater : Check
        Some point of D has c < 0. On a pass, the witness holds that point.
    condition_2 : Check
        f is strictly ∇-monotone: <∇ₓf + ∇ᵧf, y - x> > 0 for y ≠ x.
    condition_5 : Check
        The concavity condition: f(x, y) + <∇ₓf, y - x> >= 0.
    derivatives : Check
        The derivatives given agree with finite differences.
    """

    zero_diagonal: Check
    convex_f: Check
    convex_c: Check
    slater: Check
    condition_2: Check
    condition_5: Check
    derivatives: Check

    @property
    def ok(self) -> bool:
        """Whether all passed but ``condition_5``, which Algorithms 1 and 2 do not need."""
        return all(getattr(self, f.name) for f in fields(self) if f.name != "condition_5")

    def __bool__(self) -> bool:
        return self.ok

    def _rows(self) -> list[tuple[str, str]]:
        return [(f.name, getattr(self, f.name).message) for f in fields(self)]


def check_assumptions(
    problem: Problem, x0: ArrayLike | None = None, *, samples: int = 100, seed: int = 0
) -> Assumptions:
    """Test convexity, the derivatives given and the theorems' assumptions, on points of D.

    A failure comes with a witness. A pass rests on sampling, and is no proof. Some pairs are
    random, and some lie along the directions in which F, f(x, ·) or c curves least. Where a
    bound is missing, samples lie within ten units of ``x0``.

    Parameters
    ----------
    problem : Problem
    x0 : array_like, optional
        The centre of the samples: pass ``result.x`` to sample near a solution. Between two
        bounds they cover the whole interval, so there it is the bounds that must be narrowed.
    samples, seed : int
        The number of random pairs, and the seed that draws them.

    Returns
    -------
    Assumptions

    Examples
    --------
    >>> report = eqref.check_assumptions(eqref.examples.harker())
    >>> report.condition_2.holds, report.condition_5.holds
    (True, False)
    """
    require_dense(problem.n, "check_assumptions, which compares whole Jacobians,")
    model = problem.model
    box, samples = model.box, as_count("samples", samples, 1)
    centre = box.start() if x0 is None else as_point("x0", x0, problem.n)
    try:
        centre = into(model.C.D, centre)
    except EqrefError as error:
        untested = Check(False, "not tested, since D is empty", (centre,))
        report = {f.name: untested for f in fields(Assumptions)}
        return Assumptions(**report | {"slater": Check(False, f"fails: {error}", (centre,))})
    pairs = list(Sampler(model, centre, seed).pairs(samples))
    terms = [_Terms(model, x, y) for x, y in pairs]

    def check(faults: Iterable[str | None], count: int = len(pairs)) -> Check:
        for (x, y), fault in zip(pairs[:count], faults):
            if fault:
                return Check(False, f"fails: {fault} at x = {show(x)}, y = {show(y)}", (x, y))
        return Check(True, "no violation found by sampling (not a proof)")

    derivatives = Check(True, "none given")
    if any(_given(model, *pairs[0])):
        derivatives = check((_derivatives(model, *pair) for pair in pairs), DERIVATIVE_POINTS)
    return Assumptions(
        zero_diagonal=check(map(_Terms.diagonal, terms)),
        convex_f=check(map(_Terms.convex_f, terms)),
        convex_c=check(_convex_c(model, *pair) for pair in pairs),
        slater=_slater(model, centre, [x for x, _ in pairs[:SLATER_POINTS]]),
        condition_2=check(map(_Terms.condition_2, terms)),
        condition_5=check(map(_Terms.condition_5, terms)),
        derivatives=derivatives,
    )


class _Terms:
    """The quantities that the conditions compare, at one pair of points."""

    def __init__(self, model: Model, x: Array, y: Array) -> None:
        self.model, self.x, self.y, d = model, x, y, y - x
        self.at_x, self.value = model.f(x, x), model.f(x, y)
        self.middle = model.f(x, x + d / 2)
        of_x, of_y = model.grad_x(x, y), model.grad_y(x, y)
        self.along_x, self.along_y = of_x @ d, of_y @ d
        self.size = (np.abs(of_x) + np.abs(of_y)) @ np.abs(d)
        precision = model.box.precision
        self.round_off = 100 * precision.noise * np.abs(of_y) @ model.box.unit(x)  # of a long sum
        # A large cost leaves its round-off in f, and that over a step in a slope by differences.
        steps = np.abs(d / model.box.unit(x)).sum() / precision.step
        costs = sum(abs(model.cost(i, x, y)) for i in range(len(model.blocks)))
        self.round_off += 10 * precision.noise * costs * (1 + steps)
        self.noise = NOISE[precision] * self.size + self.round_off

    def diagonal(self) -> str | None:
        return f"f(x, x) = {self.at_x:.3g}" if abs(self.at_x) > self.noise else None

    def convex_f(self) -> str | None:
        excess = self.middle - (self.at_x + self.value) / 2
        return f"f(x, ·) is {excess:.3g} above its chord" if excess > self.noise else None

    def condition_2(self) -> str | None:
        total = self.along_x + self.along_y
        if total < -self.noise:
            return f"the left side is {total:.3g}"
        is_zero = self.is_flat() and self.is_flat_far_out()
        return "the left side is 0 up to round-off" if is_zero else None

    def is_flat(self) -> bool:
        """Zero is a failure too, but only where the terms stand well above their round-off."""
        is_resolved = (self.x != self.y).any() and not 0 < self.size <= 1e6 * self.round_off
        return is_resolved and self.along_x + self.along_y <= 1e-2 * self.noise

    def is_flat_far_out(self) -> bool:
        """A model in large units looks flat near 1, so the pair is stretched where D is open."""
        box, D = self.model.box, self.model.C.D
        factor = 1 + STRETCH * np.isinf(box.width)
        with suppress(*OFF_DOMAIN), np.errstate(all="ignore"):
            far = _Terms(self.model, *(into(D, box.clip(factor * z)) for z in (self.x, self.y)))
            return far.along_x + far.along_y <= 1e-2 * far.noise
        return True

    def condition_5(self) -> str | None:
        total = self.value + self.along_x
        return f"the left side is {total:.3g}" if total < -self.noise else None


def _convex_c(model: Model, x: Array, y: Array) -> str | None:
    at_x, at_y, middle = (model.C.c(z) for z in (x, y, (x + y) / 2))
    excess = middle - (at_x + at_y) / 2
    terms, precision = np.abs(at_x) + abs(model.C.c_jac(x)) @ np.abs(x), model.box.precision
    noise = NOISE[precision] * np.abs(at_x - at_y) + 1000 * precision.noise * terms
    names = [given.name for given in model.C.curved for _ in given.sign]
    for i in np.flatnonzero(excess > noise):
        return f"{names[i]} is {excess[i]:.3g} above its chord"
    return None


def _slater(model: Model, centre: Array, points: list[Array]) -> Check:
    size = np.median([abs(model.C.c_jac(x)) @ model.box.unit(centre) for x in points], axis=0)
    for share in SLATER_MARGINS:
        with suppress(EqrefError):
            x = find_feasible(model.C, centre, share * size + TINY)
            if x is not None:
                return Check(True, f"holds at x = {show(x)}", (x,))
    try:
        x = find_feasible(model.C, centre, -SLATER_MARGINS[-1] * size)
    except EqrefError:
        return Check(False, "fails: the feasible set is empty", (centre,))
    x = centre if x is None else x
    return Check(
        False,
        f"fails: no point of D was found with c < 0; c = {show(model.C.c(x))} at x = {show(x)}",
        (x,),
    )


def _given(model: Model, x: Array, y: Array) -> Iterator[tuple[str, Matrix, Function, Array]]:
    """Each derivative given: its name, its value, the function it belongs to, and the point."""

    def own_cost(cost: Function, own: slice, z: Array) -> float:
        return cost(moved(x, own, z[own]))

    if isinstance(model, Game):
        if model.grads:
            force = model.F(x)
            for cost, own in model.players:
                yield "grad", moved(0 * x, own, force[own]), partial(own_cost, cost, own), x
    elif isinstance(model, General):
        f = model.bifunction
        if f.given_x:
            yield "grad_x", f.given_x(x, y), lambda z: f.value(z, y), x
        if f.given_y:
            yield "grad_y", f.given_y(x, y), partial(f.value, x), y
    if model.jac:
        yield model.jac.name, model.jacobian(x), model.F, x
    for given in model.C.curved:
        if given.jac and not given.symbolic:
            yield given.jac.name, given.jacobian(x), given.values, x
        if given.hess:
            v = np.linspace(1, 2, given.values(x).size)
            yield given.hess.name, given.hessian(x, v), partial(given.gradient, multipliers=v), x


def _derivatives(model: Model, x: Array, y: Array) -> str | None:
    box = model.box
    for name, matrix, fun, point in _given(model, x, y):
        unit, value = box.unit(point) * (box.width > 0), fun(point)
        given = dense(matrix) * unit
        estimate = box.derivative(fun, point).reshape(given.shape) * unit
        # A small entry is judged beside the largest in its row, and beside the value.
        size = np.abs(estimate).max(-1, keepdims=True) + 1e-2 * np.abs(value)[..., None]
        wrong = np.abs(given - estimate) > WRONG[box.precision] * (np.abs(estimate) + size / 10)
        for entry in map(tuple, np.argwhere(wrong).tolist()):
            values = (v[entry] / unit[entry[-1]] for v in (given, estimate))
            return "entry {} of {} is {:.6g}, but differences give {:.6g}".format(
                list(entry), name, *values
            )
    return None
