"""One graph of a multilevel hierarchy, and the ratio that scores its cuts.

The weight of the arcs leaving S is the cut of (W + Wᵀ)/2 plus the sum over S of the drift, half of
out-weight minus in-weight. Drift adds up under contraction as mass does, so every level is an
undirected graph. The complement of S has the opposite drift, so the better of the two sides cuts
`undirected cut − |drift|`, and the search need not know which side is S.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fracopt_graph.kernels.jit import kernel

Totals = tuple[float, float, float, float]  # undirected cut, drift of side 1, mass of each side


class Level(NamedTuple):
    """A symmetric CSR graph whose masses sum to 1."""

    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray
    degree: np.ndarray
    mass: np.ndarray
    drift: np.ndarray


class Cut(NamedTuple):
    """The side of each vertex, 0 or 1, and the ratio that results."""

    value: float
    side: np.ndarray


def finest_level(weights: sparse.csr_array, mass: np.ndarray) -> Level:
    """Symmetrise a directed graph, and fix the dtypes so that each kernel compiles once."""
    reverse = weights.T.tocsr()
    both = weights + reverse
    ones = np.ones(len(mass))
    return Level(
        both.indptr.astype(np.int64),
        both.indices.astype(np.int32),
        both.data / 2,
        both @ ones / 2,
        mass / mass.sum(),
        (weights @ ones - reverse @ ones) / 2,
    )


@kernel
def ratio(
    cut: float, drift: float, mass0: float, mass1: float, geometric: bool, floor: float
) -> float:
    """The score of a cut, made steeply worse when a side's mass is under `floor`."""
    smaller, larger = (mass0, mass1) if mass0 < mass1 else (mass1, mass0)
    if smaller < 1e-30:  # Running sums can round a light side's mass to zero or below.
        smaller = 1e-30
    value = abs(cut - abs(drift)) / (math.sqrt(smaller * larger) if geometric else smaller)
    if smaller < floor:
        shortfall = floor / smaller
        value *= shortfall * shortfall
    return value


@kernel
def best_set(cut: np.ndarray, drift: np.ndarray, mass: np.ndarray, geometric: bool) -> int:
    """Which of several sets, each given by its three sums, has the lowest ratio."""
    best, lowest = 0, math.inf
    for i in range(len(cut)):
        value = ratio(cut[i], drift[i], 1.0 - mass[i], mass[i], geometric, 0.0)
        if value < lowest:
            best, lowest = i, value
    return best


@kernel
def measure(level: Level, side: np.ndarray, external: np.ndarray) -> Totals:
    """Sum up a cut, and write each vertex's weight across it into `external`."""
    indptr, indices, weights, _, mass, drift = level
    cut = drift1 = mass0 = mass1 = 0.0
    for v in range(len(mass)):
        across = 0.0
        for e in range(indptr[v], indptr[v + 1]):
            if side[indices[e]] != side[v]:
                across += weights[e]
        external[v] = across
        if side[v]:
            cut += across
            drift1 += drift[v]
            mass1 += mass[v]
        else:
            mass0 += mass[v]
    return cut, drift1, mass0, mass1


@kernel
def next_random(state: int) -> int:
    """Step a 31-bit congruential generator, which compiles far faster than NumPy's."""
    return (state * 1103515245 + 12345) & 0x7FFFFFFF
