"""The default: descend to a critical point, and look for a way out of it until none is found."""

import itertools
from collections import Counter
from collections.abc import Iterator

import numpy as np

from fracopt.algorithms.context import REACH, Context, engine_run, residual_at
from fracopt.algorithms.first_order import explore, finish
from fracopt.algorithms.proximal import dca_step
from fracopt.errors import SubproblemError
from fracopt.model import geometry_of
from fracopt.oracles.geometry import Geometry, norm, normalised
from fracopt.tolerances import POINT_NOISE, SAME_VALUE, SOLVER_AIM, STALLED_POINT_NOISE

_LONGEST_REACH = 1e6
_LONGEST_TRIAL = 40
_DESCENTS_PER_SELECTOR = 4


def auto(context: Context, x: np.ndarray) -> Iterator[np.ndarray]:
    """PSA and PS-DCA's escapes in turn. The ratio never rises."""
    if (engine := engine_run(context).engine) is not None:
        finishing = engine_run(context).finishing
        yield from (
            finish(context, engine, x, _descent) if finishing else explore(context, engine, x)
        )
        return
    while True:
        for x in _descent(context, x):  # noqa: B020
            yield x
        better = _escape(context, x)
        if better is None:
            if context.iteration == 0:  # as in PSA, the step that found x critical counts
                yield x
            return
        x = better
        yield x


def _descent(context: Context, x: np.ndarray) -> Iterator[np.ndarray]:
    """PSA until it stalls, with a step that lengthens while progress is slow."""
    geometry = geometry_of(context.model)
    reach, longest, slow, last_move = REACH, _LONGEST_REACH, 0, np.inf
    before = x
    while not geometry.looks_zero(x):
        try:
            candidate = context.candidate(x, reach)
        except SubproblemError:
            if reach <= 1:
                raise
            reach = longest = max(reach / 10, 1.0)
            continue
        if candidate is x:
            # A long step magnifies the solver's error, so a shorter one may still gain.
            if reach <= 1 or residual_at(context, x, 10 * context.tol) <= 10 * context.tol:
                return
            reach = longest = max(reach / 100, 1.0)
            continue
        candidate = normalised(candidate)
        move = norm(candidate - x)
        slow, last_move = slow + 1 if move > last_move / 2 else 0, move
        x, before = _extrapolated(geometry, candidate, before) if slow else candidate, x
        if slow >= 3:
            reach, slow = min(10 * reach, longest), 0
        yield x


def _extrapolated(geometry: Geometry, x: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Go on from `earlier` through x while the ratio falls. Two steps back smooths a zigzag."""
    cone, direction, value = geometry.cone, x - earlier, geometry.ratio(x)
    for _ in range(10 if cone.data.block is None else 0):
        point = cone.polish(x + direction)
        if not geometry.ratio(point) < value or not (
            cone.is_subspace or cone.violation(point) < 10 * SOLVER_AIM
        ):
            break
        x, value, direction = point, geometry.ratio(point), 2 * direction
    return normalised(x)


def _escape(context: Context, x: np.ndarray) -> np.ndarray | None:
    """A point with a lower ratio, from the first proposal that leads to one."""
    model, geometry = context.model, geometry_of(context.model)
    value, descents = model.ratio(x), Counter[str]()
    for selector, w in context.proposals(x):
        t = dca_step(context, w, 1 / value)
        if t is None and descents[selector] < _DESCENTS_PER_SELECTOR:
            t = _forced_step(context, w)
        t = None if t is None else geometry.on_sphere(t)
        if t is not None:
            descents[selector] += 1
            t = _trial(context, t, x)
        context.record(selector, t is not None)
        if t is not None:
            return t
    return None


def _forced_step(context: Context, w: np.ndarray) -> np.ndarray | None:
    """The DCA step for a ratio so much higher that it cannot return 0."""
    model = context.model
    direction = model.project(w)
    if norm(direction) <= 10 * POINT_NOISE * norm(w):
        return None
    level = model.T(direction) / (w @ direction)
    return direction if level <= 0 else dca_step(context, w, 1 / (level * (1 + 1 / REACH)))


def _trial(context: Context, t: np.ndarray, incumbent: np.ndarray) -> np.ndarray | None:
    """Descend from t until it beats the incumbent, or plainly will not."""
    model, previous = context.model, np.inf
    target = (1 - SAME_VALUE) * model.ratio(incumbent)
    for point in itertools.islice(itertools.chain([t], _descent(context, t)), _LONGEST_TRIAL):
        value = model.ratio(point)
        if value < target:
            return point
        if point @ incumbent > 1 - STALLED_POINT_NOISE or value - target > 100 * (previous - value):
            break
        previous = value
    return None
