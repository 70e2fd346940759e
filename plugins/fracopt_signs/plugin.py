"""The hook, and the selector that it offers."""

import math
import time
from typing import TYPE_CHECKING

import numpy as np

import fracopt
from fracopt_signs.recognition import Signs, recognise

if TYPE_CHECKING:
    from fracopt_signs.search import Flipper

_EFFORT = 0.2  # nominal seconds for each run
_LONGEST = 60.0  # seconds of a time limit that it may use beyond that
_AGREEMENT = 4  # searches that end at the best value
_STAGES = 4  # of an annealing, at least; couplings that are not fixed are renewed at each
_SAME = 1e-9
_SLICE = 0.01  # nominal seconds between two looks at the clock


@fracopt.hookimpl
def fracopt_selector(model: fracopt.Model) -> "SignSelector | None":
    signs = recognise(model)
    return None if signs is None else SignSelector(model, signs)


class SignSelector:
    """Tabu searches: first from the current point, then after ever slower annealings of it."""

    name = "signs"

    def __init__(self, model: fracopt.Model, signs: Signs) -> None:
        self._model, self._signs = model, signs
        self._flipper: Flipper | None = None
        left = model.time_left()
        self._deadline = time.monotonic() + (min(0.9 * left, _LONGEST) if left < math.inf else 0)
        self.reset()

    def reset(self) -> None:
        """fracopt calls this before each start, and then asks until it gets None."""
        self._length, self._spent, self._pace = 0.0, 0.0, 2.0
        self._least, self._agreeing = math.inf, 0

    def __call__(self, state: fracopt.State) -> fracopt.Direction | None:
        extra = (self._deadline - time.monotonic()) / self._pace
        allowed = min(max(_EFFORT - self._spent, extra), 0.8 * self._model.time_left() / self._pace)
        if self._agreeing >= _AGREEMENT or allowed <= self._length / 4:
            return None
        point = self._signs.point(self._search(self._signs.signs(state.x), allowed, state.rng))
        ratio = self._model.ratio(point)
        if ratio < self._least * (1 - _SAME):
            self._least, self._agreeing = ratio, 0
        self._agreeing += ratio < self._least * (1 + _SAME)
        return fracopt.Direction(point)

    def _flipper_at(self, s: np.ndarray) -> "Flipper":
        from fracopt_signs.search import Flipper  # numba takes half a second to import

        if self._flipper is None or not self._signs.is_fixed:
            self._flipper = Flipper(self._signs.couplings(s))
            self._spent += self._flipper.sweep_cost * 100 * (not self._signs.is_fixed)
        self._flipper.start_at(s)
        return self._flipper

    def _search(self, s: np.ndarray, allowed: float, rng: np.random.Generator) -> np.ndarray:
        """Each search is longer than the last. The first is a tabu search alone."""
        flipper, is_first = self._flipper_at(s), not self._length
        began = time.monotonic()
        self._length = length = min(max(2 * self._length, 50 * flipper.sweep_cost), allowed)
        if not is_first:
            # Signs melt at a share of the mean loss of a flip.
            hottest = rng.uniform(0.25, 0.5) * np.abs(flipper.field).mean()
            schedule = np.linspace(hottest, hottest / 16, int(0.8 * length / flipper.sweep_cost))
            if rng.random() < 0.5:
                flipper = self._flipper_at(self._signs.fresh(rng))
            for stage in np.array_split(schedule, max(int(length / _SLICE), _STAGES)):
                if self._model.time_left():
                    flipper.sweep(stage, rng)
                    flipper = flipper if self._signs.is_fixed else self._flipper_at(flipper.s)
        flipper.tabu_search(int(min(0.2 * length, 10 * _SLICE) / flipper.move_cost) + 10, rng)
        self._spent += length
        if length > _SLICE and self._model.time_left() < math.inf:
            self._pace = (time.monotonic() - began) / length
        return flipper.s
