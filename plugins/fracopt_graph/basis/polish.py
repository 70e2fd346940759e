"""Take a rough mode to a critical point, and show that it is one.

A critical signal is constant on few more classes than there are equalities. So the simplex method
runs among the signals that are constant on the present classes, which have few dimensions. A
maximum flow then either completes its multipliers inside the classes, or splits them.
"""

import numpy as np
import scipy.sparse as sp

from fracopt_graph.basis.classes import Classes, classes_of
from fracopt_graph.basis.space import Space
from fracopt_graph.kernels.jit import kernel
from fracopt_graph.prox import VariationProx

_DIMENSIONS = 30  # of the first round
_ROUNDS, _MOST_SPLIT = 40, 16  # the second: classes in one round
_KEPT = 0.95  # of the rough mode, by the first classes
_PIVOTS = 3e-9  # nominal seconds of a round, for each edge and pair of dimensions
_DEAREST = 1.2  # a polished mode that is not critical, over the rough one
_FIRST_ROUND = 0.6  # nominal seconds, past which the first classes are not refined
_RESIDUAL = 1e-4  # what fracopt allows a critical point once steps no longer pay
_SHAKE = 1e-13  # of each difference, so that no pivot is degenerate


def polished(
    space: Space, y: np.ndarray, flows: np.ndarray, seconds: float, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """A unit vector, and whether it was shown to be critical in these nominal seconds."""
    classes = _first_classes(space, y, flows)
    # y itself is the last choice, since a mode without classes leaves few to the later ones.
    best, least, work = y, _DEAREST * float(space.ratios(y)), 0.0
    for round_ in range(_ROUNDS):
        labels = classes.labels
        basis, between = classes.signals(rng), labels[space.tails] != labels[space.heads]
        work += _PIVOTS * between.sum() * basis.shape[1] ** 2 + classes.seconds
        if not basis.size:
            break
        forms, weights = space.differences(basis, between), space.weights[between]
        shakes = _SHAKE * rng.standard_normal(len(weights))
        point, duals = basis.T @ y, np.zeros(len(weights))
        _simplex(forms, weights, basis.T @ space.drift, shakes, point, duals)
        y, value = basis @ point, float(space.ratios(basis @ point))
        excess = value * y - space.drift - space.outflow(duals, between)
        missing = _unroutable(space, ~between, classes.without_modes(excess))
        jumps = np.abs(space.differences(y))
        slack = max(weights @ np.abs(forms @ point) - duals @ forms @ point, 0)
        slack += 2 * space.weights[~between] @ jumps[~between]  # only rounding, if all went well
        if value > 0 and np.linalg.norm(missing) / value + np.sqrt(2 * slack / value) <= _RESIDUAL:
            return y, True
        is_joined = ~between
        if value < least * (1 - 1e-10) or not round_:
            is_joined = jumps <= 1000 * _SHAKE
        best, least = (y, value) if value < least else (best, least)
        if work > seconds:
            break
        if labels.max() > _MOST_SPLIT:  # only the classes that are most out of balance
            errors = np.bincount(labels, missing**2)
            missing *= errors[labels] >= np.sort(errors)[-_MOST_SPLIT]
        splits = np.abs(space.differences(missing)) * ~between
        is_joined &= splits <= 1e-9 * np.abs(missing).max()
        joined = space.tails[is_joined], space.heads[is_joined]
        classes = classes_of(space, _merge(*joined, space.n, 0))
    return best, False


def _first_classes(space: Space, y: np.ndarray, flows: np.ndarray) -> Classes:
    """Join the edges that are furthest from their capacity, until few dimensions are left.

    Modes that lie inside one class take none away, so the count of classes is searched for. With
    too few, y needs values that they cannot take to be feasible, and another point would be found.
    """
    jumps = np.abs(space.differences(y))
    order = np.argsort(np.abs(flows) + jumps / (jumps.mean() + 1e-30))
    tails, heads, count = space.tails[order], space.heads[order], space.count + 2 * _DIMENSIONS // 3
    classes = classes_of(space, _merge(tails, heads, space.n, count))
    for _ in range(3):
        if classes.dimensions <= 2 * _DIMENSIONS:
            break
        count -= classes.dimensions - _DIMENSIONS
        classes = classes_of(space, _merge(tails, heads, space.n, count))
    most = (_FIRST_ROUND / (_PIVOTS * len(space.weights))) ** 0.5
    while classes.share_of(y) < _KEPT and count < space.n and classes.dimensions < most:
        count += max(classes.dimensions // 3, _DIMENSIONS // 2)
        classes = classes_of(space, _merge(tails, heads, space.n, count))
    return classes


def _unroutable(space: Space, inner: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The least that is left of an excess once flows on these edges have carried what they can."""
    tails, heads = space.tails[inner], space.heads[inner]
    order = np.argsort(ends := np.append(tails, heads), kind="stable")
    starts = np.searchsorted(ends[order], np.arange(space.n + 1))
    arcs = np.tile(space.weights[inner], 2)[order], np.append(heads, tails)[order], starts
    prox = VariationProx(
        sp.csr_array(arcs, (space.n, space.n)), space.root**2, np.zeros((0, space.n))
    )
    return space.root * prox(excess / space.root, 1.0)


@kernel
def _merge(tails: np.ndarray, heads: np.ndarray, n: int, fewest: int) -> np.ndarray:
    """Labels from 0, after joining the ends of each edge in turn until only so many are left."""
    parent, count = np.arange(n), n
    for e in range(len(tails)):
        a, b = tails[e], heads[e]
        while parent[a] != a:
            parent[a] = parent[parent[a]]
            a = parent[a]
        while parent[b] != b:
            parent[b] = parent[parent[b]]
            b = parent[b]
        if a != b and count > fewest:
            parent[max(a, b)] = min(a, b)
            count -= 1
    count = 0
    for v in range(n):
        is_root = parent[v] == v
        parent[v] = count if is_root else parent[parent[v]]
        count += is_root
    return parent


@kernel
def _simplex(
    forms: np.ndarray,
    weights: np.ndarray,
    linear: np.ndarray,
    shakes: np.ndarray,
    y: np.ndarray,
    duals: np.ndarray,
) -> None:
    """Lower (weights·|forms y + shakes| + linear·y) / ‖y‖ along edges of its unit ball.

    Each of the `moves` changes one row that is `held` at 0, and no other. At first none is held.
    """
    m, d = forms.shape
    y /= np.sqrt(np.dot(y, y))
    moves, held = np.eye(d), np.full(d, -1)
    spent = np.abs(y).argmax()  # y itself stands for this one
    u, is_held, reaches = np.dot(forms, y) + shakes, np.zeros(m, np.bool_), np.empty(m)
    for pivots in range(60 * d + 1):
        for j in range(d):
            along = np.dot(moves[j], y)
            for i in range(d):
                moves[j, i] -= along * y[i]
        for i in range(m):
            duals[i] = 0.0 if is_held[i] else np.copysign(weights[i], u[i])
        slopes = np.dot(moves, np.dot(duals, forms) + linear)
        chosen, steepest, slope = -1, 1e-10, 0.0
        for j in range(d):
            gain = abs(slopes[j]) - (weights[held[j]] if held[j] >= 0 else 0.0)
            if j != spent and gain > steepest * np.sqrt(np.dot(moves[j], moves[j])):
                chosen, steepest, slope = j, gain / np.sqrt(np.dot(moves[j], moves[j])), -gain
        if chosen < 0 or pivots == 60 * d:
            for j in range(d):
                if held[j] >= 0:
                    duals[held[j]] = min(max(-slopes[j], -weights[held[j]]), weights[held[j]])
            return
        move = moves[chosen] * -np.sign(slopes[chosen])
        rates, entering, length = np.dot(forms, move), -1, 0.0
        for i in range(m):
            reaches[i] = -u[i] / rates[i] if duals[i] * rates[i] < 0 else np.inf
        while slope < 0 and reaches[reaches.argmin()] < np.inf:  # past each kink that still gains
            entering = int(reaches.argmin())
            length, reaches[entering] = reaches[entering], np.inf
            slope += 2 * weights[entering] * abs(rates[entering])
        if entering < 0:
            return
        if held[chosen] >= 0:
            is_held[held[chosen]] = False
        held[chosen], is_held[entering] = entering, True
        changes = np.dot(moves, forms[entering])
        for i in range(d):
            y[i] += length * move[i]
            moves[chosen, i] = move[i] / rates[entering]
        for j in range(d):
            for i in range(d if j != chosen else 0):
                moves[j, i] -= changes[j] * moves[chosen, i]
        size = np.sqrt(np.dot(y, y))
        y /= size
        for i in range(m):
            u[i] = 0.0 if is_held[i] else (u[i] + length * rates[i]) / size
