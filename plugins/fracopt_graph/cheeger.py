"""Cheeger cuts, as the ratio of the variation to the distance from the median."""

import functools
from collections.abc import Collection, Hashable, Set
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

import fracopt
from fracopt_graph.graph import Graph, as_graph, by_vertex, degrees
from fracopt_graph.precompile import load_kernels
from fracopt_graph.variation import best_level_set, cut_ratio, directed_variation, mask_of

_NO_TIME = "The time limit passed before the search began."


@dataclass(frozen=True, eq=False)
class Cut:
    """A set S of vertices: the smaller side, or on a directed graph the side that the cut leaves.

    Attributes:
        value: The weight that leaves S, over the smaller side's volume or size.
        bound: A proved lower bound on the value of every cut, or None.
        status: "optimal" if proved; otherwise "critical" or "limit", as for `fracopt.solve`.
        message: The status in a sentence.
        mask: True at the vertices of S.
        nodes: The labels of those vertices.
    """

    value: float
    bound: float | None
    status: str
    message: str = field(repr=False)
    mask: np.ndarray = field(repr=False)
    nodes: list[Hashable] = field(repr=False)


def cheeger_cut(graph: Any, balance: str = "volume", *, x0: Any = None, **options: Any) -> Cut:
    """Find a cut of least conductance (`balance="volume"`) or edge expansion (`"size"`).

    Args:
        graph: A weight matrix, or a networkx, PyGSP or `read_graph` graph.
        balance: What the smaller side is measured by.
        x0: A starting partition, as a mask or one side's node labels. The result is never
            worse than it. A signal with a value for each vertex stands for its best level set.
        **options: As for `fracopt.solve`; `certify=True` tries to prove the cut optimal.
    """
    graph = as_graph(graph)
    if balance not in ("volume", "size"):
        raise ValueError(f'balance must be "volume" or "size", not {balance!r}.')
    n = graph.weights.shape[0]
    mass = degrees(graph.weights) if balance == "volume" else np.ones(n)
    # An isolated vertex has no volume: it changes no ratio, and is left outside S.
    counted = np.flatnonzero(mass)
    if len(counted) < 2:
        raise ValueError(
            f"A cut needs two vertices of positive {balance}; the graph has {len(counted)}."
        )
    weights = graph.weights if len(counted) == n else graph.weights[counted][:, counted]
    arcs, mass = weights.tocoo(), mass[counted]
    value = functools.partial(cut_ratio, arcs, mass, cheeger=True)
    masks = []
    if x0 is not None:
        signal = _starting_signal(graph, x0)[counted]
        if np.ptp(signal) == 0:
            raise ValueError(f"The starting partition x0 must have some {balance} on each side.")
        masks += [signal == signal.max(), best_level_set(arcs, mass, signal, cheeger=True)]
        options["x0"] = min(masks, key=value)
    if options.get("time_limit"):
        load_kernels()
    x = cp.Variable(len(mass), name="x")
    result = fracopt.minimize(
        directed_variation(weights, x), fracopt.deviation(x, weights=mass), **options
    )
    # If time ran out before any point, every order of the vertices still gives a cut.
    signal = np.arange(len(mass), dtype=float) if result.x is None else result.x
    mask = min([best_level_set(arcs, mass, signal, cheeger=True), *masks], key=value)
    if not graph.directed and mass[mask].sum() > mass[~mask].sum():
        mask = ~mask
    least = value(mask)
    bound = None if result.bound is None else min(result.bound, least)
    members = counted[mask]
    nodes = [graph.nodes[vertex] for vertex in members]
    message = _NO_TIME if result.x is None else result.message
    return Cut(least, bound, result.status, message, mask_of(members, n), nodes)


def _starting_signal(graph: Graph, given: Any) -> np.ndarray:
    n, given = graph.weights.shape[0], by_vertex(graph, given, "x0")
    if not isinstance(given, Collection):
        raise ValueError(f"x0 must be a mask or a collection of nodes, not {given!r}.")
    if len(given) == 2 and all(isinstance(side, (set, list)) for side in given):
        given = set(next(iter(given)))  # both sides, as networkx's bisections give them
    if not isinstance(given, Set) and len(given) == n:
        signal = np.asarray(given)
        if signal.shape != (n,) or signal.dtype.kind not in "biuf" or not np.isfinite(signal).all():
            raise ValueError("x0 has an entry for each vertex, so each must be a finite number.")
        return signal.astype(float)
    places = {node: place for place, node in enumerate(graph.nodes)}
    labels = list(given)
    if len(set(labels)) < len(labels) or any(
        isinstance(label, (bool, np.bool_)) for label in labels
    ):
        raise ValueError(
            f"x0 looks like a mask of {len(labels)} entries, but there are {n} vertices."
        )
    for label in labels:
        if label not in places:
            raise ValueError(f"x0 names the node {label!r}, which is not in the graph.")
    return mask_of(np.array([places[label] for label in labels], int), n).astype(float)
