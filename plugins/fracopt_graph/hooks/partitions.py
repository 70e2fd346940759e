"""Prove a higher mode of a small graph, by trying every partition into connected classes.

The variation is linear wherever no edge's difference changes sign. So under r equalities some
optimum is constant along a forest with r + 1 trees, and that fixes it up to its sign.
"""

import time

import numpy as np
from scipy.sparse.csgraph import connected_components

import fracopt
from fracopt_graph.hooks.classes import class_shares, score
from fracopt_graph.hooks.recognition import GraphRatio
from fracopt_graph.kernels.jit import kernel

_MOST_VERTICES = 26
_STEPS = 500_000  # between two looks at the clock


def least_over_partitions(ratio: GraphRatio, seconds: float) -> fracopt.Bound | None:
    """None if the graph is too large, is not connected, or time runs out."""
    n, classes, arcs = len(ratio.mass), len(ratio.normals) + 1, ratio.arcs
    if n > _MOST_VERTICES or 2**n > 1e7 * seconds:
        return None
    if connected_components(ratio.weights, directed=False)[0] > 1:
        return None
    deadline = time.monotonic() + seconds
    neighbours = ((ratio.weights + ratio.weights.T) > 0) @ (1 << np.arange(n, dtype=np.int64))
    pieces = np.zeros(2**n, np.uint8)
    _count_pieces(neighbours, pieces)
    # At each depth: the vertices that are left, and the class that is being tried among them.
    left, tried = np.full(classes, 2**n - 1, np.int64), np.full(classes, -1, np.int64)
    graph = arcs.row.astype(np.int64), arcs.col.astype(np.int64), arcs.data, class_shares(ratio)
    depth, least, signal = 0, np.inf, np.zeros(n)
    while depth >= 0:
        if time.monotonic() > deadline:
            return None
        depth, least = _go_on(graph, pieces, left, tried, depth, least, signal)
    return fracopt.Bound(least / np.sqrt(ratio.mass.sum()), ratio.point(signal))


@kernel
def _count_pieces(neighbours: np.ndarray, pieces: np.ndarray) -> None:
    """The number of connected pieces of each set of vertices, by its bits."""
    for subset in range(1, len(pieces)):
        piece, before = subset & -subset, 0
        while piece != before:
            before = piece
            for vertex in range(len(neighbours)):
                piece |= neighbours[vertex] & subset & -(piece >> vertex & 1)
        pieces[subset] = 1 + pieces[subset ^ piece]


@kernel
def _go_on(
    graph: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    pieces: np.ndarray,
    left: np.ndarray,
    tried: np.ndarray,
    depth: int,
    least: float,
    signal: np.ndarray,
) -> tuple[int, float]:
    """Each class holds the lowest vertex that is left. The depth ends at -1."""
    (tails, heads, weights, shares), classes = graph, len(left)
    square = classes, classes
    sums, cuts, work = np.empty(square), np.empty(square), np.empty(square)
    labels, pivots = np.empty(len(signal), np.int64), np.empty(classes, np.int64)
    values = np.empty(classes)
    for _ in range(_STEPS):
        if tried[depth] == 0:
            depth -= 1
            if depth < 0:
                break
            continue
        others = left[depth] & (left[depth] - 1)
        tried[depth] = others if tried[depth] < 0 else (tried[depth] - 1) & others
        rest = others ^ tried[depth]
        if not 0 < pieces[rest] < classes - depth or pieces[left[depth] ^ rest] != 1:
            continue
        left[depth + 1] = rest
        if depth + 2 < classes:
            for _ in range(classes - depth - 2):  # there must be a vertex for each later class
                rest &= rest - 1
            if rest:
                depth += 1
                tried[depth] = -1
            continue
        sums[:], cuts[:] = 0.0, 0.0
        for vertex in range(len(signal)):
            label = -1
            for level in range(classes):
                label += left[level] >> vertex & 1
            labels[vertex] = label
            for row in range(classes):
                sums[row, label] += shares[vertex, row]
        for arc in range(len(weights)):
            cuts[labels[tails[arc]], labels[heads[arc]]] += weights[arc]
        found = score(sums, cuts, work, pivots, values)
        if found < least:
            least = found
            for vertex in range(len(signal)):
                signal[vertex] = values[labels[vertex]]
    return depth, least
