"""Maximise a polyhedral B over the unit ball of a polyhedral T, with HiGHS.

Binary variables choose the active piece of each maximum in B. The big constants that this
needs come from linear programs over the ball, so they are valid and the bound is a proof.
"""

import math

import numpy as np

from fracopt.analysis.circuit import Node
from fracopt.analysis.forms import without_matrices
from fracopt.analysis.rows import Rows
from fracopt.oracles.geometry import Geometry
from fracopt.oracles.highs import solve_linear
from fracopt.oracles.operations import operation_of
from fracopt.prove.bound import Bound
from fracopt.prove.exact import unit_ball
from fracopt.prove.pieces import is_polyhedral
from fracopt.tolerances import POINT_NOISE, ROUNDING, SOLVER_NOISE


class _Unbounded(Exception):
    """An argument of B has no limit on the ball, so no big constant is valid."""


class _Encoder:
    """Adds to the ball, layer by layer, variables that cannot exceed B's columns."""

    def __init__(self, geometry: Geometry) -> None:
        self.n, self.program = geometry.cone.n, unit_ball(geometry)
        self._ball = geometry.solver.compile(self.program)
        self.columns = self.program.x
        self.low, self.high = np.zeros(self.n), np.zeros(self.n)  # of the layers' columns
        self.binaries: list[np.ndarray] = []
        self._reaches: dict[bytes, float] = {}

    def _reach(self, form: np.ndarray) -> float:
        """The largest value of a linear form on the ball, rounded up."""
        key = (form + 0.0).tobytes()
        if key not in self._reaches:
            answer = self._ball.solve(np.pad(-form, (0, self._ball.matrix.shape[1] - self.n)))
            if answer.status == "unbounded":
                raise _Unbounded
            self._reaches[key] = abs(answer.solved().value) * (1 + POINT_NOISE) + SOLVER_NOISE
        return self._reaches[key]

    def upper_limits(self, rows: Rows) -> np.ndarray:
        ends = np.where(rows.val > 0, self.high[rows.col], self.low[rows.col])
        forms = rows.with_values(rows.val * (rows.col < self.n)).to_csr(self.n)
        reaches = [self._reach(form.toarray().ravel()) if form.nnz else 0.0 for form in forms]
        return np.bincount(rows.row, rows.val * ends, rows.count) + reaches

    def _choices(self, count: int) -> Rows:
        chosen = self.program.variables(count)
        self.binaries.append(chosen.col)
        return chosen

    def add(self, layer: Node) -> None:
        u, size = layer.rows @ self.columns, layer.size
        low, high = -self.upper_limits(-layer.rows), self.upper_limits(layer.rows)
        value = operation_of(layer).value
        if layer.kind in ("abs", "norm", "deviation"):
            sizes = np.maximum(-low, high).reshape(-1, size)
            most = sizes.sum(axis=1) if layer.kind == "deviation" else value(sizes)
            least = np.zeros(layer.groups)
        else:
            least, most = value(low.reshape(-1, size)), value(high.reshape(-1, size))
        t = self.program.variables(len(most))
        self.program.nonneg(Rows.stack([t, -t]), np.concatenate([-least, most]))
        if layer.kind in ("linear", "cumsum"):
            operation_of(layer).epigraph(self.program, u, t)
        elif layer.kind == "top":
            self._below_sum_of_largest(t, u, low, high, layer)
        elif layer.kind == "deviation":
            self._below_deviation(t, u, np.maximum(-low, high), layer.parameter[1])
        elif layer.kind == "cummax":
            earlier = np.arange(t.count) - (np.arange(t.count) % size > 0)
            first = np.arange(t.count) % size == 0
            before = t.take(earlier).scaled(~first) + u.scaled(first)
            self._below_one_of(t, most, [u, before], [low, least[earlier]])
        elif layer.kind == "max":
            self._below_one_of(t, most, [u], [low])
        else:
            mirror = float(layer.kind != "pos")
            self._below_one_of(t, most, [u, u.scaled(-mirror)], [low, -mirror * high])
        self.columns = Rows.stack([self.columns, t])
        self.low, self.high = np.append(self.low, least), np.append(self.high, most)

    def _below_one_of(
        self, t: Rows, most: np.ndarray, options: list[Rows], lows: list[np.ndarray]
    ) -> None:
        rows = Rows.interleave(options, t.count)
        size = rows.count // t.count
        gaps = (most[:, None] - np.hstack([low.reshape(t.count, -1) for low in lows])).ravel()
        chosen = self._choices(rows.count)
        self.program.zero(chosen.group_sums(size), -1.0)
        self.program.nonneg(rows - t.repeat(size) - chosen.scaled(gaps), gaps)

    def _below_sum_of_largest(
        self, t: Rows, u: Rows, low: np.ndarray, high: np.ndarray, layer: Node
    ) -> None:
        whole, part = divmod(layer.parameter, 1)
        for count, share in [(whole, 1 - part), (whole + 1, part)][: 1 + (part > 0)]:
            chosen, taken = self._choices(u.count), self.program.variables(u.count)
            self.program.zero(chosen.group_sums(layer.size), -count)
            self.program.nonneg(chosen.scaled(high) - taken)
            self.program.nonneg(u - taken + chosen.scaled(low), -low)
            t -= taken.group_sums(layer.size).scaled(share)
        self.program.nonneg(-t)

    def _below_deviation(self, t: Rows, u: Rows, sizes: np.ndarray, direction: np.ndarray) -> None:
        """The shift is a weighted median: at most half the mass lies on either side of it."""
        program, mass = self.program, np.abs(direction)
        limits = sizes + mass * (sizes[mass > 0] / mass[mass > 0]).max()
        u = u.scaled(np.where(direction < 0, -1.0, 1.0))
        above, below = program.variables(u.count), program.variables(u.count)
        program.zero(u - program.variables(1).repeat(u.count).scaled(mass) - above + below)
        sides = self._choices(u.count), self._choices(u.count)
        for part, side in zip((above, below), sides, strict=True):
            program.nonneg(Rows.stack([part, side.scaled(limits) - part]))
            program.nonneg(
                -side.scaled(mass).group_sums(u.count), mass.sum() / 2 * (1 + 10 * ROUNDING)
            )
        program.nonneg(-sides[0] - sides[1], 1.0)
        program.nonneg((above + below).group_sums(u.count) - t)


def polyhedral_ratio(geometry: Geometry, best: np.ndarray) -> Bound | None:
    """`best` is the best point so far, which sets the scale."""
    if not all(is_polyhedral(layer) for layer in geometry.B.tape.layers):
        return None
    encoder = _Encoder(geometry)
    program, outputs = encoder.program, geometry.B.tape.outputs
    if any(kind not in ("zero", "nonneg") for kind, _ in program.cones):
        return None
    try:
        for layer in without_matrices(geometry.B.tape).layers:
            encoder.add(layer)
        largest = float(encoder.upper_limits(outputs)[0])
    except _Unbounded:
        return None
    size = geometry.T.scale / geometry.ratio(best)
    objective = -program.vector(outputs @ encoder.columns) / size
    matrix, offset = program.matrices()
    equal = np.concatenate([np.full(count, kind == "zero") for kind, count in program.cones])
    binaries = np.concatenate([np.zeros(0, int), *encoder.binaries])
    lower, upper = np.full(program.width, -np.inf), np.full(program.width, np.inf)
    lower[binaries], upper[binaries] = 0, 1
    limits = -offset, np.where(equal, -offset, np.inf)
    seconds = geometry.clock.seconds_left()
    answer = solve_linear(objective, matrix, limits, (lower, upper), binaries, seconds)
    if -math.inf < answer.bound < 0:
        largest = min(largest, -answer.bound * size)
    return Bound(geometry.T.scale / largest, None if answer.x is None else answer.x[: encoder.n])
