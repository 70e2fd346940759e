"""The lowest solutions of min ‖Mx‖ / ‖Nx‖ under linear equalities."""

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from fracopt.oracles.cone import Cone
from fracopt.tolerances import ROUNDING

LARGEST_DENSE = 1500


def fits_dense(top: sp.csr_array, bottom: sp.csr_array) -> bool:
    rows, n = top.shape[0] + bottom.shape[0], top.shape[1]
    return n <= LARGEST_DENSE and rows * n <= 2e7


def exact_pairs(
    top: sp.csr_array, bottom: sp.csr_array, equalities: sp.csr_array
) -> tuple[np.ndarray, np.ndarray]:
    """Every stationary ratio in ascending order, and its point as a row.

    This is a generalised singular value decomposition. It never squares the matrices, and
    drops their common kernel.
    """
    sizes = [np.abs(matrix.data).max() for matrix in (top, bottom)]
    stacked = sp.vstack([top / sizes[0], bottom / sizes[1]]).toarray()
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
    above, below = (np.linalg.norm(part @ turns.T, axis=0) for part in (upper, lower))
    finite = below > ROUNDING
    points = (turns[finite] / values[kept]) @ right[kept] @ basis.T
    return above[finite] / below[finite] * sizes[0] / sizes[1], points


def rough_vectors(top: sp.csr_array, bottom: sp.csr_array, cone: Cone, count: int) -> np.ndarray:
    """Rows near the lowest `count` points, by a few steps of block inverse iteration."""
    n, normals = top.shape[1], cone.normals
    if (
        normals is None
        or max((np.diff(m.indptr) ** 2.0).sum() for m in (top, bottom)) > 50 * n + 1e6
    ):
        return np.zeros((0, n))
    stiffness, mass = (m.T @ m / np.abs(m.data).max() ** 2 for m in (top, bottom))
    shifted = sp.csc_array(stiffness + 10 * ROUNDING * (100 * mass + sp.eye_array(n)))
    solve = splu(
        shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve
    responses = solve(normals.T)
    block = np.random.default_rng(0).standard_normal((n, count + 2))
    for _ in range(8):
        block = solve(mass @ block)
        block -= responses @ np.linalg.lstsq(normals @ responses, normals @ block)[0]
        block = np.linalg.qr(block)[0]
    return block.T[:count]
