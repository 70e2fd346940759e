"""Score whole families of sets that are too small for coarsening to respect.

A whisker hangs from the rest of a graph by one edge or one vertex, and in social and web graphs it
is often the best cut of all. It is a subtree of every depth-first tree rooted outside it. All edges
outside that tree join a vertex to an ancestor, so one traversal gives the cut of every subtree.
"""

import numpy as np

from fracopt_graph.kernels.jit import kernel
from fracopt_graph.multilevel.level import Level, best_set


def best_pair(level: Level, geometric: bool) -> np.ndarray:
    """The sides of the best cut round the two ends of an edge. There must be a third vertex."""
    n = len(level.mass)
    u, v = np.repeat(np.arange(n), np.diff(level.indptr)), level.indices
    degree, drift, mass = (a[u] + a[v] for a in (level.degree, level.drift, level.mass))
    arc = best_set(degree - 2 * level.weights, drift, mass, geometric)
    side = np.zeros(n, np.int8)
    side[[u[arc], v[arc]]] = 1
    return side


def best_whisker(level: Level, geometric: bool) -> np.ndarray:
    """The sides of the best subtree's cut. The graph must be connected."""
    n = len(level.mass)
    rank = np.full(n, -1, np.int32)
    cut, drift, mass, size = np.zeros(n), np.zeros(n), np.zeros(n), np.ones(n, np.int32)
    _sum_subtrees(level, int(level.degree.argmax()), rank, cut, drift, mass, size)
    top = 1 + best_set(cut[1:], drift[1:], mass[1:], geometric)
    return ((top <= rank) & (rank < top + size[top])).astype(np.int8)


@kernel
def _sum_subtrees(
    level: Level,
    root: int,
    rank: np.ndarray,
    cut: np.ndarray,
    drift: np.ndarray,
    mass: np.ndarray,
    size: np.ndarray,
) -> None:
    """Number the vertices in preorder, and index the sums over their subtrees by that rank."""
    indptr, indices, weights = level.indptr, level.indices, level.weights
    parent = np.empty(len(rank), np.int32)
    next_arc = np.empty(len(rank), np.int32)
    v, visited = root, 1
    rank[v], next_arc[v] = 0, indptr[v]
    while True:
        here, e = rank[v], next_arc[v]
        if e < indptr[v + 1]:
            u = indices[e]
            next_arc[v] += 1
            cut[here] += weights[e] if 0 <= rank[u] < here else -weights[e]
            if rank[u] < 0:
                rank[u], next_arc[u], parent[u] = visited, indptr[u], v
                visited += 1
                v = u
        elif v == root:
            return
        else:
            drift[here] += level.drift[v]
            mass[here] += level.mass[v]
            v = parent[v]
            cut[rank[v]] += cut[here]
            drift[rank[v]] += drift[here]
            mass[rank[v]] += mass[here]
            size[rank[v]] += size[here]
