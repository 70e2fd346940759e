"""Proxes that have a formula: weighted ℓ1, ℓ2, ℓ∞, group and nuclear norms."""

import math
from collections.abc import Callable

import numpy as np

from fracopt.oracles.structure import Structure, Term, diagonal_of
from fracopt.tolerances import ROUNDING

Prox = Callable[[np.ndarray, float], np.ndarray]


def closed_form(structure: Structure) -> Prox | None:
    """The prox of T without constraints, if its terms read separate coordinates of x."""
    if not structure.T or not structure.is_subspace or structure.equalities.shape[0]:
        return None
    n = structure.equalities.shape[1]
    lower, upper = np.zeros(n), np.zeros(n)  # the box that the entrywise terms' slopes fill
    blocks, readers, entrywise = [], np.zeros(n, int), np.zeros(n, bool)
    for term in structure.T:
        matrix = term.matrix
        if term.kind == "linear":
            slopes = matrix.toarray()[0]
            lower, upper = lower + slopes, upper + slopes
        elif term.kind in ("abs", "pos") and np.diff(matrix.indptr).max() == 1:
            other_end = -matrix.data * (term.kind == "abs")
            lower += np.bincount(matrix.indices, np.minimum(matrix.data, other_end), n)
            upper += np.bincount(matrix.indices, np.maximum(matrix.data, other_end), n)
            entrywise[matrix.indices] = True
        elif (block := _block_prox(term)) is not None:
            blocks.append((matrix.indices, block))
            readers[matrix.indices] += 1
        else:
            return None
    if (readers > 1).any() or (entrywise & (readers > 0)).any():
        return None

    def prox(z: np.ndarray, step: float) -> np.ndarray:
        x = z - np.clip(z, step * lower, step * upper)
        for columns, block in blocks:
            x[columns] = block(x[columns], step)
        return x

    return prox


def _block_prox(term: Term) -> Prox | None:
    matrix = term.matrix
    if diagonal_of(matrix) is None or matrix.nnz != matrix.shape[0]:
        return None
    weights = matrix.data.reshape(-1, term.size)
    if term.kind == "norm" and term.parameter in (2, math.inf):
        shrink = _shrink_euclidean if term.parameter == 2 else _shrink_largest
        return lambda z, step: shrink(z.reshape(weights.shape), step * np.abs(weights)).ravel()
    if term.kind == "nuclear" and (weights == weights[:, :1]).all():
        shape, sizes = (-1, *term.parameter), np.abs(weights[:, :1])
        return lambda z, step: _shrink_singular_values(z.reshape(shape), step * sizes).ravel()
    return None


def _shrink_euclidean(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each row becomes z·r / (r + w²), where r = ‖w·x‖ solves ‖w·z / (r + w²)‖ = 1."""
    x = np.zeros_like(z)
    moving = np.linalg.norm(z / weights, axis=1) > 1
    z, weights = z[moving], weights[moving]
    r = np.zeros((len(z), 1))
    # Newton's method on the reciprocal, which is concave, climbs to the root from below.
    # For equal weights it is linear, and one step is exact.
    for _ in range(100):
        parts = (weights * z / (r + weights**2)) ** 2
        total = parts.sum(axis=1, keepdims=True)
        if (total <= 1 + ROUNDING / 10).all():
            break
        r += total * (np.sqrt(total) - 1) / (parts / (r + weights**2)).sum(axis=1, keepdims=True)
    x[moving] = z * r / (r + weights**2)
    return x


def _shrink_largest(z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Cap each row's w·|x| at the level where the parts cut off, divided by w, add up to 1."""
    order = np.argsort(-weights * np.abs(z), axis=1)
    size, weight = np.take_along_axis(np.abs(z), order, 1), np.take_along_axis(weights, order, 1)
    levels = (np.cumsum(size / weight, axis=1) - 1) / np.cumsum(weight**-2.0, axis=1)
    cap = np.maximum(levels.max(axis=1, keepdims=True), 0) / weights
    return np.clip(z, -cap, cap)


def _shrink_singular_values(matrices: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    left, values, right = np.linalg.svd(matrices, full_matrices=False)
    return (left * np.maximum(values - amounts, 0)[:, None, :]) @ right
