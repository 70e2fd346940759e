"""The search for k parts: recursive ratio cuts, fresh annealings, and their recombination."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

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

    def improvements(self, rounds: int) -> Iterator[np.ndarray]:
        """The best labels so far, first and after each round."""
        best = self._split_up(np.zeros(len(self._mass), np.int32))
        yield best
        for round_ in range(rounds):
            if self._annealer.expired() or self._score(best) <= 0:
                return
            if round_ % 3 == 1:
                other = self._annealer.fresh(self._level, self._free)
            else:
                other = self._split_up(self._merged(best)) if round_ else best
                other = self._v_cycle(other, other)
            best = self._v_cycle(*sorted((best, other), key=self._score))
            yield best

    def _v_cycle(self, labels: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self._annealer.v_cycle(self._level, labels, other, self._free)

    def _split_up(self, labels: np.ndarray) -> np.ndarray:
        """Cut in two the part where that costs least, until there are k."""
        for new in range(labels.max() + 1, self._k):
            parts = (np.flatnonzero(labels == label) for label in range(new))
            labels[min(map(self._split, parts), key=lambda split: split[0])[1]] = new
        return labels

    def _split(self, members: np.ndarray) -> tuple[float, np.ndarray]:
        """What a ratio cut of a part adds to the score, and one of its sides."""
        if len(members) < 2:
            return math.inf, members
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
        """With one or two pairs of parts joined, more likely where that gains much."""
        for _ in range(min(int(self._rng.integers(1, 3)), self._k - 1)):
            parts = sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
            flows, mass = (parts.T @ self._weights @ parts).toarray(), self._mass @ parts
            np.fill_diagonal(flows, 0)
            out = flows.sum(axis=1)
            joined = (out[:, None] + out - flows - flows.T) / (mass[:, None] + mass)
            gains = (out / mass)[:, None] + out / mass - joined
            pairs = np.triu_indices(len(mass), 1)
            a, b = np.transpose(pairs)[
                (gains[pairs] * self._rng.uniform(0.4, 1, len(pairs[0]))).argmax()
            ]
            labels = np.unique(np.where(labels == b, a, labels), return_inverse=True)[1].astype(
                np.int32
            )
        return labels
