"""One run: make a start, iterate, and stop."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fracopt import algorithms
from fracopt.algorithms.context import Context, residual_at
from fracopt.algorithms.manifold import require_ellipsoid
from fracopt.errors import OutOfTime, RatioError, SubproblemError, TooLarge
from fracopt.hooks import offers
from fracopt.hooks.manager import Plugin, Plugins
from fracopt.hooks.views import Models
from fracopt.model import Model, geometry_of, prox_of
from fracopt.oracles.geometry import Geometry, norm, normalised
from fracopt.scale.rescale import Scaled
from fracopt.search.options import Options
from fracopt.search.result import Run
from fracopt.tolerances import OPTIMALITY_GAP, POINT_NOISE, ROUNDING, SOLVER_ACCEPTS
from fracopt.verify.verifier import Seeds, Verified

_WITHOUT_SELECTOR = (algorithms.psa, algorithms.pgsa, algorithms.pgsa_be, algorithms.manpg_ada)
_OURS = (*_WITHOUT_SELECTOR, algorithms.ps_dca, algorithms.auto)


@dataclass(frozen=True)
class Outcome:
    """A run's record with its best point, in the user's units, and the model's ratio there.

    `residual` is None if the run ended without measuring it. `error` is set if it failed.
    """

    run: Run
    point: np.ndarray
    ratio: float
    residual: float | None
    warnings: list[str]
    error: str | None = None


class Runner:
    """A model with what the plugins offer for it. Each worker builds one and reuses it."""

    def __init__(
        self, scaled: Geometry, user_units: Scaled, plugins: Plugins, options: Options, seeds: Seeds
    ) -> None:
        self.plugins, self.options, self.seeds = plugins, options, seeds
        self.first: tuple[str, np.ndarray] | None = None  # a given start, and where it came from
        self._owner, self._algorithm = offers.choose_algorithm(plugins, options.algorithm)
        self._method = getattr(self._algorithm, "func", self._algorithm)
        self.is_auto = self._method is algorithms.auto
        self.is_concave = scaled.data.B_curvature == "concave"
        # A convex problem's point comes from its proof, and no step would add to that.
        self.is_convex = self.is_auto and scaled.data.B_curvature != "convex"
        self._close_enough = OPTIMALITY_GAP / 2 if self.is_convex else SOLVER_ACCEPTS
        if self.is_concave and not self.is_auto:
            raise RatioError(
                "This algorithm needs a convex denominator, and this one is concave. That makes "
                'the problem convex, and algorithm="auto" solves it exactly.'
            )
        self.models, self._fast_prox = self._models_and_prox(scaled, user_units)
        self.model = self.models.searched
        self.geometry, self.prox = geometry_of(self.model), prox_of(self.model)
        if self._method is algorithms.manpg_ada:
            require_ellipsoid(self.model)
        self.prox.fast = self._fast_prox
        self.prox_name = "conic" if self._fast_prox is None else self._fast_prox.name
        name, self._selectors = offers.choose_selectors(
            plugins, self.models, options.selector, several=self.is_auto
        )
        self.selector_name = None if self._method in _WITHOUT_SELECTOR else name

    def _models_and_prox(
        self, geometry: Geometry, user_units: Scaled
    ) -> tuple[Models, offers.FastProx | None]:
        """The search runs on the scaled model, unless something in it is in the user's units."""
        options = self.options
        scaled = user = Model(geometry)
        if user_units is not geometry.scaled:
            user = Model(Geometry(user_units, geometry.solver, geometry.zero_noise))
        is_free = self.is_auto and options.step is None and options.rho is None
        models = Models(user, scaled, scaled if is_free else user)
        # A user who names a solver expects the subproblems to go to it.
        prox = offers.choose_prox(self.plugins, models, skip_ours=options.solver is not None)
        return models if prox is None or prox.plugin.built_in else Models(user, scaled, user), prox

    @cached_property
    def starts(self) -> list[offers.Start]:
        first = self.first
        given: list[offers.Start] = [] if first is None else [(first[0], lambda _: first[1])]
        return given + offers.choose_starts(self.plugins, self.models)

    def nearest_start(self, x: np.ndarray) -> np.ndarray | None:
        geometry = self.geometry
        if geometry.is_small:
            return geometry.nearest_start(x)
        return geometry.clock.wait_for(geometry.nearest_start, x)

    def _start(self, index: int, rng: np.random.Generator) -> tuple[str, np.ndarray]:
        if index == 0 and self.first is not None:
            return self.first
        if index < len(self.starts):
            name, make = self.starts[index]
            if (made := make(rng)) is not None and (x := self.nearest_start(made)) is not None:
                return name, self._finite(x)
        positive = self.geometry.from_user(self.seeds.positive)
        for attempt in range(20):
            # If B is positive only on a narrow cone, later draws lean towards it.
            direction = self.geometry.random_direction(rng)
            lean = (2.0**attempt - 1) / 8 * norm(direction) * positive
            if (x := self.nearest_start(direction + lean)) is not None:
                return "random", self._finite(x)
        return "random", self._finite(positive)

    def _finite(self, x: np.ndarray) -> np.ndarray:
        return self.seeds.finite(self.geometry, x, 0.1)

    def _fallback_start(self) -> tuple[str, np.ndarray]:
        """A start that costs nothing to make."""
        return self.first or ("random", self._finite(self.geometry.from_user(self.seeds.positive)))

    def unstarted(self, stop: str) -> Outcome:
        origin, x = self._fallback_start()
        value = self.geometry.data.user_value(ratio := self.geometry.ratio(x))
        run = Run(origin, value, stop, 0, 0, 0.0, [value], [])
        return Outcome(run, self.geometry.to_user(x), ratio, None, [])

    def context(self, rng: np.random.Generator) -> Context:
        options, selectors = self.options, [(each.name, each) for each in self._selectors]
        return Context(self.model, rng, selectors, options.step, options.rho, options.tol)

    def reset(self) -> None:
        """Forget earlier calls, so that what follows is the same on any worker."""
        if self._fast_prox is not None and not self.geometry.clock.left_behind:
            self._fast_prox.reset()

    def run(
        self,
        index: int,
        bound: float = 0.0,
        start: tuple[str, np.ndarray] | None = None,
        watch: Callable[[int, float], None] | None = None,
    ) -> Outcome:
        """Run start number `index`, or the given one, stopping early at the lower bound."""
        began, calls, geometry = time.perf_counter(), self.prox.calls, self.geometry
        # Separate streams give every selector and algorithm the same starts.
        seed = self.options.seed
        draws, choices = (np.random.default_rng([stream, index, seed or 0]) for stream in (1, 2))
        context = self.context(choices)
        origin, best = start or self._fallback_start()
        ratios: list[float] = []
        residual = error = None
        try:
            self.reset()
            origin, best = start or self._start(index, draws)
            ratios.append(geometry.ratio(best))
            x, least, stop = best, ratios[0], "converged"
            iterates = self._iterates(context, x)
            while True:
                if watch is not None:
                    watch(context.iteration, ratios[-1])
                if least <= bound * (1 + self._close_enough) or geometry.looks_zero(x):
                    stop = "optimal"
                    break
                if context.iteration >= self.options.max_iter:
                    stop = "max_iter"
                    break
                geometry.clock.seconds_left()
                following = next(iterates, None)
                if following is None:
                    break
                move, x = norm(following - x), following
                ratios.append(geometry.ratio(x))
                context.iteration += 1
                if ratios[-1] <= least * (1 + ROUNDING / 10):
                    best, least = x, ratios[-1]
                if self._callback_stops(context, x):
                    stop = "callback"
                    break
                if self._has_settled(context, x, move):
                    break
            if stop == "converged" and not self.is_concave:
                residual = residual_at(context, best, self.options.tol)
        except OutOfTime:
            stop = "time_limit"
        except KeyboardInterrupt:
            stop = "interrupted"
        except TooLarge:
            raise
        except SubproblemError as failure:
            stop, error = "failed", str(failure)
        value, ratio = geometry.data.user_value, geometry.ratio(best)
        history = [value(each) for each in ratios or [ratio]]
        used, seconds = self.prox.calls - calls, time.perf_counter() - began
        run = Run(
            origin, value(ratio), stop, len(history) - 1, used, seconds, history, context.escapes
        )
        warnings, self.prox.warnings = self.prox.warnings, []
        return Outcome(run, geometry.to_user(best), ratio, residual, warnings, error)

    def _iterates(self, context: Context, x: np.ndarray) -> Iterator[np.ndarray]:
        """The algorithm's points, at unit length."""
        if self.is_concave:
            return
        if self._method in _OURS:
            for point in self._algorithm(context, x):
                yield normalised(point)
            return
        owner, geometry = self._owner, self.geometry
        points = owner.call("its algorithm", lambda: iter(self._algorithm(context, x.copy())))
        while (point := owner.call("its algorithm", next, points, None)) is not None:
            point = offers.checked_vector(owner, "an iterate", point, self.model.n)
            if norm(geometry.cone.project(point) - point) > 10 * POINT_NOISE * norm(point):
                raise owner.fault("gave an iterate that breaks the constraints.")
            if (point := geometry.on_sphere(point)) is None:
                raise owner.fault("gave an iterate where B is not positive.")
            yield point

    def _has_settled(self, context: Context, x: np.ndarray, move: float) -> bool:
        if self.is_auto or move > self.options.tol:  # auto ends by itself, after its escapes
            return False
        if move <= ROUNDING / 10:
            return True
        # These three repeat their point once it is critical; a short move may be a short step.
        if self._method in (algorithms.psa, algorithms.ps_dca, algorithms.pgsa):
            return False
        return residual_at(context, x, self.options.tol) <= self.options.tol

    def _callback_stops(self, context: Context, x: np.ndarray) -> bool:
        if self.options.callback is None:
            return False
        try:
            answer = self.options.callback(self.models.view(Plugin("")).state(context.state(x)))
        except StopIteration:
            return True
        return isinstance(answer, (bool, np.bool_)) and bool(answer)


def runner_for(
    verified: Verified, plugins: Plugins, options: Options, point: np.ndarray | None = None
) -> Runner:
    """It begins at `point` if one is given, and otherwise at the user's own start."""
    assert verified.seeds is not None
    runner = Runner(verified.geometry, verified.user_units, plugins, options, verified.seeds)
    if point is not None:
        runner.first = "rescaled", runner.geometry.from_user(point)
    elif (start := _users_start(verified, runner)) is not None:
        runner.first = "x0", start
    return runner


def _users_start(verified: Verified, runner: Runner) -> np.ndarray | None:
    """`x0`, or with `warm_start` the variables' values, as a feasible unit vector."""
    options, geometry, layout = runner.options, runner.geometry, verified.reading.layout
    given = options.x0
    if given is None and options.warm_start:
        given = {variable: variable.value for variable in layout.variables}
        if any(value is None for value in given.values()):
            return None
    if given is None:
        return None
    point = np.append(layout.point(given), np.ones(geometry.cone.n - layout.size))
    try:
        start = runner.nearest_start(point / geometry.scaled.sizes)
    except OutOfTime:  # the search will end at once, with the point that verification found
        return None
    if start is None and options.x0 is not None:
        raise ValueError(
            f"The {verified.reading.reduction.B.role} B is zero or negative at x0, once x0 is "
            "projected onto the constraints, so there is no ratio to start from. Choose another x0."
        )
    return start
