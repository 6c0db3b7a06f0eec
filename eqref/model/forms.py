"""The classical problems that are equilibrium problems."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..errors import as_list
from ..numerics.linalg import Array
from .bounds import BoundsLike
from .constraints import is_cvxpy
from .feasible import FeasibleSet, Variables, count_variables, cvxpy_variables
from .functions import Checked, Function
from .model import ConvexProgram, FixedPoint, Game, VariationalInequality
from .problem import Problem, problem_of


def variational_inequality(
    F: Function,
    n: Variables,
    *,
    jac: Function | None = None,
    constraints: object = (),
    bounds: BoundsLike = None,
) -> Problem:
    """Find x in C with <F(x), y - x> >= 0 for all y in C.

    ``jac(x)`` is the Jacobian of F, dense or sparse. With ``bounds=(0, None)`` this is a
    complementarity problem. See `Problem` for ``n``, ``constraints`` and ``bounds``.

    >>> problem = eqref.variational_inequality(lambda x: x - [2, -1], 2, bounds=(0, None))
    >>> eqref.solve(problem).x.round(6)
    array([2., 0.])

    Returns
    -------
    Problem
    """
    return problem_of(VariationalInequality(FeasibleSet(n, constraints, bounds, {"F": F}), F, jac))


def fixed_point(
    T: Function,
    n: Variables,
    *,
    jac: Function | None = None,
    constraints: object = (),
    bounds: BoundsLike = None,
) -> Problem:
    """Find x in C with T(x) = x, as the variational inequality of F(x) = x - T(x).

    T should map C into C. Where it does not, a solution is a fixed point of T followed by the
    projection onto C, and its multipliers tell how hard T pushes outward. ``jac(x)`` is the
    Jacobian of T.

    >>> eqref.solve(eqref.fixed_point(np.cos, 1, bounds=(0, 1))).x.round(6)
    array([0.739085])

    Returns
    -------
    Problem
    """
    return problem_of(FixedPoint(FeasibleSet(n, constraints, bounds, {"T": T}), T, jac))


def convex_program(
    g: Function,
    n: Variables,
    *,
    grad: Function | None = None,
    hess: Function | None = None,
    constraints: object = (),
    bounds: BoundsLike = None,
) -> Problem:
    """Minimise a smooth convex g over C, through f(x, y) = g(y) - g(x).

    ``grad(x)`` and ``hess(x)`` are the derivatives of g; the Hessian may be sparse. g may
    also be a CVXPY expression.

    >>> problem = eqref.convex_program(lambda x: x @ [3, 4], 2, constraints=lambda x: x @ x - 1)
    >>> eqref.solve(problem).x.round(6)
    array([-0.6, -0.8])

    Returns
    -------
    Problem
    """
    C = FeasibleSet(n, constraints, bounds, {"g": g})
    costs, grads = _read_costs(C, {"g": g}, grad)
    return problem_of(ConvexProgram(C, costs, [C.n], grads, hess, "hess"))


def nash_game(
    costs: Sequence[Function],
    sizes: Sequence[Variables] | int,
    *,
    grad: Function | Sequence[Function] | None = None,
    jac: Function | None = None,
    constraints: object = (),
    bounds: BoundsLike = None,
) -> Problem:
    """A game: player i picks the next ``sizes[i]`` entries of x to minimise ``costs[i](x)``.

    Each cost takes the whole x and is convex in the player's own variables. If a constraint
    involves several players, the solution is the **variational equilibrium**: the generalised
    Nash equilibrium at which all players face the same multipliers. There may be others.

    One integer for ``sizes`` holds for all players. A player's entry may also be a CVXPY variable
    or a list of them, and then the costs may be CVXPY expressions.

    ``grad(x)`` stacks each player's gradient in their own variables, and ``jac(x)`` is its
    Jacobian. ``grad`` may also be a list with the whole gradient of each cost, as ``jax.grad``
    gives it.

    >>> costs = [lambda x, i=i: x[i] * (x.sum() - 9) for i in range(2)]
    >>> eqref.solve(eqref.nash_game(costs, [1, 1], bounds=(0, 9))).x.round(6)
    array([3., 3.])

    Returns
    -------
    Problem
    """
    if is_cvxpy(costs) or not np.iterable(costs):
        raise TypeError("costs must be a list with one function for each player")
    named = {f"costs[{i}]": cost for i, cost in enumerate(as_list("costs", costs))}
    counts = _as_sizes(sizes, len(named))
    C = FeasibleSet(cvxpy_variables(sizes) or sum(counts), constraints, bounds, named)
    checked, grads = _read_costs(C, named, grad)
    return problem_of(Game(C, checked, counts, grads, jac))


def saddle_point(
    L: Function,
    sizes: Sequence[Variables] | int,
    *,
    grad: Function | None = None,
    constraints: object = (),
    bounds: BoundsLike = None,
) -> Problem:
    """Minimise over u and maximise over v a convex-concave ``L(u, v)``.

    ``sizes`` holds the lengths of u and v. Constraints, bounds and the solution refer to x, which
    is u followed by v. ``grad(u, v)`` returns the pair of gradients of L. With CVXPY variables
    for ``sizes``, L may be a CVXPY expression.

    >>> problem = eqref.saddle_point(lambda u, v: (u - 1) @ (v - 2), [1, 1], bounds=(-3, 3))
    >>> eqref.solve(problem).x.round(6)
    array([1., 2.])

    Returns
    -------
    Problem
    """
    k, _ = counts = _as_sizes(sizes, 2)
    C = FeasibleSet(cvxpy_variables(sizes) or sum(counts), constraints, bounds, {"L": L})
    if not (callable(L) or is_cvxpy(L)):
        raise TypeError(f"L must be callable; got {type(L).__name__}")
    expression: Any = L
    costs = [s * expression if is_cvxpy(L) else partial(_signed_cost, L, k, s) for s in (1, -1)]
    own_gradients = None if grad is None else partial(_own_gradients, grad, k)
    checked, grads = _read_costs(C, dict(zip(["L", "-L"], costs)), own_gradients)
    return problem_of(Game(C, checked, counts, grads, None))


def _signed_cost(L: Function, k: int, sign: int, x: Array) -> object:
    value = L(x[:k], x[k:])
    return value if sign > 0 else np.negative(value)


def _own_gradients(grad: Function, k: int, x: Array) -> Array:
    pair = grad(x[:k], x[k:])
    if not hasattr(pair, "__len__") or len(pair) != 2:
        raise ValueError("grad must return a pair: the gradient in u and the gradient in v")
    return np.append(pair[0], np.negative(pair[1]))


def _as_sizes(sizes: Sequence[Variables] | int, players: int) -> list[int]:
    is_one = is_cvxpy(sizes) or not np.iterable(sizes)
    each = [sizes] * players if is_one else as_list("sizes", sizes)
    if len(each) != players or not players:
        raise ValueError(f"sizes needs one entry for each of the {players} players; got {each}")
    if len({bool(cvxpy_variables(size)) for size in each}) > 1:
        raise ValueError("sizes must hold only numbers or only CVXPY variables")
    return [count_variables("each of sizes", size) for size in each]


def _read_costs(
    C: FeasibleSet, named: dict[str, Function], grad: Function | Sequence[Function] | None
) -> tuple[list[Checked], list[Checked] | None]:
    """The costs, and a gradient for each unless they must be differenced."""
    functions, derivatives = zip(*[C.function(name, cost) for name, cost in named.items()])
    costs = [Checked(name, cost, (), C.box) for name, cost in zip(named, functions)]
    if grad is None and not all(derivatives):
        return costs, None
    each = derivatives if grad is None else grad
    if not isinstance(each, Sequence):
        return costs, [Checked("grad", each, (C.n,), C.box)] * len(costs)
    if len(each) != len(costs):
        raise ValueError(f"grad needs one function for each of the {len(costs)} players")
    return costs, [Checked(f"grad[{i}]", fun, (C.n,), C.box) for i, fun in enumerate(each)]
