"""What the values of f and c say of a point that meets the KKT conditions.

Such a point is a solution because f(x, ·) and the binding c_i lie above their tangents on C. A few
samples test that. Only if one of them lies below is C searched for a better reply.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..errors import OFF_DOMAIN, show
from ..model.matrix import NewtonMatrix
from ..model.model import Game, Model, Point
from ..numerics.linalg import TINY, Array, Mask, Matrix, dense, moved, scaled
from ..numerics.qp import into
from .replies import SEARCH_LIMIT, TO_BOUNDARY, Replies

# How far off the samples lie, in units. The first is the length of the certificate's probes.
RADII = 1e-5, 0.01, 0.1, 1.0, 10.0
DOWNHILL = 0.01, -0.01, 0.1, -0.1  # units along a direction of negative curvature
LADDER = np.outer([1, -1], 2.0 ** np.arange(-30, 40)).ravel()  # values to try off a plateau
LONG_SUM = 100  # times the round-off of one operation

NOT_CONVEX = (
    "{} lies below its tangent at the feasible point y = {}: it is not convex, or its derivative "
    "is wrong, so the KKT conditions prove nothing. No better reply is known."
)
NOISY = (
    "The round-off in the values of {} is too large for finite differences to find their slope to "
    "this tolerance. Take any large constant out of them, or pass {}."
)


class Objection(NamedTuple):
    """Why a KKT point is not certified, with the better reply that refutes it if there is one.

    ``leads`` has the best known move of every player, where ``reply`` has that of one.
    """

    message: str
    reply: Array | None = None
    leads: Array | None = None


class Tangents:
    """Each player's cost, and last the constraints weighted by their multipliers, seen from x."""

    def __init__(self, model: Model, point: Point, of_c: Array) -> None:
        self.model, self.point, self.of_c = model, point, of_c
        self.players = range(0 if model.is_linear_in_y else len(model.blocks))
        self.at_x, self.gradient = self.values(point.x), of_c @ point.region.rows[: of_c.size]
        # The errors of the slopes, and of the values
        precision, self.error = model.box.precision, model.error_of_F(point.x)
        self.error = self.error + precision.smooth * (np.abs(point.force) + np.abs(self.gradient))
        self.noise = LONG_SUM * precision.noise * np.abs(self.at_x)
        self.noise += self._by_player(self.error * model.box.unit(point.x))

    def values(self, y: Array, x: Array | None = None) -> Array:
        x = self.point.x if x is None else x
        of_c = self.of_c @ self.model.C.c(y) if self.of_c.any() else 0.0
        return np.array([*(self.model.cost(i, x, y) for i in self.players), of_c])

    def compare(self, y: Array) -> tuple[Array, Array]:
        """The changes from x to y, and by how much more than the errors they fall short."""
        change, d = self.values(y) - self.at_x, y - self.point.x
        tangent = self._by_player(self.point.force * d)
        tangent[-1] = self.gradient @ d
        return change, tangent - change - self._by_player(self.error * np.abs(d)) - self.noise

    def _by_player(self, terms: Array) -> Array:
        starts = [own.start for own in self.model.blocks] if self.players else []
        return np.append(np.add.reduceat(terms, starts) if starts else [], terms.sum())


@np.errstate(all="ignore")
def judge_values(
    model: Model, point: Point, of_c: Array, tol: float, allowed: Array, jacobian: Matrix | None
) -> Objection | None:
    """``of_c`` are the multipliers of c, and ``allowed`` is the error that each slope may have.

    A run passes the ``jacobian`` of F that it has.
    """
    if model.is_linear_in_y and not of_c.any():
        return None
    tangents, x, unit = Tangents(model, point, of_c), point.x, model.box.unit(point.x)

    def compare_all(points: Iterable[Array]) -> list[tuple[Array, Array, Array]]:
        compared = []
        for y in points:
            with suppress(*OFF_DOMAIN):
                compared.append((y, *tangents.compare(y)))
        return compared

    if not (tried := compare_all(_samples(model, point, jacobian))):
        return None
    # What tol allows is a share of the usual change, be it from a player's move or from everyone's.
    near, changes = tried[0][0], np.abs([change for _, change, _ in tried])
    usual = np.median(changes, axis=0)
    with suppress(*OFF_DOMAIN):
        others = tangents.values(near, near) - tangents.values(near)
        usual += np.abs(others) * RADII[1] / np.abs((near - x) / unit).max(initial=RADII[0])

    tried += compare_all(_off_the_plateau(model, x, allowed < TINY))
    samples, _, shortfalls = map(np.array, zip(*tried))
    is_suspect = (shortfalls > tol * usual).any()
    if is_suspect and (objection := _search(tangents, samples, shortfalls, tol, usual)):
        return objection
    # At a mixed equilibrium f(x, ·) is flat, and only the change of F gives the error a scale.
    # A flat minimum rises steeply far off, so that counts at most as it would for a parabola.
    *_, radius, _, farthest = RADII
    is_near, total = (np.abs(samples[: len(changes)] - x) <= radius * unit).all(1), changes.sum(1)
    largest = min(total.max(), (farthest / radius) ** 2 * total[is_near].max(initial=0))
    error = model.error_of_F(x, model.box.precision.step * unit)
    is_noisy = total.any() and np.mean((error - allowed) * unit) > tol * largest
    return Objection(NOISY.format(*model.lacks)) if is_noisy else None


def _search(
    tangents: Tangents, samples: Array, shortfalls: Array, tol: float, usual: Array
) -> Objection | None:
    """Only points of C count: the samples, moved into D, and the ends of searches from them."""
    model, is_below = tangents.model, shortfalls > tol * usual
    replies, candidates = Replies(model, tangents.point.x, tol), list[Array]()
    suspects = samples[is_below.any(1)]
    for y in suspects:
        with suppress(*OFF_DOMAIN):
            y = into(model.C.D, y)
            candidates.append(y + TO_BOUNDARY * (tangents.point.x - y))
    for i, own in enumerate(model.blocks):
        column = i if tangents.players and is_below[:, i].any() else -1
        if is_below[:, column].any() and own.stop - own.start <= SEARCH_LIMIT:
            deepest = samples[shortfalls[:, column].argmax()]
            found = replies.best(i, suspects[0], deepest)
            candidates += [] if found is None else [found]
    return _objection(tangents, candidates, replies, tol * usual)


def _samples(model: Model, point: Point, jacobian: Matrix | None) -> Iterator[Array]:
    """Pairs on opposite sides of x. They move all variables at once, as a corner needs."""
    box, x, rng = model.box, point.x, np.random.default_rng(0)
    unit, shares = box.unit(x), rng.uniform(0.05, 0.95, (len(RADII), x.size))
    for radius, share in zip(RADII, shares):
        low, high = box.clip(x - radius * unit), box.clip(x + radius * unit)
        yield from (low + share * (high - low), high - share * (high - low))
    if model.is_linear_in_y:
        return

    # Random samples miss a saddle, so each player also moves where the cost curves down most.
    direction, is_free = 0 * x, np.minimum(x - box.lower, box.upper - x) > RADII[0] * unit
    for own in model.blocks:
        free = own.start + np.flatnonzero(is_free[own])
        if 1 < free.size <= SEARCH_LIMIT:
            with suppress(*OFF_DOMAIN):
                if jacobian is None or not isinstance(model, Game):
                    jacobian = _curvature(model, point)
                block = dense(scaled(jacobian[free][:, free], unit[free], unit[free]))
                (least,), vector = eigh(block + block.T, subset_by_index=[0, 0])
                direction[free] = (least < 0) * vector[:, 0] / np.abs(vector).max()
    yield from (box.clip(x + t * unit * direction) for t in DOWNHILL if direction.any())


def _off_the_plateau(model: Model, x: Array, is_flat: Mask) -> Iterator[Array]:
    """Where round-off hides all slope, as far out on a tail, variables try every magnitude."""
    box = model.box
    if is_flat.any() and not model.is_linear_in_y:
        for y in (box.clip(0 * x) + rung for rung in LADDER):
            is_moved = is_flat & (box.lower < y) & (y < box.upper)
            if is_moved.any():
                yield np.where(is_moved, y, x)


def _curvature(model: Model, point: Point) -> Matrix:
    """A matrix whose diagonal blocks are the Hessians of the players' costs."""
    if isinstance(model, Game):
        return NewtonMatrix(model).jacobian(point)
    return model.hess_y(point.x, point.x, point.force)


def _objection(
    tangents: Tangents, candidates: list[Array], replies: Replies, allowed: Array
) -> Objection | None:
    """The best reply among the feasible moves that end below a tangent, or else one such move."""
    model, (x, force, *_), objection, most = tangents.model, tangents.point, None, 0.0
    leads, best = (
        x.copy(),
        allowed[: len(model.blocks)] + allowed[-1] + tangents.noise[: len(model.blocks)],
    )
    for y in candidates:
        with suppress(*OFF_DOMAIN):
            change, shortfall = tangents.compare(y)
            is_below = shortfall > allowed
            # Within the steps of differences, a slope may be wrong though all is convex.
            is_far = (np.abs(y - x) > model.box.precision.step * model.box.unit(x)).any()
            if is_below[-1] and is_far and replies.is_feasible(y):
                objection = objection or Objection(
                    NOT_CONVEX.format("A binding constraint", show(y))
                )
            for i, own in enumerate(model.blocks):
                reply = moved(x, own, y[own])
                gain = float(-change[i] if tangents.players else force @ (x - y))
                if not ((is_below[i] or is_below[-1]) and replies.is_feasible(reply)):
                    continue
                if gain > best[i]:
                    leads[own], best[i] = y[own], gain
                    if gain > most:
                        most, objection = (
                            gain,
                            Objection(refutation(model, i, reply, gain), reply, leads),
                        )
                elif is_below[i] and is_far and not objection:
                    objection = Objection(NOT_CONVEX.format(model.name_of_cost(i), show(reply)))
    return objection


def refutation(model: Model, i: int, y: Array, gain: float) -> str:
    if len(model.blocks) > 1:
        return f"Player {i} gains {gain:.3g} by moving to {show(y[model.blocks[i]])}."
    return f"The feasible point y = {show(y)} is better by {gain:.3g}."
