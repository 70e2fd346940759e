"""Raise s′Cs by flipping one sign at a time. A flip updates every gain in one pass over a row."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import scipy.sparse as sp


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:  # no folder can be written to, so each process compiles anew
        return numba.njit(nogil=True)(function)


class Flipper:
    """Holds the signs `s`, and the `field` C·s. Flipping sign i gains -4·s[i]·field[i]."""

    def __init__(self, C: Any) -> None:
        if is_sparse := sp.issparse(C):
            C = sp.csr_array(C - sp.diags_array(C.diagonal()))
        else:
            np.fill_diagonal(C, 0)
        self._C = C = (C / (abs(C).max() or 1)).astype(np.float32, copy=False)
        rows = C if is_sparse else sp.csr_array((0, 0), dtype=np.float32)
        dense = np.zeros((0, 0), np.float32) if is_sparse else np.ascontiguousarray(C)
        self._rows = dense, rows.indptr.astype(np.int64), rows.indices.astype(np.int32), rows.data
        # A random stretch of these serves each sweep, since drawing anew would cost more than it.
        self._draws = np.random.default_rng(0).exponential(size=C.shape[0] + 2**15)
        # Nominal seconds. A budget in these repeats under a seed, and one by the clock would not.
        self._flip_cost = 2e-9 * C.nnz / C.shape[0] if is_sparse else 2e-10 * len(C)
        self.sweep_cost = C.shape[0] * (4e-9 + self._flip_cost / 5)
        self.move_cost = 1e-9 * C.shape[0] + self._flip_cost

    def start_at(self, s: np.ndarray) -> None:
        self.s = s.astype(np.float32)
        self.field = self._C @ self.s

    def sweep(self, temperatures: np.ndarray, rng: np.random.Generator) -> None:
        """Offer each sign a flip at each temperature. One that loses is taken with some chance."""
        offsets = rng.integers(2**15, size=len(temperatures))
        _sweeps(self._rows, self.s, self.field, temperatures, self._draws, offsets)

    def tabu_search(self, moves: int, rng: np.random.Generator) -> None:
        """Make the best flip, even if it loses, and forbid undoing it for a while."""
        n = len(self.s)
        tenures = rng.integers(1 + min(n // 4, 3), 2 + max(n // 12, min(n // 2, 12)), moves)
        self.start_at(_tabu(self._rows, self.s, self.field, tenures, rng.integers(n, size=moves)))


@_compiled
def _flip(rows: Any, s: np.ndarray, field: np.ndarray, i: int) -> None:
    (dense, pointers, columns, values), s[i] = rows, -s[i]
    change = s[i] + s[i]
    if len(dense):
        row = dense[i]
        for j in range(len(field)):
            field[j] += change * row[j]
    else:
        for entry in range(pointers[i], pointers[i + 1]):
            field[columns[entry]] += change * values[entry]


@_compiled
def _sweeps(
    rows: Any, s: np.ndarray, field: np.ndarray, temperatures: Any, draws: Any, offsets: Any
) -> None:
    for sweep in range(len(temperatures)):
        allowed, temperature = draws[offsets[sweep] :], temperatures[sweep]
        for i in range(len(s)):
            if s[i] * field[i] < temperature * allowed[i]:
                _flip(rows, s, field, i)


@_compiled
def _tabu(rows: Any, s: np.ndarray, field: np.ndarray, tenures: Any, firsts: Any) -> np.ndarray:
    """The best signs met. A forbidden flip is allowed if it beats them."""
    n, best, behind = len(s), s.copy(), 0.0
    free_from = np.zeros(n, np.int64)
    for move in range(len(tenures)):
        least, chosen = np.inf, firsts[move]
        for begin, end in ((firsts[move], n), (0, firsts[move])):  # so that ties fall at random
            for i in range(begin, end):
                loss = s[i] * field[i]
                if loss < least and (free_from[i] <= move or behind + loss < 0):
                    least, chosen = loss, i
        behind += s[chosen] * field[chosen]
        _flip(rows, s, field, chosen)
        free_from[chosen] = move + 1 + tenures[move]
        if behind < 0:
            behind = 0.0
            for i in range(n):
                best[i] = s[i]
    return best
