"""First starts from convex and quadratic relaxations."""

import functools
from collections.abc import Callable

import numpy as np

from fracopt.engine.relaxation import quadratic_relaxation
from fracopt.oracles.geometry import SMALL, Geometry
from fracopt.oracles.spectrum import exact_pairs, fits_dense

_EIGENVECTORS = 3
_LARGEST_EXACT = 400

LazyStart = Callable[[np.random.Generator], np.ndarray | None]


def relaxed_starts(geometry: Geometry) -> list[LazyStart]:
    starts: list[LazyStart] = []
    if geometry.cone.lifted:
        starts.append(lambda _: _least_numerator_alone(geometry))
    if geometry.structure.T and geometry.structure.B:
        vectors = functools.cache(lambda: _eigenvectors(geometry))
        count = _EIGENVECTORS if geometry.work <= SMALL else 1
        starts += [functools.partial(_signed, geometry, vectors, place) for place in range(count)]
    return starts


def _least_numerator_alone(geometry: Geometry) -> np.ndarray:
    """Minimise T under the user's constraints: for ℓ1/ℓ2, this is basis pursuit."""
    program = geometry.cone.program()
    program.zero(program.tau, -1.0)
    objective = program.vector(geometry.T.epigraph(program)) / geometry.T.scale
    return geometry.solver.minimise(program, objective).solved().x


def _eigenvectors(geometry: Geometry) -> np.ndarray:
    """The low end of the ratio in which every term is replaced by a sum of squares."""
    structure = geometry.structure
    above, below = structure.T or (), structure.B or ()
    if geometry.cone.n <= _LARGEST_EXACT and fits_dense([*above, *below]):
        return exact_pairs(above, below, structure.equalities)[1][: _EIGENVECTORS + 1]
    return np.atleast_2d(np.asarray(quadratic_relaxation(geometry)))


def _signed(
    geometry: Geometry, vectors: Callable[[], np.ndarray], place: int, rng: np.random.Generator
) -> np.ndarray | None:
    """The better sign of an eigenvector, counting only those where the true ratio exists."""
    usable = 0
    for vector in vectors():
        points = [
            x
            for x in (geometry.nearest_start(vector), geometry.nearest_start(-vector))
            if x is not None
        ]
        if points and usable == place:
            return min(points, key=geometry.ratio)
        usable += bool(points)
    return None
