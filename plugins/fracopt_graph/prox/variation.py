"""The prox of the directed variation as an object that keeps its flow between calls.

On a large graph the multipliers of the equalities come from partition refinement: find them on
the graph contracted to a partition, take one free prox on the whole graph, and refine the
partition by its level sets until that prox meets the equalities too.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import solve_triangular

from fracopt import SubproblemError
from fracopt_graph.kernels.jit import kernel
from fracopt_graph.prox.interior import interior_multipliers
from fracopt_graph.prox.multipliers import find_multipliers
from fracopt_graph.prox.network import (
    Network,
    clear_flow,
    contracted,
    local_numbers,
    merged_network,
)
from fracopt_graph.prox.projection import analyse, inner, restrict, subtract
from fracopt_graph.prox.rounding import tidy

_QUICK_EVALUATIONS = 150  # about the cost of the interior-point method
_EVALUATIONS = 5000
_SMALL_GRAPH = 400  # vertices; below this a contraction costs more than it saves
_WEAR_LIMIT = 300.0
_LEAST_STEP = 1e-100


class VariationProx:
    """argmin step·Σ w_ij [x_i − x_j]_+ + ½ Σ mass_i (x_i − z_i)² subject to equalities @ x = 0.

    The weights are nonnegative, the mass is positive, and the rows of the equalities are
    linearly independent. Calls share a warm start, so give each thread its own object.
    """

    def __init__(self, weights: sp.csr_array, mass: np.ndarray, equalities: np.ndarray) -> None:
        start, head = weights.indptr.astype(np.uint32), weights.indices.astype(np.uint32)
        mass = np.asarray(mass, dtype=float)
        self._number = local_numbers(start, head)
        self._network = merged_network(start, head, weights.data.astype(float), mass, self._number)
        self._basis = np.empty((len(mass), len(equalities)))
        self._basis[self._number] = _orthonormal_basis(equalities, mass)
        self._multipliers = np.zeros(len(equalities))
        self._wear = 0.0
        self._partition: np.ndarray | None = None

    def reset(self) -> None:
        """Forget the warm start, so that the next results are those of a new object."""
        clear_flow(self._network)
        self._multipliers.fill(0)
        self._wear, self._partition = 0.0, None

    def __call__(self, z: np.ndarray, step: float) -> np.ndarray:
        """Return the prox at z. Raises SubproblemError rather than return an inaccurate one."""
        network, basis, n = self._network, self._basis, len(self._number)
        z = np.array(z, dtype=float).reshape(n)
        # Dividing z by the step, instead of multiplying the weights, keeps the old flow feasible.
        step = max(float(step), _LEAST_STEP)
        point = np.empty(n)
        norm, is_near = _prepare(
            z, step, self._number, basis, network.mass, network.outflow, self._multipliers, point
        )
        if not math.isfinite(norm + step):
            raise SubproblemError("the point or the step of the graph prox is not finite")
        # A kept flow carries the rounding of all the calls that built it.
        if self._wear > 0 and (not is_near or self._wear > _WEAR_LIMIT * norm):
            self.reset()
        self._wear += norm

        group, values = np.empty(n, np.uint32), np.empty(n)
        groups, tolerance = self._solve(point, norm, group, values)
        if tolerance == math.inf:
            self.reset()
            raise SubproblemError("the multipliers of the graph prox did not converge")
        tidy(basis, network.mass, group, values, groups, tolerance, point)
        return step * point.take(self._number)

    def _solve(
        self, z: np.ndarray, norm: float, group: np.ndarray, values: np.ndarray
    ) -> tuple[int, float]:
        """Do as `find_multipliers` does, but on contracted graphs as far as that pays."""
        problem = (self._network, self._basis, z, norm, self._multipliers, group, values)
        n = len(z)
        partition, parts = np.zeros(n, np.uint32), 0
        if self._partition is not None:  # the last call's is likely to need few more splits
            partition, parts = self._partition, int(self._partition.max()) + 1
            self._fit_multipliers(z, norm, partition)
        while n > _SMALL_GRAPH:
            groups, tolerance = find_multipliers(*problem, 1)
            if tolerance < math.inf:
                self._partition = partition if 0 < parts < n / 20 else None
                return groups, tolerance
            keys = partition.astype(np.int64) * groups + group
            kinds, refined = np.unique(keys, return_inverse=True)
            if len(kinds) == parts or len(kinds) > n / 2:
                break
            partition, parts = refined.astype(np.uint32), len(kinds)
            self._fit_multipliers(z, norm, partition)
        return _converge(*problem)

    def _fit_multipliers(self, z: np.ndarray, norm: float, partition: np.ndarray) -> None:
        """Move the multipliers to those of the best x that is constant on each part."""
        mass = self._network.mass
        network = contracted(self._network, partition)
        parts = len(network.mass)
        basis = np.empty((parts, len(self._multipliers)))
        restrict(self._basis, mass, partition, basis, network.mass)
        means = np.bincount(partition, mass * z) / network.mass
        group, values = np.empty(parts, np.uint32), np.empty(parts)
        _converge(network, basis, means, norm / 4, self._multipliers, group, values)


def _converge(
    network: Network,
    basis: np.ndarray,
    z: np.ndarray,
    norm: float,
    multipliers: np.ndarray,
    group: np.ndarray,
    values: np.ndarray,
) -> tuple[int, float]:
    """Run `find_multipliers` to the end, with a better start if it turns out slow."""
    problem = (network, basis, z, norm, multipliers, group, values)
    groups, tolerance = find_multipliers(*problem, _QUICK_EVALUATIONS)
    if tolerance < math.inf:
        return groups, tolerance
    if network.capacity.any():
        multipliers[:] = interior_multipliers(network, basis, z, norm)
        clear_flow(network)
    return find_multipliers(*problem, _EVALUATIONS)


def _orthonormal_basis(equalities: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Columns, orthonormal in the mass norm, to which a feasible x is orthogonal in that norm."""
    if len(equalities) == 0:
        return np.empty((len(mass), 0))
    # Combining the rows keeps the entries of light vertices accurate; the factor Q would not.
    triangle = np.linalg.qr((equalities / np.sqrt(mass)).T, mode="r")
    return solve_triangular(triangle, equalities / mass, trans="T", check_finite=False).T


@kernel
def _prepare(
    z: np.ndarray,
    step: float,
    number: np.ndarray,
    basis: np.ndarray,
    mass: np.ndarray,
    outflow: np.ndarray,
    multipliers: np.ndarray,
    point: np.ndarray,
) -> tuple[float, bool]:
    """Write z / step, renumbered and projected, to `point`; z becomes scratch.

    Returns the norm before projection, and whether the kept flow and multipliers are a better
    dual solution than zero.
    """
    for v in range(len(z)):
        point[number[v]] = z[v] / step
    norm = inner(mass, point, point) ** 0.5
    products = np.empty(len(multipliers))
    analyse(basis, mass, point, products)
    subtract(basis, products, point, point)
    subtract(basis, multipliers, point, z)
    for v in range(len(z)):
        z[v] -= outflow[v] / mass[v]
    return norm, inner(mass, z, z) < inner(mass, point, point)
