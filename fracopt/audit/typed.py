"""Evaluate the user's own objective, constraints and atom domains at a point.

Nothing here uses the lowered model, and nothing is written to the user's variables.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from fracopt.analysis.operands import dense
from fracopt.analysis.tree import bottom_up
from fracopt.audit.breaches import ENTRYWISE, breach_of
from fracopt.cvxpy_internals import own_domain
from fracopt.probes import probe_rng
from fracopt.read.layout import Layout
from fracopt.read.reader import Reading
from fracopt.tolerances import FEASIBILITY, ROUNDING, SOLVER_NOISE

Values = dict[int, Any]

# A breach this far inside its allowance is not worth improving.
NEGLIGIBLE = 0.001
_PROBES = 2


class TypedProblem:
    """A constraint's allowance is FEASIBILITY of its sides, plus SOLVER_NOISE of their terms.

    The terms' size is found by shaking the point, which works for any atom. It is what lets
    `A @ x == 0` pass, whose sides have no size of their own.
    """

    def __init__(self, reading: Reading) -> None:
        self._layout, self._objective = reading.layout, reading.objective
        self._constraints = reading.constraints
        self._domains, self._nodes = _with_domains([a for c in self._constraints for a in c.args])

    @cached_property
    def _at_origin(self) -> Values:
        return _evaluate(self._layout, self._nodes, np.zeros(self._layout.size))

    def breach(self, x: np.ndarray, typical: np.ndarray) -> float:
        """The worst breach as a multiple of its allowance. `typical` is each entry's size."""
        if not self._constraints:
            return 0.0
        values, worst = _evaluate(self._layout, self._nodes, x), 0.0
        shaken: list[tuple[Values, Values]] = []
        with np.errstate(all="ignore"):
            if not all(_in_domain(each, values) for each in self._domains):
                return math.inf
            for constraint in self._constraints:
                sides = _sides(constraint, values)
                allowed = [FEASIBILITY * _finite(np.abs(side)) for side in sides]
                breach = breach_of(constraint, sides, allowed)
                if breach > NEGLIGIBLE:
                    shaken = shaken or list(self._shaken(x, typical))
                    noise = self._noise(constraint, sides, shaken)
                    breach = breach_of(constraint, sides, list(map(np.add, allowed, noise)))
                worst = max(worst, breach)
        return worst

    def _shaken(self, x: np.ndarray, typical: np.ndarray) -> Iterator[tuple[Values, Values]]:
        """The values after a solver's error in each entry, and after rounding error in all."""
        for draw in probe_rng().standard_normal((_PROBES, len(x))):
            draw += np.sign(draw) / 2
            moves = SOLVER_NOISE * np.abs(x), ROUNDING * typical
            own, any_size = (
                _evaluate(self._layout, self._nodes, x + draw * move) for move in moves
            )
            yield own, any_size

    def _noise(
        self, constraint: Any, sides: list[np.ndarray], shaken: list[tuple[Values, Values]]
    ) -> Iterator[np.ndarray]:
        """A constant, however small, sets a size. Only without one does rounding in all count."""
        constant = [side != 0 for side in _sides(constraint, self._at_origin)]
        if type(constraint).__name__ in ENTRYWISE:
            constant = [constant[0] | constant[-1]] * len(sides)
        for argument, side, has_constant in zip(constraint.args, sides, constant, strict=True):
            moves = [
                [_finite(np.abs(dense(each[id(argument)]) - side)) for each in pair]
                for pair in shaken
            ]
            own, any_size = np.max(moves, axis=0)
            yield own + any_size * ~has_constant

    def objective(self, x: np.ndarray) -> float | None:
        """NaN outside an atom's domain; None if CVXPY would need a solve to evaluate it."""
        domains, nodes = self._objective_nodes
        if any(node.args and not hasattr(node, "numeric") for node in nodes):
            return None
        values = _evaluate(self._layout, nodes, x)
        if not all(_in_domain(each, values) for each in domains):
            return math.nan
        return float(np.real(dense(values[id(self._objective)]).item()))

    def objective_noise(self, x: np.ndarray) -> float:
        """How much rounding moves the typed objective; infinite if it can make it NaN."""
        draws = 10 * ROUNDING * probe_rng().standard_normal((2 * _PROBES, len(x)))
        spread = np.ptp(np.array([self.objective(x * (1 + draw)) for draw in draws], float))
        return 10 * float(spread) if math.isfinite(spread) else math.inf

    @cached_property
    def _objective_nodes(self) -> tuple[list[cp.Constraint], list[Any]]:
        return _with_domains([self._objective])


def value_of(layout: Layout, expression: cp.Expression, x: np.ndarray) -> float:
    value = _evaluate(layout, bottom_up([expression]), x)[id(expression)]
    return float(np.real(dense(value)).item())


def _evaluate(layout: Layout, nodes: list[Any], x: np.ndarray) -> Values:
    variables, values = layout.values(x), {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if isinstance(node, cp.Variable):
                values[id(node)] = variables[node.id]
            elif not node.args or 0 in node.shape:
                values[id(node)] = np.zeros(node.shape) if node.args else node.value
            else:
                values[id(node)] = _numeric(node, [values[id(arg)] for arg in node.args])
    return values


def _with_domains(roots: list[Any]) -> tuple[list[cp.Constraint], list[Any]]:
    """The limits that the atoms put on their arguments, and all the nodes needed to test them."""
    nodes = bottom_up(roots)
    domains = [
        limit
        for node in nodes
        for limit in own_domain(node)
        if type(limit).__name__ != "Equality"  # symmetry, which holds by construction
    ]
    known = {id(node) for node in nodes}
    return domains, nodes + bottom_up([side for limit in domains for side in limit.args], known)


def _in_domain(limit: Any, values: Values) -> bool:
    """There is no allowance: just outside its domain an atom's value can be anything."""
    sides = _sides(limit, values)
    is_matrix = type(limit).__name__ == "PSD"
    return breach_of(limit, sides, [is_matrix * ROUNDING * np.abs(side) for side in sides]) <= 1


def _sides(constraint: Any, values: Values) -> list[np.ndarray]:
    return [dense(values[id(argument)]) for argument in constraint.args]


def _finite(sizes: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(sizes), sizes, 0.0)


def _numeric(atom: Any, arguments: list[Any]) -> Any:
    if isinstance(atom, cp.Pnorm) and atom.p > 2:  # CVXPY's own powers would overflow
        largest = np.abs(dense(arguments[0])).max() or 1.0
        return largest * atom.numeric([arguments[0] / largest])
    try:
        value = atom.numeric(arguments)
    except (np.linalg.LinAlgError, ValueError, OverflowError):
        return np.full(atom.shape, np.nan)
    if value is None:
        return np.full(atom.shape, np.nan)
    if type(atom).__name__ == "QuadForm" and np.all(value < 0):
        u, matrix = np.abs(np.ravel(arguments[0])), abs(arguments[1])
        return value * (-value > ROUNDING * (u @ (matrix @ u)))  # or its root would be NaN
    return value if sp.issparse(value) else np.asarray(value)
