"""Choose the proof that fits a model and the time there is."""

import numpy as np

from fracopt.engine.engine import engine_for
from fracopt.oracles.geometry import Geometry
from fracopt.prove import convex, exact
from fracopt.prove.bound import Bound
from fracopt.prove.mixed_integer import polyhedral_ratio
from fracopt.verify.signs import positive_point

_FEW_VERTICES = 64
_LONGEST_PROOF = 30.0  # nominal seconds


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
    # About a second's worth of conic solves, and of values of B.
    solves = int(np.clip(2e6 / (geometry.conic_work + 2000), 4, 1000))
    values = max(2, int(1e8 / (geometry.B.tape.entries + geometry.cone.n + 10_000)))
    is_free = geometry.cone.is_subspace and not geometry.cone.data.equalities.count
    found = (
        (exact.few_vertices(geometry, values) if is_free else None)
        or exact.two_euclidean_norms(geometry)
        or exact.few_pieces(geometry, solves)
    )
    if found is not None:
        return found
    if best is None or seconds is None:
        # Under constraints the vertices give only a bound, but one that can show "unattained".
        return exact.few_vertices(geometry, _FEW_VERTICES) if geometry.cone.lifted else None
    return (
        polyhedral_ratio(geometry, best)
        or (exact.few_vertices(geometry, max(int(values * seconds), 2)) if is_free else None)
        or exact.few_pieces(geometry, int(solves * seconds))
    )
