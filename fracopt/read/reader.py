"""From the user's objective and constraints to each ratio that they can be read as."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from fracopt.analysis.lowering import Lowering, RuleFinder
from fracopt.analysis.report import reasons
from fracopt.analysis.tree import bottom_up, children, describe
from fracopt.errors import RatioError
from fracopt.read.constraints import Constraints
from fracopt.read.layout import Layout
from fracopt.read.ratio import Reduction, reduce, signs_to_try
from fracopt.read.statement import Statement, read_statement

_SMALL, _ENTRIES_PER_NODE = 100_000, 200


@dataclass(frozen=True)
class Reading:
    """A ratio as plain data, beside what the user typed.

    Attributes:
        objective: The typed objective.
        constraints: The typed constraints, with those that the variables' attributes imply.
        repairs: What was changed in the data to make it convex.
    """

    reduction: Reduction
    layout: Layout
    objective: cp.Expression
    constraints: list[cp.Constraint]
    repairs: tuple[str, ...]

    @property
    def rewrites(self) -> tuple[str, ...]:
        return (*self.layout.rewrites(), *self.repairs, *self.reduction.rewrites)


class Reader:
    """Reads one problem, and remembers how far it got so that it can explain."""

    def __init__(
        self, source: cp.Problem | Statement, find_rule: RuleFinder, homogenize: bool
    ) -> None:
        if not isinstance(source, (cp.Problem, Statement)):
            raise TypeError(
                f"Expected a cvxpy.Problem, not {type(source).__name__}. "
                "For two expressions, use fracopt.minimize(T, B, constraints)."
            )
        self._source, self._homogenize = source, homogenize
        self.lowering = Lowering(find_rule)
        self.statement: Statement | None = None
        self.variables: list[cp.Variable] = []

    @property
    def is_small(self) -> bool:
        """Whether reading takes no time to speak of. It looks at no more than it needs to."""
        source, left = self._source, _SMALL
        sides = [source.objective] if isinstance(source, cp.Problem) else source.sides
        waiting = [*sides, *source.constraints]
        while waiting and left > 0:
            node = waiting.pop()
            waiting += node.args
            left -= _ENTRIES_PER_NODE + (0 if node.args else node.size)
        return left > 0

    def readings(self) -> Iterator[Reading | RatioError]:
        """Each way to read the numerator's sign, or what is wrong with that way."""
        source, lowering = self._source, self.lowering
        roots = source.sides if isinstance(source, Statement) else [source.objective.expr]
        nodes = bottom_up([*roots, *source.constraints])
        self.variables = [node for node in nodes if isinstance(node, cp.Variable)]
        layout = Layout(self.variables, lowering)
        if not layout.size:
            raise RatioError("The problem has no variables.")
        if isinstance(source, cp.Problem):
            source = read_statement(source.objective, source.constraints, lowering, _varying(nodes))
        self.statement = source
        signs = signs_to_try(source, lowering)
        constraints = Constraints(
            [*source.constraints, *layout.implied_constraints()], lowering, layout
        )
        for sign in signs:
            try:
                reduction = reduce(
                    source, sign, constraints, lowering, layout.size, self._homogenize
                )
            except RatioError as error:
                yield error
                continue
            objective = roots[0] if len(roots) == 1 else roots[0] / roots[1]
            repairs = tuple(lowering.circuit.repairs.values())
            yield Reading(reduction, layout, objective, constraints.typed, repairs)

    def reasons(self) -> list[str]:
        """The degree, curvature and sign of each side's parts."""
        lines: list[str] = []
        for role in ("numerator", "denominator") if self.statement else ():
            side = getattr(self.statement, role)
            explained = [f"{role.title()} {describe(side)}: refused"]
            with contextlib.suppress(RatioError):  # the verdict gives the first error
                explained = reasons(self.lowering, f"{role.title()} ", side)
            lines += explained
        return lines


def _varying(nodes: list[Any]) -> set[int]:
    """The ids of the nodes that hold a variable; children come before their parents."""
    varying: set[int] = set()
    for node in nodes:
        if isinstance(node, cp.Variable) or any(id(child) in varying for child in children(node)):
            varying.add(id(node))
    return varying
