"""What the values of f and c say of a point that meets the KKT conditions.

Such a point is a solution because f(x, ·) and the binding c_i lie above their tangents on C. A few
samples test that. Only if one of them lies below is C searched for a better reply.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from ..errors import DENSE_LIMIT, OFF_DOMAIN, show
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

    def compare(self, points: Iterable[Array]) -> tuple[Array, Array, Array]:
        """A row for each point at which the model is defined: the point, the changes from x to it,
        and by how much more than the errors they fall short of their tangents."""
        defined, values = [], []
        for y in points:
            with suppress(*OFF_DOMAIN):
                values.append(self.values(y))
                defined.append(y)
        samples = np.reshape(defined, (-1, self.model.n))
        changes, d = np.reshape(values, (-1, self.at_x.size)) - self.at_x, samples - self.point.x
        tangents = self._by_player(self.point.force * d)
        tangents[:, -1] = d @ self.gradient
        errors = self._by_player(self.error * np.abs(d)) + self.noise
        return samples, changes, tangents - changes - errors

    def _by_player(self, terms: Array) -> Array:
        """The sums over each player's variables, and then over all."""
        each = np.add.reduceat(terms, [own.start for own in self.model.blocks], axis=-1)
        return np.concatenate([each[..., : len(self.players)], each.sum(-1, keepdims=True)], -1)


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

    samples, changes, shortfalls = tangents.compare(_samples(model, point, jacobian))
    if not samples.size:
        return None
    # What tol allows is a share of the usual change, be it from a player's move or from everyone's.
    changes, distances = np.abs(changes), np.abs((samples - x) / unit).max(1)
    usual = np.sort(changes, axis=0)[len(changes) // 2]
    with suppress(*OFF_DOMAIN):
        others = tangents.values(samples[0], samples[0]) - tangents.values(samples[0])
        usual += np.abs(others) * RADII[1] / max(distances[0], RADII[0])

    if tangents.players and (allowed < TINY).any():
        more, _, theirs = tangents.compare(_off_the_plateau(model, x, allowed < TINY))
        samples, shortfalls = np.vstack([samples, more]), np.vstack([shortfalls, theirs])
    is_suspect = (shortfalls > tol * usual).any()
    if is_suspect and (objection := _search(tangents, samples, shortfalls, tol, usual)):
        return objection
    if not model.differenced:
        return None
    # At a mixed equilibrium f(x, ·) is flat, and only the change of F gives the error a scale.
    # A flat minimum rises steeply far off, so that counts at most as it would for a parabola.
    (*_, radius, _, farthest), total = RADII, changes.sum(1)
    largest = min(total.max(), (farthest / radius) ** 2 * total[distances <= radius].max(initial=0))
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
    for rung in LADDER if model.n <= DENSE_LIMIT else ():
        y = box.clip(0 * x) + rung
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
    leads, best = x.copy(), allowed + allowed[-1] + tangents.noise  # the gains to beat
    for y, change, shortfall in zip(*tangents.compare(candidates)):
        is_below = shortfall > allowed
        # Within the steps of differences, a slope may be wrong though all is convex.
        is_far = (np.abs(y - x) > model.box.precision.step * model.box.unit(x)).any()
        if is_below[-1] and is_far and replies.is_feasible(y):
            objection = objection or Objection(NOT_CONVEX.format("A binding constraint", show(y)))
        for i, own in enumerate(model.blocks):
            reply = moved(x, own, y[own])
            gain = float(-change[i] if tangents.players else force @ (x - y))
            if not ((is_below[i] or is_below[-1]) and replies.is_feasible(reply)):
                continue
            if gain > best[i]:
                leads[own], best[i] = y[own], gain
                if gain > most:
                    most, objection = gain, Objection(refutation(model, i, y, gain), reply, leads)
            elif is_below[i] and is_far and not objection:
                objection = Objection(NOT_CONVEX.format(model.name_of_cost(i), show(reply)))
    return objection


def refutation(model: Model, i: int, y: Array, gain: float) -> str:
    if len(model.blocks) > 1:
        return f"Player {i} gains {gain:.3g} by moving to {show(y[model.blocks[i]])}."
    return f"The feasible point y = {show(y)} is better by {gain:.3g}."
