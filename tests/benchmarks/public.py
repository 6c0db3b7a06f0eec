"""Problems from public data, which is read from a folder and is no part of this project.

maros-meszaros/  convex QPs of I. Maros and C. Mészáros (1999), as the .mat files of the repository
                 qpsolvers/maros_meszaros_qpbenchmark, and optimal.csv with lines "NAME,value"
sioux-falls/     SiouxFalls_net.tntp and SiouxFalls_trips.tntp, by the Transportation Networks for
                 Research Core Team, from the repository bstabler/TransportationNetworks
"""

import re

import numpy as np
from scipy import sparse
from scipy.io import loadmat
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.csgraph import dijkstra

import eqref


class QP:
    """Minimise x'Px/2 + q'x + r with low <= Ax <= high and bounds."""

    def __init__(self, path, optimum):
        data, self.name, self.optimum = loadmat(path), path.stem, optimum
        self.P = sparse.csr_array(data["P"], dtype=float)
        self.q, self.r = data["q"].ravel().astype(float), float(data["r"].item())
        self.n = n = self.q.size
        low, high = (data[side].ravel().astype(float) for side in "lu")
        low[low < -9e19], high[high > 9e19] = -np.inf, np.inf
        self.A = sparse.csr_array(data["A"], dtype=float)[:-n]
        self.low, self.high, self.lower, self.upper = low[:-n], high[:-n], low[-n:], high[-n:]

    def cost(self, x):
        return x @ (self.P @ x) / 2 + self.q @ x + self.r

    def problem(self):
        return eqref.convex_program(
            self.cost,
            self.n,
            grad=lambda x: self.P @ x + self.q,
            hess=lambda x: self.P,
            constraints=LinearConstraint(self.A, self.low, self.high),
            bounds=Bounds(self.lower, self.upper),
        )

    def error(self, x):
        """The relative error in the published optimal value, or in a constraint if larger."""
        level, size = np.append(self.A @ x, x), np.append(abs(self.A) @ np.abs(x), np.abs(x))
        low, high = np.append(self.low, self.lower), np.append(self.high, self.upper)
        violation = np.max(np.maximum(low - level, level - high) / (1 + size))
        return max(violation, abs(self.cost(x) - self.optimum) / (1 + abs(self.optimum)))


def maros_meszaros(folder):
    lines = (folder / "optimal.csv").read_text().split()
    optima = {name: float(value) for name, value in (line.split(",") for line in lines)}
    return [QP(path, optima[path.stem]) for path in sorted(folder.glob("*.mat"))]


class Traffic:
    """Wardrop's equilibrium, with one variable for each origin and link."""

    def __init__(self, folder):
        text = (folder / "SiouxFalls_net.tntp").read_text()
        links = np.array([row.split()[:7] for row in re.findall(r"^\s+(\d.*);", text, re.M)], float)
        self.tail, self.head = links[:, :2].T.astype(int) - 1
        self.capacity, _, self.free, self.b, self.power = links[:, 2:].T
        text = (folder / "SiouxFalls_trips.tntp").read_text()
        k, m = self.head.max() + 1, len(links)
        self.trips = np.array(re.findall(r":\s+([\d.]+);", text), float).reshape(k, k)
        ends = np.append(self.tail, self.head), np.tile(np.arange(m), 2)
        incidence = sparse.csr_array((np.repeat([1.0, -1.0], m), ends))
        self.rows = sparse.kron(sparse.eye_array(k), incidence, "csr")
        self.total = sparse.kron(np.ones((1, k)), sparse.eye_array(m), "csr")
        self.supply, self.n = (np.diag(self.trips.sum(1)) - self.trips).ravel(), k * m

    def times(self, v):
        return self.free * (1 + self.b * (v / self.capacity) ** self.power)

    def slopes(self, v):
        return self.free * self.b * self.power * v ** (self.power - 1) / self.capacity**self.power

    def hours(self, x):
        return self.times(self.total @ x) @ (self.total @ x)

    def marginal_times(self, v):
        return self.times(v) + v * self.slopes(v)

    def problem(self, link_cap=None, hours_cap=None):
        total = self.total

        def spread(diagonal):
            return total.T @ sparse.diags_array(diagonal) @ total

        constraints = [LinearConstraint(self.rows, self.supply, self.supply)]
        if link_cap:
            constraints.append(LinearConstraint(total, ub=link_cap * self.capacity))
        if hours_cap:
            hours = NonlinearConstraint(
                self.hours,
                -np.inf,
                hours_cap,
                lambda x: self.marginal_times(total @ x) @ total,
                lambda x, w: spread(w[0] * (self.power + 1) * self.slopes(total @ x)),
            )
            constraints.append(hours)
        return eqref.variational_inequality(
            lambda x: self.times(total @ x) @ total,
            self.n,
            jac=lambda x: spread(self.slopes(total @ x)),
            constraints=constraints,
            bounds=(0, None),
        )

    def error(self, x, tolls=0):
        """The share of all cost that shortest paths would save, or of the flow that is lost."""
        v = self.total @ x
        costs = self.times(v) + tolls
        least = np.sum(self.trips * dijkstra(sparse.csr_array((costs, (self.tail, self.head)))))
        lost = np.abs(self.rows @ x - self.supply).max() / self.supply.max()
        return max(abs(1 - least / (costs @ v)), lost)
