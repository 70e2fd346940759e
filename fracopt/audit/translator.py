"""Between the flat vector and the user's own variables, shapes and scale."""

from typing import Any

import numpy as np

from fracopt.audit.typed import value_of
from fracopt.oracles.geometry import Geometry
from fracopt.read.reader import Reading


class Translator:
    """It holds the variables only as keys and shapes, and never reads or writes their values."""

    def __init__(self, reading: Reading) -> None:
        reduction = reading.reduction
        self._layout, self._bounds, self._scale = reading.layout, reading.bounds, reading.scale
        self._level, self._is_quotient = reduction.level, reduction.is_quotient
        self._B_is_denominator = reduction.B.role == "denominator"
        self.variables = self._layout.variables[: len(self._layout.variables) - len(self._bounds)]

    def pack(self, geometry: Geometry, values: Any, name: str) -> np.ndarray:
        """`name` is what an error calls the values."""
        layout, bounds = self._layout, self._bounds
        point = layout.point(values, [variable for variable, _ in bounds], name)
        terms = [value_of(layout, term, point) for _, term in bounds]
        point[layout.size - len(bounds) :] = np.nan_to_num(terms, posinf=0, neginf=0)
        return np.append(point, np.ones(geometry.cone.n - layout.size)) / geometry.scaled.sizes

    def unpack(self, geometry: Geometry, y: np.ndarray, as_result: bool = False) -> Any:
        """None at infinity. A free scale is kept, unless it is to be that of a result."""
        point = geometry.to_user(y)
        if geometry.cone.lifted:
            return self.shaped(point / point[-1]) if point[-1] > 0 else None
        size, level, degree = 1.0, 1.0, 1.0
        if self._scale is not None:
            norm, degree, level = self._scale
            size = value_of(self._layout, norm, point)
        elif as_result or not self._is_quotient:
            size, level = (
                (geometry.B if self._B_is_denominator else geometry.T).value(y),
                self._level,
            )
        return self.shaped(point * (level / size) ** (1 / degree) if size > 0 else point)

    def shaped(self, point: np.ndarray) -> Any:
        """An array for one variable, or a dict by variable."""
        values = self._layout.values(point[: self._layout.size])
        if len(self.variables) == 1:
            return values[self.variables[0].id]
        return {variable: values[variable.id] for variable in self.variables}
