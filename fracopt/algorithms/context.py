"""What an algorithm may ask of the run that it is part of."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from fracopt.engine.descent import Descent
from fracopt.engine.driver import Rival
from fracopt.engine.engine import Engine
from fracopt.model import Model, State, geometry_of
from fracopt.oracles.geometry import norm, normalised
from fracopt.tolerances import EPSILON, POINT_NOISE, STALLED_POINT_NOISE

# How far the automatic step pushes along E(x)·v, as a multiple of ‖x‖.
REACH = 100.0

Schedule = float | Callable[[State], float] | None


@dataclass(frozen=True)
class Escape:
    """One w^k that a selector proposed.

    Attributes:
        iteration: The iteration that it was proposed for, an index into the run's history.
        selector: The selector's name.
        accepted: Whether the run moved to the point that it led to.
    """

    iteration: int
    selector: str
    accepted: bool


@dataclass
class EngineRun:
    """What the runner and "auto" tell each other when the engine serves. It is not public.

    Attributes:
        descent: The descent that is under way at the current point.
        rival: The best point of the first runs. A descent that cannot beat it is given up.
        agrees: Whether this run came to that point too.
        at_infinity: The least ratio of an escape that was turned down because it left for there.
        cost: The nominal seconds that the run has spent exploring.
        finishing: Whether this run finishes a point that an earlier one reached roughly.
        memory: What that run left for it.
        residual: The engine's bound on the residual at the current point.
        has_own_selectors: Whether a selector is not one of fracopt's, and so must be heard.
    """

    engine: Engine | None = None
    descent: Descent | None = None
    rival: Rival = field(default_factory=Rival)
    agrees: bool = False
    at_infinity: float = math.inf
    cost: float = 0.0
    finishing: bool = False
    memory: Any = None
    residual: float | None = None
    has_own_selectors: bool = False


def engine_run(context: "Context") -> EngineRun:
    return context._engine


class Context:
    """The model, the random generator and the options, for one run of an algorithm."""

    def __init__(
        self,
        model: Model,
        rng: np.random.Generator,
        selectors: Sequence[tuple[str, Callable[[State], Iterator[np.ndarray]]]],
        step: Schedule,
        rho: Schedule,
        tol: float,
    ) -> None:
        self.model, self.rng, self.tol = model, rng, tol
        self.iteration = 0
        self.escapes: list[Escape] = []
        self._selectors, self._step, self._rho = selectors, step, rho
        self._residuals: dict[int, float] = {}  # at the points where a step stalled
        self._engine = EngineRun()

    def state(self, x: np.ndarray) -> State:
        return State(self.model, x.copy(), self.model.ratio(x), self.iteration, self.rng)

    def step(self, x: np.ndarray, v: np.ndarray, reach: float = REACH) -> float:
        """λ at x, where v is the subgradient of B: the user's, or one that suits any scale."""
        if self._step is None:
            return reach * geometry_of(self.model).length(x) / (self.model.ratio(x) * norm(v))
        return self._scheduled("step", self._step, x)

    def rho(self, candidate: np.ndarray, w: np.ndarray) -> float:
        """ρ for the DCA step: the user's, or the one that gives the prox a unit argument."""
        if self._rho is None:
            return self.model.ratio(candidate) * norm(w)
        return self._scheduled("rho", self._rho, candidate)

    def _scheduled(self, name: str, schedule: Schedule, x: np.ndarray) -> float:
        value = schedule(self.state(x)) if callable(schedule) else schedule
        if not isinstance(value, Real) or not 0 < float(value) < math.inf:
            raise ValueError(f"{name} must be a positive, finite number, but it gave {value!r}.")
        return float(value)

    def proposals(self, candidate: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Each selector's name with each w^k that it proposes at the candidate."""
        # A w this short cannot escape, and would ask the prox for an impossibly long step.
        shortest = POINT_NOISE * norm(self.model.subgradient_B(candidate))
        for name, select in self._selectors:
            for w in select(self.state(candidate)):
                if norm(w) > shortest:
                    yield name, w

    def record(self, selector: str, accepted: bool) -> None:
        """Note in the run's record what became of a proposal."""
        self.escapes.append(Escape(self.iteration + 1, selector, accepted))

    def candidate(self, x: np.ndarray, reach: float = REACH) -> np.ndarray:
        """l = prox_{λT}(x + λE(x)v), or x itself if l is no better or x is critical to `tol`."""
        model = self.model
        value, v = model.ratio(x), model.subgradient_B(x)
        step = self.step(x, v, reach)
        candidate = model.prox_T(x + step * value * v, step)
        # The move grows with λ, but more slowly than λ, so every step bounds the residual.
        residual = norm(candidate - x) / min(geometry_of(model).length(x), step * value * norm(v))
        gain = 1 - model.ratio(candidate) / value
        negligible = max(self.tol, STALLED_POINT_NOISE) * self.tol
        negligible = negligible if residual <= self.tol else 5 * EPSILON
        if gain > negligible:
            return candidate
        self._residuals[_fingerprint(x)] = residual
        return x


def _fingerprint(x: np.ndarray) -> int:
    return hash(normalised(x).tobytes())


def residual_at(context: Context, x: np.ndarray, good_enough: float) -> float:
    """How far x is from critical: ‖prox_{λT}(x + λEv) - x‖ / ‖λEv‖, where ‖λEv‖ = ‖x‖.

    If a step has stalled at x, the bound that it gave is used when that is good enough.
    """
    bound = context._residuals.get(_fingerprint(x), math.inf)
    if bound <= good_enough:
        return bound
    geometry = geometry_of(context.model)
    if geometry.looks_zero(x) or not geometry.ratio(x):  # no step is long enough to tell
        return math.inf
    value, v = geometry.ratio(x), geometry.B.subgradient(x)
    step = geometry.length(x) / (value * norm(v))
    return norm(context.model.prox_T(x + step * value * v, step) - x) / geometry.length(x)
