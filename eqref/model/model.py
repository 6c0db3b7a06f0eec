"""The inner model: what the methods see of a `Problem`.

Its functions trust their arguments to be vectors within the bounds. Each kind of problem
overrides what it knows better.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..numerics import curvature
from ..numerics.differences import Lines, axes, differentiate
from ..numerics.kept import Gradients
from ..numerics.linalg import Array, Matrix, is_sparse, moved
from ..numerics.sets import Polyhedron
from .feasible import FeasibleSet
from .functions import Checked, Differenced, Function, Space, given_near

DENSE_HESSIAN_LIMIT = 2000  # variables; beyond them a subproblem makes do with the diagonal


class Point(NamedTuple):
    """All that the KKT conditions ask of the model at x: F(x), c(x), and P(x) as steps from x."""

    x: Array
    force: Array
    c: Array
    region: Polyhedron


class Model:
    """A bifunction f on a feasible set C.

    Attributes
    ----------
    C, box, n : the feasible set, its bounds, and the number of variables
    jac : the Jacobian of F(x) = ∇ᵧf(x, x), if the user gave it
    differenced : F by finite differences, if it must come from them
    x0 : a start that replaces the default
    lacks : the user's function behind F, and the argument that takes its derivative
    blocks : each player's slice of x; a problem that is no game has one player
    is_linear_in_y : whether f(x, y) = <F(x), y - x>
    """

    is_linear_in_y = False
    x0: Array | None = None
    differenced: Differenced | None = None
    lacks: tuple[str, str]

    def __init__(self, C: FeasibleSet, jac: Function | None, name: str = "jac") -> None:
        self.C, self.box, self.n, self.blocks = C, C.box, C.n, [slice(0, C.n)]
        self.jac = None if jac is None else Checked(name, jac, (C.n, C.n), C.box, precise=False)

    def f(self, x: Array, y: Array) -> float:
        raise NotImplementedError

    def f_at(self, x: Array) -> Callable[[Array], float]:
        """f(x, ·), with the work that depends on x alone done once."""
        return partial(self.f, x)

    def cost(self, i: int, x: Array, y: Array) -> float:
        """What player i pays after moving alone from x to its part of y, up to a term in x."""
        return self.f(x, y)

    def name_of_cost(self, i: int) -> str:
        return "f(x, ·)"

    def grad_x(self, x: Array, y: Array) -> Array:
        return self.box.derivative(lambda z: self.f(z, y), x)[0]

    def grad_y(self, x: Array, y: Array) -> Array:
        raise NotImplementedError

    def hess_y(self, x: Array, y: Array, gradient: Array) -> Matrix:
        """The Hessian of f(x, ·) at y, where its gradient is given, to a few digits."""
        near, precision = self.grad_y_near(x, y, gradient), self.box.precision
        if self.n <= DENSE_HESSIAN_LIMIT:
            return curvature.hessian(near, y, gradient, self.box, precision)
        entries, _ = curvature.diagonal(near, y, gradient, self.box, precision.probe)
        return sparse.diags_array(np.abs(entries), format="csr")

    def grad_y_near(self, x: Array, y: Array, gradient: Array) -> Callable[[Array], Array]:
        return partial(self.grad_y, x)

    def F(self, x: Array) -> Array:
        return self.differenced(x)[0] if self.differenced else self.grad_y(x, x)

    def error_of_F(self, x: Array, least_step: Array | float = 0.0) -> Array:
        """How far round-off may have moved each entry, if F comes from differences."""
        return self.differenced.error(x, least_step)[0] if self.differenced else 0 * x

    def F_near(self, x: Array, force: Array, room: Array | float) -> Gradients:
        """What differences need for the Jacobian of F."""
        if self.differenced:
            return self.differenced.near(x)
        return given_near(self.F, x, force, self.box, room)

    def jacobian(self, x: Array) -> Matrix:
        """The Jacobian of F, for a model that has ``jac``."""
        assert self.jac
        return self.jac(x)

    def at(self, x: Array) -> Point:
        return Point(x, self.F(x), *self.C.linearize(x))

    def missing_derivatives(self, with_jac: bool) -> list[str]:
        """The functions that are differenced, each with the argument that would spare that."""
        name, argument = self.lacks
        missing = [f"{name} (pass {argument})"] if self.differenced else []
        if with_jac and not missing and not self.jac:
            missing.append(f"{name} (pass {'hess' if isinstance(self, ConvexProgram) else 'jac'})")
        pending = [each.name for each in self.C.curved if not each.jac]
        if pending:
            more = f" and {len(pending) - 1} more" if len(pending) > 1 else ""
            missing.append(f"{pending[0]}{more} (pass a NonlinearConstraint with jac)")
        return missing


class Bifunction:
    """A function of (x, y), with finite differences for the gradients that are not given."""

    def __init__(
        self,
        name: str,
        box: Space,
        fun: Function,
        grad_x: Function | None = None,
        grad_y: Function | None = None,
    ) -> None:
        shape = box.lower.shape
        self.box, self.value = box, Checked(name, fun, (), box)
        self.given_x = None if grad_x is None else Checked(f"grad_x of {name}", grad_x, shape, box)
        self.given_y = None if grad_y is None else Checked(f"grad_y of {name}", grad_y, shape, box)

    def grad_x(self, x: Array, y: Array) -> Array:
        if self.given_x:
            return self.given_x(x, y)
        return self.box.derivative(lambda z: self.value(z, y), x)[0]

    def grad_y(self, x: Array, y: Array) -> Array:
        if self.given_y:
            return self.given_y(x, y)
        return self.box.derivative(partial(self.value, x), y)[0]


class General(Model):
    """Any bifunction."""

    lacks = "f", "grad_y"

    def __init__(self, C: FeasibleSet, bifunction: Bifunction, jac: Function | None) -> None:
        super().__init__(C, jac)
        self.bifunction = bifunction
        if not bifunction.given_y:
            self.differenced = Differenced(self.lacks[0], self.lines, self.box)

    def f(self, x: Array, y: Array) -> float:
        return self.bifunction.value(x, y)

    def grad_x(self, x: Array, y: Array) -> Array:
        return self.bifunction.grad_x(x, y)

    def grad_y(self, x: Array, y: Array) -> Array:
        return self.bifunction.grad_y(x, y)

    def lines(self, x: Array) -> Lines:
        return axes(self.f_at(x), x)


class VariationalInequality(Model):
    """f(x, y) = <F(x), y - x>."""

    is_linear_in_y, lacks = True, ("F", "jac")

    def __init__(self, C: FeasibleSet, F: Function, jac: Function | None) -> None:
        name, _ = self.lacks
        F, derivative = C.function(name, F)
        super().__init__(C, derivative if jac is None else jac)
        self.map = Checked(name, F, (self.n,), self.box)

    def F(self, x: Array) -> Array:
        return self.map(x)

    def f(self, x: Array, y: Array) -> float:
        return float(self.F(x) @ (y - x))

    def grad_x(self, x: Array, y: Array) -> Array:
        jacobian = self.jacobian(x) if self.jac else self.box.derivative(self.F, x)
        return (y - x) @ jacobian - self.F(x)

    def grad_y(self, x: Array, y: Array) -> Array:
        return self.F(x)

    def hess_y(self, x: Array, y: Array, gradient: Array) -> Matrix:
        return sparse.csr_array((self.n, self.n))


class FixedPoint(VariationalInequality):
    """F(x) = x - T(x)."""

    lacks = "T", "jac"

    def F(self, x: Array) -> Array:
        return x - self.map(x)

    def jacobian(self, x: Array) -> Matrix:
        of_t = super().jacobian(x)
        return (
            sparse.eye_array(self.n, format="csr") if is_sparse(of_t) else np.eye(self.n)
        ) - of_t


class Game(Model):
    """The Nikaido-Isoda bifunction: the sum of cost_i(y_i, x_-i) - cost_i(x).

    ``players`` pairs each cost with the player's slice of x. ``grads`` has for each player a
    gradient of that cost, of which only the player's own slice is used; they may all be one
    function.
    """

    def __init__(
        self,
        C: FeasibleSet,
        costs: list[Checked],
        sizes: list[int],
        grads: list[Checked] | None,
        jac: Function | None,
        jac_name: str = "jac",
    ) -> None:
        super().__init__(C, jac, jac_name)
        self.blocks = [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes))]
        self.players, self.grads = list(zip(costs, self.blocks)), grads
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        self.lacks = costs[0].name.removesuffix("[0]"), "grad"
        if not grads:
            self.differenced = Differenced(self.lacks[0], self.lines, self.box)

    def f(self, x: Array, y: Array) -> float:
        return self.f_at(x)(y)

    def cost(self, i: int, x: Array, y: Array) -> float:
        cost, own = self.players[i]
        return cost(moved(x, own, y[own]))

    def name_of_cost(self, i: int) -> str:
        return self.players[i][0].name

    def f_at(self, x: Array) -> Callable[[Array], float]:
        now = [(cost, own, cost(x)) for cost, own in self.players]

        def f(y: Array) -> float:
            if y is x:
                return 0.0
            return sum([cost(moved(x, own, y[own])) - before for cost, own, before in now])

        return f

    def grad_x(self, x: Array, y: Array) -> Array:
        if not self.grads:
            return super().grad_x(x, y)
        total, derivative = -self.F(x), self.box.derivative
        for cost, own in self.players if len(self.players) > 1 else ():
            change = derivative(cost, moved(x, own, y[own])) - derivative(cost, x)
            total += moved(change[0], own, 0.0)
        return total

    def grad_y(self, x: Array, y: Array) -> Array:
        if y is x and self.grads and self.grads[0] is self.grads[-1]:
            return self.grads[0](x)  # one call serves all players
        return self.own_gradients(x, y, np.zeros(self.n), range(len(self.players)))

    def grad_y_near(self, x: Array, y: Array, gradient: Array) -> Callable[[Array], Array]:
        """A player's part of ∇ᵧf changes only with that player's part of y."""
        return lambda z: self.own_gradients(x, z, gradient.copy(), set(self.owner[z != y].tolist()))

    def own_gradients(self, x: Array, y: Array, gradient: Array, who: Iterable[int]) -> Array:
        """Fill in the part of ∇ᵧf(x, y) that belongs to these players."""
        if self.grads:
            for i in who:
                own = self.players[i][1]
                gradient[own] = self.grads[i](moved(x, own, y[own]))[own]
            return gradient
        plays = [moved(x, own, y[own]) for _, own in self.players]
        wanted = np.flatnonzero(np.isin(self.owner, list(who)))
        found = differentiate(self.lines_at(plays), y, self.box, self.box.precision, wanted)
        return moved(gradient, wanted, found.slopes[wanted, 0])

    def lines(self, x: Array) -> Lines:
        return self.lines_at([x] * len(self.players))

    def lines_at(self, plays: list[Array]) -> Lines:
        """Each player's cost along that player's variables, through that player's point."""
        owner, costs = self.owner.tolist(), [cost for cost, _ in self.players]
        centre = np.array([cost(play) for cost, play in zip(costs, plays)])
        return Lines(lambda j, t: costs[owner[j]].moved(plays[owner[j]], j, t), centre[owner, None])


class ConvexProgram(Game):
    """A game with one player, whose ``jac`` is the Hessian of the cost."""

    def hess_y(self, x: Array, y: Array, gradient: Array) -> Matrix:
        return self.jac(y) if self.jac else super().hess_y(x, y, gradient)
