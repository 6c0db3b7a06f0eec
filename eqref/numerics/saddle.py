"""The linear systems of Newton's method on KKT equations."""

import math

import numpy as np
from scipy import sparse

from ..errors import EqrefError
from .linalg import ROUND_OFF, TINY, Array, Matrix, dense, triplets
from .lu import SINGULAR, SparseLU, dense_lu

# A shift of the diagonal keeps the matrix regular when rows repeat or solutions are not isolated.
SHIFT = 1e-13  # just above round-off, for an LU that pivots
SHIFT_WITHOUT_PIVOTS = 1e-9  # near its square root, since then any order of elimination is stable
REFINEMENTS = 8  # at most; they take the shift out again
LEAST_GAIN = 0.5  # of the squared error; an error that falls less is round-off, or has no cure
SMALL = 150  # up to this size a dense LU is the quicker one
DENSE_SHARE = 0.15  # and above it, if this share of the entries is stored


class Saddle:
    """The system (matrix + diag(primal)) u + rows' v = top, rows u - diag(dual) v = bottom.

    ``scale`` has a factor for each u and each v, under which ``matrix`` and ``rows`` have entries
    of about 1. The two diagonals may be of any size. The system may be singular. A sequence of
    systems should share one ``lu``.
    """

    def __init__(
        self,
        matrix: Matrix,
        rows: Matrix,
        scale: Array,
        primal: Array | float = 0,
        dual: Array | float = 0,
        lu: SparseLU | None = None,
    ) -> None:
        n, size = rows.shape[1], scale.size
        is_dense = size <= SMALL or matrix.size + 2 * rows.size > DENSE_SHARE * size**2
        diagonal = scale * scale
        diagonal[:n] *= primal
        diagonal[n:] *= -dual
        shrink = 1 / np.maximum(np.abs(diagonal), 1)
        self.n, self.scale = n, scale * np.sqrt(shrink)
        self.shrink = np.concatenate([shrink[:n], -shrink[n:]])
        self.parts = matrix, rows, self.scale
        self.diagonal, self.is_dense = diagonal * shrink, is_dense
        self.lu = lu or SparseLU()
        self._factor()

    def _factor(self) -> None:
        self.pivots = self.is_dense or self.lu.pivoting
        self.shift = (SHIFT if self.pivots else SHIFT_WITHOUT_PIVOTS) * self.shrink
        assemble = _dense_whole if self.is_dense else _sparse_whole
        self.whole = assemble(*self.parts, self.diagonal + self.shift)
        self.shifted = dense_lu(self.whole) if self.is_dense else self.lu(self.whole)

    def solve(self, top: Array, bottom: Array, accuracy: float = math.inf) -> tuple[Array, Array]:
        """u and v. Pivoting comes in if the relative error is above ``accuracy`` without it."""
        right = self.scale * np.concatenate([top, bottom])
        size = np.abs(right).max(initial=TINY)
        solution, error = self._refined(right / size)
        if not (error <= accuracy or self.pivots):
            self.lu.pivoting = True
            self._factor()
            solution, error = self._refined(right / size)
        if not math.isfinite(error):
            raise EqrefError(SINGULAR)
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
