"""The array types, and operations that treat dense and sparse matrices alike."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Array | sparse.csr_array

ROUND_OFF = 1e-14  # the relative error that a short sum in double precision may have
TINY = 1e-300  # added to a divisor that may be zero
RUIZ_SWEEPS = 6  # each one halves the logarithm of the imbalance


def is_sparse(matrix: Matrix) -> bool:
    return not isinstance(matrix, np.ndarray)


def dense(matrix: Matrix) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def moved(x: Array, j: int | slice | Indices, value: float | Array) -> Array:
    """Copy x with entry or block j replaced."""
    point = x.copy()
    point[j] = value
    return point


def stack(blocks: Sequence[Matrix], n: int) -> Matrix:
    """Stack rows; the result is sparse if any block is."""
    blocks = [block for block in blocks if block.shape[0]]
    if len(blocks) < 2:
        return blocks[0] if blocks else np.zeros((0, n))
    if any(map(is_sparse, blocks)):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.concatenate(blocks)


def triplets(matrix: Matrix) -> tuple[Indices, Indices, Array]:
    """The rows, columns and values of the entries that are not zero."""
    if not isinstance(matrix, sparse.csr_array):
        matrix = sparse.csr_array(matrix)
    every = np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
    return every.repeat(np.diff(matrix.indptr)), matrix.indices, matrix.data


def scaled(matrix: Matrix, rows: Array, columns: Array | None = None) -> Matrix:
    """diag(rows) @ matrix @ diag(columns), as a new matrix."""
    if isinstance(matrix, np.ndarray):
        result = matrix * rows[:, None]
        return result if columns is None else np.multiply(result, columns, out=result)
    result = sparse.csr_array(matrix, copy=True)
    i, j, values = triplets(result)
    values *= rows[i]
    if columns is not None:
        values *= columns[j]
    return result


def inverse(v: Array) -> Array:
    """1 / v, and 1 where v is zero."""
    return 1 / (v + (v == 0))


def inverse_row_norms(matrix: Matrix, columns: Array) -> Array:
    """The factors that give each row of matrix @ diag(columns) length 1; 1 for a zero row."""
    return inverse(np.sqrt((matrix * matrix) @ (columns * columns)))


def row_maxima(matrix: Matrix, columns: Array) -> Array:
    """The largest entry in each row of |matrix| @ diag(columns)."""
    if isinstance(matrix, np.ndarray):
        return (np.abs(matrix) * columns).max(1, initial=0)
    (i, j, values), maxima = triplets(matrix), np.zeros(matrix.shape[0])
    np.maximum.at(maxima, i, np.abs(values) * columns[j])
    return maxima


def equilibrate(matrix: Matrix, rows: Matrix, unit: Array) -> tuple[Array, Array]:
    """Ruiz's scaling of [[matrix, rows'], [rows, 0]], starting from the variables' ``unit``.

    Returns factors for the variables and for the rows, under which each row and column of that
    matrix has its largest entry near 1.
    """
    n, (i, j, of_matrix), (row, column, of_rows) = unit.size, triplets(matrix), triplets(rows)
    i, j, values = (
        np.append(i, row + n),
        np.append(j, column),
        np.abs(np.append(of_matrix, of_rows)),
    )
    scale = np.append(unit, inverse(row_maxima(rows, unit)))
    for _ in range(RUIZ_SWEEPS):
        entries, maxima = values * scale[i] * scale[j], np.zeros(scale.size)
        np.maximum.at(maxima, i, entries)
        np.maximum.at(maxima, j, entries)
        scale *= np.sqrt(inverse(maxima))
    return scale[:n], scale[n:]


def natural_units(rows: Matrix) -> Array:
    """Units of the variables in which the rows and columns of a matrix are of like size."""
    n = rows.shape[1]
    return equilibrate(sparse.csr_array((n, n)), rows, np.ones(n))[0]
