"""Evaluate a tape forwards for values, backwards for subgradients, or into a conic program."""

from functools import cached_property
from typing import Any

import numpy as np

from fracopt.analysis.rows import Rows
from fracopt.analysis.tape import Tape
from fracopt.oracles.operations import operation_of
from fracopt.oracles.program import Program


def fastest_matrix(rows: Rows, width: int) -> Any:
    """Dense where that multiplies faster: small, or mostly filled."""
    dense = rows.count * width <= max(10_000, 3 * len(rows.val))
    return rows.to_dense(width) if dense else rows.to_csr(width)


class Function:
    """A tape as a function of x. `value` and `subgradient` are those of its first output."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self._steps = []
        for layer in tape.layers:
            matrix = fastest_matrix(layer.rows, layer.rows.width)
            self._steps.append((operation_of(layer), matrix, matrix.T, layer.columns))
        self._width = tape.width
        # Every layer is of order 1, so this is the size of the data.
        self.scale = float(np.abs(tape.outputs.val).max(initial=0)) or 1.0

    @cached_property
    def _weights(self) -> np.ndarray:
        return self.tape.outputs.to_dense(self._width)[0]

    def _forward(self, x: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        columns, arguments = np.empty(self._width), []
        columns[: self.tape.n] = x
        for operation, matrix, _, outputs in self._steps:
            u = (matrix @ columns[: matrix.shape[1]]).reshape(-1, operation.size)
            columns[outputs] = operation.value(u)
            arguments.append(u)
        return columns, arguments

    def value(self, x: np.ndarray) -> float:
        return float(self._weights @ self._forward(x)[0])

    def values(self, x: np.ndarray) -> np.ndarray:
        rows = self.tape.outputs
        return np.bincount(rows.row, rows.val * self._forward(x)[0][rows.col], rows.count)

    def subgradient(self, x: np.ndarray) -> np.ndarray:
        weights = self._weights.copy()
        for step, u in zip(reversed(self._steps), reversed(self._forward(x)[1]), strict=True):
            operation, _, transpose, outputs = step
            weights[: transpose.shape[0]] += (
                transpose @ operation.pullback(u, weights[outputs]).ravel()
            )
        return weights[: self.tape.n]

    @cached_property
    def _magnitudes(self) -> list[Any]:
        return [abs(matrix) for _, matrix, _, _ in self._steps]

    def vanishes(self, x: np.ndarray, tolerance: float, known_to: np.ndarray | None = None) -> bool:
        """Whether the value is at most 0 once each sum that cancels to the tolerance counts as 0.

        Judging every sum by its own terms keeps a small term from hiding behind a large one.
        Each entry's error is the tolerance times `known_to`, by default x's largest entry.
        """
        columns, sizes = np.zeros(self._width), np.zeros(self._width)
        columns[: len(x)], sizes[: len(x)] = x, np.abs(x).max() if known_to is None else known_to
        for (operation, matrix, _, outputs), magnitude in zip(
            self._steps, self._magnitudes, strict=True
        ):
            width = matrix.shape[1]
            u, size = matrix @ columns[:width], magnitude @ sizes[:width]
            u[np.abs(u) <= tolerance * size] = 0
            value = operation.value(u.reshape(-1, operation.size))
            size = np.repeat(
                size.reshape(-1, operation.size).max(axis=1), len(value) * operation.size // len(u)
            )
            columns[outputs] = value = np.where(np.abs(value) <= tolerance * size, 0, value)
            sizes[outputs] = size * (value != 0)
        return bool(self._weights @ columns <= tolerance * (np.abs(self._weights) @ sizes))

    def epigraph(self, program: Program) -> Rows:
        """Rows of the program that can be lowered to each convex output, but not below it."""
        columns = program.x
        for layer, (operation, *_) in zip(self.tape.layers, self._steps, strict=True):
            outputs = program.variables(layer.columns.stop - layer.start)
            operation.epigraph(program, layer.rows @ columns, outputs)
            columns = Rows.stack([columns, outputs])
        return self.tape.outputs @ columns
