"""Choose the proof that fits a model and the time there is."""

import numpy as np

from fracopt.engine.engine import engine_for
from fracopt.oracles.geometry import Geometry
from fracopt.prove import convex, enumeration, exact, formulas
from fracopt.prove.bound import Bound
from fracopt.verify.signs import positive_point

# Nominal seconds.
_LONGEST_PROOF, _CHEAP_PROOF, _INSTANT = 30.0, 0.1, 0.002


def proved_bound(
    geometry: Geometry, best: np.ndarray | None, seconds: float | None
) -> Bound | None:
    """Without `seconds`, only the cheap routes are tried."""
    engine = engine_for(geometry)
    # Beyond this the engine's critical point must do, unless the user asks for a certificate.
    is_dear = engine is not None and seconds is None and engine.conic_cost > _LONGEST_PROOF
    if geometry.data.B_curvature != "convex":
        if is_dear and geometry.solver.name is None:
            return None
        start = positive_point(geometry) if best is None else geometry.on_sphere(best)
        return None if start is None else convex.concave_denominator(geometry, start)
    if not is_dear and (found := convex.denominator_with_linear_excess(geometry)) is not None:
        return found
    is_free = geometry.cone.is_subspace and not geometry.cone.data.equalities.count
    found = (
        formulas.by_formula(geometry)
        or (enumeration.axes(geometry, _CHEAP_PROOF) if is_free else None)
        or enumeration.corners(geometry, _CHEAP_PROOF)
        or exact.two_euclidean_norms(geometry)
        or enumeration.signs_of_B(geometry, _CHEAP_PROOF)
        or exact.few_pieces(geometry, _solves_per_second(geometry))
    )
    if found is None and seconds is not None:
        return by_enumeration(geometry, seconds / 2)
    if found is None and geometry.cone.lifted:
        # Under constraints the vertices give only a bound, but one that can show "unattained".
        return enumeration.axes(geometry, _INSTANT) or enumeration.corners(
            geometry, _INSTANT, False
        )
    return found


def _solves_per_second(geometry: Geometry) -> int:
    return int(np.clip(2e6 / (geometry.conic_work + 2000), 4, 1000))


def by_enumeration(geometry: Geometry, seconds: float) -> Bound | None:
    """The first exact route that fits in these nominal seconds, shortest first."""
    is_free = geometry.cone.is_subspace and not geometry.cone.data.equalities.count
    for allowed in (seconds / 100, seconds / 10, seconds):
        found = (
            (enumeration.axes(geometry, allowed) if is_free else None)
            or enumeration.corners(geometry, allowed)
            or enumeration.signs_of_B(geometry, allowed)
            or enumeration.edges(geometry, allowed)
            or exact.few_pieces(geometry, int(_solves_per_second(geometry) * allowed / 2))
        )
        if found is not None:
            return found
    return None
