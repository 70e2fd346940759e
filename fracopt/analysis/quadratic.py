"""Square roots of positive semidefinite matrices, kept sparse where that is possible."""

import contextlib
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from fracopt.analysis.circuit import Refusal
from fracopt.analysis.operands import dense
from fracopt.analysis.rows import Rows
from fracopt.tolerances import CLEARLY_POSITIVE, EPSILON, ROUNDING, SOLVER_NOISE

_LARGEST_DENSE = 1500
# A matrix with fewer digits than this was typed that way, not rounded.
_FEWEST_DIGITS = 3


class Indefinite(Refusal):
    """A matrix has negative eigenvalues that rounding does not explain."""


def square_root(matrix: Any, declared: bool) -> tuple[Any, float]:
    """A real L with L'L equal to the symmetric part of a real matrix, and what that ignores.

    Negative eigenvalues are raised to 0 if the user `declared` the matrix semidefinite, or if
    the rounding of its entries explains them. The number is the least of those, relatively.
    """
    stored, matrix = matrix, (matrix + matrix.T) / 2
    # The variance of a constant comes out as the square of a rounding error, and means 0.
    sizes = np.abs(matrix.diagonal())
    dust = (sizes > 0) & (sizes <= (ROUNDING / 10) ** 2 * sizes.max())
    if dust.any() and abs(sp.csr_array(matrix)[dust]).max() <= ROUNDING / 10 * sizes.max():
        matrix = sp.diags_array(1.0 - dust) @ matrix @ sp.diags_array(1.0 - dust)
    n = matrix.shape[0]
    entries = matrix.nnz if sp.issparse(matrix) else np.count_nonzero(matrix)
    factor = _dominant_root(sp.coo_array(matrix)) if entries <= n * max(21, n // 10) else None
    if factor is None and sp.issparse(matrix) and matrix.shape[0] > _LARGEST_DENSE:
        factor = _cholesky_root(sp.csc_array(matrix))
    if factor is None:
        return _spectral_root(dense(matrix), None if declared else stored)
    return factor.to_csr(n), 0.0


def _dominant_root(matrix: sp.coo_array) -> Rows | None:
    """One row per off-diagonal pair, for sparse matrices such as Laplacians and diagonals."""
    n = matrix.shape[0]
    upper = matrix.row < matrix.col
    i, j, entry = matrix.row[upper], matrix.col[upper], matrix.data[upper]
    size, diagonal = np.abs(entry), matrix.diagonal()
    surplus = diagonal - np.bincount(i, size, n) - np.bincount(j, size, n)
    surplus[np.abs(surplus) <= ROUNDING / 10 * np.abs(diagonal)] = 0
    if (surplus < 0).any():
        return None
    pairs = Rows.unit(i) + Rows.unit(j).scaled(np.sign(entry))
    alone = np.flatnonzero(surplus)
    return Rows.stack([pairs.scaled(np.sqrt(size)), Rows.unit(alone).scaled(surplus[alone] ** 0.5)])


def _cholesky_root(matrix: sp.csc_array) -> Rows | None:
    """Without pivoting, LU of a definite matrix is LDL'."""
    try:
        lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # singular: the eigenvalues will tell whether it is semidefinite
        return None
    pivots = lu.U.diagonal()
    if (lu.perm_r != lu.perm_c).any() or (pivots <= 0).any():
        return None
    return Rows.from_matrix(lu.U[:, lu.perm_c]).scaled(pivots**-0.5)


def _spectral_root(matrix: np.ndarray, stored: Any) -> tuple[np.ndarray, float]:
    """`stored` is the matrix as given, or None if its negative eigenvalues need no excuse."""
    # A unit diagonal lets one tolerance serve variables of very different sizes.
    units = np.sqrt(np.abs(matrix.diagonal()))
    units[units == 0] = units.max() or 1.0
    relative = matrix / np.outer(units, units)
    with contextlib.suppress(np.linalg.LinAlgError):  # ten times faster, if it is clearly definite
        triangle = np.linalg.cholesky(relative).T
        if triangle.diagonal().min() > CLEARLY_POSITIVE:
            return triangle * units, 0.0
    values, vectors = np.linalg.eigh(relative)
    largest = np.abs(values).max()
    negative = values[0] < -SOLVER_NOISE / 10 * largest
    if negative and stored is not None:
        worst = np.abs(vectors[:, 0]) / units
        if values[0] < -worst @ _storage_error(dense(stored)) @ worst:
            raise Indefinite("has a matrix that is not positive semidefinite", "")
    kept = values > 4 * len(values) * EPSILON * largest
    root = (vectors[:, kept] * np.sqrt(values[kept])).T * units
    return root, values[0] / largest if negative else 0.0


def _storage_error(matrix: np.ndarray) -> np.ndarray:
    """How far each entry may be off, if all fit single precision or a few printed digits."""
    sizes, error = np.abs(matrix), np.zeros(matrix.shape)
    with np.errstate(over="ignore"):
        if (matrix.astype(np.float32) == matrix).all():
            error = 4 * np.finfo(np.float32).eps * np.sqrt(np.outer(*[sizes.diagonal()] * 2))
    leading = 10 ** np.floor(np.log10(np.where(sizes > 0, sizes, sizes.max())))
    for first in (leading.max(), leading):  # fixed decimals, then significant digits
        for digits in range(1, 11):
            steps = matrix / (last := first * 10.0 ** (1 - digits))
            if (np.abs(steps - np.rint(steps)) <= ROUNDING * np.abs(steps)).all():
                error = np.maximum(error, (digits >= _FEWEST_DIGITS) * (sizes > 0) * last / 2)
                break
    return error
