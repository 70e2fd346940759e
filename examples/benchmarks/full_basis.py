"""A full Fourier basis of 8-neighbour graphs, beside one full solve for each mode."""

import argparse
from collections import Counter

import numpy as np

import fracopt_graph as fg
from graphs import neighbour_graph
from measure import header, row, timed, warm_up

GRAPHS = {0: "identity", 1: "degree", 3: "identity", 4: "identity", 5: "identity", 6: "degree"}


def main(n, count, alone):
    warm_up()
    fg.fourier_modes(neighbour_graph(40, 2))
    header("Seed", "Q", "Seconds", "Speed-up", "Total variation", "Statuses", "Orthonormal to")
    for seed, q in list(GRAPHS.items())[:count]:
        weights = neighbour_graph(n, 2, seed)
        basis, seconds = timed(fg.fourier_modes, weights, q=q)
        total, speed = f"{basis.variation.sum():.1f}", "-"
        if not alone:  # any option of the solves asks for them
            solved, theirs = timed(fg.fourier_modes, weights, q=q, tol=1e-6)
            total = f"{basis.variation.sum() / solved.variation.sum() - 1:+.2%}"
            speed = f"{theirs / seconds:.0f}×"
        statuses = ", ".join(
            f"{number} {name}" for name, number in Counter(basis.status).most_common()
        )
        error = np.abs(basis.modes.T * basis.q @ basis.modes - np.eye(n)).max()
        row(seed, q, f"{seconds:.1f}", speed, total, statuses, f"{error:.0e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-n", type=int, default=160)
    parser.add_argument("--graphs", type=int, default=len(GRAPHS))
    parser.add_argument("--alone", action="store_true", help="leave out the solves")
    given = parser.parse_args()
    main(given.n, given.graphs, given.alone)
