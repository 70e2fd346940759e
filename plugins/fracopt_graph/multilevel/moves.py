"""Refine a cut by single vertex moves, uphill ones included (Fiduccia–Mattheyses with tabu tenure).

Each side keeps its boundary in a heap, ordered by the first-order change of the ratio, and the true
ratio chooses between the two tops. A vertex that has moved rests for a random number of steps. A
pass ends once it has gone long without a record, and the moves since the record are undone.
"""

import math

import numpy as np

from fracopt_graph.kernels.jit import kernel, subroutine
from fracopt_graph.multilevel.level import Level, Totals, next_random, ratio

_OUTSIDE, _RESTING = -1, -2
_MAX_ARCS = 4_000_000  # Keeps a pass short enough for deadlines and Ctrl-C.


@subroutine
def _settle(
    heap: np.ndarray,
    keys: np.ndarray,
    place: np.ndarray,
    base: int,
    size: int,
    at: int,
    v: int,
    key: float,
) -> None:
    """Put v in the hole `at` of the min-heap that starts at `base`. The newest wins a tie."""
    while at > 0 and keys[base + ((at - 1) >> 1)] >= key:
        parent = (at - 1) >> 1
        heap[base + at], keys[base + at] = heap[base + parent], keys[base + parent]
        place[heap[base + at]] = at
        at = parent
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and keys[base + child + 1] < keys[base + child]
        if keys[base + child] >= key:
            break
        heap[base + at], keys[base + at] = heap[base + child], keys[base + child]
        place[heap[base + at]] = at
        at = child
    heap[base + at], keys[base + at], place[v] = v, key, at


@kernel
def move_pass(
    level: Level,
    side: np.ndarray,
    external: np.ndarray,
    totals: Totals,
    geometric: bool,
    floor: float,
    pull: float,
    tenure: int,
    patience: int,
    state: int,
) -> bool:
    """Run one pass on `side`, in place, and say whether it found a better cut.

    `external` and `totals` come from `measure`. `pull` is what a unit of mass is worth on side 1,
    `tenure` the longest rest, and `patience` the number of arcs to scan without a record.
    """
    indptr, indices, weights, degree, mass, drift = level
    n = len(mass)
    cut, drift1, mass0, mass1 = totals
    best = ratio(cut, drift1, mass0, mass1, geometric, floor)
    lean = -1.0 if drift1 > 0 else 1.0
    heap = np.empty(2 * n, np.int32)
    keys = np.empty(2 * n, np.float64)
    place = np.empty(n, np.int32)
    size = np.empty(2, np.int32)
    size[0] = size[1] = 0
    waking = np.empty(tenure + 1, np.int32)
    next_waking = np.empty(n, np.int32)
    trail = np.empty(patience, np.int32)
    for slot in range(tenure + 1):
        waking[slot] = -1
    waiting = np.empty(n, np.int32)
    pending = ones = 0
    for v in range(n):
        place[v] = _OUTSIDE
        ones += side[v]
        if external[v] > 0:
            waiting[pending] = v
            state = next_random(state)
            other = (state * (pending + 1)) >> 31
            waiting[pending], waiting[other] = waiting[other], v
            pending += 1
    step = since_best = scanned = scanned_at_best = 0
    while scanned - scanned_at_best < patience and scanned < _MAX_ARCS:
        step += 1
        for i in range(pending):
            v = waiting[i]
            s = side[v]
            at = place[v]
            if at < 0:
                at = size[s]
                size[s] += 1
            key = degree[v] - 2 * external[v] + (1 - 2 * s) * (lean * drift[v] - pull * mass[v])
            _settle(heap, keys, place, s * n, size[s], at, v, key)
        move, value = -1, math.inf
        for s in range(2):
            sign = 1 - 2 * s
            if size[s] > 0 and 0 < ones + sign < n:
                v = heap[s * n]
                shift = sign * mass[v]
                after = ratio(
                    cut + degree[v] - 2 * external[v],
                    drift1 + sign * drift[v],
                    mass0 - shift,
                    mass1 + shift,
                    geometric,
                    floor,
                )
                if after < value:
                    move, value = v, after
        if move < 0:
            break
        s = side[move]
        sign = 1 - 2 * s
        size[s] -= 1
        last = s * n + size[s]
        _settle(heap, keys, place, s * n, size[s], place[move], heap[last], keys[last])
        place[move] = _RESTING
        side[move] = 1 - s
        ones += sign
        cut += degree[move] - 2 * external[move]
        drift1 += sign * drift[move]
        mass0 -= sign * mass[move]
        mass1 += sign * mass[move]
        external[move] = degree[move] - external[move]
        trail[since_best] = move
        since_best += 1
        scanned += 1 + indptr[move + 1] - indptr[move]
        if value < best * (1 - 1e-10):
            best, since_best, scanned_at_best = value, 0, scanned
        pending = 0
        for e in range(indptr[move], indptr[move + 1]):
            u = indices[e]
            external[u] += weights[e] if side[u] == s else -weights[e]
            if place[u] != _RESTING:
                waiting[pending] = u
                pending += 1
        state = next_random(state)
        slot = (step + 1 + ((state * tenure) >> 31)) % (tenure + 1)
        next_waking[move], waking[slot] = waking[slot], move
        slot = step % (tenure + 1)
        v, waking[slot] = waking[slot], -1
        while v >= 0:
            place[v] = _OUTSIDE
            waiting[pending] = v
            pending += 1
            v = next_waking[v]
    for i in range(since_best):
        side[trail[i]] ^= 1
    return scanned_at_best > 0
