"""Each solver as a function that builds its model and returns the function that solves it."""

import daqp
import numpy as np
from scipy import sparse

import eqref


def solve(family, tol):
    problem = family.problem()
    return lambda: _certified(eqref.solve(problem, np.zeros(family.n)))


def solve_from_costs(family, tol):
    game = family.game()
    return lambda: _certified(eqref.solve(game, np.zeros(family.n)))


def _certified(result):
    return result.x if result.success else np.full(result.x.size, np.nan)


def _paper(method):
    def build(family, tol):
        problem, x0 = family.problem(), np.zeros(family.n)
        return lambda: method(problem, x0, alpha=family.alpha, beta=1e-8, tol=tol, maxiter=1000).x

    return build


def contraction(family, tol):
    problem, x0 = family.problem(), np.zeros(family.n)
    return lambda: eqref.projection_contraction(problem, x0, tol=tol).x


def ipopt(family, tol):
    """Minimise the complementarity products subject to the other KKT conditions."""
    import casadi as ca

    def matrix(A):
        return ca.DM(sparse.csc_matrix(A))

    n, m = family.n, len(family.r)
    x, lam, lower, upper = (ca.MX.sym("v", size) for size in (n, m, n, n))
    halves = [matrix(A) @ (x - z) for A, z in zip(family.A, family.z)]
    c = ca.vertcat(*(ca.dot(x - z, half) for z, half in zip(family.z, halves))) - family.r
    stationarity = matrix(family.M) @ x + family.q + family.cubic * x**3 - lower + upper
    stationarity += sum(2 * lam[i] * half for i, half in enumerate(halves))
    products = ca.dot(lower, x - family.low) + ca.dot(upper, family.high - x) - ca.dot(lam, c)
    model = {"x": ca.vertcat(x, lam, lower, upper), "f": products, "g": ca.vertcat(stationarity, c)}
    options = {"tol": tol, "print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}
    solver = ca.nlpsol("kkt", "ipopt", model, {"ipopt": options, "print_time": False})
    data = {
        "x0": np.append(np.zeros(n), np.ones(m + 2 * n)),
        "lbx": np.append(np.full(n, family.low), np.zeros(m + 2 * n)),
        "ubx": np.append(np.full(n, family.high), np.full(m + 2 * n, np.inf)),
        "lbg": np.append(np.zeros(n), np.full(m, -np.inf)),
        "ubg": 0,
    }
    return lambda: solver(**data)["x"].full()[:n, 0]


def daqp_loop(family, tol):
    """Newton's method with no safeguard: each step solves an affine variational inequality."""
    n, m = family.n, len(family.r)

    def run():
        x, dual = np.zeros(n), np.zeros(n + m)
        for _ in range(50):
            matrix = family.jac(x) + family.c_hess(x, dual[n:])
            high = np.append(family.high - x, -family.c(x))
            low = np.append(family.low - x, np.full(m, -np.inf))
            d, _, _, info = daqp.solve(
                matrix, family.F(x), family.c_jac(x), high, low, is_avi=True, dual_start=dual
            )
            x, dual = x + d, info["lam"]
            if np.abs(d).max() <= tol:
                break
        return x

    return run


def extragradient(family, tol):
    """Korpelevich's method with step 0.9 / L, projecting by a CVXPY problem compiled once."""
    import cvxpy as cp

    y, point = cp.Variable(family.n), cp.Parameter(family.n)
    constraints = [y >= family.low, y <= family.high]
    for A, z, r in zip(family.A, family.z, family.r):
        root = sparse.csr_array(np.linalg.cholesky(A).T)
        constraints.append(cp.norm(root @ (y - z)) <= np.sqrt(r))
    projection = cp.Problem(cp.Minimize(cp.sum_squares(y) / 2 - point @ y), constraints)
    step = 0.9 / np.linalg.norm(family.jac(np.full(family.n, family.high)), 2)

    def project(v):
        point.value = v
        projection.solve(cp.SCS, warm_start=True, eps_abs=1e-10, eps_rel=1e-10)
        return y.value

    def run():
        x = np.zeros(family.n)
        for _ in range(2000):
            middle = project(x - step * family.F(x))
            if np.abs(middle - x).max() <= tol * step:
                break
            x = project(x - step * family.F(middle))
        return middle

    project(np.zeros(family.n))
    return run


def nashopt(family, tol):
    """Each solve compiles the KKT residual with JAX; that time is moved to building."""
    import jax
    from nashopt import GNEP

    n = family.n
    game = GNEP(
        [1] * n,
        f=[jax.jit(cost) for cost in family.costs()],
        g=jax.jit(lambda x: family.emission @ x**2 - family.r),
        ng=1,
        lb=np.zeros(n),
        ub=np.full(n, family.high),
        variational=True,
    )

    def run():
        found = game.solve(np.zeros(n), tol=tol, verbose=0)
        run.compiling = found.stats.jax_jit_time
        return np.asarray(found.x)

    return run


SOLVERS = {
    "solve": solve,
    "solve, costs only": solve_from_costs,
    "Algorithm 1": _paper(eqref.algorithm1),
    "Algorithm 2": _paper(eqref.algorithm2),
    "projection and contraction": contraction,
    "DAQP loop": daqp_loop,
    "IPOPT": ipopt,
    "nashopt": nashopt,
    "extragradient": extragradient,
}


def clarabel_qp(qp):
    import clarabel

    rows = sparse.vstack([qp.A, sparse.eye_array(qp.n)], "csr")
    low, high = np.append(qp.low, qp.lower), np.append(qp.high, qp.upper)
    equal = low == high
    above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    data = (
        sparse.csc_matrix(sparse.triu(qp.P)),
        qp.q,
        sparse.csc_matrix(sparse.vstack([rows[equal], rows[above], -rows[below]])),
        np.concatenate([high[equal], high[above], -low[below]]),
        [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())],
    )
    return lambda: np.array(clarabel.DefaultSolver(*data, settings).solve().x)


def ipopt_traffic(traffic):
    """Beckmann's convex program in the same variables, with exact second derivatives."""
    import casadi as ca

    x = ca.SX.sym("x", traffic.n)
    total, rows = (ca.DM(sparse.csc_matrix(A)) for A in (traffic.total, traffic.rows))
    v, power = total @ x, traffic.power
    integrals = v + traffic.b * traffic.capacity / (power + 1) * (v / traffic.capacity) ** (
        power + 1
    )
    model = {"x": x, "f": ca.dot(ca.DM(traffic.free), integrals), "g": rows @ x}
    options = {"print_level": 0, "sb": "yes", "mu_strategy": "adaptive"}
    solver = ca.nlpsol("beckmann", "ipopt", model, {"ipopt": options, "print_time": False})
    data = {"x0": 1, "lbx": 0, "lbg": traffic.supply, "ubg": traffic.supply}
    return lambda: solver(**data)["x"].full()[:, 0]
