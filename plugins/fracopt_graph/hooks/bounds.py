"""Lower bounds for modes and Cheeger cuts: cheap ones, enumeration, and a mixed-integer program."""

import functools
import math
import time

import numpy as np
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint

import fracopt
from fracopt_graph.graphs.spectral import second_eigenvalue_bound
from fracopt_graph.graphs.variation import balances, best_level_set, cut_ratio
from fracopt_graph.hooks.partitions import least_over_partitions
from fracopt_graph.hooks.recognition import GraphRatio

_ALWAYS_ENUMERATED = 22  # vertices
_CUTS_PER_SECOND = 5e7
_LARGEST_PROGRAM = 200_000  # arcs


def cheap_bound(ratio: GraphRatio, seconds: float) -> float:
    """For a strongly connected graph. Every cut holds an arc, and λ₂/2 bounds a Cheeger ratio."""
    half = np.array(ratio.mass.sum() / 2)
    bound = float(ratio.weights.data.min() / balances(half, half, ratio.kind == "cheeger"))
    # The eigenvalue cannot be interrupted, and under a tight limit the search needs the time.
    if ratio.kind == "cheeger" and ratio.is_symmetric and seconds > 2e-5 * ratio.weights.nnz:
        bound = max(bound, second_eigenvalue_bound(ratio.weights, ratio.mass) / 2)
    return bound


def certificate(
    model: fracopt.Model, ratio: GraphRatio, x: np.ndarray, seconds: float
) -> fracopt.Bound | None:
    """For a mode or a Cheeger cut, whose best signal so far is x."""
    if not ratio.is_cut_problem:  # should that fail, the relaxations get the rest of the time
        return least_over_partitions(ratio, 0.7 * seconds)
    n, deadline = len(ratio.mass), time.monotonic() + seconds
    if n <= _ALWAYS_ENUMERATED or (
        ratio.kind == "mode" and n <= math.log2(4 * _CUTS_PER_SECOND * seconds)
    ):
        return _enumerate(ratio, deadline)
    if ratio.kind == "cheeger" and ratio.weights.nnz <= _LARGEST_PROGRAM:
        return _dinkelbach(model, ratio, best_level_set(ratio.arcs, ratio.mass, x, True))
    return None


def _subsets(numbers: np.ndarray, size: int) -> np.ndarray:
    return (numbers[:, None] >> np.arange(size) & 1).astype(float)


def _enumerate(ratio: GraphRatio, deadline: float) -> fracopt.Bound | None:
    """Score every cut, pairing all subsets of the first vertices with a few of the rest at once."""
    weights, mass, n = ratio.weights.toarray(), ratio.mass, len(ratio.mass)
    low = min(n - 1, 12)
    ins = _subsets(np.arange(2**low), low)
    outs = 1 - ins
    # Sums of nonnegative terms only, so that a cut of tiny weight keeps its digits.
    own_cuts = ((ins @ weights[:low, :low]) * outs).sum(axis=1)
    leaving, arriving = ins @ weights[:low, low:], outs @ weights[low:, :low].T
    inside, outside = ins @ mass[:low], outs @ mass[:low]
    least, best = math.inf, np.zeros(n)
    count = 2 ** (n - low - ratio.is_symmetric)
    for first in range(0, count, 8):
        if time.monotonic() > deadline:
            return None
        rest = _subsets(np.arange(first, min(first + 8, count)), n - low)
        cuts = (1 - rest) @ leaving.T + rest @ arriving.T + own_cuts
        cuts += ((rest @ weights[low:, low:]) * (1 - rest)).sum(axis=1, keepdims=True)
        sides = (rest @ mass[low:])[:, None] + inside, ((1 - rest) @ mass[low:])[:, None] + outside
        balance = balances(*sides, ratio.kind == "cheeger")
        scores = np.divide(cuts, balance, out=np.full_like(cuts, np.inf), where=balance > 0)
        row, column = divmod(int(scores.argmin()), len(ins))
        if scores[row, column] < least:
            least, best = float(scores[row, column]), np.concatenate([ins[column], rest[row]])
    return fracopt.Bound(least, ratio.point(best))


def _dinkelbach(model: fracopt.Model, ratio: GraphRatio, mask: np.ndarray) -> fracopt.Bound:
    """No cut beats the ratio λ if cut(S) - λ·mass(S) >= 0 for every S of at most half the mass."""
    value = functools.partial(cut_ratio, ratio.arcs, ratio.mass, cheeger=True)
    bound = math.inf
    # On a directed graph, the smaller side may be the one that the arcs leave or the other.
    for leaves in (True,) if ratio.is_symmetric else (True, False):
        while True:
            level = value(mask)
            shortfall, found = _least_surplus(model, ratio, leaves, level)
            if found is None or value(found) >= level * (1 - 1e-9):
                break
            mask = found
        bound = min(bound, level * (1 + min(shortfall, 0)))
    return fracopt.Bound(max(bound, 0.0), ratio.point(mask))


def _least_surplus(
    model: fracopt.Model, ratio: GraphRatio, leaves: bool, level: float
) -> tuple[float, np.ndarray | None]:
    """A lower bound on cut(S) - level·mass(S) in units of level·(least mass), and the best cut."""
    arcs, mass, n = ratio.arcs, ratio.mass / ratio.mass.min(), len(ratio.mass)
    if not model.time_left():
        return -1.0, None
    vertices = sp.eye_array(n, format="csr")
    drops = (vertices[arcs.row] - vertices[arcs.col]) * (1 if leaves else -1)
    # A variable for each vertex says whether it is in S, and one for each arc whether it is cut.
    cut_arcs = sp.hstack([drops, -sp.eye_array(arcs.nnz)], format="csr")
    cost = np.concatenate([-mass, arcs.data / (level * ratio.mass.min())])
    rows = LinearConstraint(
        sp.vstack([cut_arcs, np.append(mass, np.zeros(arcs.nnz))[None, :]]),
        np.append(np.full(arcs.nnz, -np.inf), 1),
        np.append(np.zeros(arcs.nnz), mass.sum() / 2),
    )
    bound, chosen = model.milp(cost, rows, Bounds(0, 1), np.arange(len(cost)) < n)
    return max(bound, -1.0), None if chosen is None else (chosen[:n] > 0.5) == leaves
