"""Linear algebra that treats dense and sparse matrices alike."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv
from scipy.sparse.linalg import splu

from .inputs import Array, EqrefError, Matrix


def is_sparse(matrix: Matrix) -> bool:
    return not isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if is_sparse(matrix) else matrix


def stack(blocks: Sequence[Matrix], n: int) -> Matrix:
    """Stack rows; the result is sparse if any block is."""
    blocks = [block for block in blocks if block.shape[0]]
    if len(blocks) < 2:
        return blocks[0] if blocks else np.zeros((0, n))
    if any(map(is_sparse, blocks)):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.concatenate(blocks)


def scaled(matrix: Matrix, rows: Array, columns: Array | None = None) -> Matrix:
    """diag(rows) @ matrix @ diag(columns), as a new matrix."""
    if is_sparse(matrix):
        result = sparse.csr_array(matrix, copy=True)
        result.data *= np.repeat(rows, np.diff(result.indptr))
        if columns is not None:
            result.data *= columns[result.indices]
        return result
    result = matrix * rows[:, None]
    if columns is not None:
        result *= columns
    return result


def inverse_row_norms(matrix: Matrix, columns: Array) -> Array:
    """The factors that give each row of matrix @ diag(columns) length 1; 1 for a zero row."""
    norms = np.sqrt((matrix * matrix) @ (columns * columns))
    return 1 / (norms + (norms == 0))


def solve_saddle(
    matrix: Matrix, shift: Array, rows: Matrix, slack: Array, top: Array, bottom: Array
) -> tuple[Array, Array]:
    """Solve (matrix + diag(shift)) u + rows' v = top and rows u - diag(slack) v = bottom."""
    n, k = top.size, bottom.size
    right = np.concatenate([top, bottom])
    if not right.size:
        return top, bottom
    if is_sparse(matrix):
        solution = _solve_sparse(matrix + sparse.diags_array(shift), rows, slack, right)
    else:
        whole = np.zeros((n + k, n + k), order="F")
        whole[:n, :n], whole[n:, :n] = matrix, dense(rows)
        whole[:n, n:] = whole[n:, :n].T
        whole[np.diag_indices(n + k)] += np.concatenate([shift, -slack])
        solution = _solve_dense(whole, right)
    if not np.isfinite(solution).all():
        raise EqrefError("The Newton matrix is singular")
    return solution[:n], solution[n:]


def _solve_dense(matrix: Array, right: Array) -> Array:
    *_, solution, singular = dgesv(matrix, right, overwrite_a=True)
    return np.full(right.size, np.nan) if singular else solution


def _solve_sparse(matrix: Matrix, rows: Matrix, slack: Array, right: Array) -> Array:
    """Factor without the dense rows, which would fill the factors, then add them as a border."""
    n, rows = matrix.shape[0], sparse.csr_array(rows)
    whole = sparse.block_array([[matrix, rows.T], [rows, sparse.diags_array(-slack)]], format="csr")
    counts = np.maximum(np.diff(whole.indptr), np.bincount(whole.indices, minlength=right.size))
    is_border = counts > max(50, 5 * np.sqrt(n))
    core, border = np.flatnonzero(~is_border), np.flatnonzero(is_border)
    upper, lower = whole[core], whole[border]
    try:
        factors = splu(upper[:, core].tocsc())
    except RuntimeError:
        return np.full(right.size, np.nan)
    if not border.size:
        return factors.solve(right)
    across, below = factors.solve(upper[:, border].toarray()), lower[:, core]
    schur = lower[:, border].toarray() - below @ across
    solution = np.zeros(right.size)
    for _ in range(2):  # the second pass repairs the digits that a nearly singular core loses
        rest = right - whole @ solution
        partial = factors.solve(rest[core])
        tail = _solve_dense(schur.copy(), rest[border] - below @ partial)
        solution[core] += partial - across @ tail
        solution[border] += tail
    return solution
