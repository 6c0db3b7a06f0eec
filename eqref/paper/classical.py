"""The classical gap function of the paper's Section 2, whose subproblem is over C itself."""

import math

from numpy.typing import ArrayLike

from ..errors import in_range
from ..model.problem import Problem
from ..numerics.minimise import minimise
from .gap import gap
from .objective import GivenAuxiliary, Objective, as_auxiliary
from .subproblem import Gap, as_gap

ACCURACY = 1e-7  # of Newton's method on top of a conic solver, which has no more digits


def classical_gap(
    problem: Problem, x: ArrayLike, *, alpha: float = 1.0, h: GivenAuxiliary = None
) -> Gap:
    """The classical gap function -min {f(x, y) + α h(x, y) : y in C}, for comparison with `gap`.

    C must be one that CVXPY can express: each c_i is a CVXPY constraint or a quadratic function,
    which is recognised from its values. A variational inequality takes one conic solve, and also
    allows ``alpha=0``; any other f takes one for each Newton step. The value is good to about
    1e-8 and y to about 1e-5.

    >>> eqref.classical_gap(eqref.examples.shifted_example(), [0, 0], alpha=0).y.round(3)
    array([0.745, 0.667])

    Returns
    -------
    Gap
    """
    from ..model.conic import conic_solver  # which imports CVXPY

    model = problem.model
    is_one_solve = model.is_linear_in_y and h is None
    in_range("alpha", alpha, 0, math.inf, "[)" if is_one_solve else "()")
    if alpha > 0 and not model.C.curved:  # with no nonlinear constraint, C = D = P(x)
        return gap(problem, x, alpha=alpha, h=h)
    x = model.C.point(x)
    c, quadratic_step = model.C.c(x), conic_solver(model.C).step
    if is_one_solve:
        force = model.F(x)
        step = quadratic_step(float(alpha), force, x)
        return as_gap(x, c, model.box.clip(x + step.d), (force + alpha * step.d / 2) @ step.d, step)
    objective = Objective(model, x, alpha, as_auxiliary(model, h))
    y, step = minimise(objective, x, model.box, quadratic_step, ACCURACY)
    return as_gap(x, c, y, objective.value(y), step)
