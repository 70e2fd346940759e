"""Partitions into k parts, by annealing the boundary at each level of a hierarchy.

The score is the sum of each part's leaving weight over its mass, or for a Cheeger cut part 1's
over the smaller mass. `fixed` holds the label that a vertex must have, or -1.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from fracopt_graph.kernels.jit import kernel, subroutine
from fracopt_graph.multilevel.coarsen import cluster, contract, restrict
from fracopt_graph.multilevel.level import Level, next_random

_VERTICES_PER_PART = 12  # on the coarsest level
_SWEEPS, _HEAT = 40, 0.5
_COARSEST_SWEEPS, _COARSEST_HEAT = 300, 1.0


@dataclass(frozen=True)
class Annealer:
    k: int
    is_cheeger: bool
    rng: np.random.Generator
    deadline: float = math.inf

    def expired(self) -> bool:
        return time.monotonic() >= self.deadline

    def fresh(self, level: Level, fixed: np.ndarray) -> np.ndarray:
        """Coarsen, grow the parts from random vertices, and refine on the way back."""
        group, count = self._groups(level, fixed + 1)
        if count:
            coarse = self.fresh(contract(level, group, count), restrict(fixed, group, count))
            return self.refine(level, coarse[group], fixed)
        labels = fixed.copy()
        missing = np.setdiff1d(np.arange(self.k), fixed)
        labels[self.rng.choice(np.flatnonzero(fixed < 0), len(missing), replace=False)] = missing
        _grow(level, labels, self.rng.permutation(len(labels)))
        return self.refine(level, labels, fixed, _COARSEST_SWEEPS, _COARSEST_HEAT)

    def v_cycle(
        self, level: Level, labels: np.ndarray, other: np.ndarray, fixed: np.ndarray
    ) -> np.ndarray:
        """Refine the labels on a new hierarchy that contracts no edge cut by them or by `other`."""
        kinds = (labels.astype(np.int64) * self.k + other) * 2 + (fixed >= 0)
        group, count = self._groups(level, kinds)
        if count and not self.expired():
            coarse = (restrict(each, group, count) for each in (labels, other, fixed))
            labels = self.v_cycle(contract(level, group, count), *coarse)[group]
        return self.refine(level, labels, fixed)

    def refine(
        self,
        level: Level,
        labels: np.ndarray,
        fixed: np.ndarray,
        sweeps: int = _SWEEPS,
        heat: float = _HEAT,
    ) -> np.ndarray:
        """The better of the labels and their annealing."""
        if self.expired():
            return labels
        moved, heats = (
            labels.copy(),
            np.append(
                np.linspace(heat * self.rng.uniform(0.5, 1.2), heat / 8, sweeps), np.zeros(3)
            ),
        )
        _anneal(level, moved, fixed, self.k, self.is_cheeger, heats, self._seed())
        return min(moved, labels, key=lambda each: self.score(level, each))

    def score(self, level: Level, labels: np.ndarray) -> float:
        leaving, masses = np.zeros(self.k), np.zeros(self.k)
        _measure(level, labels, leaving, masses, np.zeros(len(labels), np.int32))
        return float(leaving[1] / masses.min() if self.is_cheeger else (leaving / masses).sum())

    def _groups(self, level: Level, kinds: np.ndarray) -> tuple[np.ndarray, int]:
        """The count is 0 if the graph is small enough, or will not shrink."""
        n = len(kinds)
        if n <= _VERTICES_PER_PART * self.k + 20:
            return kinds, 0
        order, most = self.rng.permutation(n), 0.25 / self.k
        group, count = cluster(level, kinds.astype(np.int64), order, most, self._seed())
        return group, count * (self.k < count < 0.9 * n)

    def _seed(self) -> int:
        return int(self.rng.random() * 2**31)


@kernel
def _grow(level: Level, labels: np.ndarray, order: np.ndarray) -> None:
    """Spread the labels breadth first. Other components go with some labelled vertex."""
    queue, size, done = np.empty(len(labels), np.int64), 0, 0
    for v in order:
        queue[size] = v
        size += labels[v] >= 0
    for waiting in order:
        while done < size:
            v = queue[done]
            done += 1
            for u in level.indices[level.indptr[v] : level.indptr[v + 1]]:
                if labels[u] < 0:
                    labels[u], queue[size] = labels[v], u
                    size += 1
        if labels[waiting] < 0:
            labels[waiting], queue[size] = labels[queue[waiting % size]], waiting
            size += 1


@kernel
def _measure(
    level: Level, labels: np.ndarray, leaving: np.ndarray, masses: np.ndarray, foreign: np.ndarray
) -> None:
    """Add up each part, and count each vertex's neighbours in other parts."""
    indptr, indices, weights, _, mass, drift = level
    for v in range(len(mass)):
        leaving[labels[v]] += drift[v]
        masses[labels[v]] += mass[v]
        for e in range(indptr[v], indptr[v + 1]):
            if labels[indices[e]] != labels[v]:
                leaving[labels[v]] += weights[e]
                foreign[v] += 1


@subroutine
def _pair_score(
    leaving_a: float, mass_a: float, leaving_b: float, mass_b: float, a: int, is_cheeger: bool
) -> float:
    if is_cheeger:
        return (leaving_a if a == 1 else leaving_b) / min(mass_a, mass_b)
    return leaving_a / mass_a + leaving_b / mass_b


@kernel
def _anneal(
    level: Level,
    labels: np.ndarray,
    fixed: np.ndarray,
    k: int,
    is_cheeger: bool,
    heats: np.ndarray,
    state: int,
) -> None:
    """Offer each boundary vertex a neighbour's part. A heat of 1 risks about one mean edge."""
    indptr, indices, weights, degree, mass, drift = level
    n, edge = len(mass), weights.sum() / max(len(weights), 1)
    leaving, masses, foreign = np.zeros(k), np.zeros(k), np.zeros(n, np.int32)
    _measure(level, labels, leaving, masses, foreign)
    sizes, is_listed = np.zeros(k, np.int64), np.zeros(n, np.bool_)
    boundary, count = np.empty(n, np.int32), 0
    for v in range(n):
        sizes[labels[v]] += 1
        boundary[count], is_listed[v] = v, foreign[v] > 0
        count += is_listed[v]
    for heat in heats:
        place = 0
        while place < count:
            v = boundary[place]
            if not foreign[v]:
                count -= 1
                boundary[place], is_listed[v] = boundary[count], False
                continue
            place += 1
            a = b = labels[v]
            if fixed[v] >= 0 or sizes[a] == 1:
                continue
            state = next_random(state)
            skip = (state * foreign[v]) >> 31
            to_a = to_b = 0.0
            for e in range(indptr[v], indptr[v + 1]):
                label = labels[indices[e]]
                if label == a:
                    to_a += weights[e]
                else:
                    b = label if skip == 0 else b
                    skip -= 1
            for e in range(indptr[v], indptr[v + 1]):
                to_b += weights[e] * (labels[indices[e]] == b)
            new_a = leaving[a] + 2 * to_a - degree[v] - drift[v]
            new_b = leaving[b] - 2 * to_b + degree[v] + drift[v]
            mass_a, mass_b = max(masses[a] - mass[v], 1e-30), masses[b] + mass[v]
            loss = _pair_score(new_a, mass_a, new_b, mass_b, a, is_cheeger)
            loss -= _pair_score(leaving[a], masses[a], leaving[b], masses[b], a, is_cheeger)
            if loss > 0:
                risk = heat * _pair_score(edge, masses[a], edge, masses[b], a, is_cheeger)
                state = next_random(state)
                if loss > 8 * risk or state >= 2.0**31 * math.exp(-loss / risk):
                    continue
            labels[v], leaving[a], leaving[b], masses[a], masses[b] = (
                b,
                new_a,
                new_b,
                mass_a,
                mass_b,
            )
            sizes[a], sizes[b], foreign[v] = sizes[a] - 1, sizes[b] + 1, 0
            for e in range(indptr[v], indptr[v + 1]):
                u = indices[e]
                foreign[u] += (labels[u] == a) - (labels[u] == b)
                foreign[v] += labels[u] != b
                if foreign[u] and not is_listed[u]:
                    boundary[count], is_listed[u] = u, True
                    count += 1
