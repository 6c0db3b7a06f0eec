"""Values and derivatives of a CVXPY expression. Its ``.grad`` is checked against its ``.value``."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from ..numerics.linalg import Array, Matrix
from .functions import Checked, Space

ON_THE_EDGE = 1e-12  # a domain that is violated by less than this holds, up to round-off
AGREEMENT = 1e-6  # between .grad and differences of .value; a wrong one is off by far more
TEST_REACHES = 0.5, 1.0, 3.0, 10.0, 100.0  # in units, of the samples that look for the domain


class Expression:
    """A vector expression in one vector variable, as a function of x."""

    def __init__(self, name: str, vector: cp.Expression, variable: cp.Variable, box: Space) -> None:
        self.name, self.vector, self.variable, self.box = name, vector, variable, box
        self.domain = [] if vector.is_pwl() else vector.domain
        self.has_gradient = self._gradient_is_right()

    def __call__(self, x: Array) -> Array:
        self.variable.save_value(x)
        with np.errstate(all="ignore"):
            if not all(np.max(limit.violation()) <= ON_THE_EDGE for limit in self.domain):
                return np.full(self.vector.size, np.nan)  # CVXPY would give 1 / x for x < 0
            return np.array(self.vector.value, dtype=float)

    def jacobian(self, x: Array) -> Matrix:
        """CVXPY's, or by differences where it has none, as at the kink of a norm."""
        jacobian = _cvxpy_jacobian(self.vector, self.variable, x) if self.has_gradient else None
        if jacobian is None:
            return self.box.derivative(Checked(self.name, self, None, self.box), x)
        return jacobian

    def _gradient_is_right(self) -> bool:
        """Compare along one random direction, at the first sample within the domain."""
        box, rng = self.box, np.random.default_rng(0)
        for reach in TEST_REACHES:
            x = box.sample(rng, box.start(), reach)
            y = box.sample(rng, x, box.precision.probe)
            before, after = self(x), self(y)
            if np.isfinite([before, after]).all():
                jacobian = _cvxpy_jacobian(self.vector, self.variable, (x + y) / 2)
                return jacobian is not None and _predicts(jacobian, y - x, before, after)
        return False


@np.errstate(invalid="ignore")  # an infinite constant is refused by name afterwards
def coefficients(affine: cp.Expression, variable: cp.Variable) -> tuple[Matrix, Array]:
    """A and b of A x + b. If ``.grad`` fails or is wrong, A is read off the values."""
    vector, n = cp.vec(affine, order="C"), variable.size

    def value(x: Array) -> Array:
        variable.save_value(x)
        return np.array(vector.value, dtype=float)

    origin, x = np.zeros(n), np.random.default_rng(0).uniform(1, 2, n)
    A, b = _cvxpy_jacobian(vector, variable, origin), value(origin)
    if A is None or not _predicts(A, x, b, value(x)):
        A = sparse.vstack([sparse.csr_array([value(np.eye(1, n, j)[0]) - b]) for j in range(n)]).T
    return A, b


def _predicts(jacobian: Matrix, step: Array, before: Array, after: Array) -> bool:
    size = abs(jacobian) @ np.abs(step) + AGREEMENT * np.abs(before)
    return bool((np.abs(after - before - jacobian @ step) <= AGREEMENT * size).all())


def _cvxpy_jacobian(vector: cp.Expression, variable: cp.Variable, x: Array) -> Matrix | None:
    variable.save_value(x)
    try:
        with np.errstate(all="ignore"):
            gradient = vector.grad.get(variable, np.zeros((x.size, vector.size)))
        if gradient is None or not np.isfinite(np.sum(abs(gradient))):
            return None
        return gradient.T if sparse.issparse(gradient) else np.reshape(gradient, (x.size, -1)).T
    except Exception:  # an atom without a gradient fails in whatever way NumPy happens to
        return None
