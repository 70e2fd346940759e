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
_DEPENDENT = 1e-6  # a pivot, or a signal's length, that leaves too few digits to update


def steps_within_budget(ratio: GraphRatio) -> int:
    n, r = len(ratio.mass), len(ratio.normals)
    return min(n + 5, int(_BUDGET / (r * (n * (r + 2) ** 3 + 4 * ratio.weights.nnz))))


class _Graph(NamedTuple):
    """Each vertex's arcs, in and out, and its share of each normal and of the mass."""

    pointers: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray  # negative for an arc that arrives
    shares: np.ndarray


class _Work(NamedTuple):
    """Scratch space. The vectors have an entry for each class."""

    rows: np.ndarray
    pivots: np.ndarray
    inverse: np.ndarray
    present: np.ndarray  # the signal of the sorting as it stands
    values: np.ndarray  # of a sorting that is tried
    shift: np.ndarray  # the inverse times one vertex's shares
    links: np.ndarray  # that vertex's weight to and from each class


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
    rows, inverse = np.empty((classes, 2 * classes)), np.empty((classes, classes))
    work = _Work(rows, np.empty(classes, np.int64), inverse, *np.empty((4, classes)))
    for sorting in sortings:
        labels = np.array(sorting, np.int64)
        sums = graph.shares.T @ (labels[:, None] == np.arange(classes))
        pairs = labels[arcs.row] * classes + labels[arcs.col]
        cuts = np.bincount(pairs, arcs.data, classes**2).reshape(classes, classes)
        frozen_until = np.zeros(n, np.int64)
        least = _tabu_search(graph, labels, sums, cuts, work, frozen_until, steps, least, signal)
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


@subroutine
def _invert(sums: np.ndarray, work: _Work) -> bool:
    """Fill `inverse` with a right inverse of the normals' sums, unless they are near dependent."""
    rows, r = work.rows, len(sums) - 1
    for row in range(r):
        for a in range(2 * r + 1):
            keep_rolled()
            rows[row, a] = sums[row, a] if a <= r else a - r - 1 == row
    for row in range(r):
        pivot = 0
        for a in range(r + 1):
            keep_rolled()
            pivot = a if abs(rows[row, a]) > abs(rows[row, pivot]) else pivot
        if abs(rows[row, pivot]) < _DEPENDENT:
            return False
        work.pivots[row] = pivot
        for other in range(r):  # the row itself is scaled to a pivot of 1
            factor = (rows[other, pivot] - (other == row)) / rows[row, pivot]
            for a in range(2 * r + 1):
                keep_rolled()
                rows[other, a] -= factor * rows[row, a]
    for a in range((r + 1) * r):
        keep_rolled()
        work.inverse[a // r, a % r] = 0.0
    for a in range(r * r):
        keep_rolled()
        work.inverse[work.pivots[a // r], a % r] = rows[a // r, r + 1 + a % r]
    return True


@subroutine
def _look_at(graph: _Graph, labels: np.ndarray, work: _Work, vertex: int) -> float:
    """Fill `shift` and `links` for the vertex, and return its weight out less its weight in."""
    for a in range(len(work.shift)):
        work.links[a] = total = 0.0
        for row in range(len(work.shift) - 1):
            keep_rolled()
            total += work.inverse[a, row] * graph.shares[vertex, row]
        work.shift[a] = total
    surplus = 0.0
    for arc in range(graph.pointers[vertex], graph.pointers[vertex + 1]):
        keep_rolled()
        work.links[labels[graph.neighbours[arc]]] += abs(graph.weights[arc])
        surplus += graph.weights[arc]
    return surplus


@subroutine
def _score_after(
    sums: np.ndarray, cuts: np.ndarray, work: _Work, mass: float, surplus: float, old: int, new: int
) -> float:
    """The score if the vertex looked at were moved, or -1 if this formula cannot tell.

    The move changes the sums by rank one, so the new signal combines the present one and `shift`.
    """
    now, shift, z = work.present, work.shift, work.values
    keep, take = 1 + shift[new] - shift[old], now[new] - now[old]
    square = both_ways = drift = 0.0
    for a in range(len(z)):
        z[a] = keep * now[a] - take * shift[a]
        square += sums[-1, a] * z[a] ** 2
        for b in range(a):
            keep_rolled()
            both_ways += (cuts[a, b] + cuts[b, a]) * abs(z[a] - z[b])
            drift += (cuts[a, b] - cuts[b, a]) * (z[a] - z[b])
    for a in range(len(z)):
        keep_rolled()
        both_ways += work.links[a] * (abs(z[new] - z[a]) - abs(z[old] - z[a]))
    square += mass * (z[new] ** 2 - z[old] ** 2)
    drift += surplus * (z[new] - z[old])
    return max(both_ways - abs(drift), 0.0) / (2 * square**0.5) if square > _DEPENDENT**2 else -1.0


@kernel
def _tabu_search(
    graph: _Graph,
    labels: np.ndarray,
    sums: np.ndarray,
    cuts: np.ndarray,
    work: _Work,
    frozen_until: np.ndarray,
    steps: int,
    least: float,
    signal: np.ndarray,
) -> float:
    """Write to `signal` each one that beats `least`, and return the least ratio."""
    n, classes = len(labels), len(sums)
    for step in range(steps + 1):
        found = score(sums, cuts, work.rows, work.pivots, work.present)
        if found < least:
            least = found
            for vertex in range(n):
                keep_rolled()
                signal[vertex] = work.present[labels[vertex]]
        best, moved, target, is_regular = np.inf, n, classes, _invert(sums, work)
        for vertex in range(n):
            old, mass = labels[vertex], graph.shares[vertex, -1]
            surplus = _look_at(graph, labels, work, vertex) if is_regular else 0.0
            for turn in range(1, classes):
                new = old + turn - classes * (old + turn >= classes)
                found = (
                    _score_after(sums, cuts, work, mass, surplus, old, new) if is_regular else -1
                )
                if found < 0:
                    _move(graph, labels, sums, cuts, vertex, new)
                    found = score(sums, cuts, work.rows, work.pivots, work.values)
                if found < best and (frozen_until[vertex] <= step or found < least * (1 - 1e-9)):
                    best, moved, target = found, vertex, new
                if labels[vertex] != old and (is_regular or turn == classes - 1):
                    _move(graph, labels, sums, cuts, vertex, old)
        if moved < n:
            _move(graph, labels, sums, cuts, moved, target)
            frozen_until[moved] = step + 2 + (7 * step + moved) % (22 if n > 40 else 2 + n // 2)
    return least
