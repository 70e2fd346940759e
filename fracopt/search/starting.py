"""Make the start of each run."""

from functools import cached_property

import numpy as np

from fracopt.engine.descent import Descent, rough_ratios
from fracopt.engine.driver import Driver, Rival, relax, screened
from fracopt.engine.engine import Engine
from fracopt.engine.relaxation import quadratic_relaxation
from fracopt.hooks import offers
from fracopt.hooks.manager import Plugins
from fracopt.hooks.views import Models
from fracopt.model import geometry_of
from fracopt.oracles.geometry import norm
from fracopt.verify.verifier import Seeds

Start = tuple[str, np.ndarray]


class Starts:
    """`first` is a given start, with where it came from. The plugins' follow, then random ones."""

    def __init__(
        self, models: Models, plugins: Plugins, seeds: Seeds, engine: Engine | None
    ) -> None:
        self._models, self._plugins, self._seeds, self._engine = models, plugins, seeds, engine
        self._geometry = geometry_of(models.searched)
        self.first: Start | None = None

    @cached_property
    def offered(self) -> list[offers.Start]:
        # The engine relaxes the model in its own way, without a conic solve.
        return offers.choose_starts(self._plugins, self._models, self._engine is None)

    def nearest(self, x: np.ndarray) -> np.ndarray | None:
        """Any vector as a feasible unit one; None if B is not positive there."""
        geometry, engine = self._geometry, self._engine
        if engine is not None and (x[-1] > 0 or not geometry.cone.lifted) and x.any():
            point = engine.feasible(engine.on_slice(x), 1000)
            if point is not None:
                return geometry.nearest_start(point, projected_from=norm(x))
        if geometry.is_small:
            return geometry.nearest_start(x)
        return geometry.clock.wait_for(geometry.nearest_start, x)

    def fallback(self) -> Start:
        """A start that costs nothing to make."""
        return self.first or ("random", self._finite(self._positive))

    @property
    def _positive(self) -> np.ndarray:
        return self._geometry.from_user(self._seeds.positive)

    def _finite(self, x: np.ndarray) -> np.ndarray:
        return self._seeds.finite(self._geometry, x, 0.1)

    def make(
        self, index: int, rng: np.random.Generator, rival: Rival
    ) -> tuple[Start, Descent | None]:
        """With the engine's descent, if one is under way from that start."""
        if index == 0 and self.first is not None:
            return self.first, None
        place = index - (self.first is not None)
        if place < len(self.offered):
            name, make = self.offered[place]
            if (made := make(rng)) is not None and (x := self.nearest(made)) is not None:
                return (name, self._finite(x)), None
        if self._engine is not None:
            return self._screened(self._engine, rng, rival, relaxed=place == len(self.offered))
        for attempt in range(20):
            # If B is positive only on a narrow cone, later draws lean towards it.
            direction = self._geometry.random_direction(rng)
            lean = (2.0**attempt - 1) / 8 * norm(direction) * self._positive
            if (x := self.nearest(direction + lean)) is not None:
                return ("random", self._finite(x)), None
        return ("random", self._finite(self._positive)), None

    def _screened(
        self, engine: Engine, rng: np.random.Generator, rival: Rival, relaxed: bool
    ) -> tuple[Start, Descent | None]:
        """The most promising of many starts. The first run's include the relaxation's."""
        geometry, known = self._geometry, self._finite(self._positive)
        points = rng.standard_normal((engine.width, geometry.cone.n))
        is_alone = relaxed and engine.splitting.has_square  # it needs more rounds than the rest
        if geometry.cone.lifted:
            anchor = engine.on_slice(known)
            points *= (geometry.length(anchor) or 1) / np.sqrt(geometry.cone.n)
            points[: 2 * relaxed] = 0
            points += anchor
            points = points[:1] if is_alone else points
        elif relaxed and (vector := quadratic_relaxation(geometry)) is not None:
            both = engine.splitting.set.simple(np.array([vector, -vector]))
            points[0] = both[rough_ratios(geometry, both).argmin()]
            # Where it is far ahead, the others are left for later runs.
            values = rough_ratios(geometry, engine.splitting.set.simple(points.copy()))
            points = points[:1] if engine.name != "power" and values.argmin() == 0 else points
        descent = engine.begin(points)
        if relaxed and geometry.cone.lifted:
            relax(engine, descent)
        winner = screened(engine, descent)
        driver = Driver(engine, descent, None)
        x = driver.settle() if is_alone else None
        x = next(driver.roughly(rival), known) if x is None else x
        origin = "generic" if relaxed and winner <= geometry.cone.lifted else "random"
        return (origin, x), descent
