"""Three families of strongly monotone variational inequalities, with exact derivatives."""

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, lsq_linear

import eqref


class Family:
    """F(x) = M x + q + cubic x³ on a box, with c_i(x) = (x - z_i)' A_i (x - z_i) - r_i."""

    cubic = 0.1

    def F(self, x):
        return self.M @ x + self.q + self.cubic * x * x * x

    def jac(self, x):
        if sparse.issparse(self.M):
            return self.M + sparse.diags_array(3 * self.cubic * x * x)
        jacobian = self.M.copy()
        jacobian.flat[:: x.size + 1] += 3 * self.cubic * x * x
        return jacobian

    def c(self, x):
        return np.array([(x - z) @ (A @ (x - z)) for A, z in zip(self.A, self.z)]) - self.r

    def c_jac(self, x):
        return np.array([2 * (A @ (x - z)) for A, z in zip(self.A, self.z)])

    def c_hess(self, x, weights):
        if sparse.issparse(self.A[0]):
            return 2 * weights[0] * self.A[0]
        return np.tensordot(2 * weights, self.A, 1)

    def problem(self):
        constraint = NonlinearConstraint(self.c, -np.inf, 0, self.c_jac, self.c_hess)
        return eqref.variational_inequality(
            self.F, self.n, jac=self.jac, constraints=constraint, bounds=(self.low, self.high)
        )

    def kkt_error(self, x):
        """The KKT residual by NumPy and SciPy alone, which vouches for a reference solution."""
        force, c, normals = self.F(x), self.c(x) / self.r, self.c_jac(x)
        free, active = (x > self.low + 1e-9) & (x < self.high - 1e-9), c > -1e-9
        fit = lsq_linear(normals[active][:, free].T, -force[free], (0, np.inf), "bvls")
        slope = force + fit.x @ normals[active]
        return max(np.abs(x - np.clip(x - slope, self.low, self.high)).max(), c.max())


class Ellipsoids(Family):
    low, high = -5.0, 5.0

    def __init__(self, n, seed):
        rng, self.n = np.random.default_rng(seed), n
        skew = rng.normal(size=(n, n))
        skew -= skew.T.copy()
        self.M, self.q = np.eye(n) + 2 * skew / np.linalg.norm(skew, 2), 20 * rng.normal(size=n)
        axes = np.linalg.qr(rng.normal(size=(5, n, n)))[0]
        A = (axes * rng.uniform(0.5, 2, (5, 1, n))) @ axes.swapaxes(1, 2)
        self.A, self.r = (A + A.swapaxes(1, 2)) / 2, np.full(5, 6.0 * n)
        self.z = [z * np.sqrt(n / (z @ A @ z)) for A, z in zip(self.A, rng.normal(size=(5, n)))]


class Cournot(Family):
    low, high, cubic = 0.0, 50.0, 0.0

    def __init__(self, n, seed):
        rng, self.n = np.random.default_rng(seed), n
        self.linear, self.square, self.emission = rng.uniform(
            [5, 0.5, 0.5], [15, 1.5, 1.5], (n, 3)
        ).T.copy()
        self.M, self.q = np.diag(1 + self.square) + 1, self.linear - 100
        root = np.linalg.cholesky(self.M)  # without the cap, the game minimises a potential
        uncapped = lsq_linear(root.T, np.linalg.solve(root, -self.q), (0, 50), "bvls").x
        self.A, self.z = np.diag(self.emission)[None], np.zeros((1, n))
        self.r = np.array([0.4 * self.emission @ uncapped**2])

    def costs(self):
        return [
            lambda x, i=i, c=c, d=d: x[i] * (c + d * x[i] / 2 - 100 + x.sum())
            for i, (c, d) in enumerate(zip(self.linear.tolist(), self.square.tolist()))
        ]

    def game(self):
        """The same problem with no derivative at all."""
        return eqref.nash_game(
            self.costs(), 1, constraints=lambda x: self.emission @ x**2 - self.r[0], bounds=(0, 50)
        )


class Chain(Family):
    low, high = -1.0, 1.0

    def __init__(self, n, seed):
        self.n, self.q = n, 5 * np.random.default_rng(seed).normal(size=n)
        self.M = sparse.diags_array([-1.5, 3, -0.5], offsets=[-1, 0, 1], shape=(n, n), format="csr")
        self.A, self.z, self.r = (
            [sparse.eye_array(n, format="csr")],
            np.zeros((1, n)),
            np.array([n / 4]),
        )
