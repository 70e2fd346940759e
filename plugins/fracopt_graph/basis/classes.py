"""The feasible signals that are constant on each class of vertices."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from fracopt_graph.basis.space import Space
from fracopt_graph.kernels.jit import kernel


def classes_of(space: Space, labels: np.ndarray) -> "Classes":
    rest = space.rest
    if rest is None or 3 * len(rest) > space.n:  # its pivoted QR is the dearer step
        return _ByModes(space, labels)
    return _ByRest(space, labels, rest)


class Classes(ABC):
    """They span so many `dimensions`, and finding them took about so many `seconds`."""

    dimensions: int
    seconds: float

    def __init__(self, space: Space, labels: np.ndarray) -> None:
        self._space, self.labels = space, labels
        self._shares = space.root / np.sqrt(np.bincount(labels, space.root**2))[labels]

    def _sums(self, y: np.ndarray) -> np.ndarray:
        """The orthonormal coordinates of the part of y that is constant on each class."""
        return np.bincount(self.labels, self._shares * y)

    @abstractmethod
    def signals(self, rng: np.random.Generator) -> np.ndarray:
        """Orthonormal columns that span them."""

    @abstractmethod
    def share_of(self, y: np.ndarray) -> float:
        """The length of a unit vector's projection on them."""

    @abstractmethod
    def without_modes(self, y: np.ndarray) -> np.ndarray:
        """Less a combination of the modes that best matches its sum over each class."""


class _ByModes(Classes):
    """Among the signals that are constant on classes, those orthogonal to the modes."""

    def __init__(self, space: Space, labels: np.ndarray) -> None:
        super().__init__(space, labels)
        self._normals = _class_sums(space.modes, labels, self._shares)
        gram = self._normals @ self._normals.T
        gram.flat[:: len(gram) + 1] += 1e-13 * len(gram)  # the modes may be dependent on classes
        self._factor = lapack.dpotrf(gram.T, overwrite_a=True, clean=False)[0]
        rank = np.count_nonzero(self._factor.diagonal() > 1e-3)
        self.dimensions = max(self._normals.shape[1] - int(rank), 0)
        self.seconds = 2e-10 * space.count**3

    def _multipliers(self, sums: np.ndarray) -> np.ndarray:
        found = lapack.dpotrs(self._factor, self._normals @ sums)[0]
        for _ in range(2):
            rest = sums - self._normals.T @ found
            found += lapack.dpotrs(self._factor, self._normals @ rest)[0]
        return np.asarray(found)

    def signals(self, rng: np.random.Generator) -> np.ndarray:
        draws = rng.standard_normal((self._normals.shape[1], self.dimensions + 8))
        free = draws - self._normals.T @ self._multipliers(draws)
        squares, turns = np.linalg.eigh(free.T @ free)
        free = free @ (turns[:, squares > 1e-3] / np.sqrt(squares[squares > 1e-3]))
        return self._space.feasible(self._shares[:, None] * free[self.labels])

    def share_of(self, y: np.ndarray) -> float:
        sums = self._sums(y)
        return float(np.linalg.norm(sums - self._normals.T @ self._multipliers(sums)))

    def without_modes(self, y: np.ndarray) -> np.ndarray:
        return np.asarray(y - self._multipliers(self._sums(y)) @ self._space.modes)


class _ByRest(Classes):
    """Among the signals that are orthogonal to the modes, those constant on classes."""

    def __init__(self, space: Space, labels: np.ndarray, rest: np.ndarray) -> None:
        super().__init__(space, labels)
        shared = np.bincount(labels)[labels] > 1  # a vertex on its own is constant anyway
        constant = _class_sums(rest, labels, self._shares)[:, labels[shared]] * self._shares[shared]
        self._rest, self._shared, self._uneven = rest, shared, rest[:, shared] - constant
        # Uneven parts span the first columns of the turn, and so the others have none.
        self._turn, triangle, _ = qr(self._uneven, pivoting=True, check_finite=False)
        self._rank = int(np.count_nonzero(np.abs(triangle.diagonal()) > 1e-10))
        self._signals = rest.T @ self._turn[:, self._rank :]
        self.dimensions, self.seconds = self._signals.shape[1], 4e-10 * len(rest) ** 3

    def signals(self, rng: np.random.Generator) -> np.ndarray:
        return np.asarray(self._signals)

    def share_of(self, y: np.ndarray) -> float:
        return float(np.linalg.norm(y @ self._signals))

    def without_modes(self, y: np.ndarray) -> np.ndarray:
        turn, found = self._turn[:, : self._rank], self._signals @ (y @ self._signals)
        if self._rank:
            basis, triangle = np.linalg.qr(self._uneven.T @ turn)
            found[self._shared] += basis @ solve_triangular(triangle, self._rest @ y @ turn, "T")
        return np.asarray(found)


@kernel
def _class_sums(rows: np.ndarray, labels: np.ndarray, shares: np.ndarray) -> np.ndarray:
    sums = np.zeros((len(rows), labels.max() + 1))
    for row in range(len(rows)):
        for v in range(len(labels)):
            sums[row, labels[v]] += rows[row, v] * shares[v]
    return sums
