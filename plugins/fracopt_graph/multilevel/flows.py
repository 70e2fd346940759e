"""Cuts by parametric flow.

The level sets of the prox of the graph variation at z = reward / mass minimise
`cut(S) − reward(S) + price · mass(S)`, one for every price. The best ratio among them is taken.
"""

import numpy as np
from scipy import sparse

from fracopt_graph.multilevel.level import Level, best_set
from fracopt_graph.prox import VariationProx


def anchored_cut(band: Level, side: np.ndarray, geometric: bool) -> np.ndarray:
    """The sides of the best cut between vertices 0 and 1, directed as `side` is.

    This straightens a long boundary at once, which vertex moves cannot.
    """
    weights = _matrix(band)
    anchors = np.zeros(len(side))
    anchors[:2] = -1, 1
    drift = band.drift if band.drift[side == 1].sum() <= 0 else -band.drift
    x = _prox(weights[2:, 2:], band.mass[2:], (weights @ anchors - drift)[2:])
    return _sweep(band, np.concatenate(([-np.inf, np.inf], x)), geometric)


def flow_step(level: Level, side: np.ndarray, value: float) -> np.ndarray:
    """The exact DCA step from a Cheeger cut, with vertex 0 on side 1 and vertex 1 on side 0.

    It minimises the cut less the ratio times a linear form that is nowhere above the balance.
    """
    weights, anchors = _matrix(level), np.zeros(len(side))
    anchors[:2] = 1, -1
    masses = np.bincount(side, level.mass)
    slope = level.mass * (masses.min() / masses * [-1, 1])[side]
    x = _prox(
        weights[2:, 2:], level.mass[2:], (weights @ anchors - level.drift + value * slope)[2:]
    )
    return np.concatenate(([1, 0], x > 0)).astype(np.int8)


def one_way_cut(level: Level, bonus: float, geometric: bool) -> np.ndarray:
    """The sides of the best cut when each set earns `bonus` times its net inflow.

    A set that many arcs enter and few leave is not a cluster, so coarsening tends to destroy it.
    """
    x = _prox(_matrix(level), level.mass, -(1 + bonus) * level.drift)
    return _sweep(level, x, geometric)


def _matrix(level: Level) -> sparse.csr_array:
    n = len(level.mass)
    return sparse.csr_array((level.weights, level.indices, level.indptr), (n, n), copy=True)


def _prox(weights: sparse.csr_array, mass: np.ndarray, reward: np.ndarray) -> np.ndarray:
    return VariationProx(weights, mass, np.zeros((0, len(mass))))(reward / mass, 1.0)


def _sweep(level: Level, x: np.ndarray, geometric: bool) -> np.ndarray:
    """The sides of the best split of the vertices in the order of x."""
    order = np.argsort(-x, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(x))
    tails = np.repeat(rank, np.diff(level.indptr))
    change = np.bincount(tails, level.weights * np.sign(rank[level.indices] - tails), len(x))
    cut, drift, mass = (np.cumsum(a[:-1]) for a in (change, level.drift[order], level.mass[order]))
    return (rank <= best_set(cut, drift, mass, geometric)).astype(np.int8)
