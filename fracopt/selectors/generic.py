"""Selectors that think in directions: if E(d) < E(l), a subgradient of B at d is a way out."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from fracopt.model import Model, State, geometry_of, prox_of
from fracopt.oracles.geometry import SMALL, norm
from fracopt.tolerances import SAME_VALUE, SOLVER_ACCEPTS

_LONGEST_SCAN = 2e7


def _tries(model: Model) -> int:
    """How many directions a selector offers at once. Each costs `auto` a descent."""
    return 2 if prox_of(model).work <= SMALL else 1


class BasisRule:
    """The paper's Algorithm 3 for any model: the best coordinate direction, else a random one."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def _direction(self, index: int) -> np.ndarray:
        """±e_i, projected onto the equalities. The prox sees to the other constraints."""
        axis = np.zeros(self._model.n)
        axis[index // 2] = -1.0 if index % 2 else 1.0
        return geometry_of(self._model).cone.onto_equalities(axis)

    @cached_property
    def _ranking(self) -> tuple[np.ndarray, np.ndarray]:
        geometry, count = geometry_of(self._model), 2 * self._model.n
        affordable = max(2, int(_LONGEST_SCAN / (geometry.work + geometry.B.tape.entries + 10_000)))
        indices = np.random.default_rng(0).permutation(count)[:affordable]
        directions = (self._direction(index) for index in indices)
        values = np.array(
            [geometry.ratio(d) if norm(d) > SOLVER_ACCEPTS else np.inf for d in directions]
        )
        order = np.argsort(values, kind="stable")
        return indices[order], values[order]

    def __call__(self, state: State) -> np.ndarray:
        indices, values = self._ranking
        # Under inequalities a low ratio may belong to an infeasible direction, which would
        # then be proposed for ever.
        sure = self._model.structure.is_subspace and values[0] < state.value * (1 - SAME_VALUE)
        place = 0 if sure else int(len(indices) * state.rng.random() ** 3)
        return self._model.subgradient_B(self._direction(indices[place]))


def random_directions(state: State) -> Iterator[np.ndarray]:
    for _ in range(_tries(state.model)):
        yield state.model.subgradient_B(geometry_of(state.model).random_direction(state.rng))


def nearby_directions(state: State) -> Iterator[np.ndarray]:
    """The current point with part of it shaken, dropped, flipped or rounded to two levels."""
    x, rng = state.x / norm(state.x), state.rng
    for kind in rng.permutation(4)[: _tries(state.model) ** 2]:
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
        yield state.model.subgradient_B(direction + noise / 1000)
