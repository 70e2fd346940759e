"""What algorithms and plugins see of a problem."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from fracopt.oracles.geometry import Geometry
from fracopt.oracles.highs import solve_linear
from fracopt.oracles.prox import Prox
from fracopt.oracles.structure import Structure


class Model:
    """min T(x)/B(x) over a convex cone, for one flat real vector x of length `n`.

    T and B have degree 1 and are in the user's units. Variables are laid out in column-major
    order; if the problem was lifted, the last entry is the added coordinate τ.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.n = geometry.cone.n
        self._geometry, self._prox = geometry, Prox(geometry)

    def T(self, x: np.ndarray) -> float:
        return self._geometry.T.value(self._vector(x))

    def B(self, x: np.ndarray) -> float:
        return self._geometry.B.value(self._vector(x))

    def ratio(self, x: np.ndarray) -> float:
        """T(x)/B(x), or infinity where B is not positive."""
        return self._geometry.ratio(self._vector(x))

    def subgradient_T(self, x: np.ndarray) -> np.ndarray:
        return self._geometry.T.subgradient(self._vector(x))

    def subgradient_B(self, x: np.ndarray) -> np.ndarray:
        """A subgradient of B at x. Every one also lies in ∂B(0)."""
        return self._geometry.B.subgradient(self._vector(x))

    def project(self, x: np.ndarray) -> np.ndarray:
        """The nearest point of the feasible cone."""
        return self._geometry.cone.project(self._vector(x))

    def prox_T(self, z: np.ndarray, step: float) -> np.ndarray:
        """The feasible x that minimises step·T(x) + ½‖x - z‖²."""
        if not 0 <= step < math.inf:
            raise ValueError(f"The step of a prox must be finite and nonnegative, not {step}.")
        return self._prox(self._vector(z), float(step)) if step else self.project(z)

    @property
    def structure(self) -> Structure:
        """T, B and the constraints as matrices."""
        return self._geometry.structure

    def time_left(self) -> float:
        """The seconds until the time limit, or infinity. Slow plugin code should heed it."""
        return self._geometry.clock.remaining()

    def milp(
        self, cost: np.ndarray, constraints: LinearConstraint, bounds: Bounds, integers: np.ndarray
    ) -> tuple[float, np.ndarray | None]:
        """Minimise `cost @ v` with HiGHS, within the time limit and open to Ctrl-C.

        Args:
            cost: One number for each variable. Make the optimum's terms of order 1 or more.
            constraints: As for `scipy.optimize.milp`.
            bounds: Likewise.
            integers: True for each variable that must be whole.

        Returns:
            A lower bound, which holds even if time ran out, and the best v or None.
        """
        return solve_linear(cost, constraints, bounds, integers, self.time_left())

    def _vector(self, x: Any) -> np.ndarray:
        x = np.asarray(x, float)
        if x.shape != (self.n,):
            raise ValueError(f"The model takes vectors of shape ({self.n},), not {x.shape}.")
        return x


@dataclass(frozen=True)
class State:
    """Where a run stands, as given to selectors, callbacks and callable steps.

    Attributes:
        model: The model.
        x: The current point; for a selector and for `rho`, the candidate l^k.
        value: The model's ratio at x, which is always being minimised.
        iteration: How many iterations of this run are complete.
        rng: The run's own random generator.
    """

    model: Model
    x: np.ndarray
    value: float
    iteration: int
    rng: np.random.Generator


def geometry_of(model: Model) -> Geometry:
    """For fracopt's own use: this and `prox_of` are not public."""
    return model._geometry


def prox_of(model: Model) -> Prox:
    return model._prox
