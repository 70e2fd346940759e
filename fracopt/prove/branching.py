"""Maximise B over the unit ball of T with a global solver: HiGHS if all is linear, else SCIP."""

import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from fracopt.analysis.rows import Rows
from fracopt.oracles import scip
from fracopt.oracles.geometry import Geometry
from fracopt.oracles.highs import solve_linear
from fracopt.oracles.program import Program
from fracopt.prove.ball import box_of
from fracopt.prove.bound import Bound
from fracopt.prove.encoding import Encoder, NoEncoding
from fracopt.prove.envelope import envelope_of
from fracopt.prove.exact import feasible_among
from fracopt.prove.low_rank import Pairs, on_signs, pairs_of
from fracopt.prove.pieces import is_polyhedral
from fracopt.prove.symmetry import is_even
from fracopt.tolerances import OPTIMALITY_GAP

# The solvers' tolerances are absolute, so the program is stated in units where B is about this.
_ZOOM = 100.0
_MOST_ENTRIES = 100_000
_SHARE = 0.95  # of the time; the rest is for finishing a better point


def needs_scip(geometry: Geometry) -> bool:
    cone = geometry.cone.data
    layers = (*geometry.T.tape.layers, *geometry.B.tape.layers, *cone.curved.layers)
    kinds = {kind for kind, _ in cone.block.cones} if cone.block else set()
    return not (all(map(is_polyhedral, layers)) and kinds <= {"zero", "nonneg"})


def may_branch(geometry: Geometry) -> bool:
    """Whether the model is small enough for a global solver to get anywhere."""
    return geometry.conic_work + geometry.B.tape.entries <= _MOST_ENTRIES


def global_bound(geometry: Geometry, best: np.ndarray, known: float) -> Bound | None:
    """`best` is the best point so far, and `known` the best bound."""
    ratio = geometry.ratio(best)
    if not may_branch(geometry) or not 0 < ratio < math.inf:
        return None
    if (found := _through_pairs(geometry, ratio)) is not None:
        return found
    level = geometry.T.value(best) * _ZOOM / np.abs(best[: len(best) - geometry.ignores_tau]).max()
    try:
        encoder = Encoder(geometry, level)
    except NoEncoding:
        return None
    reached, peak = level / ratio, encoder.peak
    program, value = encoder.program, encoder.value.scaled(_ZOOM / reached)
    if known > 0:
        program.nonneg(-value, _ZOOM * ratio / known)
    if geometry.cone.is_subspace and is_even(geometry.T.tape) and is_even(geometry.B.tape):
        encoder.keep_one_of_each_pair(best)
    if needs_scip(geometry) and not scip.has_scip():
        return Bound(level / peak)
    gain, v = _maximise(
        geometry, program, value, *encoder.limits(), encoder.norms, needs_scip(geometry)
    )
    x = None if v is None else feasible_among(geometry, [v[: geometry.cone.n]])
    return Bound(level / min(peak, gain * reached / _ZOOM), x)


def _maximise(
    geometry: Geometry,
    program: Program,
    value: Rows,
    limits: Bounds,
    binaries: np.ndarray,
    norms: list[scip.BelowNorm],
    with_scip: bool,
    reached: float = _ZOOM,
    margin: float = _ZOOM,
) -> tuple[float, np.ndarray | None]:
    """Only points that beat what was reached, by a share of the margin, are of interest."""
    gain, seconds = program.vector(value), _SHARE * geometry.clock.seconds_left()
    at_least = reached + margin * OPTIMALITY_GAP / 2
    if with_scip:
        return scip.maximise(program, gain, limits, binaries, norms, at_least, seconds)
    matrix, offset = program.matrices()
    rows = LinearConstraint(matrix, -offset, np.where(program.equalities, -offset, np.inf))
    least, v = solve_linear(-gain, rows, limits, binaries, seconds)
    return -least, v


def _through_pairs(geometry: Geometry, ratio: float) -> Bound | None:
    """If it is a maximum cut or the like, with a binary variable for each corner's sign."""
    terms = geometry.structure.B
    if not terms or any(term.kind not in ("abs", "pos", "linear") for term in terms):
        return None
    box, envelope = box_of(geometry), envelope_of(geometry.B, terms)
    if box is None or not box.is_exact or envelope is None:
        return None
    pairs = pairs_of(on_signs(envelope, box))
    if pairs is None or not len(pairs.weights):
        return None
    unit = pairs.weights.max()
    program, agreed = _program_of(pairs)
    limits = Bounds(np.zeros(program.width), np.ones(program.width))
    limits.lb[pairs.count - 1] = 1
    if not (pairs.second == pairs.count - 1).any():  # then all signs may be turned over
        limits.lb[np.bincount(np.append(pairs.first, pairs.second)).argmax()] = 1
    value = agreed.scaled(pairs.weights / unit).group_sums(agreed.count)
    targets = (1 / ratio - pairs.constant) / unit, 1 / ratio / unit
    binaries = np.ones(program.width, bool)
    gain, v = _maximise(geometry, program, value, limits, binaries, [], scip.has_scip(), *targets)
    corner = None if v is None else box.centre + box.radius * np.sign(v[: pairs.count - 1] - 0.5)
    peak = pairs.constant + min(gain * unit, pairs.weights.sum())
    return Bound(1 / peak, None if corner is None else feasible_among(geometry, [corner]))


def _program_of(pairs: Pairs) -> tuple[Program, Rows]:
    """A variable for each sign, and one for each pair that is 1 only if it gains its weight."""
    program = Program(pairs.count)
    agreed, opposed = program.variables(len(pairs.weights)), pairs.agree < 0
    apart = program.x.take(pairs.first) - program.x.take(pairs.second).scaled(pairs.agree)
    program.nonneg(apart - agreed, 1.0 - opposed)
    program.nonneg(-apart - agreed, 1.0 + opposed)
    return program, agreed
