"""The generalised graph Fourier modes of the paper's Definition 6.1."""

import sys
import time
import warnings
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

import fracopt
from fracopt_graph.graph import Graph, as_graph, by_vertex, degrees
from fracopt_graph.precompile import load_kernels
from fracopt_graph.variation import variation_expression, variation_of

_LARGEST_FULL_BASIS = 300


@dataclass(frozen=True, eq=False)
class FourierBasis:
    """The first k graph Fourier modes.

    Attributes:
        modes: An n×k array with Q-orthonormal columns, the constant first.
        variation: The directed variation of each mode.
        status: The status of each mode's solve.
        q: The diagonal of Q.
        bound: For each mode, a proved lower bound on the variation of any signal that is
            orthogonal to the modes before it; 0 if there is none.
    """

    modes: np.ndarray = field(repr=False)
    variation: np.ndarray
    status: tuple[str, ...]
    q: np.ndarray = field(repr=False)
    bound: np.ndarray = field(default_factory=lambda: np.zeros(0), repr=False)

    def transform(self, signal: Any) -> np.ndarray:
        """The k coefficients of a signal, or of each column of several."""
        return (self.modes.T * self.q) @ _with_rows(signal, len(self.q), "signal", "vertex")

    def inverse(self, coefficients: Any) -> np.ndarray:
        """The signal with these coefficients. With a full basis it undoes `transform`."""
        return self.modes @ _with_rows(coefficients, len(self.variation), "coefficients", "mode")


def _with_rows(given: Any, count: int, name: str, unit: str) -> np.ndarray:
    array = np.asarray(given)
    if array.ndim not in (1, 2) or len(array) != count:
        raise ValueError(
            f"The {name} must have one row for each {unit}, {count} in all, "
            f"but its shape is {array.shape}."
        )
    return array


def fourier_modes(
    graph: Any, k: int | None = None, q: Any = "identity", **options: Any
) -> FourierBasis:
    """Find k modes: each has the least variation among unit signals Q-orthogonal to those before.

    Args:
        graph: A weight matrix, or a networkx, PyGSP or `read_graph` graph.
        k: How many modes, the constant included. All n by default, on up to 300 vertices.
        q: The diagonal of Q: "identity", "degree", or a positive vector.
        **options: As for `fracopt.solve`. `time_limit` is for all the modes together, and
            `x0` is a start for mode 2.
    """
    graph = as_graph(graph)
    n, mass = graph.weights.shape[0], _diagonal(graph, q)
    if k is None and n > _LARGEST_FULL_BASIS:
        raise ValueError(f"The graph has {n} vertices, too many for a full basis. Pass k.")
    k = n if k is None else k
    if not isinstance(k, (int, np.integer)) or not 1 <= k <= n:
        raise ValueError(f"k must be a whole number from 1 to {n}, the vertex count, not {k!r}.")
    if options.get("time_limit"):
        load_kernels()
    finder = _ModeFinder(graph, mass, options)
    finder.extend_to(int(k))
    modes = np.column_stack(finder.points) / finder.root[:, None]
    variation = np.array(finder.variation)
    return FourierBasis(
        modes, variation, tuple(finder.status), mass, np.minimum(finder.bound, variation)
    )


def _diagonal(graph: Graph, q: Any) -> np.ndarray:
    n = graph.weights.shape[0]
    if isinstance(q, str):
        if q not in ("identity", "degree"):
            raise ValueError(f'q must be "identity", "degree" or a positive vector, not {q!r}.')
        mass = np.ones(n) if q == "identity" else degrees(graph.weights)
        if not mass.all():
            raise ValueError(
                f'q="degree" needs every degree to be positive, but {np.sum(mass == 0)} isolated '
                f"vertices have degree 0, the first being {graph.nodes[int(mass.argmin())]!r}. "
                'Keep to the largest component, or use q="identity".'
            )
        return mass
    mass = np.array(by_vertex(graph, q, "q"), float)
    if mass.shape != (n,):
        raise ValueError(
            f"q must have one entry for each of {n} vertices, not the shape {mass.shape}."
        )
    if not (np.isfinite(mass) & (mass > 0)).all():
        raise ValueError("Every entry of q must be positive and finite.")
    return mass


class _ModeFinder:
    """Works with y = Q^½·signal, in which the modes are plainly orthonormal."""

    def __init__(self, graph: Graph, mass: np.ndarray, options: dict[str, Any]) -> None:
        self.root, self._arcs = np.sqrt(mass), graph.weights.tocoo()
        self.points, self.variation = [self.root / np.linalg.norm(self.root)], [0.0]
        self.status, self.bound = ["optimal"], [0.0]
        self._options, self._directed = dict(options), graph.directed
        self._y = cp.Variable(len(mass), name="y")
        self._T = variation_expression(graph, cp.multiply(1 / self.root, self._y))

    def extend_to(self, k: int) -> None:
        options, began = self._options, time.monotonic()
        limit, start = options.pop("time_limit", None), options.pop("x0", None)
        if start is not None and np.shape(start) == self.root.shape:
            start = np.asarray(start) * self.root
        second_tries = k if options.get("algorithm", "auto") == "auto" else 0
        tidy = second_tries > 0
        with _progress(k, bool(options.get("verbose"))) as bar:
            while len(self.points) < k:
                if limit is not None:
                    left = max(limit - (time.monotonic() - began), 0) if limit > 0 else limit
                    options["time_limit"] = left / (k - len(self.points))
                result = self._add_mode(start)
                bar.update(len(self.points) - bar.n)
                if any(run.stop == "interrupted" for run in result.runs):
                    text = f"Interrupted after {len(self.points)} of {k} modes."
                    warnings.warn(text, fracopt.FracoptWarning, 3)
                    break
                # A mode with less variation than an earlier one shows that one was not optimal.
                beaten = np.flatnonzero(np.array(self.variation) > self.variation[-1] * (1 + 1e-9))
                start = None
                if beaten.size and second_tries:
                    start, second_tries = self.points[-1], second_tries - 1
                    self._keep(range(beaten[0]))
        if tidy:
            self._keep(np.argsort(self.variation, kind="stable"))

    def _keep(self, places: Any) -> None:
        for values in (self.points, self.variation, self.status, self.bound):
            values[:] = [values[place] for place in places]

    def _add_mode(self, start: np.ndarray | None) -> fracopt.Result:
        earlier, y = np.array(self.points), self._y
        result = fracopt.minimize(
            self._T, cp.norm2(y), [earlier @ y == 0], x0=start, **self._options
        )
        point = result.x
        if point is None:  # time ran out before any point, and the basis must still be whole
            point = np.eye(1, y.size, int((earlier**2).sum(axis=0).argmin()))[0]
        point = point - (earlier @ point) @ earlier
        point /= np.linalg.norm(point)
        if not self._directed:  # either sign is as good, so settle on one
            point *= np.sign(point[np.abs(point / self.root).argmax()])
        self.points.append(point)
        signal, arcs = point / self.root, self._arcs
        variation = variation_of(arcs, signal)
        rounding = 1e-13 * (arcs.data @ np.abs(signal[arcs.row]))
        self.variation.append(0.0 if result.bound == 0 and variation <= rounding else variation)
        self.status.append(result.status)
        self.bound.append(result.bound or 0.0)
        return result


def _progress(total: int, shown: bool) -> Any:
    from tqdm.auto import tqdm

    drawn = shown and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(total=total, unit="mode", leave=False, disable=not drawn)
