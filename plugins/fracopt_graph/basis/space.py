"""A graph's variation in the coordinates y = Q^½·signal, and the modes found so far."""

from itertools import takewhile
from typing import Any

import numpy as np
import scipy.sparse as sp

from fracopt_graph.graphs.graph import without_loops


class Space:
    """The variation is `weights @ |differences(y)| + drift @ y`, up to a factor."""

    def __init__(self, arcs: sp.csr_array, mass: np.ndarray, most_modes: int) -> None:
        arcs, self.n, self.root = without_loops(arcs), len(mass), np.sqrt(mass / mass.mean())
        edges = sp.triu(arcs + arcs.T, 1, format="coo")
        size = edges.data.mean() / 2
        self.tails, self.heads = edges.row.astype(np.int64), edges.col.astype(np.int64)
        self.weights = edges.data / (2 * size)
        self.drift = (arcs.sum(axis=1) - arcs.sum(axis=0)) / (2 * size * self.root)
        # A long basis keeps all n rows orthonormal, so that those past the modes span the rest.
        self._is_whole = 2 * most_modes > self.n
        self._rows = np.eye(self.n) if self._is_whole else np.zeros((most_modes, self.n))
        self.count = 0
        self._held: list[np.ndarray] = []

    @property
    def modes(self) -> np.ndarray:
        return self._rows[: self.count]

    @property
    def rest(self) -> np.ndarray | None:
        """Orthonormal rows that span what is feasible, once they cost less than the modes."""
        return self._rows[self.count :] if 2 * self.count > self.n else None

    def hold(self, modes: list[np.ndarray]) -> None:
        """Only the rows from the first change on are written."""
        same = takewhile(lambda pair: pair[0] is pair[1], zip(self._held, modes, strict=False))
        for place in range(len(list(same)), len(modes)):
            if self._is_whole:  # reflect the later rows, so that the first of them is the mode
                rows = self._rows[place:]
                mirror = rows @ modes[place]
                mirror[0] += np.copysign(np.linalg.norm(mirror), mirror[0])
                rows -= np.outer(mirror * (2 / (mirror @ mirror)), mirror @ rows)
            self._rows[place] = modes[place]
        self._held, self.count = list(modes), len(modes)

    def feasible(self, y: np.ndarray) -> np.ndarray:
        """A vector or columns, made orthogonal to the modes."""
        if (rest := self.rest) is not None:
            return np.asarray(rest.T @ (rest @ y))
        return np.asarray(y - self.modes.T @ (self.modes @ y))

    def differences(self, y: np.ndarray, edges: Any = slice(None)) -> np.ndarray:
        """Of a vector or of columns. SciPy's products cost far more at these sizes."""
        signals = np.ascontiguousarray((y.T / self.root).T)
        return np.asarray(signals.take(self.tails[edges], 0) - signals.take(self.heads[edges], 0))

    def outflow(self, flows: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """The transpose of `differences`."""
        leaving, arriving = (
            np.bincount(ends[edges], flows, self.n) for ends in (self.tails, self.heads)
        )
        return np.asarray((leaving - arriving) / self.root)

    def ratios(self, y: np.ndarray) -> np.ndarray:
        """Infinite for what is only the rounding of a unit vector's projection."""
        lengths = np.linalg.norm(y, axis=0)
        variation = self.weights @ np.abs(self.differences(y)) + self.drift @ y
        return np.where(lengths > 1e-5, variation / np.maximum(lengths, 1e-5), np.inf)
