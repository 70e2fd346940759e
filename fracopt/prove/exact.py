"""The cases of the paper's Theorem 3.3 that can be checked outright."""

import itertools
import math

import numpy as np

from fracopt.analysis.rows import Rows
from fracopt.oracles.geometry import Geometry, norm
from fracopt.oracles.program import Program
from fracopt.oracles.spectrum import exact_pairs, fits_dense
from fracopt.oracles.structure import diagonal_weights, euclidean_term
from fracopt.prove.bound import Bound
from fracopt.prove.convex import least_numerator
from fracopt.prove.pieces import linear_pieces
from fracopt.tolerances import SAME_VALUE, SOLVER_ACCEPTS, SOLVER_AIM, SOLVER_NOISE

_MOST_TIES = 16


def unit_ball(geometry: Geometry) -> Program:
    """The feasible x outside the kernel with T(x) <= the scale of T."""
    program = geometry.cone.program()
    program.nonneg(geometry.T.epigraph(program).scaled(-1 / geometry.T.scale), 1.0)
    program.zero(Rows.from_matrix(geometry.kernel))
    return program


def few_pieces(geometry: Geometry, most: int) -> Bound | None:
    """When B is a maximum of linear forms, maximise each of them over the unit ball of T."""
    pieces = linear_pieces(geometry.B.tape, most)
    if pieces is None:
        return None
    program = unit_ball(geometry)
    compiled = geometry.solver.compile(program)
    peaks = []
    for piece in pieces[np.abs(pieces).max(axis=1) > 0]:
        answer = compiled.solve(np.pad(-piece / geometry.B.scale, (0, program.width - len(piece))))
        if answer.status == "unbounded":  # T is 0 along a ray where this piece is positive
            start = geometry.nearest_start(piece)
            found = (
                None if start is None else least_numerator(geometry, geometry.cone.program(), start)
            )
            return Bound(0.0, answer.x if found is None or answer.x.any() else found[0])
        peaks.append((-answer.solved().bound, answer.x))
    largest = max((value for value, _ in peaks), default=0.0)
    if largest <= 0:
        return None
    tied = [x for value, x in peaks if value >= largest * (1 - SOLVER_ACCEPTS)]
    return Bound(geometry.T.scale / geometry.B.scale / largest, _nearest(geometry, tied))


def _nearest(geometry: Geometry, tied: list[np.ndarray]) -> np.ndarray:
    """Of points that are equally good, one that stands for a finite point if any does."""
    return max(tied, key=lambda x: x[-1] / norm(x)) if geometry.cone.lifted else tied[0]


def few_vertices(geometry: Geometry, most: int) -> Bound | None:
    """A convex B is largest at a vertex of the unit ball of T, if that is an ℓ1 or ℓ∞ ball.

    It ignores the constraints, and is exact when a best vertex meets them.
    """
    terms, n = geometry.structure.T or (), geometry.cone.n - geometry.ignores_tau
    if (weights := diagonal_weights(terms, ("abs", "norm"), n)) is None:
        return None
    if terms[0].kind == "abs" and 2 * n <= most:
        signs = (sign * np.eye(1, n, place)[0] for place in range(n) for sign in (1, -1))
    elif terms[0].kind == "norm" and math.isinf(terms[0].parameter):
        if not terms[0].size == n <= math.log2(most):
            return None
        signs = (np.array(each) for each in itertools.product((1.0, -1.0), repeat=n))
    else:
        return None
    least = math.inf
    tied: list[np.ndarray] = []
    for each in signs:
        geometry.clock.seconds_left()
        vertex = np.append(each / weights, np.zeros(geometry.cone.n - n))
        if (ratio := geometry.ratio(vertex)) < least * (1 - SOLVER_AIM):
            least, tied = ratio, []
        if ratio <= least * (1 + SOLVER_AIM) < math.inf and len(tied) < _MOST_TIES:
            tied.append(vertex)
    return Bound(least, _feasible_among(geometry, tied)) if tied else None


def _feasible_among(geometry: Geometry, directions: list[np.ndarray]) -> np.ndarray | None:
    """The best projection of directions that were found without regard to some constraints."""
    points = [x for x in map(geometry.nearest_start, directions) if x is not None]
    if not points:
        return None
    least = min(map(geometry.ratio, points))
    return _nearest(geometry, [x for x in points if geometry.ratio(x) <= least * (1 + SAME_VALUE)])


def two_euclidean_norms(geometry: Geometry) -> Bound | None:
    """An eigenproblem. It ignores inequalities, and is exact when its answer meets them."""
    structure = geometry.structure
    top, bottom = euclidean_term(structure.T), euclidean_term(structure.B)
    if top is None or bottom is None or not fits_dense([top, bottom]):
        return None
    values, points = exact_pairs([top], [bottom], structure.equalities)
    if not len(values):
        return None
    tied = points[values <= values[0] * (1 + SOLVER_NOISE)][:_MOST_TIES]
    return Bound(float(values[0]), _feasible_among(geometry, [*tied, *-tied]))
