"""Shrink a graph by randomised clustering.

In random order, each vertex that is still alone joins the neighbouring cluster that offers the most
edge weight for its mass. On a mesh this is close to a matching; round a hub it gathers the leaves,
which a matching cannot.
"""

import numpy as np

from fracopt_graph.kernels.jit import kernel
from fracopt_graph.multilevel.level import Level, next_random


@kernel
def cluster(
    level: Level, label: np.ndarray, order: np.ndarray, max_mass: float, state: int
) -> tuple[np.ndarray, int]:
    """Each vertex's cluster, and their number. Vertices with different labels stay apart."""
    indptr, indices, weights, _, mass, _ = level
    n = len(mass)
    leader = np.empty(n, np.int32)
    overflow = np.empty(n, np.int32)
    load = np.empty(n, np.float64)
    alone = np.empty(n, np.int8)
    for v in range(n):
        leader[v], overflow[v], load[v], alone[v] = v, -1, mass[v], 1
    for v in order:
        if not alone[v]:
            continue
        best, best_rating = -1, 0.0
        for e in range(indptr[v], indptr[v + 1]):
            u = indices[e]
            state = next_random(state)
            rating = weights[e] * weights[e] * (2.0**32 + state) / load[leader[u]]
            if rating > best_rating and label[u] == label[v]:
                best, best_rating = leader[u], rating
        if best < 0:
            continue
        if load[best] + mass[v] > max_mass:
            # Those that a full cluster turns away join each other, or a star would never shrink.
            full, best = best, overflow[best]
            if best < 0 or leader[best] != best or load[best] + mass[v] > max_mass:
                overflow[full] = v
                continue
        leader[v] = best
        load[best] += mass[v]
        alone[v] = alone[best] = 0
    number = np.empty(n, np.int32)
    count = 0
    for v in range(n):
        number[v] = count
        count += leader[v] == v
    for v in range(n):
        leader[v] = number[leader[v]]
    return leader, count


def restrict(values: np.ndarray, group: np.ndarray, count: int) -> np.ndarray:
    """One value for each group, from values that are constant on every group."""
    coarse = np.zeros(count, values.dtype)
    coarse[group] = values
    return coarse


def contract(level: Level, group: np.ndarray, count: int) -> Level:
    """The graph with one vertex for each of `count` groups."""
    arcs = len(level.indices)
    coarse = Level(
        np.zeros(count + 1, np.int64),
        np.empty(arcs, np.int32),
        np.empty(arcs),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
    )
    arcs = _merge_rows(level, group, coarse)
    return Level(coarse.indptr, coarse.indices[:arcs], coarse.weights[:arcs], *coarse[3:])


@kernel
def _merge_rows(level: Level, group: np.ndarray, coarse: Level) -> int:
    indptr, indices, weights, _, mass, drift = level
    new_indptr, new_indices, new_weights, new_degree, new_mass, new_drift = coarse
    count = len(new_mass)
    first = np.empty(count, np.int32)
    slot = np.empty(count, np.int32)
    following = np.empty(len(mass), np.int32)
    for c in range(count):
        first[c] = slot[c] = -1
    for v in range(len(mass)):
        following[v] = first[group[v]]
        first[group[v]] = v
    arcs = 0
    for c in range(count):
        row, degree = arcs, 0.0
        v = first[c]
        while v >= 0:
            new_mass[c] += mass[v]
            new_drift[c] += drift[v]
            for e in range(indptr[v], indptr[v + 1]):
                other = group[indices[e]]
                if other == c:
                    continue
                degree += weights[e]
                if slot[other] >= row:
                    new_weights[slot[other]] += weights[e]
                else:
                    slot[other], new_indices[arcs], new_weights[arcs] = arcs, other, weights[e]
                    arcs += 1
            v = following[v]
        new_indptr[c + 1], new_degree[c] = arcs, degree
    return arcs
