"""The linear systems of Newton's method on KKT equations."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from ..errors import EqrefError
from .clock import time_left
from .linalg import ROUND_OFF, TINY, Array, Matrix, dense, triplets

# A shift of the diagonal keeps the matrix regular when rows repeat or solutions are not isolated.
SHIFT = 1e-13  # just above round-off, for an LU that pivots
SHIFT_WITHOUT_PIVOTS = 1e-9  # near its square root, since then any order of elimination is stable
REFINEMENTS = 8  # at most; they take the shift out again
LEAST_GAIN = 0.5  # of the squared error; an error that falls less is round-off, or has no cure
PIVOT_THRESHOLD = 0.01  # the usual compromise between a stable sparse LU and a small one
SMALL = 150  # up to this size a dense LU is the quicker one
DENSE_SHARE = 0.15  # and above it, if this share of the entries is not zero
CROWDED = 10  # a row is dense if it has CROWDED √size entries, the rule of AMD orderings

Solver: TypeAlias = Callable[[Array], Array]


class Saddle:
    """The system (matrix + diag(stiffness)) u + rows' v = top, rows u - diag(give) v = bottom.

    ``scale`` has a factor for each u and each v, under which ``matrix`` and ``rows`` have entries
    of about 1. The two diagonals may be of any size. The system may be singular.

    Pivoting fills a sparse LU in and makes it several times slower, so a sparse system is first
    factored without.
    """

    def __init__(
        self,
        matrix: Matrix,
        rows: Matrix,
        scale: Array,
        stiffness: Array | float = 0,
        give: Array | float = 0,
    ) -> None:
        time_left()
        n, size = rows.shape[1], scale.size
        is_dense = size <= SMALL or _entries(matrix) + 2 * _entries(rows) > DENSE_SHARE * size**2
        diagonal = scale * scale
        diagonal[:n] *= stiffness
        diagonal[n:] *= -give
        shrink = 1 / np.maximum(np.abs(diagonal), 1)
        self.n, self.scale = n, scale * np.sqrt(shrink)
        self.shrink = np.concatenate([shrink[:n], -shrink[n:]])
        self.parts = matrix, rows, self.scale
        self.diagonal, self.is_dense = diagonal * shrink, is_dense
        self._factor(pivoting=is_dense)

    def _factor(self, pivoting: bool) -> None:
        time_left()
        self.pivoting = pivoting
        self.shift = (SHIFT if pivoting else SHIFT_WITHOUT_PIVOTS) * self.shrink
        assemble = _dense_whole if self.is_dense else _sparse_whole
        self.whole = assemble(*self.parts, self.diagonal + self.shift)
        self.shifted = _dense_lu(self.whole) if self.is_dense else _sparse_lu(self.whole, pivoting)

    def solve(self, top: Array, bottom: Array, accuracy: float = math.inf) -> tuple[Array, Array]:
        """u and v. Pivoting comes in if the relative error is above ``accuracy`` without it."""
        right = self.scale * np.concatenate([top, bottom])
        size = np.abs(right).max(initial=TINY)
        solution, error = self._refined(right / size)
        if not (error <= accuracy or self.pivoting):
            self._factor(pivoting=True)
            solution, error = self._refined(right / size)
        if not math.isfinite(error):
            raise EqrefError("The Newton matrix is singular")
        solution *= size * self.scale
        return solution[: self.n], solution[self.n :]

    @np.errstate(all="ignore")
    def _refined(self, right: Array) -> tuple[Array, float]:
        """Solve with the shift, then refine. As in GMRES, each round leaves the least error."""
        solution = self.shifted(right)
        rest, earlier = right - self._times(solution), list[tuple[Array, Array]]()
        while (error := rest @ rest) > ROUND_OFF**2 and len(earlier) < REFINEMENTS:
            effect = self._times(change := self.shifted(rest))
            for other_change, other_effect in earlier:
                overlap = effect @ other_effect
                change, effect = change - overlap * other_change, effect - overlap * other_effect
            length = math.sqrt(effect @ effect) + TINY
            gain = effect @ rest / length
            if not gain**2 > LEAST_GAIN * error:
                break
            earlier.append((change / length, effect / length))
            solution, rest = solution + gain / length * change, rest - gain / length * effect
        return solution, math.sqrt(error)

    def _times(self, v: Array) -> Array:
        return self.whole @ v - self.shift * v


def _entries(matrix: Matrix) -> int:
    return int(np.count_nonzero(matrix)) if isinstance(matrix, np.ndarray) else matrix.nnz


def _dense_whole(matrix: Matrix, rows: Matrix, scale: Array, diagonal: Array) -> Array:
    n, whole = rows.shape[1], np.zeros((scale.size, scale.size))
    whole[:n, :n], whole[n:, :n] = dense(matrix), dense(rows)
    whole[:n, n:] = whole[n:, :n].T
    whole *= scale
    whole *= scale[:, None]
    whole.ravel()[:: scale.size + 1] += diagonal
    return whole


def _sparse_whole(matrix: Matrix, rows: Matrix, scale: Array, diagonal: Array) -> sparse.csc_array:
    (i, j, of_matrix), (row, column, of_rows) = triplets(matrix), triplets(rows)
    row, every = row + rows.shape[1], np.arange(scale.size, dtype=row.dtype)
    i, j = np.concatenate([i, row, column]), np.concatenate([j, column, row])
    values = np.concatenate([of_matrix, of_rows, of_rows]) * scale[i] * scale[j]
    entries = np.append(values, diagonal), (np.append(i, every), np.append(j, every))
    return sparse.csc_array(entries, shape=(scale.size, scale.size))


def _dense_lu(matrix: Array) -> Solver:
    if not matrix.size:
        return lambda right: right
    factors, pivots, _ = dgetrf(matrix.T)  # LAPACK reads by columns, so this saves a transposition
    return lambda right: dgetrs(factors, pivots, right, trans=1)[0]


def _sparse_lu(matrix: sparse.csc_array, pivoting: bool) -> Solver:
    """Factor without the dense rows, which make the ordering slow, then add them as a border."""
    size = matrix.shape[0]
    counts = np.maximum(np.diff(matrix.indptr), np.bincount(matrix.indices, minlength=size))
    is_border = counts > CROWDED * math.sqrt(size)
    if not is_border.any():
        return _superlu(matrix, pivoting)
    core, border = np.flatnonzero(~is_border), np.flatnonzero(is_border)
    left, right = matrix[:, core], matrix[:, border].toarray()
    solve_core, below = _superlu(left[core], pivoting), left[border].toarray()
    across = solve_core(right[core])
    solve_border = _dense_lu(right[border] - below @ across)

    def solve(vector: Array) -> Array:
        solution, partial = np.zeros(size), solve_core(vector[core])
        solution[border] = solve_border(vector[border] - below @ partial)
        solution[core] = partial - across @ solution[border]
        return solution

    return solve


def _superlu(matrix: sparse.csc_array, pivoting: bool) -> Solver:
    order, threshold = ("COLAMD", PIVOT_THRESHOLD) if pivoting else ("MMD_AT_PLUS_A", 0)
    options = {"SymmetricMode": not pivoting}
    try:  # small supernodes suit matrices as thin as those of networks
        return splu(matrix, order, threshold, relax=1, panel_size=4, options=options).solve
    except RuntimeError:
        raise EqrefError("The Newton matrix is singular") from None
