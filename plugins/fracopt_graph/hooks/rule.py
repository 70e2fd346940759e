"""The paper's Algorithm 3, without forming the basis V.

V is the null-space basis that Householder reflectors give: its column s is e_s - Y·c_s for an
n×r matrix Y. So one column costs O(nr), and the variation of all of them is cheap to bound.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgeqrt

import fracopt
from fracopt_graph.hooks.recognition import GraphRatio

# The most products spent on exact variations. Past it, the best column seen stands.
_LONGEST_SCAN = 2e8


class PaperRule:
    def __init__(self, ratio: GraphRatio) -> None:
        self._ratio = ratio
        self._first = len(ratio.normals)

    @cached_property
    def _reflectors(self) -> tuple[np.ndarray, np.ndarray]:
        """Y, and the c_s as rows."""
        ratio, r = self._ratio, self._first
        if r == 0:
            return np.zeros((len(ratio.scale), 0)), np.zeros((len(ratio.scale), 0))
        packed, triangle, _ = dgeqrt(r, (ratio.normals * ratio.scale).T)
        reflectors = np.tril(packed, -1) + np.eye(*packed.shape)
        return reflectors, reflectors @ np.triu(triangle).T

    def column(self, s: int) -> np.ndarray:
        reflectors, coefficients = self._reflectors
        column = -reflectors @ coefficients[s]
        column[s] += 1
        return column

    def least_variation(self, sign: float) -> tuple[float, int]:
        """The least T(sign·v_s), and its s."""
        arcs, scale = self._ratio.arcs, self._ratio.scale
        reflectors, coefficients = self._reflectors
        signals, n = reflectors * scale[:, None], len(scale)
        slopes = -sign * (signals[arcs.row] - signals[arcs.col])
        # The arcs at s give a lower bound. Elsewhere only arcs along which Y changes count.
        local, doubled = np.zeros(n), np.zeros(n)
        for ends, jump in ((arcs.row, sign), (arcs.col, -sign)):
            rise = np.einsum("ij,ij->i", slopes, coefficients[ends])
            local += np.bincount(ends, arcs.data * np.maximum(rise + jump * scale[ends], 0), n)
            doubled += np.bincount(ends, arcs.data * np.maximum(rise, 0), n)
        changing = np.abs(slopes).max(axis=1, initial=0) > 1e-14 * np.abs(signals).max(initial=0)
        slopes, weights = slopes[changing], arcs.data[changing]
        order = self._first + np.argsort(local[self._first :], kind="stable")
        order = order[: max(1, int(_LONGEST_SCAN / (slopes.size + 1)))]
        best = (np.inf, int(order[0]))
        chunk = max(1, 2**18 // (len(weights) + 1))
        for first in range(0, len(order), chunk):
            columns = order[first : first + chunk]
            if local[columns[0]] >= best[0]:
                break
            elsewhere = np.maximum(coefficients[columns] @ slopes.T, 0) @ weights - doubled[columns]
            variations = local[columns] + elsewhere
            best = min(best, (float(variations.min()), int(columns[variations.argmin()])))
        return best

    @cached_property
    def _best(self) -> tuple[float, int, float]:
        """min(T(v_s), T₁(v_s)) over s, that s, and the sign that reaches it."""
        signs = (1.0,) if self._ratio.is_symmetric else (1.0, -1.0)
        return min(
            ((*self.least_variation(sign), sign) for sign in signs), key=lambda each: each[0]
        )

    def __call__(self, state: fracopt.State) -> np.ndarray:
        root_d_min = np.sqrt(self._ratio.mass * self._ratio.scale**2).min()
        variation, s, sign = self._best
        if root_d_min * state.value <= variation * (1 + 1e-12):
            s = int(state.rng.integers(self._first, len(state.x)))
            sign = float(state.rng.choice([-1, 1]))
        return sign * root_d_min * self.column(s)
