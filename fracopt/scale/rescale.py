"""Write a ratio in other coordinates, with every row brought to order 1."""

from dataclasses import dataclass, replace

import numpy as np

from fracopt.analysis.rows import Rows
from fracopt.analysis.tape import Tape
from fracopt.cvxpy_internals import ConicBlock
from fracopt.read.ratio import Ratio
from fracopt.scale.cones import BlockRows
from fracopt.scale.sizes import auxiliary_sizes
from fracopt.tolerances import POINT_NOISE


@dataclass(frozen=True)
class Scaled:
    """A ratio as a function of y, where the user's (x, 1) is a multiple of `sizes * y`.

    Attributes:
        ratio: The data in those coordinates. T and B keep their values.
        typical: The expected size of each entry of y. It is all ones, unless the coordinates
            were kept in the user's units for a plugin or a named algorithm.
    """

    ratio: Ratio
    sizes: np.ndarray
    typical: np.ndarray


def rescale(ratio: Ratio, sizes: np.ndarray, near: np.ndarray | None = None) -> Scaled:
    """`ratio` is as it was read. Compiled constraints are made most accurate `near` a point."""
    cone, curved = ratio.cone, _tape(ratio.cone.curved, sizes)
    cone = replace(
        cone,
        equalities=_columns(cone.equalities, sizes).normalised(),
        inequalities=_columns(cone.inequalities, sizes).normalised(),
        curved=replace(curved, outputs=curved.outputs.normalised()),
        block=None if cone.block is None else _block(cone.block, sizes, near),
    )
    scaled = replace(ratio, T=_tape(ratio.T, sizes), B=_tape(ratio.B, sizes), cone=cone)
    return Scaled(scaled, sizes, np.ones(len(sizes)))


def in_user_units(ratio: Ratio, scaled: Scaled) -> Scaled:
    """The model with x as typed, and τ as large as the largest of its entries."""
    sizes = scaled.sizes.copy()
    sizes[: len(sizes) - ratio.cone.lifted] = 1
    if (sizes == scaled.sizes).all():
        return scaled
    return replace(rescale(ratio, sizes), typical=scaled.sizes / sizes)


def _columns(rows: Rows, sizes: np.ndarray) -> Rows:
    return rows if (sizes == 1).all() else rows.with_values(rows.val * sizes[rows.col])


def _tape(tape: Tape, sizes: np.ndarray) -> Tape:
    """Each group's arguments are brought to order 1, and their size is carried outwards."""
    sizes, layers = np.append(sizes, np.ones(tape.width - tape.n)), []
    for layer in tape.layers:
        rows = _columns(layer.rows, sizes)
        largest = rows.largest().reshape(-1, layer.size).max(axis=1)
        largest[largest == 0] = 1
        layers.append(replace(layer, rows=rows.scaled(1 / np.repeat(largest, layer.size))))
        sizes[layer.columns] = np.repeat(largest, layer.outputs_per_group)
    return Tape(tape.n, tuple(layers), _columns(tape.outputs, sizes))


def _block(block: ConicBlock, sizes: np.ndarray, near: np.ndarray | None) -> ConicBlock:
    rows, n = BlockRows(block), block.inputs.shape[1]
    sizes = magnitudes = np.append(sizes, 1.0)[: n + 1]
    if near is not None:
        shares = np.abs(np.append(near, 0.0)[: n + 1]) / sizes
        magnitudes = sizes * np.maximum(shares / shares.max(), POINT_NOISE)
    extra = auxiliary_sizes(rows, magnitudes, block.auxiliary.shape[1])
    return rows.scaled(np.r_[sizes, extra], np.r_[magnitudes, extra])
