"""The search for k parts: recursive ratio cuts, fresh annealings, and their recombination."""

import heapq
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fracopt_graph.graphs.graph import without_loops
from fracopt_graph.multilevel.annealing import Annealer
from fracopt_graph.multilevel.level import finest_level
from fracopt_graph.multilevel.search import CutSearch


class KWaySearch:
    """`weights` has no diagonal, and `mass` is positive."""

    def __init__(
        self,
        weights: sparse.csr_array,
        mass: np.ndarray,
        k: int,
        rng: np.random.Generator,
        deadline: float,
    ) -> None:
        self._weights, self._mass, self._k, self._rng = weights, mass, k, rng
        self._level, self._free = finest_level(weights, mass), np.full(len(mass), -1, np.int32)
        self._annealer, self._deadline = Annealer(k, False, rng, deadline), deadline
        self._splits: dict[bytes, tuple[float, np.ndarray]] = {}

    def _score(self, labels: np.ndarray) -> float:
        return self._annealer.score(self._level, labels)

    def improvements(self, rounds: int, start: np.ndarray | None) -> Iterator[np.ndarray]:
        """The best labels so far, first and after each round."""
        k, whole = self._k, np.zeros(len(self._mass), np.int32)
        best = self._split_up(whole, k) if start is None else self._with_parts(start, k)
        if self._annealer.expired():  # parts grown from seeds cost little, and beat blind halves
            best = min(best, self._annealer.fresh(self._level, self._free), key=self._score)
        yield best
        for round_ in range(rounds):
            if self._annealer.expired() or self._score(best) <= 0:
                return
            if round_ % 3 == 1:
                other = self._annealer.fresh(self._level, self._free)
            else:
                # By way of fewer parts or of more, which no move of single vertices can do.
                detour = k + int(self._rng.integers(1, 3)) * (1 if round_ % 6 == 5 else -1)
                detour = min(max(detour, 1), len(best)) if round_ else k
                other = self._with_parts(self._with_parts(best, detour), k)
                other = self._v_cycle(other, other)
            best = self._v_cycle(*sorted((best, other), key=self._score))
            yield best

    def _with_parts(self, labels: np.ndarray, count: int) -> np.ndarray:
        while labels.max() >= count:
            labels = self._merged(labels)
        return self._split_up(labels, count)

    def _v_cycle(self, labels: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self._annealer.v_cycle(self._level, labels, other, self._free)

    def _split_up(self, labels: np.ndarray, count: int) -> np.ndarray:
        """Cut in two the part where that costs least, until there are so many."""
        labels, order = labels.copy(), np.argsort(labels, kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(labels))[:-1])
        unseen, offers = list(range(len(parts))), list[tuple[float, int, np.ndarray]]()
        while len(parts) < count:
            for label in unseen:
                cost, side = self._split(parts[label])
                heapq.heappush(offers, (cost, label, side))
            _, label, side = heapq.heappop(offers)
            labels[side], unseen = len(parts), [label, len(parts)]
            parts[label] = parts[label][labels[parts[label]] == label]
            parts.append(side)
        return labels

    def _split(self, members: np.ndarray) -> tuple[float, np.ndarray]:
        """What a ratio cut of a part adds to the score, and one of its sides."""
        if len(members) < 2:
            return math.inf, members
        if self._annealer.expired():  # halve the largest, which needs no search
            return -len(members), members[: len(members) // 2]
        if (key := members.tobytes()) not in self._splits:
            rows, mass = self._weights[members], self._mass[members]
            inner = rows[:, members]
            side = CutSearch(inner, mass, "smaller").find(self._rng, 0.0, self._deadline)
            out = rows.sum(axis=1)
            cost = sum(
                (out - inner @ half)[half].sum() / mass[half].sum() for half in (side, ~side)
            )
            self._splits[key] = cost - (out.sum() - inner.sum()) / mass.sum(), members[side]
        return self._splits[key]

    def _merged(self, labels: np.ndarray) -> np.ndarray:
        """With one pair of parts joined, more likely where that gains much."""
        parts = sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
        flows, mass = without_loops(parts.T @ self._weights @ parts), self._mass @ parts
        out, count = flows.sum(axis=1), len(mass)
        # Parts that touch, and each part with the heaviest, which dilutes its cut most.
        both = sparse.csr_array(flows + flows.T)
        others = np.delete(np.arange(count), heaviest := int(mass.argmax()))
        others = others[both[[heaviest]].toarray()[0, others] == 0]
        a, b, between = sparse.find(sparse.triu(both))
        a, b = np.append(a, others), np.append(b, np.full(len(others), heaviest))
        joined = (out[a] + out[b] - np.pad(between, (0, len(others)))) / (mass[a] + mass[b])
        gains = out[a] / mass[a] + out[b] / mass[b] - joined
        pair = (gains * self._rng.uniform(0.4, 1, len(gains))).argmax()
        merged = np.where(labels == b[pair], a[pair], labels)
        return np.unique(merged, return_inverse=True)[1].astype(np.int32)
