"""The classical problems that are equilibrium problems."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .differences import moved
from .inputs import Array, Checked, Function, Matrix, as_count
from .linalg import is_sparse
from .problem import Problem


class VariationalInequality(Problem):
    _is_affine = True

    def __init__(self, name: str, F: Function, n: int, *rest: Any) -> None:
        self._set_up(n, *rest)
        self._map = Checked(name, F, (self.n,))

    def _F(self, x: Array) -> Array:
        return self._map(x)

    def _is_differenced(self) -> bool:
        return False

    def _f(self, x: Array, y: Array) -> float:
        return float(self._F(x) @ (y - x))

    def _grad_x(self, x: Array, y: Array) -> Array:
        force = self._F(x)
        jacobian = (
            self._jacobian(x, force) if self._jac else self._box.derivative(self._F, x, force)
        )
        return (y - x) @ jacobian - force

    def _grad_y(self, x: Array, y: Array) -> Array:
        return self._F(x)

    def _hess_y(self, x: Array, y: Array, gradient: Array) -> Matrix:
        return sparse.csr_array((self.n, self.n))


class FixedPoint(VariationalInequality):
    def _F(self, x: Array) -> Array:
        return x - self._map(x)

    def _jacobian(self, x: Array, force: Array) -> Matrix:
        if not self._jac:
            return super()._jacobian(x, force)
        jacobian = self._jac(x)
        identity = sparse.eye_array(self.n, format="csr") if is_sparse(jacobian) else np.eye(self.n)
        return identity - jacobian


class Game(Problem):
    """The Nikaido-Isoda bifunction: the sum of cost_i(y_i, x_-i) - cost_i(x)."""

    def __init__(self, costs: list[Checked], sizes: list[int], grad: Any, *rest: Any) -> None:
        self._set_up(sum(sizes), *rest)
        self._grad = None if grad is None else Checked("grad", grad, (self.n,))
        ends = np.cumsum(sizes).tolist()
        blocks = [slice(end - size, end) for size, end in zip(sizes, ends)]
        self._players = list(zip(costs, blocks))
        self._owner = np.repeat(np.arange(len(sizes)), sizes).tolist()

    def _f(self, x: Array, y: Array) -> float:
        return sum(cost(moved(x, own, y[own])) - cost(x) for cost, own in self._players)

    def _F(self, x: Array) -> Array:
        return self._grad(x) if self._grad else self._grad_y(x, x)

    def _is_differenced(self) -> bool:
        return not self._grad

    def _grad_x(self, x: Array, y: Array) -> Array:
        if not self._grad:
            return self._box.derivative(lambda z: self._f(z, y), x)
        total = -self._grad(x)
        for cost, own in self._players if len(self._players) > 1 else ():
            change = self._box.derivative(cost, moved(x, own, y[own])) - self._box.derivative(
                cost, x
            )
            total += moved(change, own, 0.0)
        return total

    def _grad_y(self, x: Array, y: Array) -> Array:
        plays = [(cost, own, moved(x, own, y[own])) for cost, own in self._players]
        if self._grad:
            return np.concatenate([self._grad(point)[own] for _, own, point in plays])

        def along(j: int, t: float) -> float:
            cost, _, point = plays[self._owner[j]]
            return cost(moved(point, j, t))

        centre = np.array([[cost(point)] for cost, _, point in plays])[self._owner]
        return self._box.partials(along, y, centre)[:, 0]


class ConvexProgram(Game):
    """A game with one player."""

    def _hess_y(self, x: Array, y: Array, gradient: Array) -> Matrix:
        return self._jac(y) if self._jac else super()._hess_y(x, y, gradient)


def variational_inequality(
    F: Function, n: int, *, jac: Function | None = None, constraints: Any = (), bounds: Any = None
) -> Problem:
    """Find x in C with <F(x), y - x> >= 0 for all y in C.

    ``jac(x)`` is the Jacobian of F, dense or sparse. With ``bounds=(0, None)`` this is a
    complementarity problem. See `Problem` for ``constraints`` and ``bounds``.

    Examples
    --------
    >>> problem = eqref.variational_inequality(lambda x: x - [2, -1], 2, bounds=(0, None))
    >>> eqref.solve(problem).x.round(6)
    array([2., 0.])
    """
    return VariationalInequality("F", F, n, constraints, bounds, jac)


def fixed_point(
    T: Function, n: int, *, jac: Function | None = None, constraints: Any = (), bounds: Any = None
) -> Problem:
    """Find x in C with T(x) = x, as the variational inequality of F(x) = x - T(x).

    T should map C into C. Where it does not, a solution is a fixed point of T followed by the
    projection onto C, and its multipliers tell how hard T pushes outward. ``jac(x)`` is the
    Jacobian of T.

    Examples
    --------
    >>> eqref.solve(eqref.fixed_point(np.cos, 1, bounds=(0, 1))).x.round(6)
    array([0.739085])
    """
    return FixedPoint("T", T, n, constraints, bounds, jac)


def convex_program(
    g: Function,
    n: int,
    *,
    grad: Function | None = None,
    hess: Function | None = None,
    constraints: Any = (),
    bounds: Any = None,
) -> Problem:
    """Minimise a smooth convex g over C, through f(x, y) = g(y) - g(x).

    ``grad(x)`` and ``hess(x)`` are the derivatives of g; the Hessian may be sparse.

    Examples
    --------
    >>> problem = eqref.convex_program(lambda x: x @ [3, 4], 2, constraints=lambda x: x @ x - 1)
    >>> eqref.solve(problem).x.round(6)
    array([-0.6, -0.8])
    """
    sizes = [as_count("n", n, 1)]
    return ConvexProgram([Checked("g", g, ())], sizes, grad, constraints, bounds, hess, "hess")


def nash_game(
    costs: Sequence[Function],
    sizes: Sequence[int] | int,
    *,
    grad: Function | None = None,
    jac: Function | None = None,
    constraints: Any = (),
    bounds: Any = None,
) -> Problem:
    """A game: player i picks the next ``sizes[i]`` entries of x to minimise ``costs[i](x)``.

    Each cost takes the whole x and is convex in the player's own variables. If a constraint
    involves several players, the solution is the **variational equilibrium**: the generalized
    Nash equilibrium at which all players face the same multipliers. There may be others.

    One integer for ``sizes`` holds for all players. ``grad(x)`` stacks each player's gradient
    in their own variables, and ``jac(x)`` is its Jacobian.

    Examples
    --------
    >>> costs = [lambda x, i=i: x[i] * (x.sum() - 9) for i in range(2)]
    >>> eqref.solve(eqref.nash_game(costs, [1, 1], bounds=(0, 9))).x.round(6)
    array([3., 3.])
    """
    if not np.iterable(costs):
        raise TypeError("costs must be a list with one function for each player")
    checked = [Checked(f"costs[{i}]", cost, ()) for i, cost in enumerate(costs)]
    return Game(checked, _as_sizes(sizes, len(checked)), grad, constraints, bounds, jac)


def saddle_point(
    L: Function,
    sizes: Sequence[int] | int,
    *,
    grad: Function | None = None,
    constraints: Any = (),
    bounds: Any = None,
) -> Problem:
    """Minimise over u and maximise over v a convex-concave ``L(u, v)``.

    ``sizes`` holds the lengths of u and v. Constraints, bounds and the solution refer to x, which
    is u followed by v. ``grad(u, v)`` returns the pair of gradients of L.

    Examples
    --------
    >>> problem = eqref.saddle_point(lambda u, v: (u - 1) @ (v - 2), [1, 1], bounds=(-3, 3))
    >>> eqref.solve(problem).x.round(6)
    array([1., 2.])
    """
    k, _ = both = _as_sizes(sizes, 2)
    value = Checked("L", L, ())
    costs = [Checked("L", lambda x, s=s: s * value(x[:k], x[k:]), ()) for s in (1, -1)]

    def own_gradients(x: Array) -> Array:
        assert grad
        pair = grad(x[:k], x[k:])
        if not hasattr(pair, "__len__") or len(pair) != 2:
            raise ValueError("grad must return a pair: the gradient in u and the gradient in v")
        return np.append(pair[0], np.negative(pair[1]))

    return Game(costs, both, grad and own_gradients, constraints, bounds, None)


def _as_sizes(sizes: Any, players: int) -> list[int]:
    sizes = list(sizes) if np.iterable(sizes) else [sizes] * players
    if len(sizes) != players or not players:
        raise ValueError(f"sizes needs one entry for each of the {players} players; got {sizes}")
    return [as_count("each of sizes", size, 1) for size in sizes]
