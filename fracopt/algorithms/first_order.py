"""What "auto" does where the engine serves: explore roughly, and finish only the best point."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from fracopt.algorithms.context import Context, engine_run
from fracopt.engine.costs import fill_in_cost
from fracopt.engine.descent import residual_bound
from fracopt.engine.driver import ROUGH, Driver, screened
from fracopt.engine.engine import Engine
from fracopt.model import geometry_of, prox_of
from fracopt.oracles.geometry import Geometry, norm
from fracopt.prove.convex import least_numerator
from fracopt.tolerances import STALLED_POINT_NOISE

# In nominal seconds: what the escapes of one run may cost, and an exact prox that is worth
# using at once, or at all.
_ESCAPES, _CHEAP_PROX, _DEAR_PROX = 0.25, 0.01, 20.0
_MOST_PROPOSALS, _CONVEX_STEPS, _MOST_STEPS = 64, 3, 100_000


def explore(context: Context, engine: Engine, x: np.ndarray) -> Iterator[np.ndarray]:
    """Descend roughly, and try the selectors' proposals side by side while they pay."""
    run = engine_run(context)
    driver = Driver(engine, run.descent or engine.begin(engine.on_slice(x)[None, :]), x)
    while True:
        if engine.serving(x) is not engine:
            engine = engine.serving(x)
            driver = Driver(engine, engine.begin(x[None, :]), x)
        run.descent = driver.descent
        for x in driver.roughly(run.target):
            yield x
        prox_of(context.model).calls += driver.steps
        if engine.serving(x) is engine:
            break
    allowed = _ESCAPES / engine.screening_cost
    # Where this run only found the best point again, an earlier one has looked around it.
    allowed *= not math.isclose(driver.value, run.target, rel_tol=3 * ROUGH)
    for attempt in itertools.count(1):
        if driver.x is None or (attempt > allowed and not run.has_own_selectors):
            return
        if (better := _escape(context, engine, driver)) is None:
            return
        driver, run.descent = better, better.descent
        assert driver.x is not None
        yield driver.x


def _escape(context: Context, engine: Engine, incumbent: Driver) -> Driver | None:
    """The DCA step at each w, inexactly, then a descent from the most promising."""
    assert incumbent.x is not None
    geometry = geometry_of(context.model)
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
    for point in driver.roughly(min(target, engine_run(context).target)):
        if geometry.looks_zero(point):
            break
    prox_of(context.model).calls += descent.steps
    for place, (selector, _) in enumerate(proposals):
        context.record(selector, place == winner and driver.value < target)
    return driver if driver.value < target else None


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
        if point is not x:
            x = point
            yield x
        if run.residual <= allowed:
            return
    run.residual = None
    yield from exact_descent(context, x)


def _convex_step(geometry: Geometry, x: np.ndarray) -> tuple[np.ndarray, float]:
    """The step of infinite length, by one conic solve whose dual also bounds the residual."""
    slope = geometry.B.subgradient(x)
    found = least_numerator(geometry, geometry.cone.program(), x)
    if found is None or (point := geometry.on_sphere(found[0])) is None:
        return x, math.inf
    point = point if geometry.ratio(point) < geometry.ratio(x) else x
    gap = geometry.T.value(point) - found[1] * (slope @ point)
    return point, residual_bound(gap, geometry.ratio(point) * norm(slope), geometry.length(point))
