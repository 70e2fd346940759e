"""First starts for modes and Cheeger cuts."""

import functools
import math
import time
from collections.abc import Callable

import numpy as np

from fracopt_graph.graphs.spectral import low_eigenpairs
from fracopt_graph.graphs.variation import mask_of, variation_of
from fracopt_graph.hooks.recognition import GraphRatio

_CUT_STARTS = 4
_SMALL = 200

Start = Callable[[np.random.Generator], np.ndarray | None]


def graph_starts(ratio: GraphRatio, time_left: Callable[[], float]) -> list[Start]:
    n = len(ratio.mass)
    if ratio.kind == "cheeger":
        return [functools.partial(_multilevel_cut, ratio, time_left, 1.0)] * _CUT_STARTS
    if ratio.is_cut_problem:
        # A mode is one of many, so a large graph gets single passes and not a long search.
        return [functools.partial(_multilevel_cut, ratio, time_left, min(1.0, 1000 / n))] * 3
    vectors = functools.cache(lambda: _relaxed_signals(ratio))
    starts: list[Start] = [
        functools.partial(_eigenvector, ratio, vectors, place) for place in (0, 1)
    ]
    if n > _SMALL or len(ratio.normals) > 4:
        return [functools.partial(_best_split, ratio), *starts]
    return [functools.partial(_random_classes, ratio)] * 2 * bool(len(ratio.normals)) + starts[:1]


def _multilevel_cut(
    ratio: GraphRatio, time_left: Callable[[], float], effort: float, rng: np.random.Generator
) -> np.ndarray:
    search = ratio.cut_search
    return ratio.point(search.find(rng, effort, time.monotonic() + 0.8 * time_left()))


def _random_classes(ratio: GraphRatio, rng: np.random.Generator) -> np.ndarray:
    from fracopt_graph.hooks.classes import search_classes

    classes, n = len(ratio.normals) + 1, len(ratio.mass)
    return ratio.point(search_classes(ratio, rng.integers(classes, size=(5, n))))


def _score(ratio: GraphRatio, signal: np.ndarray) -> float:
    length = math.sqrt(ratio.mass @ signal**2)
    return variation_of(ratio.arcs, signal) / length if length > 0 else math.inf


def _relaxed_signals(ratio: GraphRatio) -> np.ndarray:
    """Rows: the smoothest feasible combinations of the Laplacian's low eigenvectors."""
    count = len(ratio.normals)
    pairs = low_eigenpairs(ratio.weights, ratio.mass, count + 4)
    if pairs is None:
        return np.zeros((0, len(ratio.mass)))
    values, vectors = pairs
    free = np.linalg.svd(ratio.basis.T @ (ratio.mass[:, None] * vectors))[2][count:]
    return np.linalg.eigh((free * values) @ free.T)[1].T @ free @ vectors.T


def _eigenvector(
    ratio: GraphRatio, vectors: Callable[[], np.ndarray], place: int, rng: np.random.Generator
) -> np.ndarray | None:
    if place >= len(vectors()):
        return None
    signal = vectors()[place]
    return ratio.point(min(signal, -signal, key=functools.partial(_score, ratio)))


def _best_split(ratio: GraphRatio, rng: np.random.Generator) -> np.ndarray | None:
    """Cut in two one of the cells on which all earlier modes are constant."""
    from fracopt_graph.multilevel import CutSearch

    n = len(ratio.mass)
    fingerprint = ratio.basis @ rng.standard_normal(len(ratio.normals))
    order = np.argsort(fingerprint)
    edges = np.flatnonzero(np.diff(fingerprint[order]) > 1e-9 * np.abs(fingerprint).max()) + 1
    signals = []
    for cell in sorted(np.split(order, edges), key=len)[-8:]:
        if len(cell) > 1:
            cell = np.sort(cell)
            search = CutSearch(ratio.weights[cell][:, cell], ratio.mass[cell], "geometric")
            signal = ratio.feasible(mask_of(cell[search.find(rng, 0.0)], n).astype(float))
            signals += [signal, -signal]
    return ratio.point(min(signals, key=functools.partial(_score, ratio))) if signals else None
