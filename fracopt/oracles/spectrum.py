"""The lowest solutions of min ‖Mx‖ / ‖Nx‖ under linear equalities."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from fracopt.oracles.structure import Term, dense_matrix, forms_in
from fracopt.tolerances import ROUNDING

LARGEST_DENSE = 1500


def fits_dense(terms: Sequence[Term]) -> bool:
    rows, n = sum(forms_in(term).outputs.count for term in terms), forms_in(terms[0]).n
    return n <= LARGEST_DENSE and rows * n <= 2e7


def exact_pairs(
    above: Sequence[Term], below: Sequence[Term], equalities: sp.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """Every stationary ratio in ascending order, and its point as a row.

    This is a generalised singular value decomposition. It never squares the matrices, and
    drops their common kernel.
    """
    top, bottom = (np.vstack([dense_matrix(forms_in(t)) for t in side]) for side in (above, below))
    sizes = [np.abs(matrix).max() for matrix in (top, bottom)]
    stacked = np.vstack([top / sizes[0], bottom / sizes[1]])
    # Unit columns keep a variable of small scale from being taken for the kernel.
    lengths = np.linalg.norm(stacked, axis=0)
    basis = np.diag(1 / np.where(lengths > 0, lengths, 1))
    if equalities.shape[0]:
        normals = equalities @ basis
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        basis = basis @ scipy.linalg.null_space(normals, rcond=10 * ROUNDING)
    left, values, right = np.linalg.svd(stacked @ basis, full_matrices=False)
    kept = values > ROUNDING * values.max(initial=0)
    upper, lower = left[: top.shape[0], kept], left[top.shape[0] :, kept]
    turns = np.linalg.svd(upper, full_matrices=len(upper) < kept.sum())[2][::-1]
    tops, bottoms = (np.linalg.norm(part @ turns.T, axis=0) for part in (upper, lower))
    finite = bottoms > ROUNDING
    points = (turns[finite] / values[kept]) @ right[kept] @ basis.T
    return tops[finite] / bottoms[finite] * sizes[0] / sizes[1], points
