"""fracopt's own behaviour, through the same hooks as anyone else's."""

from typing import Any

import numpy as np

from fracopt import algorithms
from fracopt.analysis.atoms import built_in_rule
from fracopt.hooks.specs import hookimpl
from fracopt.model import Model, geometry_of, prox_of
from fracopt.oracles.closed_forms import closed_form
from fracopt.oracles.multipliers import multiplier_prox
from fracopt.oracles.tall_dense import TallDenseProx, is_tall_and_dense
from fracopt.prove import zeros
from fracopt.prove.bound import Bound
from fracopt.prove.branching import global_bound
from fracopt.prove.relaxations import relaxed_bound
from fracopt.prove.routes import proved_bound
from fracopt.selectors.generic import BasisRule, nearby_directions, random_directions
from fracopt.steps.starts import relaxed_starts


class _Essentials:
    @hookimpl
    def fracopt_atom(self, atom: Any) -> Any:
        return built_in_rule(atom)

    @hookimpl
    def fracopt_algorithms(self) -> dict[str, Any]:
        return {name.replace("_", "-"): getattr(algorithms, name) for name in algorithms.__all__}


class _Generic:
    @hookimpl
    def fracopt_selector(self, model: Model) -> dict[str, Any]:
        return {"basis": BasisRule(model), "nearby": nearby_directions, "random": random_directions}

    @hookimpl
    def fracopt_starts(self, model: Model) -> Any:
        return relaxed_starts(geometry_of(model))


class _ClosedForm:
    @hookimpl
    def fracopt_prox(self, model: Model) -> Any:
        return closed_form(geometry_of(model))


class _TallDense:
    @hookimpl
    def fracopt_prox(self, model: Model) -> Any:
        cone = geometry_of(model).cone
        if not is_tall_and_dense(model.structure, model.n) or cone.subspace.normals is None:
            return None
        return TallDenseProx(model.structure.T or (), cone, cone.subspace.normals)


class _Multipliers:
    @hookimpl
    def fracopt_prox(self, model: Model) -> Any:
        return multiplier_prox(geometry_of(model))


class _Engine:
    """It has no hook that others could fill. It is listed so that it can be switched off."""

    @hookimpl
    def fracopt_prox(self) -> None:
        return None


class _Exact:
    @hookimpl
    def fracopt_bound(
        self, model: Model, x: np.ndarray | None, time_limit: float | None, bound: float
    ) -> Bound | None:
        geometry = geometry_of(model)
        if (found := proved_bound(geometry, x, time_limit)) is not None:
            return found
        if x is not None or bound != 0:
            return None
        # Two proxes find a zero sooner than a descent does, if they are cheap. The engine's
        # steps find one too, but slowly if T is ill-conditioned.
        prox = prox_of(model)
        is_wide = prox.is_left_to_engine and zeros.has_null_space(geometry)
        if is_wide and geometry.cone.is_subspace:
            return geometry.clock.wait_for(zeros.in_null_space, geometry)
        is_cheap = prox.is_cheap or (is_wide and geometry.is_small)
        affordable = is_cheap and model.time_left() > prox.work / 10_000
        return zeros.by_long_steps(geometry, prox) if affordable else None


class _Relaxations:
    @hookimpl
    def fracopt_bound(
        self, model: Model, x: np.ndarray | None, time_limit: float | None
    ) -> Bound | None:
        geometry = geometry_of(model)
        if x is None or time_limit is None or geometry.data.B_curvature != "convex":
            return None
        # Branching closes the gap only in a few dimensions.
        is_low = geometry.cone.n - geometry.cone.data.equalities.count <= 20
        return relaxed_bound(geometry, x, time_limit * (0.25 if is_low else 0.9))


class _Global:
    @hookimpl
    def fracopt_bound(self, model: Model, x: np.ndarray | None, bound: float) -> Bound | None:
        geometry = geometry_of(model)
        if x is None or geometry.data.B_curvature != "convex":
            return None
        return global_bound(geometry, x, bound)


# The first to offer something wins.
BUILT_IN: dict[str, object] = {
    "closed-form": _ClosedForm(),
    "tall-dense": _TallDense(),
    "multipliers": _Multipliers(),
    "engine": _Engine(),
    "exact": _Exact(),
    "relaxations": _Relaxations(),
    "global": _Global(),
    "generic": _Generic(),
    "core": _Essentials(),
}
