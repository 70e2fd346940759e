"""Whether the best point of a lifted problem stands for a finite one."""

import numpy as np

from fracopt.analysis.rows import Rows
from fracopt.oracles.geometry import Geometry
from fracopt.prove.exact import least_numerator
from fracopt.tolerances import (
    CLEARLY_POSITIVE,
    OPTIMALITY_GAP,
    POINT_NOISE,
    SAME_VALUE,
    SOLVER_ACCEPTS,
)

_FADING = 4  # each reward for τ is this many times less than the last


def as_good(geometry: Geometry, y: np.ndarray, best: np.ndarray, gap: float) -> bool:
    if geometry.looks_zero(best):
        return geometry.looks_zero(y) or geometry.ratio(y) <= geometry.ratio(best)
    return geometry.ratio(y) <= geometry.ratio(best) * (1 + gap)


def finite_twin(geometry: Geometry, best: np.ndarray) -> np.ndarray | None:
    """A point as good as `best` whose τ is truly positive; None if τ fades with its reward.

    A solver cannot tell τ = 0 from a small τ where the ratio is flat. So τ gets a reward, which
    shrinks step by step, and the optimal τ is extrapolated to no reward at all. The points
    compared are those that B's linearisation covers: all of them if B is linear or concave.
    """
    taus, y, reward = [], best, CLEARLY_POSITIVE
    while reward > SOLVER_ACCEPTS:
        program = geometry.cone.program()
        program.nonneg(Rows.stack([program.x, -program.x]), 2.0)
        found = least_numerator(geometry, program, best, reward)
        if found is None or (point := geometry.on_sphere(found[0], POINT_NOISE)) is None:
            return y if y[-1] > 0 else None
        y, reward = point, reward / _FADING
        taus.append(y[-1])
        if y[-1] <= SOLVER_ACCEPTS:
            return None
        if len(taus) >= 3 and as_good(geometry, y, best, SAME_VALUE):
            break
    first, second, last = taus[-3:]
    # Aitken's rule is exact when τ is its limit plus any power of the reward.
    falls = first - second > second - last > 0
    limit = last - (second - last) ** 2 / (first - 2 * second + last) if falls else last
    if limit < 0.05 * last:
        return None
    return best if best[-1] > limit / 2 and geometry.ratio(best) <= geometry.ratio(y) else y


def away_from_origin(geometry: Geometry, best: np.ndarray) -> np.ndarray:
    """`best`, or the best point clear of the user's origin if it is very near that.

    There a curved constraint is within a solver's tolerance of any direction at all.
    """
    length, y = geometry.length(best), best
    if geometry.cone.is_linear or length >= CLEARLY_POSITIVE * best[-1]:
        return best
    for nearest in (CLEARLY_POSITIVE, POINT_NOISE):
        program = geometry.cone.program()
        program.nonneg(program.tau.scaled(-nearest), 1.0)
        found = least_numerator(geometry, program, best / length)
        point = None if found is None else geometry.on_sphere(found[0], POINT_NOISE)
        y = y if point is None or point[-1] <= 0 else point
        if y is not best and as_good(geometry, y, best, OPTIMALITY_GAP / 2):
            break
    return y
