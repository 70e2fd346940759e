"""The prox under equalities, by a semismooth Newton method on their multipliers.

Let x(μ) be the free prox at z − basis @ μ. The multipliers minimise ½‖x(μ)‖², which is convex
and piecewise quadratic, with the violation of the equalities as its negative gradient. While
the level sets stay the same, x(μ) moves by the mean of the basis over each of them. So Newton's
step is a least-squares fit on the level sets, and it is exact once they are the right ones.
"""

import math

import numpy as np

from fracopt_graph.kernels.jit import kernel
from fracopt_graph.prox.levels import find_levels
from fracopt_graph.prox.network import Network
from fracopt_graph.prox.projection import analyse, dot, fit, inner, restrict, subtract

# Violations of the equalities, relative to ‖z‖.
_TOLERANCE = 1e-14
_ROUNDING = 1e-11  # rounding may stall the method below this; it grows with the multipliers
_WORST_ROUNDING = 1e-9

_LEAST_DAMPING = 1e-7
_LONGEST_STEP = 4.0  # relative to ‖z‖ + |μ|; a longer one leaves its rounding in the flow
_SUFFICIENT_DECREASE = 1e-3
_SUFFICIENT_FLATTENING = 0.9
_LINE_SEARCH_TRIALS = 40


@kernel
def find_multipliers(
    network: Network,
    basis: np.ndarray,
    z: np.ndarray,
    norm: float,
    multipliers: np.ndarray,
    group: np.ndarray,
    values: np.ndarray,
    evaluations: int,
) -> tuple[int, float]:
    """Improve the multipliers in place, with at most `evaluations` free proxes.

    Leaves the last prox in `values[group]`. Returns the number of its groups and the tolerance
    within which it meets the equalities, or infinity. `norm` is the scale of z.
    """
    n, columns = basis.shape
    shifted, mass_space, basis_space = np.empty(n), np.empty(n), np.empty((n, columns))
    products, direction = np.empty(columns), np.empty(columns)
    for j in range(columns):
        direction[j] = 0
    tolerance = _TOLERANCE * min(max(n / 500, 1.0), 100.0) * norm  # long sums round more
    # The line search has its minimum between the lengths `short` and `long`.
    length = short = long = longest = caution = first_slope = first_square = 0.0
    trials = 0
    while True:
        subtract(basis, multipliers, z, shifted)
        groups = find_levels(network, shifted, group, values)
        group_basis, group_mass = basis_space[:groups], mass_space[:groups]
        restrict(basis, network.mass, group, group_basis, group_mass)
        violation = analyse(group_basis, group_mass, values, products)
        if violation <= tolerance:
            return groups, tolerance
        evaluations -= 1
        if evaluations == 0:
            return groups, np.inf
        scale = norm + math.sqrt(dot(multipliers, multipliers))
        if violation <= _ROUNDING * scale and violation <= _WORST_ROUNDING * norm:
            tolerance *= 1.25

        square = inner(group_mass, values, values)
        slope = dot(direction, products)  # the rate of descent
        trials += 1
        if slope < -0.25 * tolerance * math.sqrt(dot(direction, direction)):
            long = length
            accept = first_square - square > 2 * _SUFFICIENT_DECREASE * length * first_slope
        else:
            short = length
            accept = length == long or slope <= _SUFFICIENT_FLATTENING * first_slope

        if accept or trials == _LINE_SEARCH_TRIALS:
            # Levenberg and Marquardt: damp more after a step that had to be cut short.
            if length == longest:
                caution /= 3
            else:
                caution = (caution + 0.1) * longest / (length + 0.01 * longest)
            damping = math.sqrt(caution * violation / (norm + caution * violation))
            fit(group_basis, group_mass, values, _LEAST_DAMPING + damping, direction)
            first_square, first_slope = square, dot(direction, products)
            change = _LONGEST_STEP * scale / math.sqrt(dot(direction, direction))
            length = long = longest = change = change if change < 1 else 1.0
            short, trials = 0.0, 0
        else:
            for g in range(groups):
                values[g] = 0
            subtract(group_basis, direction, values, values)
            change = slope / inner(group_mass, values, values)
            if not short < length + change < long:
                change = (short + long) / 2 - length
            length += change
        for j in range(columns):
            multipliers[j] += change * direction[j]
