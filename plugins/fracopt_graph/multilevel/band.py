"""Choose the vertices near a cut that a flow may move.

What lies beyond this band is contracted to two anchors, one for each side.
"""

import numpy as np

from fracopt_graph.kernels.jit import kernel
from fracopt_graph.multilevel.level import Level, measure

# Limits for each side. The time of a flow grows faster than the band does.
_MAX_MASS = 0.08
_MAX_DEPTH = 30  # times the size of the boundary
_MAX_ARCS = 60_000


def find_band(level: Level, side: np.ndarray) -> tuple[np.ndarray, int]:
    """Each vertex's group, and their number: 0 and 1 are the anchors, the rest single vertices."""
    external = np.empty(len(side))
    _, _, mass0, mass1 = measure(level, side, external)
    room = np.minimum([0.9 * mass0, 0.9 * mass1], _MAX_MASS)
    boundary_arcs = np.count_nonzero(external) / 2 * len(level.indices) / len(side)
    return _grow_band(level, side, external, room, int(min(_MAX_DEPTH * boundary_arcs, _MAX_ARCS)))


@kernel
def _grow_band(
    level: Level, side: np.ndarray, external: np.ndarray, room: np.ndarray, max_arcs: int
) -> tuple[np.ndarray, int]:
    """Grow breadth first from the boundary, using up at most the mass `room[s]` on side s."""
    indptr, indices, _, _, mass, _ = level
    n = len(mass)
    group = np.empty(n, np.int32)
    queue = np.empty(n, np.int32)
    queued = np.empty(n, np.int8)
    arcs = np.empty(2, np.int32)
    arcs[0] = arcs[1] = 0
    size = 0
    for v in range(n):
        group[v], queued[v], queue[size] = side[v], external[v] > 0, v
        size += queued[v]
    count, done = 2, 0
    while done < size:
        v = queue[done]
        done += 1
        if mass[v] > room[side[v]] or arcs[side[v]] > max_arcs:
            continue
        room[side[v]] -= mass[v]
        arcs[side[v]] += indptr[v + 1] - indptr[v]
        group[v] = count
        count += 1
        for e in range(indptr[v], indptr[v + 1]):
            u = indices[e]
            if not queued[u]:
                queued[u], queue[size] = 1, u
                size += 1
    return group, count
