"""Vertex moves for the higher modes.

Under r equalities some optimal signal takes r + 1 values, and sorting the vertices into that
many classes fixes the signal up to its sign. This is a tabu search over such sortings.
"""

from typing import NamedTuple

import numpy as np

from fracopt_graph.hooks.recognition import GraphRatio
from fracopt_graph.kernels.hints import keep_rolled
from fracopt_graph.kernels.jit import kernel, subroutine

# The operations that one search may spend.
_BUDGET = 2e7


def steps_within_budget(ratio: GraphRatio) -> int:
    n, r = len(ratio.mass), len(ratio.normals)
    return min(n + 5, int(_BUDGET / (r * (n * (r + 2) ** 3 + 4 * ratio.weights.nnz))))


class _Graph(NamedTuple):
    """Each vertex's arcs, in and out, and its share of each normal and of the mass."""

    pointers: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray  # negative for an arc that arrives
    shares: np.ndarray


def class_shares(ratio: GraphRatio) -> np.ndarray:
    """For each vertex, its share of each normal and then of the mass."""
    total = ratio.mass.sum()
    shares = np.column_stack([ratio.basis * np.sqrt(total), np.ones(len(ratio.mass))])
    return np.ascontiguousarray(shares * (ratio.mass / total)[:, None])


def search_classes(ratio: GraphRatio, sortings: np.ndarray) -> np.ndarray:
    """The best signal met in a search from each row of class labels."""
    arcs, n = ratio.arcs, len(ratio.mass)
    ends = np.concatenate([arcs.row, arcs.col])
    order = np.argsort(ends, kind="stable")
    graph = _Graph(
        np.searchsorted(ends[order], np.arange(n + 1)).astype(np.int64),
        np.concatenate([arcs.col, arcs.row])[order].astype(np.int64),
        np.concatenate([arcs.data, -arcs.data])[order],
        class_shares(ratio),
    )
    classes, steps = graph.shares.shape[1], max(1, steps_within_budget(ratio))
    least, signal = np.inf, np.zeros(n)
    for sorting in sortings:
        labels = np.array(sorting, np.int64)
        sums = graph.shares.T @ (labels[:, None] == np.arange(classes))
        pairs = labels[arcs.row] * classes + labels[arcs.col]
        cuts = np.bincount(pairs, arcs.data, classes**2).reshape(classes, classes)
        scratch = np.empty((classes, classes)), np.empty(classes, np.int64), np.empty(classes)
        frozen_until = np.zeros(n, np.int64)
        least = _tabu_search(graph, labels, sums, cuts, scratch, frozen_until, steps, least, signal)
    return signal


@subroutine
def _move(
    graph: _Graph, labels: np.ndarray, sums: np.ndarray, cuts: np.ndarray, vertex: int, new: int
) -> None:
    old, labels[vertex] = labels[vertex], new
    for row in range(len(sums)):
        keep_rolled()
        sums[row, old] -= graph.shares[vertex, row]
        sums[row, new] += graph.shares[vertex, row]
    for arc in range(graph.pointers[vertex], graph.pointers[vertex + 1]):
        keep_rolled()
        other, weight = labels[graph.neighbours[arc]], graph.weights[arc]
        if weight > 0:
            cuts[old, other] -= weight
            cuts[new, other] += weight
        else:
            cuts[other, old] += weight
            cuts[other, new] -= weight


@subroutine
def score(
    sums: np.ndarray, cuts: np.ndarray, work: np.ndarray, pivots: np.ndarray, values: np.ndarray
) -> float:
    """The ratio of the feasible signal that is constant on classes; its values go in `values`.

    `sums` holds each class's total of each normal, and in its last row the class's mass.
    """
    r = len(sums) - 1
    for a in range(r + 1):
        keep_rolled()
        values[a] = 1.0  # until the class is used as a pivot
        for row in range(r):
            keep_rolled()
            work[row, a] = sums[row, a]
    for row in range(r):
        pivot = 0
        for a in range(r + 1):
            keep_rolled()
            if abs(work[row, a]) > abs(work[row, pivot]):
                pivot = a
        pivots[row] = pivot if abs(work[row, pivot]) > 1e-11 else -1
        if pivots[row] >= 0:
            values[pivot] = 0.0
            for later in range(row + 1, r):
                keep_rolled()
                factor = work[later, pivot] / work[row, pivot]
                for a in range(r + 1):
                    keep_rolled()
                    work[later, a] -= factor * work[row, a]
    for row in range(r - 1, -1, -1):
        if pivots[row] >= 0:
            total = 0.0
            for a in range(r + 1):
                keep_rolled()
                total += work[row, a] * values[a]
            values[pivots[row]] = -total / work[row, pivots[row]]
    square = down = up = 0.0
    for a in range(r + 1):
        keep_rolled()
        square += sums[r, a] * values[a] ** 2
        for b in range(r + 1):
            keep_rolled()
            if values[a] > values[b]:
                down += cuts[a, b] * (values[a] - values[b])
                up += cuts[b, a] * (values[a] - values[b])
    if up < down:
        for a in range(r + 1):
            keep_rolled()
            values[a] = -values[a]
    return min(up, down) / square**0.5 if square > 1e-14 else np.inf


@kernel
def _tabu_search(
    graph: _Graph,
    labels: np.ndarray,
    sums: np.ndarray,
    cuts: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    frozen_until: np.ndarray,
    steps: int,
    least: float,
    signal: np.ndarray,
) -> float:
    """Write to `signal` each one that beats `least`, and return the least ratio."""
    n, classes = len(labels), len(sums)
    work, pivots, values = scratch
    for step in range(steps + 1):
        found = score(sums, cuts, work, pivots, values)
        if found < least:
            least = found
            for vertex in range(n):
                keep_rolled()
                signal[vertex] = values[labels[vertex]]
        best, moved, target = np.inf, n, classes
        for vertex in range(n):
            for shift in range(1, classes + 1):  # the last shift brings it home
                _move(graph, labels, sums, cuts, vertex, (labels[vertex] + 1) % classes)
                found = score(sums, cuts, work, pivots, values) if shift < classes else np.inf
                if found < best and (frozen_until[vertex] <= step or found < least * (1 - 1e-9)):
                    best, moved, target = found, vertex, labels[vertex]
        if moved < n:
            _move(graph, labels, sums, cuts, moved, target)
            frozen_until[moved] = step + 2 + (7 * step + moved) % (22 if n > 40 else 2 + n // 2)
    return least
