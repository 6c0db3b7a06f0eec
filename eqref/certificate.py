"""An independent check of a claimed solution. It uses no subproblem, multiplier or α of a run."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from .differences import moved
from .gains import player_gains
from .inputs import Array, EqrefError, Function, Matrix, as_point, in_range, show
from .linalg import dense, inverse_row_norms, scaled, stack
from .models import Game
from .problem import Polyhedron, Problem
from .tables import Table


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Table):
    """The verdict of `certify`. Its truth value is ``ok``.

    Attributes
    ----------
    ok : bool
        Whether the point is a solution to within ``tol``.
    violation : float
        The largest violation of a bound or constraint, in that constraint's own units.
    kkt_residual : float
        The largest entry of F(x) + Σ λ_i ∇c_i(x) + (the terms of D), with multipliers fitted
        to the active constraints. Each entry is divided by how much it changes as x moves by
        one unit, so the residual is free of the units of f and c. If the same ratio is larger
        for a move straight against the error, as in a stiff problem, that one is reported.
    gap : float
        An upper bound on the true gap, sup {-f(x, y) : y in C}, in the units of f. Where a
        missing bound leaves the linear program of `certify` unbounded, or n is above 2,000, it
        is local: a slope within ``tol`` counts over one unit of x, and a steeper one makes it
        infinite.
    gains : ndarray or None
        For a game, the cost that each player can save by deviating alone. At an infeasible
        point it can be negative, or NaN if the player has no feasible move. Only `certify`
        computes it: the certificate in a `Result` has None, and its ``gap`` bounds every gain.
    tol : float
    message : str
    """

    ok: bool
    violation: float
    kkt_residual: float
    gap: float
    gains: Array | None
    tol: float
    message: str

    def __bool__(self) -> bool:
        return self.ok

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("ok", str(self.ok)), ("message", self.message)]
        rows += [(k, f"{getattr(self, k):.2g}") for k in ("violation", "kkt_residual", "gap")]
        return rows + ([] if self.gains is None else [("gains", show(self.gains))])


def certify(problem: Problem, x: ArrayLike, *, tol: float = 1e-6) -> Certificate:
    """Check whether x solves the problem, wherever x came from.

    The point passes if it lies within ``tol`` units of each constraint, its KKT residual is at
    most ``tol``, and a few samples find f(x, ·) and the binding c_i above their tangents, as
    convexity demands. Outside the bounds, functions are evaluated at the nearest point within them.

    The unit of x_j is its magnitude, kept between min(1, w) and about w, where w is the distance
    between its bounds; it is at least min(w, ‖x‖∞) / 100 if w is finite. So give bounds to a
    variable that is far from size 1, or whose size is far above the range that matters.

    The bound on the gap is that of the linear program max {<F(x), x - y> : y in P(x)}. It is
    computed from multipliers by weak duality, so it holds whatever the LP solver's accuracy.
    See `Certificate` for what it means if bounds are missing.

    Examples
    --------
    >>> problem = eqref.examples.shifted_example()
    >>> eqref.certify(problem, [0.6, 0.8]).ok
    True
    >>> wrong = eqref.certify(problem, [0, 0])
    >>> wrong.ok, round(wrong.gap, 6)
    (False, 7.2)
    """
    in_range("tol", tol, 0, math.inf)
    x = as_point("x", x, problem.n)
    certificate = check_point(problem, x, tol)
    if isinstance(problem, Game) and len(problem._players) > 1:
        x = problem._box.clip(x)
        force = problem._F(x)
        gains = player_gains(problem, x, force, tol)
        message, stakes = certificate.message, np.abs(force) @ problem._box.unit(x)
        if certificate.kkt_residual > tol and (np.abs(gains) <= tol**1.5 * stakes).all():
            message += " Yet no player gains: this may be an equilibrium that is not variational."
        certificate = replace(
            certificate, gains=np.minimum(gains, max(certificate.gap, 0)), message=message
        )
    return certificate


def check_point(problem: Problem, given: Array, tol: float) -> Certificate:
    x = problem._box.clip(given)
    unit, force = problem._box.unit(x), problem._F(x)
    c, region = problem._linearize(x)
    rows, low, high, lower, upper = region
    reach = tol * (abs(rows) @ unit)
    excess, outside = np.maximum(low, -high), np.abs(given - x)
    violation = max(0.0, float(outside.max()), float(excess.max(initial=0)))
    is_feasible = (excess <= reach).all() and (outside <= tol * unit).all()
    is_feasible = is_feasible and not _is_near_a_pole(problem, x, c, rows, tol)

    # The directions that the active constraints allow, and the best multipliers for them.
    cone = Polyhedron(
        rows,
        np.where(low >= -reach, 0, -np.inf),
        np.where(high <= reach, 0, np.inf),
        np.where(lower >= -tol * unit, 0, -np.inf),
        np.where(upper <= tol * unit, 0, np.inf),
    )
    # A short probe is not fooled by a steep F, but the noise of differences needs a long one.
    probe = 1e-3 if problem._is_differenced() else min(1e-3, max(10 * tol, 1e-7))
    sensitivity = _sensitivity(problem, x, force, region, c.size, probe)
    active = (cone.low == 0) | (cone.high == 0)
    guess = (abs(rows) @ np.abs(force * unit**2)) * inverse_row_norms(rows, unit) ** 2
    weights = 1 / sensitivity(guess * active)
    fits = []
    for fit in (_least_squares, _least_deviations):
        multipliers = _signed(fit(force, cone, weights), cone.low, cone.high)
        slope, scale = force + multipliers @ rows, sensitivity(multipliers)
        error = slope + _signed(-slope, cone.lower, cone.upper)
        residual = float(np.abs(error / scale).max())
        if 0 < residual <= tol:  # in a stiff problem, only a move against the error shows it
            push = error * unit / np.abs(error * unit).max()
            change = _change(problem, x, -probe * unit * push, force, rows, multipliers[: c.size])
            allowed = change / probe + 1e-4 * np.abs(force) + 1e-8 * scale * np.abs(push)
            counted = unit * (error == slope)  # leave out what a bound takes up
            residual = max(residual, float(np.abs(error) @ unit / (allowed @ counted + 1e-300)))
        fits.append((residual, multipliers, tol * scale))
        if residual <= tol:
            break
    residual, multipliers, slack = min(fits, key=lambda fit: fit[0])

    def bound(multipliers: Array) -> float:
        slope = force + multipliers @ rows
        room = np.where(slope < 0, upper, -lower)
        room = np.where(np.isinf(room) & (np.abs(slope) <= slack), unit, room)
        limits = np.where(multipliers > 0, high, np.where(multipliers < 0, low, 0))
        return float(np.abs(slope) @ room + multipliers @ limits)

    gap, passes = bound(multipliers), is_feasible and residual <= tol
    is_box = np.isfinite(problem._box.width).all()
    if not passes or (not is_box and x.size <= 2000):
        best = _lp_multipliers(force, region, unit)
        gap = gap if best is None else bound(_signed(best, low, high))
    if passes:
        fault = _convexity_fault(problem, x, force, c, rows, multipliers, slack)
        gap = math.inf if fault else gap
    else:
        fault = f"The KKT residual is {residual:.2g}, above {tol:g}."
        fault = fault if is_feasible else f"The point violates a constraint by {violation:.2g}."
    message = fault or f"The point is feasible and meets the KKT conditions to within {tol:g}."
    return Certificate(not fault, violation, residual, gap, None, tol, message)


def _is_near_a_pole(problem: Problem, x: Array, c: Array, rows: Matrix, tol: float) -> bool:
    """Near a pole, as of -log x at 0, the tangent of a violated c_i makes C look close.

    A short move downhill gives that away: c_i falls, yet its new tangent puts C farther off.
    """
    if c.max(initial=0) <= 0:
        return False
    i, unit = c.argmax(), problem._box.unit(x)
    near = problem._box.clip(x - min(10 * tol, 0.1) * unit * np.sign(dense(rows[[i]])[0]))
    with suppress(EqrefError):
        if 0 < (value := problem._c(near)[i]) < c[i]:
            return bool(value > tol * (abs(problem._c_jac(near)) @ unit)[i])
    return False


def _signed(multipliers: Array, low: Array, high: Array) -> Array:
    """Set to zero each multiplier whose sign belongs to an infinite limit."""
    return np.where(np.isfinite(np.where(multipliers > 0, high, low)), multipliers, 0.0)


def _sensitivity(
    problem: Problem, x: Array, force: Array, region: Polyhedron, m: int, probe: float
) -> Function:
    """Multipliers -> how much each entry of the KKT equation changes over one unit of x."""
    box, rng = problem._box, np.random.default_rng(0)
    unit, size = box.unit(x), abs(region.rows)
    of_force, of_rows = 1e-4 * np.abs(force), []  # the terms' own size allows for their round-off
    step = probe * unit * rng.uniform(0.5, 1, x.size)
    for signs in (1.0, np.where(np.arange(x.size) % 2, 1.0, -1.0)):
        step = step * signs
        near = box.clip(x + np.where(box.clip(x + 2 * step) == x + 2 * step, step, -step))
        with suppress(EqrefError):  # a probe off a function's domain only makes the check stricter
            of_force += np.abs(problem._F(near) - force) / (2 * probe)
            of_rows += [abs(problem._c_jac(near) - region.rows[:m]) / (2 * probe)] if m else []

    def sensitivity(multipliers: Array) -> Array:
        weights = np.abs(multipliers)
        total = of_force + 1e-4 * weights @ size + sum(weights[:m] @ r for r in of_rows)
        return np.maximum(total, 1e-8 * (total * unit).max() / unit + 1e-300)

    return sensitivity


def _change(problem: Problem, x: Array, d: Array, force: Array, rows: Matrix, of_c: Array) -> Array:
    """How much each entry of the KKT equation changes in the move d."""
    near, change = problem._box.clip(x + d), np.zeros(x.size)
    with suppress(EqrefError):  # as in _sensitivity
        change += np.abs(problem._F(near) - force)
        if of_c.any():
            change += of_c @ abs(problem._c_jac(near) - rows[: of_c.size])
    return change


def _least_squares(force: Array, cone: Polyhedron, weights: Array) -> Array:
    """Fit multipliers on the variables off their bounds: quick, and enough unless degenerate."""
    multipliers = np.zeros(cone.low.size)
    active = np.flatnonzero((cone.low == 0) | (cone.high == 0))
    if 0 < active.size**2 * force.size <= 1e8:
        weights = weights / weights.max() * (cone.lower < 0) * (cone.upper > 0)
        rows = dense(cone.rows[active])
        factor = inverse_row_norms(rows, weights)
        fitted = np.linalg.lstsq(scaled(rows, factor, weights).T, -force * weights)[0]
        multipliers[active] = factor * fitted
    return multipliers


def _least_deviations(force: Array, cone: Polyhedron, weights: Array) -> Array:
    """The multipliers with the least weighted sum of errors are the duals of an LP."""
    unit = weights / weights.max()
    lower, upper = np.maximum(cone.lower, -unit), np.minimum(cone.upper, unit)
    found = _lp_multipliers(force, cone._replace(lower=lower, upper=upper), unit)
    return np.zeros(cone.low.size) if found is None else found


def _lp_multipliers(force: Array, region: Polyhedron, unit: Array) -> Array | None:
    """The row multipliers of min <force, d> over the region, by HiGHS, if it has a minimum."""
    multipliers, size = np.zeros(region.low.size), np.abs(force * unit).max()
    above, below = np.flatnonzero(region.high < np.inf), np.flatnonzero(region.low > -np.inf)
    if not (size and above.size + below.size):
        return multipliers
    factor = inverse_row_norms(region.rows, unit)
    rows = sparse.csr_array(scaled(region.rows, factor, unit))
    found = linprog(
        force * unit / size,
        stack([rows[above], -rows[below]], force.size),
        np.concatenate([(region.high * factor)[above], -(region.low * factor)[below]]),
        bounds=np.column_stack([region.lower / unit, region.upper / unit]),
        method="highs-ipm" if force.size > 2000 else "highs",
        options={"presolve": False, "dual_feasibility_tolerance": 1e-10},
    )
    if found.status != 0:
        return None
    multipliers[above] -= found.ineqlin.marginals[: above.size]
    multipliers[below] += found.ineqlin.marginals[above.size :]
    return multipliers * factor * size


def _convexity_fault(
    problem: Problem,
    x: Array,
    force: Array,
    c: Array,
    rows: Matrix,
    multipliers: Array,
    slack: Array,
) -> str:
    """A KKT point is a solution because functions lie above their tangents: spot-check that."""
    box, rng = problem._box, np.random.default_rng(0)
    weights = multipliers[: c.size]
    if problem._is_affine and not weights.any():
        return ""
    pull, at_x = weights @ rows[: c.size], 0.0 if problem._is_affine else problem._f(x, x)
    for reach in (0.01, 0.1, 1.0, 1.0, 1.0, 10.0):
        y = box.sample(rng, x, reach)
        if reach == 1.0 and rng.random() < 0.7:  # along one axis, where a saddle cannot hide
            j = int(rng.integers(x.size))
            y = moved(x, j, y[j])
        d = y - x
        try:
            of_f = 0.0 if problem._is_affine else problem._f(x, y) - at_x - force @ d
            of_c = weights @ (problem._c(y) - c) - pull @ d
        except EqrefError:
            continue
        if of_f + of_c < -(slack + 1e-8 * np.abs(force)) @ (np.abs(d) + box.unit(x)):
            culprit = "f(x, ·)" if of_f < of_c else "A binding constraint"
            return (
                f"{culprit} lies below its tangent at y = {show(y)}: it is not convex, or its "
                "derivative is wrong, so the KKT conditions prove nothing."
            )
    return ""
