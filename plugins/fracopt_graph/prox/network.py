"""The flow network of a graph, renumbered for the cache or contracted to groups of vertices.

Every edge is a pair of opposite arcs. An arc has two directions: PUSH sends flow along it and
PULL draws flow against it. Both arcs of a pair store the room left in both directions, so a
vertex finds all that it needs among its own arcs.
"""

from typing import NamedTuple

import numpy as np

from fracopt_graph.kernels.jit import kernel

PUSH, PULL = 0, 1
FLAG_BITS = 2
_BALL = 256  # vertices that get consecutive numbers


class Network(NamedTuple):
    """Arcs in compressed rows, and a flow on them. Unsigned indices spare numba a sign test."""

    start: np.ndarray  # the arcs of v are start[v] .. start[v + 1] - 1
    link: np.ndarray  # head << FLAG_BITS, with bit PUSH or PULL set where there is no room
    reverse: np.ndarray
    capacity: np.ndarray
    room: np.ndarray  # indexed by arc and direction
    mass: np.ndarray
    outflow: np.ndarray  # the net flow out of each vertex


def merged_network(
    start: np.ndarray, head: np.ndarray, weight: np.ndarray, mass: np.ndarray, group: np.ndarray
) -> Network:
    """The network, without flow, of the graph in which vertex v has become `group[v]`."""
    group_mass = np.bincount(group, mass)
    size = len(group_mass)
    tail = np.repeat(group, start[1:] - start[:-1])
    ends = np.empty((len(head), 2), np.uint32)
    weights = np.empty((len(head), 2))
    first_arc = np.zeros(size + 1, np.uint32)
    arcs = 2 * _collect_edges(tail, group[head], weight, ends, weights, first_arc)
    network = Network(
        start=first_arc,
        link=np.empty(arcs, np.uint32),
        reverse=np.empty(arcs, np.uint32),
        capacity=np.empty(arcs),
        room=np.empty((arcs, 2)),
        mass=group_mass,
        outflow=np.empty(size),
    )
    _lay_arcs(ends, weights, network)
    clear_flow(network)
    return network


def contracted(network: Network, group: np.ndarray) -> Network:
    """The network in which each group of vertices is one vertex."""
    head = network.link >> FLAG_BITS
    return merged_network(network.start, head, network.capacity, network.mass, group)


@kernel
def clear_flow(network: Network) -> None:
    """Set the flow to zero."""
    _, link, reverse, capacity, room, _, outflow = network
    for arc in range(len(link)):
        along, against = capacity[arc], capacity[reverse[arc]]
        room[arc, PUSH], room[arc, PULL] = along, against
        flags = (along == 0) << PUSH | (against == 0) << PULL
        link[arc] = link[arc] >> FLAG_BITS << FLAG_BITS | flags
    for v in range(len(outflow)):
        outflow[v] = 0


@kernel
def local_numbers(start: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Number the vertices ball after ball, so that neighbours are close in memory."""
    n = len(start) - 1
    number = np.empty(n, np.uint32)
    order = np.empty(n, np.uint32)
    seeds = np.empty(n + len(head), np.uint32)
    for v in range(n):
        number[v] = n
    numbered = scanned = seeds_used = seeds_found = 0
    for v in range(n):
        seeds[seeds_found] = v
        seeds_found += 1
        while seeds_used < seeds_found:
            seed = seeds[seeds_used]
            seeds_used += 1
            if number[seed] < n:
                continue
            ball_end = numbered + _BALL
            number[seed], order[numbered] = numbered, seed
            numbered += 1
            while scanned < numbered:
                for arc in range(start[order[scanned]], start[order[scanned] + 1]):
                    u = head[arc]
                    if number[u] == n and numbered < ball_end:
                        number[u], order[numbered] = numbered, u
                        numbered += 1
                    elif number[u] == n:
                        seeds[seeds_found] = u
                        seeds_found += 1
                scanned += 1
    return number


@kernel
def _collect_edges(
    tail: np.ndarray,
    head: np.ndarray,
    weight: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    degree: np.ndarray,
) -> int:
    """Sum parallel and opposite arcs into edges, drop loops, and return the number of edges."""
    n = len(degree)
    cursor = np.empty(n, np.uint32)
    for v in range(n):
        cursor[v] = 0
    for arc in range(len(head)):
        if tail[arc] != head[arc]:
            cursor[tail[arc] if tail[arc] < head[arc] else head[arc]] += 1
    for v in range(1, n):
        cursor[v] += cursor[v - 1]
    kept = cursor[n - 1]
    for arc in range(len(head)):  # a counting sort by the lower end
        u, v, along, against = tail[arc], head[arc], weight[arc], 0.0
        if u > v:
            u, v, along, against = v, u, against, along
        if u != v:
            cursor[u] -= 1
            at = cursor[u]
            ends[at, 0], ends[at, 1], weights[at, 0], weights[at, 1] = u, v, along, against

    edges = 0
    latest = cursor  # the last edge with a given upper end; stale entries fail the test below
    for at in range(kept):
        u, v, along, against = ends[at, 0], ends[at, 1], weights[at, 0], weights[at, 1]
        edge = latest[v]
        if edge < edges and ends[edge, 0] == u and ends[edge, 1] == v:
            weights[edge, 0] += along
            weights[edge, 1] += against
        else:
            ends[edges, 0], ends[edges, 1] = u, v
            weights[edges, 0], weights[edges, 1] = along, against
            latest[v] = edges
            degree[u] += 1
            degree[v] += 1
            edges += 1
    return edges


@kernel
def _lay_arcs(ends: np.ndarray, weights: np.ndarray, network: Network) -> None:
    """Write two arcs for each edge. On entry `network.start` holds the degrees."""
    start, link, reverse, capacity, _, _, _ = network
    for v in range(1, len(start)):
        start[v] += start[v - 1]
    for edge in range(len(link) // 2):
        u, v = ends[edge, 0], ends[edge, 1]
        start[u] -= 1
        start[v] -= 1
        arc, opposite = start[u], start[v]
        link[arc], reverse[arc], capacity[arc] = v << FLAG_BITS, opposite, weights[edge, 0]
        link[opposite], reverse[opposite] = u << FLAG_BITS, arc
        capacity[opposite] = weights[edge, 1]
