"""The feasible cone: projection, distance, and its part of a conic program."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from fracopt.analysis.rows import Rows
from fracopt.oracles.function import Function
from fracopt.oracles.program import Program
from fracopt.oracles.solvers import Compiled, Solver
from fracopt.read.constraints import ConeData
from fracopt.tolerances import ROUNDING, SOLVER_NOISE, STALLED_POINT_NOISE


class Cone:
    def __init__(self, data: ConeData, solver: Solver) -> None:
        self.data, self.n, self.solver, self.lifted = data, data.n, solver, data.lifted
        self.curved = Function(data.curved) if data.curved.outputs.count else None
        self.is_linear = self.curved is None and data.block is None
        self.is_subspace = self.is_linear and not data.inequalities.count
        rows = data.inequalities
        alone = rows.lengths[rows.row] == 1
        self._signed, self._signs = rows.col[alone], -rows.val[alone]
        self._only_signs = self.is_linear and alone.all() and not data.equalities.count

    def program(self, as_typed: bool = False) -> Program:
        """A new program whose x lies in the cone. Unless `as_typed`, equalities may be mixed."""
        data, program = self.data, Program(self.n, self.solver.is_clarabel)
        program.zero(data.equalities if as_typed else self._well_conditioned_equalities)
        program.nonneg(-data.inequalities)
        if self.curved is not None:
            rows = self.curved.epigraph(program)
            program.zero(rows.take(np.arange(data.curved_equalities)))
            program.nonneg(-rows.take(np.arange(data.curved_equalities, rows.count)))
        if data.block is not None:
            inputs = program.x.take(np.arange(self.n - self.lifted))
            program.add_block(data.block, inputs, program.tau if self.lifted else None)
        return program

    @cached_property
    def _row_space(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The singular values and vectors of the equalities; None if too many to hold."""
        rows = self.data.equalities
        is_sparse = rows.count * self.n > 3 * len(rows.val)
        if is_sparse and (rows.count**2 * self.n > 2e8 or rows.count * self.n > 2e6):
            return None
        if not rows.count:
            return np.ones(1), np.zeros((0, self.n))
        dense = rows.to_dense(self.n)
        dense /= np.linalg.norm(dense, axis=1, keepdims=True)
        _, values, basis = np.linalg.svd(dense, full_matrices=False)
        return values, basis[values > SOLVER_NOISE / 10 * values[0]]

    @property
    def normals(self) -> np.ndarray | None:
        """Orthonormal rows that span the equalities, if they can be held."""
        return None if self._row_space is None else self._row_space[1]

    @cached_property
    def _well_conditioned_equalities(self) -> Rows:
        """Dense, nearly dependent rows stall a solver, and an orthonormal basis does not."""
        rows = self.data.equalities
        if 3 * len(rows.val) < rows.count * self.n or self._row_space is None:
            return rows
        values, basis = self._row_space
        return Rows.from_matrix(basis) if values[-1] < STALLED_POINT_NOISE * values[0] else rows

    @cached_property
    def onto_equalities(self) -> Callable[[np.ndarray], np.ndarray]:
        normals = self.normals
        if normals is not None:
            return lambda x: x - (normals @ x) @ normals
        # The small shift lets dependent rows through, and repeating the step undoes it.
        matrix = self.data.equalities.to_csr(self.n)
        shift = -100 * ROUNDING * sp.eye_array(matrix.shape[0])
        factors = splu(sp.block_array([[sp.eye_array(self.n), matrix.T], [matrix, shift]]).tocsc())

        def project(x: np.ndarray) -> np.ndarray:
            for _ in range(4):
                x = x - factors.solve(np.concatenate([np.zeros(self.n), matrix @ x]))[: self.n]
            return x

        return project

    def polish(self, x: np.ndarray) -> np.ndarray:
        """Remove a solver's small errors in the equalities and the signs."""
        if self.data.equalities.count and (self.is_subspace or self.normals is not None):
            x = self.onto_equalities(x)
        if self._signed.size:
            x = x.copy()
            x[self._signed[x[self._signed] * self._signs < 0]] = 0
        return x

    @cached_property
    def _projection(self) -> Compiled:
        return self.solver.compile(self.program(), quadratic=True)

    def project(self, x: np.ndarray) -> np.ndarray:
        size = np.abs(x).max()
        if self.is_subspace or self._only_signs or size == 0:
            return self.polish(x.copy())
        if self.data.block is None and self.violation(x) <= ROUNDING * size:
            return self.polish(x.copy())
        linear = np.zeros(self._projection.matrix.shape[1])
        linear[: self.n] = -x / size
        return self.polish(size * self._projection.solve(linear).solved().x)

    def violation(self, x: np.ndarray) -> float:
        """The largest breach of a row of unit length. CVXPY's own block is not looked at."""
        breaches = [0.0]
        for rows, equal in ((self.data.equalities, True), (self.data.inequalities, False)):
            lengths = np.sqrt(np.bincount(rows.row, rows.val**2, rows.count))
            values = np.bincount(rows.row, rows.val * x[rows.col], rows.count) / lengths
            breaches.append((np.abs(values) if equal else values).max(initial=0))
        if self.curved is not None:
            values = self.curved.values(x)
            breaches += [values.max(), -values[: self.data.curved_equalities].min(initial=0)]
        return float(max(breaches))
