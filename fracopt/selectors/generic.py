"""Selectors that think in directions: if E(d) < E(l), a subgradient of B at d is a way out."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fracopt.engine.costs import StepCost, tapes_of
from fracopt.engine.descent import rough_ratios
from fracopt.engine.engine import engine_for
from fracopt.model import Model, State, geometry_of, prox_of
from fracopt.oracles.geometry import SMALL, norm
from fracopt.tolerances import SAME_VALUE, SOLVER_ACCEPTS, TINY

_LONGEST_SCAN = 0.01  # nominal seconds


def _tries(model: Model) -> int:
    """How many directions a selector offers at once. Each costs `auto` a descent."""
    engine = engine_for(geometry_of(model)) if prox_of(model).is_left_to_engine else None
    if engine is not None:
        return max(engine.width // 8, 1)
    return 2 if prox_of(model).work <= SMALL else 1


def _slope(state: State, direction: np.ndarray) -> np.ndarray:
    """B's subgradient in a direction. If B has constants, it is taken that way from x."""
    model, geometry = state.model, geometry_of(state.model)
    if geometry.cone.lifted and geometry.B.tape.reads(model.n - 1):
        move = np.append(direction[:-1], 0) / max(norm(direction[:-1]), TINY)
        direction = state.x + state.rng.uniform(0.5, 2) * norm(state.x) * move
        direction = direction if prox_of(model).is_left_to_engine else model.project(direction)
    return model.subgradient_B(direction)


class BasisRule:
    """The paper's Algorithm 3 for any model: the best coordinate direction, else a random one."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def _directions(self, indices: np.ndarray) -> np.ndarray:
        """Rows ±e_i, projected onto the equalities. The prox sees to the other constraints."""
        axes = np.zeros((len(indices), self._model.n))
        axes[np.arange(len(indices)), indices // 2] = np.where(indices % 2, -1.0, 1.0)
        return geometry_of(self._model).cone.onto_equalities(axes)

    @cached_property
    def _ranking(self) -> tuple[np.ndarray, np.ndarray]:
        """All directions are screened at once, or as many as is affordable."""
        geometry, n = geometry_of(self._model), self._model.n
        each = StepCost([*tapes_of(geometry), geometry.B.tape], [])
        affordable = max(2, int(_LONGEST_SCAN / ((each(3) - each(2)) / 2)))
        indices = np.random.default_rng(0).permutation(2 * n)[:affordable]
        values: list[np.ndarray] = []
        for part in np.array_split(
            indices, min(len(indices), 1 + len(indices) * geometry.T.tape.width // 500_000)
        ):
            directions = self._directions(part)
            is_direction = np.abs(directions).max(axis=1, initial=0) > SOLVER_ACCEPTS
            values.append(np.where(is_direction, rough_ratios(geometry, directions), np.inf))
        order = np.argsort(scores := np.concatenate(values), kind="stable")
        return indices[order], scores[order]

    def __call__(self, state: State) -> np.ndarray:
        indices, values = self._ranking
        # Under inequalities a low ratio may belong to an infeasible direction, which would
        # then be proposed for ever.
        sure = self._model.structure.is_subspace and values[0] < state.value * (1 - SAME_VALUE)
        place = 0 if sure else int(len(indices) * state.rng.random() ** 3)
        return _slope(state, self._directions(indices[[place]])[0])


def random_directions(state: State) -> Iterator[np.ndarray]:
    for _ in range(_tries(state.model)):
        yield _slope(state, geometry_of(state.model).random_direction(state.rng))


def nearby_directions(state: State) -> Iterator[np.ndarray]:
    """The current point with part of it shaken, dropped, flipped or rounded to two levels."""
    x, rng = state.x / norm(state.x), state.rng
    tries = _tries(state.model)
    for kind in np.resize(rng.permutation(4), min(tries**2, 6 * tries)):
        noise = rng.standard_normal(len(x)) / np.sqrt(len(x))
        chosen = rng.random(len(x)) < rng.uniform(0.05, 0.5)
        if kind == 0:
            direction = x + rng.uniform(0.3, 1.5) * noise
        elif kind == 1:
            direction = x * ~chosen
        elif kind == 2:
            direction = np.where(chosen, -x, x)
        else:
            above = x > rng.choice(x)
            direction = above - above.mean()
        # The trace of noise picks a side at each kink of B.
        yield _slope(state, direction + noise / 1000)
