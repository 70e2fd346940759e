"""A rough bound for models of any size, from the equivalence of norms and singular values."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from fracopt.oracles.geometry import Geometry
from fracopt.oracles.spectrum import singular_value_bound, singular_value_seconds
from fracopt.oracles.structure import Term, diagonal_of, forms_in
from fracopt.prove.ball import free_directions, row_norms
from fracopt.prove.envelope import Envelope, is_affordable, matrix_of, stacked
from fracopt.tolerances import POINT_NOISE, ROUNDING, SOLVER_NOISE

_NORMS = ("abs", "norm", "nuclear", "spectral")


def _least_share(term: Term) -> float:
    """The term is at least this times the sum of the Euclidean lengths of its runs."""
    if term.kind == "spectral":
        return float(min(term.parameter) ** -0.5)
    return term.size ** min(1 / term.parameter - 1 / 2, 0) if term.kind == "norm" else 1.0


def equivalence_peak(geometry: Geometry, envelope: Envelope, seconds: float) -> float:
    """A limit on the envelope where T <= 1, if the norms among T's terms hold x down."""
    terms, n = geometry.structure.T or (), geometry.cone.n - geometry.ignores_tau
    norms = tuple(term for term in terms if term.kind in _NORMS)
    if not norms or any(term.kind not in (*_NORMS, "pos", "deviation") for term in terms):
        return math.inf  # the other kinds can be negative
    envelope = envelope.even
    lengths = np.sqrt(envelope.sums(row_norms(envelope.matrix, 2) ** 2))
    # Hölder's inequality, with weights that suit groups of any length.
    weights = np.maximum(lengths / lengths.max(), POINT_NOISE) ** (2 - envelope.order)
    spread = row_norms(weights[None, :], envelope.order / (2 - envelope.order))[0]
    gains = sp.diags_array(np.sqrt(spread / np.repeat(weights, envelope.sizes))) @ envelope.matrix
    diagonals = [(term, diagonal_of(term)) for term in norms]
    squares, peak = np.zeros(n), math.inf
    for term, own in diagonals:
        squares += 0 if own is None else (_least_share(term) * own[:n]) ** 2
    if squares.all():
        peak = singular_value_bound(gains[:, :n] @ sp.diags_array(squares**-0.5), seconds)
    if any(own is None for _, own in diagonals) and is_affordable(norms):
        peak = min(peak, _through_leverage(geometry, norms, gains, seconds))
    return peak


def _through_leverage(
    geometry: Geometry, norms: tuple[Term, ...], gains: Any, seconds: float
) -> float:
    """With orthonormal columns, ‖K y‖ >= ‖K y‖² / (‖K‖·‖y‖) for the rows K of each run."""
    matrix, n = stacked([_least_share(term) * matrix_of(term) for term in norms]), geometry.cone.n
    rows = max(matrix.shape[0], gains.shape[0], n)
    if 20 * singular_value_seconds(np.broadcast_to(0.0, (rows, n))) > seconds or rows * n > 2e7:
        return math.inf
    free = free_directions(geometry)
    left, values, right = np.linalg.svd(matrix @ free, full_matrices=False)
    seen, gains = values > SOLVER_NOISE * values[0], gains @ free
    if np.linalg.norm(gains - gains @ right[seen].T @ right[seen]) > 10 * ROUNDING * np.linalg.norm(
        gains
    ):
        return math.inf
    left = left[:, seen]
    sizes = np.concatenate([np.full(forms_in(t).outputs.count // t.size, t.size) for t in norms])
    runs = Envelope(left, sizes, 1.0, np.zeros(0))
    reaches = np.clip(np.sqrt(runs.sums(np.einsum("ij,ij->i", left, left))), POINT_NOISE, 1)
    least = np.linalg.eigvalsh((left.T / np.repeat(reaches, sizes)) @ left)[0]
    widest = singular_value_bound(gains @ right[seen].T / values[seen], math.inf)
    return float(widest / least) * (1 + POINT_NOISE)
