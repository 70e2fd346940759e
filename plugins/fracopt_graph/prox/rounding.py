"""Remove the traces of rounding from a prox: near ties, near zero, and violated equalities."""

import math

import numpy as np

from fracopt_graph.kernels.jit import kernel, subroutine
from fracopt_graph.prox.projection import analyse, fit, inner, restrict, subtract

# In units of the tolerance to which the multipliers were found.
_TIE = 8.0
_ZERO = 30.0

_VIOLATION = 1e-13  # of the equalities, relative to ‖x‖
_DAMPING = 1e-4  # a repair moves x by less than the violation over this
_REPAIRS = 4


@subroutine
def _merge_ties(group: np.ndarray, values: np.ndarray, groups: int, gap: float) -> int:
    """Unite groups whose values are within `gap`; return the number left."""
    order, merged = np.empty(groups, np.uint32), np.empty(groups, np.uint32)
    for g in range(groups):
        order[g] = g
    stride = groups
    while stride > 1:  # Shell's sort compiles much faster than numba's own
        stride = stride // 3 + 1 if stride > 2 else 1
        for i in range(stride, groups):
            value, g, at = values[i], order[i], i
            while at >= stride and values[at - stride] > value:
                values[at], order[at] = values[at - stride], order[at - stride]
                at -= stride
            values[at], order[at] = value, g
    last = 0
    for i in range(groups):
        if values[i] - values[last] > gap:
            last += 1
            values[last] = values[i]
        merged[order[i]] = last
    for v in range(len(group)):
        group[v] = merged[group[v]]
    return last + 1


@kernel
def tidy(
    basis: np.ndarray,
    mass: np.ndarray,
    group: np.ndarray,
    values: np.ndarray,
    groups: int,
    tolerance: float,
    x: np.ndarray,
) -> None:
    """Write the cleaned prox `values[group]` to x. The inputs `group` and `values` are spoilt."""
    total_mass = 0.0
    for v in range(len(mass)):
        total_mass += mass[v]
    gap = _TIE * tolerance / math.sqrt(total_mass)
    groups = _merge_ties(group, values, groups, gap)
    group_basis, group_mass = np.empty((groups, basis.shape[1])), np.empty(groups)
    coefficients = np.empty(basis.shape[1])
    restrict(basis, mass, group, group_basis, group_mass)

    is_zero = is_feasible = False
    for _ in range(_REPAIRS):
        norm = math.sqrt(inner(group_mass, values, values))
        is_zero = norm <= _ZERO * tolerance
        is_feasible = analyse(group_basis, group_mass, values, coefficients) <= _VIOLATION * norm
        if is_zero or is_feasible:
            break
        fit(group_basis, group_mass, values, _DAMPING, coefficients)
        subtract(group_basis, coefficients, values, values)
    for v in range(len(x)):
        x[v] = 0.0 if is_zero else values[group[v]]
    if not (is_zero or is_feasible):
        # No vector nearby has these level sets and meets the equalities, which matter more.
        analyse(basis, mass, x, coefficients)
        subtract(basis, coefficients, x, x)
