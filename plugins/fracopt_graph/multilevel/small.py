"""Tabu search for graphs so small that every move can be scored by the true ratio at every step."""

import math

import numpy as np

from fracopt_graph.kernels.jit import kernel
from fracopt_graph.multilevel.level import Level, next_random, ratio


@kernel
def search_small(
    level: Level, best_side: np.ndarray, geometric: bool, floor: float, starts: int, state: int
) -> None:
    """Write the best cut found into `best_side`.

    Each start grows side 1 greedily from another vertex to a random mass, then moves vertices
    either way, barring each from moving back for a few steps.
    """
    indptr, indices, weights, degree, mass, drift = level
    n = len(mass)
    side = np.empty(n, np.int8)
    barred_until = np.empty(n, np.int32)
    change = np.empty(n, np.float64)
    best = math.inf
    first = (state * n) >> 31
    for start in range(starts):
        for v in range(n):
            side[v], barred_until[v], change[v] = 0, 0, degree[v]
        cut, drift1, mass1, size = 0.0, 0.0, 0.0, 0
        move = (first + start) % n
        state = next_random(state)
        grow_to = 0.6 * state / 2.0**31
        step, last_step, best_here = 0, n, math.inf
        while move >= 0 and step <= last_step and step < 10 * n:
            step += 1
            sign = 1 - 2 * side[move]
            side[move] += sign
            size += sign
            cut += change[move]
            drift1 += sign * drift[move]
            mass1 += sign * mass[move]
            change[move] = -change[move]
            for e in range(indptr[move], indptr[move + 1]):
                u = indices[e]
                change[u] += weights[e] * sign * (4 * side[u] - 2)
            state = next_random(state)
            barred_until[move] = step + 1 + ((state * (2 + n // 3)) >> 31)
            if mass1 >= grow_to:
                grow_to = 0.0

            value = ratio(cut, drift1, 1.0 - mass1, mass1, geometric, floor)
            if value < best_here * (1 - 1e-9) or grow_to > 0:
                best_here, last_step = value, step + n
            if value < best:
                best = value
                for v in range(n):
                    best_side[v] = side[v]

            move, lowest = -1, math.inf
            for v in range(n):
                sign = 1 - 2 * side[v]
                if not 0 < size + sign < n or (grow_to > 0 and sign < 0):
                    continue
                moved = mass1 + sign * mass[v]
                value = ratio(
                    cut + change[v], drift1 + sign * drift[v], 1.0 - moved, moved, geometric, floor
                )
                if value < lowest and (barred_until[v] <= step or value < best * (1 - 1e-9)):
                    move, lowest = v, value
