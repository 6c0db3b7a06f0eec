"""Models as a researcher first writes them: costs and constraints, and no derivative at all."""

import numpy as np
from scipy.optimize import LinearConstraint

import eqref

from .families import Cournot


def _zero_sum(k, temperature):
    A = np.random.default_rng(0).normal(size=(k, k))

    def entropy(u):
        return temperature * u @ np.log(u) if temperature else 0

    def error(x):
        """What the two players could gain, from their best responses in closed form."""
        u, v = x[:k], x[k:]
        if not temperature:
            return (u @ A).max() - (A @ v).min()
        best = temperature * np.logaddexp.reduce([u @ A / temperature, -A @ v / temperature], 1)
        return best.sum() + entropy(u) + entropy(v)

    game = eqref.saddle_point(
        lambda u, v: u @ A @ v + entropy(u) - entropy(v),
        k,
        constraints=LinearConstraint(np.kron(np.eye(2), np.ones(k)), 1, 1),
        bounds=(0, 1),
    )
    return game, error


def matrix_game():
    return _zero_sum(100, 0)


def entropy_game():
    return _zero_sum(30, 0.1)


def market():
    """Ten firms sell in 30 periods at an isoelastic price, under 70 nonlinear limits.

    Each firm has a cap on its emissions, each period one on its fumes, and each of 30 lines one
    on the square of a flow that depends on every variable.
    """
    rng = np.random.default_rng(0)
    linear, square = rng.uniform(5, 15, (10, 1)), rng.uniform(0.5, 1.5, (10, 1))
    demand, dirt = rng.uniform(300, 600, 30), rng.uniform(0.5, 1.5, (10, 1))
    lines = rng.uniform(0, 1, (30, 300)) ** 4

    def cost(x, i):
        q = x.reshape(10, 30)
        return q[i] @ (linear[i] + square[i] * q[i] / 2 - demand / np.sqrt(q.sum(0)))

    def limits(x):
        q = x.reshape(10, 30)
        fumes = np.sqrt((dirt * q * q).sum(0))
        return np.concatenate([(dirt * q**1.5).sum(1) - 2400, fumes - 64, (lines @ x) ** 2 - 1.5e6])

    def error(x):
        """The certificate of the same game with its exact gradient, which is derived by hand."""

        def grad(x):
            q = x.reshape(10, 30)
            return linear + square * q - demand / np.sqrt(q.sum(0)) * (1 - q / (2 * q.sum(0)))

        exact = eqref.variational_inequality(grad, 300, constraints=limits, bounds=(0.1, 100))
        return eqref.certify(exact, x).kkt_residual

    costs = [lambda x, i=i: cost(x, i) for i in range(10)]
    return eqref.nash_game(costs, 30, constraints=limits, bounds=(0.1, 100)), error


def links():
    """A chain of 100 links, each at most 1 long, hangs from the origin."""
    problem = eqref.convex_program(
        lambda x: 0.3 * x.sum(), 100, constraints=lambda x: np.diff(x, prepend=0) ** 2 - 1
    )
    return problem, lambda x: np.abs(x + np.arange(1, 101)).max()


def fifty_firms():
    family = Cournot(50, 0)
    return family.game(), family.kkt_error


MODELS = {
    "matrix game, 100 × 100": matrix_game,
    "game with entropy terms, 30 × 30": entropy_game,
    "market, 70 nonlinear constraints": market,
    "chain of 100 links": links,
    "Cournot, 50 firms": fifty_firms,
}
