"""A minimum cut inside one group of vertices, by push-relabel from both ends.

Each vertex has an excess or a deficit. A round labels the vertices with their distance to a
deficit and pushes the excess downhill, farthest first, so that it gathers as it goes. The next
round pulls the deficits towards the excess in the same way. Pushing alone fills thinly spread
deficits a layer at a time; pulling gathers them first. A vertex that a search does not reach has
found its side of the cut and takes no part in later rounds.
"""

import numpy as np

from fracopt_graph.kernels.hints import keep_rolled, prefetch
from fracopt_graph.kernels.jit import subroutine
from fracopt_graph.prox.network import FLAG_BITS, PULL, PUSH, Network

# Labels that are not distances. Only UNREACHED has its bit, so a search tests it by a shift.
_BITS = 30
UNREACHED = 1 << _BITS
ABOVE, BELOW, OUTSIDE = 2 * UNREACHED, 2 * UNREACHED + 1, 2 * UNREACHED + 2

_RELABEL_SHARE = 0.5  # of a search's work, spent on relabelling before the next search
_TWO_WAY_ROUNDS = 200  # push-relabel is proved to end only if it keeps one direction
_LOOKAHEAD = 16


@subroutine
def _search(
    start: np.ndarray,
    link: np.ndarray,
    label: np.ndarray,
    queue: np.ndarray,
    found: int,
    direction: int,
) -> int:
    """Label by breadth-first search from `queue[:found]`; return the number of arcs scanned."""
    done = scanned = 0
    while done < found:
        if done + 2 * _LOOKAHEAD < found:
            prefetch(start, queue[done + 2 * _LOOKAHEAD])
            prefetch(label, queue[done + 2 * _LOOKAHEAD] + 16)
        if done + _LOOKAHEAD < found:
            prefetch(link, start[queue[done + _LOOKAHEAD]])
            prefetch(link, start[queue[done + _LOOKAHEAD]] + 10)
        v = queue[done]
        done += 1
        distance = label[v] + 1
        scanned += start[v + 1] - start[v]
        for arc in range(start[v], start[v + 1]):
            keep_rolled()
            u = link[arc] >> FLAG_BITS
            # Arithmetic, because the processor could not predict a branch.
            is_new = label[u] >> _BITS & ~(link[arc] >> direction) & 1
            queue[np.uint32(found)] = u
            found += is_new
            label[u] += (distance - UNREACHED) * is_new
    return scanned


@subroutine
def _discharge(
    network: Network,
    excess: np.ndarray,
    label: np.ndarray,
    ring: np.ndarray,
    waiting: int,
    direction: int,
    budget: float,
) -> None:
    """Move the load of `ring[:waiting]` downhill until relabelling has used up the budget."""
    start, link, reverse, _, room, _, _ = network
    sign = 1.0 if direction == PUSH else -1.0
    back = 1 - direction
    wrap = len(ring) - 1
    done = 0
    while done < waiting and budget >= 0:
        if done + 2 * _LOOKAHEAD < waiting:
            prefetch(start, ring[(done + 2 * _LOOKAHEAD) & wrap])
        if done + _LOOKAHEAD < waiting:
            soon = ring[(done + _LOOKAHEAD) & wrap]
            prefetch(label, soon)
            prefetch(excess, soon)
            prefetch(link, start[soon])
            prefetch(link, start[soon] + 8)
            prefetch(reverse, start[soon] + 4)
            prefetch(room, start[soon] + 1)
            prefetch(room, start[soon] + 5)
            prefetch(room, start[soon] + 8)
        v = ring[done & wrap]
        done += 1
        load = sign * excess[v]
        while load > 0:
            # The least of the keys (no room, label, arc) is the first way down.
            least = UNREACHED << 31
            for arc in range(start[v], start[v + 1]):
                keep_rolled()
                full = link[arc] >> direction & 1
                key = (full << 31 | label[link[arc] >> FLAG_BITS]) << 31 | arc
                least = key if key < least else least
            lowest = least >> 31
            if lowest >= UNREACHED:
                label[v] = UNREACHED
                break
            budget -= (lowest >= label[v]) * (start[v + 1] - start[v])
            label[v] = lowest + 1
            for arc in range(least & (1 << 31) - 1, start[v + 1]):
                u = link[arc] >> FLAG_BITS
                if link[arc] >> direction & 1 or label[u] != lowest:
                    continue
                amount = load if load < room[arc, direction] else room[arc, direction]
                ahead, behind = room[arc, direction] - amount, room[arc, back] + amount
                opposite = reverse[arc]
                room[arc, direction] = room[opposite, back] = ahead
                room[arc, back] = room[opposite, direction] = behind
                link[arc] = u << FLAG_BITS | (ahead == 0) << direction
                link[opposite] = v << FLAG_BITS | (ahead == 0) << back
                held = sign * excess[u]
                excess[u] += sign * amount
                ring[waiting & wrap] = u
                waiting += (held <= 0) & (held + amount > 0)
                load -= amount
                if load == 0:
                    break
        excess[v] = sign * load


@subroutine
def find_cut(
    network: Network,
    excess: np.ndarray,
    label: np.ndarray,
    undecided: np.ndarray,
    count: int,
    queue: np.ndarray,
    ring: np.ndarray,
) -> None:
    """Route a maximum flow among `undecided[:count]` and label each of them ABOVE or BELOW.

    Afterwards no deficit is ABOVE, no excess is BELOW, and all arcs from ABOVE to BELOW are full.
    Other vertices must be labelled OUTSIDE. `queue` and `ring` are scratch arrays longer than
    `count`, the second by a power of two.
    """
    rounds = zero = int(np.int64(0))  # numba would compile each callee again for a literal 0
    while count > 0:
        direction = rounds & 1 if rounds < _TWO_WAY_ROUNDS else PUSH
        sign, cut_off = (1.0, ABOVE) if direction == PUSH else (-1.0, BELOW)
        rounds += 1
        targets = loaded = zero
        for i in range(count):
            keep_rolled()
            v = undecided[i]
            is_target = sign * excess[v] < 0
            label[v] = UNREACHED * (1 - is_target)
            queue[targets] = v
            targets += is_target
            loaded += sign * excess[v] > 0
        scanned = 0
        if loaded > 0:
            scanned = _search(network.start, network.link, label, queue, targets, PULL - direction)
        reached = 0
        for i in range(count):
            keep_rolled()
            v = undecided[i]
            undecided[reached] = v
            if label[v] == UNREACHED and loaded > 0:
                label[v] = cut_off
            else:
                reached += 1
        count = reached
        waiting = zero
        if loaded > 0:
            for i in range(count - 1, -1, -1):
                keep_rolled()
                ring[waiting] = queue[i]
                waiting += sign * excess[queue[i]] > 0
        if waiting == 0:
            for i in range(count):
                keep_rolled()
                label[undecided[i]] = ABOVE + BELOW - cut_off
            return
        _discharge(network, excess, label, ring, waiting, direction, _RELABEL_SHARE * scanned)
