"""What "auto" does where the engine serves: explore roughly, and finish only the best point."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from fracopt.algorithms.context import Context, engine_run
from fracopt.engine.costs import fill_in_cost
from fracopt.engine.descent import residual_bound
from fracopt.engine.driver import ROUGH, Driver, Rival, screened
from fracopt.engine.engine import Engine
from fracopt.errors import SubproblemError, TooLarge
from fracopt.model import geometry_of, prox_of
from fracopt.oracles.geometry import Geometry, norm
from fracopt.prove.convex import least_numerator
from fracopt.tolerances import STALLED_POINT_NOISE

# In nominal seconds: what the escapes of one run may cost, and an exact prox that is worth
# using at once, or at all.
_ESCAPES, _CHEAP_PROX, _DEAR_PROX = 0.25, 0.01, 20.0
_ESCAPES_PER_RETRY = 8  # where escapes are cheap, one that fails is tried again
_MOST_PROPOSALS, _CONVEX_STEPS, _MOST_STEPS = 64, 3, 100_000


def explore(context: Context, engine: Engine, x: np.ndarray) -> Iterator[np.ndarray]:
    """Descend roughly, and try the selectors' proposals side by side while they pay."""
    run = engine_run(context)
    driver = Driver(engine, run.descent or engine.begin(engine.on_slice(x)[None, :]), x)
    for driver in _settling(context, driver, run.rival):  # noqa: B020
        assert driver.x is not None
        run.descent = driver.descent
        yield driver.x
    allowed = _ESCAPES / engine.screening_cost
    run.agrees = driver.met_rival or math.isclose(driver.value, run.rival.value, rel_tol=3 * ROUGH)
    allowed *= not run.agrees  # an earlier run has looked around that point
    failures = 0
    for attempt in itertools.count(1):
        if attempt > allowed and not (run.has_own_selectors and not failures):
            return
        better = _escape(context, driver)
        run.cost += engine.screening_cost
        if better is None:
            failures += 1
            if failures > allowed // _ESCAPES_PER_RETRY or run.at_infinity < driver.value:
                return
            continue
        driver, run.descent, failures = better, better.descent, 0
        assert driver.x is not None
        yield driver.x


def _settling(context: Context, driver: Driver, rival: Rival) -> Iterator[Driver]:
    """The driver at each better point of a rough descent. Far out, another takes over."""
    while True:
        if (
            driver.x is not None
            and (engine := driver.engine.serving(driver.x)) is not driver.engine
        ):
            driver = Driver(engine, engine.begin(driver.x[None, :]), driver.x)
        for point in driver.roughly(rival):
            yield driver
            if geometry_of(context.model).looks_zero(point):
                return
        prox_of(context.model).calls += driver.steps
        engine_run(context).cost += driver.steps * driver.engine.step_cost()
        if not driver.has_left:
            return


def _escape(context: Context, incumbent: Driver) -> Driver | None:
    """The DCA step at each w, inexactly, then a descent from the most promising."""
    assert incumbent.x is not None
    geometry, engine, run = geometry_of(context.model), incumbent.engine, engine_run(context)
    geometry.clock.seconds_left()
    proposals = list(itertools.islice(context.proposals(incumbent.x), _MOST_PROPOSALS))
    if not proposals:
        return None
    slopes, x = np.array([w for _, w in proposals]), engine.on_slice(incumbent.x)
    points = slopes * (geometry.length(x) / np.array([norm(w) for w in slopes]))[:, None]
    descent = engine.begin(x + points if engine.holds_tau else points)
    descent.follow(slopes, incumbent.value)
    winner = screened(engine, descent)
    driver, target = Driver(engine, descent, None), incumbent.value * (1 - ROUGH)
    *_, driver = (
        driver,
        *_settling(
            context, driver, Rival(incumbent.x, target) if target < run.rival.value else run.rival
        ),
    )
    is_better = driver.value < target
    if is_better and geometry.is_at_infinity(driver.x) and not geometry.is_at_infinity(incumbent.x):
        run.at_infinity, is_better = min(run.at_infinity, driver.value), False
    for place, (selector, _) in enumerate(proposals):
        context.record(selector, place == winner and is_better)
    return driver if is_better else None


def finish(
    context: Context,
    engine: Engine,
    x: np.ndarray,
    exact_descent: Callable[[Context, np.ndarray], Iterator[np.ndarray]],
) -> Iterator[np.ndarray]:
    """Go on to a critical point: by the engine, or by exact proxes where those are cheaper."""
    prox, run = prox_of(context.model), engine_run(context)
    engine = engine.serving(x)
    exact = engine.conic_cost if prox.fast is None else engine.conic_cost / 10
    geometry, allowed = geometry_of(context.model), max(context.tol, STALLED_POINT_NOISE)
    if exact > _CHEAP_PROX or engine.name == "power":
        if _CHEAP_PROX < exact < _DEAR_PROX and prox.fast is None:
            exact += fill_in_cost(geometry)
        most = exact / engine.step_cost() if exact < _DEAR_PROX else _MOST_STEPS
        for descent in engine.finishers(engine.on_slice(x), run.memory):
            driver = Driver(engine, descent, x)
            for x in driver.precisely(context.tol, max(most, 300)):
                run.residual = driver.residual
                yield x
            run.residual = driver.residual
            prox.calls += driver.steps
            geometry.clock.seconds_left()
            if run.residual <= allowed:
                return
        if engine.serving(x) is not engine:
            run.memory = None
            yield from finish(context, engine, x, exact_descent)
            return
        if exact >= _DEAR_PROX:
            return
    for _ in range(_CONVEX_STEPS if exact > 10 * _CHEAP_PROX and prox.fast is None else 0):
        prox.calls += 1
        point, run.residual = geometry.clock.wait_for(_convex_step, geometry, x)
        moved, x = point is not x, point
        if moved:
            yield x
        if run.residual <= allowed:
            return
        if not moved:
            break
    run.residual = None
    yield from exact_descent(context, x)


def _convex_step(geometry: Geometry, x: np.ndarray) -> tuple[np.ndarray, float]:
    """The step of infinite length, by one conic solve whose dual also bounds the residual."""
    slope = geometry.B.subgradient(x)
    try:
        found = least_numerator(geometry, geometry.cone.program(), x)
    except TooLarge:
        raise
    except SubproblemError:  # a prox is better conditioned, and reports its own failure
        return x, math.inf
    if found is None or (point := geometry.on_sphere(found[0])) is None:
        return x, math.inf
    point = point if geometry.ratio(point) < geometry.ratio(x) else x
    gap = geometry.T.value(point) - found[1] * (slope @ point)
    return point, residual_bound(gap, geometry.ratio(point) * norm(slope), geometry.length(point))
