"""Choices of w^k from the current signal: its level sets, and moves of single vertices."""

from collections.abc import Iterator

import numpy as np

import fracopt
from fracopt_graph.graphs.variation import best_level_set, mask_of, sweep
from fracopt_graph.hooks.recognition import GraphRatio


def _if_better(ratio: GraphRatio, state: fracopt.State, signal: np.ndarray) -> np.ndarray | None:
    """A subgradient at the signal, if that is sure to lead to a lower ratio."""
    direction = ratio.point(signal)
    better = state.model.ratio(direction) < state.value * (1 - 1e-7)
    return state.model.subgradient_B(direction) if better else None


def level_sets(ratio: GraphRatio, state: fracopt.State) -> Iterator[np.ndarray]:
    """The best level set of the signal, or of its negative, made feasible."""
    signal, arcs, mass = state.x * ratio.scale, ratio.arcs, ratio.mass
    for signed in (signal,) if ratio.is_symmetric else (signal, -signal):
        if ratio.is_cut_problem:
            mask = best_level_set(arcs, mass, signed, ratio.kind == "cheeger")
            if (w := _if_better(ratio, state, mask)) is not None:
                yield w
            continue
        # Rank by the cut over what is left of the set's norm once it is made feasible.
        order, cuts = sweep(arcs, signed)
        inside = np.cumsum(mass[order])[:-1]
        explained = np.cumsum(ratio.basis[order] * mass[order, None], axis=0)[:-1]
        left = inside - np.einsum("ij,ij->i", explained, explained)
        usable = np.flatnonzero(left > 1e-6 * inside)
        if usable.size:
            size = usable[np.argmin(cuts[usable] / np.sqrt(left[usable]))] + 1
            yield state.model.subgradient_B(ratio.point(mask_of(order[:size], len(mass))))


def vertex_moves(ratio: GraphRatio, state: fracopt.State) -> np.ndarray | None:
    """The best signal that a search by moving vertices between level sets can find."""
    signal = state.x * ratio.scale
    if ratio.is_cut_problem:
        mask = best_level_set(ratio.arcs, ratio.mass, signal, ratio.kind == "cheeger")
        return _if_better(ratio, state, ratio.cut_search.improve(mask, state.rng))

    from fracopt_graph.hooks.classes import search_classes, steps_within_budget

    count = len(ratio.normals)
    if not 0 < count < len(signal) - 1 or steps_within_budget(ratio) < 3:
        return None
    # The classes are the pieces between the widest gaps in the signal's values.
    order, labels = np.argsort(signal), np.zeros(len(signal), np.int64)
    gaps = np.sort(np.argsort(np.diff(signal[order]))[-count:])
    labels[order] = np.searchsorted(gaps, np.arange(len(signal)))
    return _if_better(ratio, state, search_classes(ratio, labels[None, :]))
