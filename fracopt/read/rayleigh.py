"""An indefinite quadratic over a definite one: adding a multiple of the second shifts the value."""

import numpy as np
import scipy.linalg

from fracopt.analysis import norms
from fracopt.analysis.bilinear import as_squares, matrix_of, used_part
from fracopt.analysis.circuit import Circuit, Refusal, Value
from fracopt.analysis.quadratic import square_root

_LARGEST = 4000


def shifted(circuit: Circuit, top: Value, root_of_bottom: Value) -> tuple[Value, float]:
    """The numerator plus s times the denominator's square, which is positive definite, and s."""
    above, below = (
        matrix_of(circuit, top),
        matrix_of(circuit, norms.power(circuit, root_of_bottom, 2)),
    )
    if above is None or below is None:
        raise _not_definite()
    above.resize(below.shape)
    columns, blocks = used_part(above, below)
    if len(columns) > _LARGEST:
        raise Refusal(
            f"is an indefinite quadratic in more than {_LARGEST:,} variables",
            "Add a multiple of the denominator that makes it convex; that only shifts the value.",
        )
    P, Q = (block.toarray() for block in blocks)
    try:
        values = scipy.linalg.eigvalsh(P, Q)
    except np.linalg.LinAlgError:
        raise _not_definite() from None
    shift = float(np.abs(values).max() / 10 - values[0])
    return as_squares(circuit, columns, square_root(P + shift * Q, declared=True)[0]), shift


def _not_definite() -> Refusal:
    return Refusal(
        "is a quadratic that is not positive semidefinite, so it is not convex",
        "That is accepted only in the numerator, over a positive definite quadratic.",
    )
