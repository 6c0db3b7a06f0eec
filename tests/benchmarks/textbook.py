"""Models of first courses, as their users type them: no derivatives, no start, natural units.

Each family draws a `Case`, whose test of an answer comes from first-order conditions by hand.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, brentq, fixed_point, minimize
from scipy.special import softmax, xlogy

import eqref


class Case(NamedTuple):
    """``cost(x, i)`` is that of player i, who has ``size`` variables."""

    cost: Callable
    players: int
    size: int
    is_right: Callable
    rows: tuple = ()
    low: object = 0
    high: object = np.inf

    def problem(self):
        region = {"constraints": self.rows, "bounds": Bounds(self.low, self.high)}
        if self.players == 1:
            return eqref.convex_program(lambda x: self.cost(x, 0), self.size, **region)
        costs = [lambda x, i=i: self.cost(x, i) for i in range(self.players)]
        return eqref.nash_game(costs, self.size, **region)

    def reply(self, x, i, nudge=0.0):
        """x with player i's part replaced by SLSQP's best reply."""
        own = np.arange(x.size) // self.size == i
        low, high = (np.broadcast_to(side, x.size)[own] for side in (self.low, self.high))
        rows = []
        for row in self.rows:
            mine, rest = row.A[:, own].any(1), row.A[:, ~own] @ x[~own]
            limits = (row.lb - rest)[mine], (row.ub - rest)[mine]
            rows.append(LinearConstraint(row.A[mine][:, own], *limits))

        def play(part):
            y = x.copy()
            y[own] = part
            return y

        found = minimize(
            lambda part: self.cost(play(part), i),
            np.clip(x[own] + nudge, low, high),
            method="SLSQP",
            bounds=Bounds(low, high),
            constraints=rows,
            options={"ftol": 1e-14, "maxiter": 300},
        )
        return play(found.x)

    def sweeps(self, most=100):
        """The peer: SLSQP for one player, and for several its half-damped replies in turn."""
        x = np.clip(np.ones(self.players * self.size), self.low, self.high)
        if self.players == 1:
            return self.reply(x, 0)
        for _ in range(most):
            before = x
            for i in range(self.players):
                x = (x + self.reply(x, i)) / 2
            if np.allclose(x, before, rtol=1e-7, atol=1e-9):
                break
        return x


def close_to(answer):
    return lambda x: np.abs(x - answer).max() <= 1e-4 * np.abs(answer).max()


def consumer(rng):
    """Cobb-Douglas tastes: each good gets its own share of the income."""
    goods, income = rng.integers(2, 6), 10 ** rng.uniform(0, 4.5)
    shares, prices = rng.dirichlet(np.full(goods, 4)), rng.uniform(0.5, 25, goods)
    budget, demand = LinearConstraint(prices, ub=income), shares * income / prices
    return Case(lambda x, _: -np.prod(x**shares), 1, goods, close_to(demand), (budget,))


def firm(rng):
    """Cobb-Douglas output: each input is paid its own share of the revenue."""
    shares, wages, price = rng.uniform(0.15, 0.4, 2), rng.uniform(0.5, 5, 2), rng.uniform(2, 100)
    revenue = (price * np.prod((shares / wages) ** shares)) ** (1 / (1 - shares.sum()))
    inputs = shares * revenue / wages
    return Case(lambda x, _: wages @ x - price * np.prod(x**shares), 1, 2, close_to(inputs))


def public_good(rng):
    """Each gives until the private good equals the sum of the gifts."""
    people, income = rng.integers(2, 6), 10 ** rng.uniform(0, 4)
    budgets = LinearConstraint(np.repeat(np.eye(people), 2, axis=1), ub=income)
    gift = income / (people + 1)

    def cost(x, i):
        private, gifts = x.reshape(-1, 2).T
        return -np.sqrt(private[i] * gifts.sum())

    return Case(cost, people, 2, close_to(np.tile([income - gift, gift], people)), (budgets,))


def logit_prices(rng):
    """A firm's markup is 1 / (sensitivity · (1 - its share))."""
    firms, sensitivity = rng.integers(2, 6), rng.uniform(0.05, 0.3)
    costs, appeal = rng.uniform(5, 40, firms), rng.uniform(0, 3, firms)

    def shares(markups):
        return softmax(np.append(appeal - sensitivity * markups, 0))[:-1]

    markups = fixed_point(
        lambda m: (m + 1 / (sensitivity * (1 - shares(m)))) / 2, 0 * costs, method="iteration"
    )

    def cost(prices, i):
        return -5000 * (prices - costs)[i] * shares(prices - costs)[i]

    return Case(cost, firms, 1, close_to(costs + markups))


def queues(rng):
    """Two users route over three M/M/1 links, and use only those of least marginal delay."""
    rates = rng.uniform(5, 100, 3)
    demands = rng.uniform(0.2, 0.45, 2) * rates.sum()
    sent = LinearConstraint(np.repeat(np.eye(2), 3, axis=1), demands, demands)
    stable = LinearConstraint(np.hstack([np.eye(3)] * 2), ub=0.99 * rates)

    def cost(x, i):
        return np.sum(x.reshape(2, 3)[i] / (rates - x[:3] - x[3:]))

    def is_right(x):
        flows, idle = x.reshape(2, 3), rates - x[:3] - x[3:]
        marginal = (idle + flows) / idle**2
        least = demands * marginal.min(1)
        is_sent = idle.min() > 0 and np.allclose(flows.sum(1), demands)
        return is_sent and np.allclose((flows * marginal).sum(1), least, rtol=1e-5, atol=0)

    return Case(cost, 2, 3, is_right, (sent, stable))


def savings(rng):
    """The utility 1 - 1/c: consumption grows by the root of patience times interest."""
    years, wealth, patience = np.arange(10), 10 ** rng.uniform(3, 5.7), rng.uniform(0.92, 0.99)
    prices, growth = 1.04**-years, np.sqrt(patience * 1.04) ** years
    budget, path = LinearConstraint(prices, ub=wealth), wealth * growth / (prices @ growth)
    return Case(lambda c, _: -(patience**years) @ (1 - 1 / c), 1, 10, close_to(path), (budget,), 1)


def entropy_game(rng):
    """A matrix game with entropy terms, in which each plays the softmax of the payoffs."""
    moves, temperature = rng.choice([10, 20, 30]), 0.05
    A = rng.normal(size=(moves, moves))
    simplices = LinearConstraint(np.repeat(np.eye(2), moves, axis=1), 1, 1)

    def cost(x, i):
        u, v = mixes = x.reshape(2, -1)
        return (1, -1)[i] * u @ A @ v + temperature * xlogy(mixes[i], mixes[i]).sum()

    def is_right(x):
        u, v = x.reshape(2, -1)
        return np.allclose([u, v], softmax(np.array([-A @ v, u @ A]) / temperature, 1), atol=1e-4)

    return Case(cost, 2, moves, is_right, (simplices,), 0, 1)


def crossing(rng):
    """Two cars near a junction pay for closeness. It is not convex, so local replies judge."""
    fear, distances = rng.uniform(50, 400), np.array([[24], [24 + rng.uniform(0, 6)]])
    integral = 0.4 * np.triu(np.ones((12, 12)))

    def cost(x, i):
        speedups = x.reshape(2, 12) @ integral
        left = distances - (10 + speedups) @ integral
        effort = np.sum(x.reshape(2, 12)[i] ** 2 + speedups[i] ** 2)
        return effort + fear * np.exp(-(left[0] ** 2 + left[1] ** 2) / 50).sum()

    def is_right(x):
        return all(cost(x, i) - cost(case.reply(x, i, 0.01), i) < 1e-3 for i in (0, 1))

    return (case := Case(cost, 2, 12, is_right, (), -4, 3))


def contest(rng):
    """Tullock's: with the total effort X, a player who values the prize at v spends X - X²/v."""
    values = 10 ** rng.uniform(1, 6) * rng.uniform(0.3, 1, rng.integers(2, 7))
    total = brentq(lambda X: np.maximum(1 - X / values, 0).sum() - 1, 0, values.max())
    efforts = total * np.maximum(1 - total / values, 0)
    return Case(lambda x, i: x[i] * (1 - values[i] / x.sum()), values.size, 1, close_to(efforts))


def cournot(rng):
    """Isoelastic demand: below capacity, a firm's share is the elasticity times its margin."""
    firms, size, elasticity = rng.integers(2, 7), 10 ** rng.uniform(1, 7), rng.uniform(0.8, 2.5)
    costs, capacities = rng.uniform(0.2, 0.8, firms), size * rng.uniform(0.1, 1, firms)

    def price(total):
        return (size / total) ** (1 / elasticity)

    def shares(total):
        return np.clip(elasticity * (1 - costs / price(total)), 0, capacities / total)

    total = brentq(lambda total: shares(total).sum() - 1, size / 1e4, size * 1e2)

    def cost(q, i):
        return 100 * q[i] * (costs[i] - price(q.sum()))

    return Case(cost, firms, 1, close_to(total * shares(total)), (), 0, capacities)


FAMILIES = {
    "Cobb-Douglas consumer": consumer,
    "Cobb-Douglas firm": firm,
    "public good": public_good,
    "logit prices": logit_prices,
    "queues": queues,
    "savings": savings,
    "entropy game": entropy_game,
    "two cars": crossing,
    "contest": contest,
    "isoelastic Cournot": cournot,
}
