"""The prox without equalities: split at minimum cuts until every group is a level set.

Guess that a group is constant, at its mean. A maximum flow either proves that, or ends at a cut
between the vertices above the mean and those below it. The arcs of that cut stay full, so the
connected parts of either side are independent problems, which go on from the present flow
(Hochbaum, 2001; Chambolle and Darbon, 2009).
"""

import numpy as np

from fracopt_graph.kernels.hints import keep_rolled
from fracopt_graph.kernels.jit import subroutine
from fracopt_graph.prox.flow import ABOVE, BELOW, OUTSIDE, find_cut
from fracopt_graph.prox.network import FLAG_BITS, Network

_ROUNDING = 1e-15


@subroutine
def _split(
    network: Network,
    supply: np.ndarray,
    label: np.ndarray,
    order: np.ndarray,
    end: np.ndarray,
    first: int,
    queue: np.ndarray,
    part: np.ndarray,
) -> None:
    """Replace the group that begins at `order[first]` by the connected parts of its two sides."""
    start, link, reverse, capacity, _, _, _ = network
    last = end[first]
    found = done = first
    for i in range(first, last):
        seed = order[i]
        side = label[seed]
        if side == OUTSIDE:
            continue
        part_first = found
        queue[found], label[seed] = seed, OUTSIDE
        found += 1
        while done < found:
            v = queue[done]
            done += 1
            part[v] = part_first
            for arc in range(start[v], start[v + 1]):
                keep_rolled()
                u = link[arc] >> FLAG_BITS
                if label[u] == ABOVE + BELOW - side:
                    sent = capacity[arc] if side == ABOVE else -capacity[reverse[arc]]
                    supply[v] -= sent
                    supply[u] += sent
                is_new = label[u] == side
                queue[np.uint32(found)] = u
                found += is_new
                label[u] += (OUTSIDE - side) * is_new
        end[part_first] = part_first
    # Members stay in increasing order, which is their order in memory.
    for i in range(first, last):
        keep_rolled()
        v = order[i]
        queue[end[part[v]]] = v
        end[part[v]] += 1
    for i in range(first, last):
        keep_rolled()
        order[i] = queue[i]


@subroutine
def find_levels(network: Network, z: np.ndarray, group: np.ndarray, values: np.ndarray) -> int:
    """Write the prox at z, for a step of 1, as `values[group]`; return the number of groups.

    Starts from the network's flow and leaves an optimal one there.
    """
    mass, outflow = network.mass, network.outflow
    n = len(z)
    ring_size = 2
    while ring_size <= n:
        ring_size *= 2
    supply, excess = np.empty(n), np.empty(n)  # supply leaves out the flow inside a group
    label, order, end = np.empty(n, np.uint32), np.empty(n, np.uint32), np.empty(n, np.uint32)
    undecided, queue = np.empty(n, np.uint32), np.empty(n + 1, np.uint32)
    ring = np.empty(ring_size, np.uint32)
    for v in range(n):
        keep_rolled()
        supply[v], label[v], order[v] = mass[v] * z[v], OUTSIDE, v
    end[0] = n  # a group is order[first : end[first]]

    first = groups = int(np.int64(0))  # numba would compile `_split` again for a literal 0
    offset = 0.0
    while first < n:
        size = end[first] - first
        total = lost = total_mass = lost_mass = magnitude = 0.0
        for i in range(first, end[first]):  # Kahan's summation
            v = order[i]
            term, mass_term = supply[v] - lost, mass[v] - lost_mass
            lost = (total + term) - total - term
            lost_mass = (total_mass + mass_term) - total_mass - mass_term
            total += term
            total_mass += mass_term
            magnitude += abs(supply[v])
        level, noise = total / total_mass, _ROUNDING * magnitude / total_mass

        above, leftover = 0, 0.0
        if size > 1:
            for i in range(size):
                keep_rolled()
                v = undecided[i] = order[first + i]
                amount = mass[v] * (z[v] - level - offset) - outflow[v]
                excess[v] = amount if abs(amount) > noise * mass[v] else 0.0
                outflow[v] += excess[v]
            find_cut(network, excess, label, undecided, size, queue, ring)
            for i in range(first, end[first]):
                keep_rolled()
                v = order[i]
                outflow[v] -= excess[v]
                above += label[v] == ABOVE
                if abs(excess[v]) > size * noise * mass[v]:
                    leftover = excess[v]

        if 0 < above < size:
            _split(network, supply, label, order, end, first, queue, undecided)
            offset = 0.0
        elif leftover != 0 and offset == 0 and noise > 0:
            # The rounding of heavy vertices may hide a light one: cut again just beside the mean.
            offset = 4 * noise if leftover > 0 else -4 * noise
        else:
            for i in range(first, end[first]):
                keep_rolled()
                group[order[i]], label[order[i]] = groups, OUTSIDE
            values[groups] = level
            groups += 1
            first += size
            offset = 0.0
    return groups
