"""The paper's PS-DCA and PSA, and the two proximal methods that it compares them with."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from fracopt.algorithms.context import Context
from fracopt.model import geometry_of
from fracopt.oracles.geometry import norm, normalised
from fracopt.tolerances import POINT_NOISE, SOLVER_ACCEPTS


def psa(context: Context, x: np.ndarray) -> Iterator[np.ndarray]:
    """Algorithm 2: the proximal-subgradient step, then back to the sphere."""
    while True:
        x = normalised(context.candidate(x))
        yield x


def ps_dca(
    context: Context, x: np.ndarray, acceptance: float | None = None
) -> Iterator[np.ndarray]:
    """Algorithm 1: after each proximal-subgradient step, one DCA step from 0.

    Args:
        acceptance: The paper's ε′, in the units of T. By default it is relative to E(l)‖w‖.
    """
    model = context.model
    while True:
        y = candidate = context.candidate(x)
        value = model.ratio(candidate)
        # A ratio of 0 is the global minimum, and ρ = E(l) would divide by it.
        for selector, w in () if geometry_of(model).looks_zero(y) else context.proposals(candidate):
            rho = context.rho(candidate, w)
            t = dca_step(context, value * w / rho, 1 / rho)
            margin = SOLVER_ACCEPTS * value * norm(w) if acceptance is None else acceptance
            accepted = t is not None and model.T(t) - value * model.B(t) < -margin
            context.record(selector, accepted)
            if t is not None and accepted:
                y = t
                break
        x = normalised(y)
        yield x


def dca_step(context: Context, z: np.ndarray, step: float) -> np.ndarray | None:
    """The prox, or None when it is 0 up to a solver's error or has no ratio."""
    t = context.model.prox_T(z, step)
    return None if geometry_of(context.model).on_sphere(t, POINT_NOISE * norm(z)) is None else t


def pgsa(context: Context, x: np.ndarray) -> Iterator[np.ndarray]:
    """Zhang and Li's proximity-gradient-subgradient algorithm: PSA without the sphere."""
    while True:
        x = context.candidate(x)
        yield x


def pgsa_be(
    context: Context, x: np.ndarray, epsilon: float = 1e-4, restart: int = 10
) -> Iterator[np.ndarray]:
    """PGSA with backtracked extrapolation, of Li, Shen, Zhang and Zhou. Its ratio may rise.

    Args:
        epsilon: The margin of the backtracking test.
        restart: The momentum is reset after this many iterations.
    """
    if not 0 < epsilon < 1 or restart < 1:
        raise ValueError("pgsa_be needs 0 < epsilon < 1 and restart >= 1.")
    model, previous = context.model, x
    for k in itertools.count():
        if k % restart == 0:
            last_theta = theta = 1.0
        beta = (last_theta - 1) / theta
        last_theta, theta = theta, (1 + math.sqrt(1 + 4 * theta**2)) / 2
        following = None
        if beta > 0:
            v = model.subgradient_B(x)
            step = context.step(x, v)
            following = model.prox_T(x + beta * (x - previous) + step * model.ratio(x) * v, step)
        if following is None or model.B(following) < beta**2 / (1 - epsilon) * model.B(x):
            following = context.candidate(x)
        previous, x = x, following
        yield x
