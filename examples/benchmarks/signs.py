"""The signs plugin: max-cut against the G-set's records, and norms against the power method.

The argument is a folder with G1.txt and the others. The power method restarts from random signs,
32 at a time, for as long as fracopt's solve took.
"""

import argparse
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import fracopt
from certificates import RECORDS, max_cut
from measure import header, row

NORMS = {
    "∞→1, 500 × 500": ((500, 500), np.inf, 1),
    "ℓ1-PCA, 5,000 × 200": ((5000, 200), 2, 1),
    "∞→2, 500 × 500": ((500, 500), np.inf, 2),
    "∞→4, 500 × 500": ((500, 500), np.inf, 4),
    "∞→1.5, 500 × 500": ((500, 500), np.inf, 1.5),
    "3→1, 500 × 500": ((500, 500), 3, 1),
}


def slopes(Y, p):
    """Of the p-norm at each column, up to a factor."""
    return np.sign(Y) if p == 1 else Y if p == 2 else np.sign(Y) * np.abs(Y) ** (p - 1)


@threadpool_limits.wrap(limits=1)
def power_restarts(A, p, q, seconds, rng):
    deadline, best, dual = time.perf_counter() + seconds, 0.0, 1 / (1 - 1 / p)
    X, before = rng.choice([-1.0, 1.0], (A.shape[1], 32)), np.zeros(32)
    while time.perf_counter() < deadline:
        Y = A @ (X / np.linalg.norm(X, p, axis=0))
        values = np.linalg.norm(Y, q, axis=0)
        best, X, stalled = (
            max(best, values.max()),
            slopes(A.T @ slopes(Y, q), dual),
            values <= before * (1 + 1e-9),
        )
        X[:, stalled] = rng.choice([-1.0, 1.0], (len(X), stalled.sum()))
        before = values * ~stalled
    return best


def main(folder, seconds, seed):
    header("Graph", "Record", "Cut", "Below the record", "Seconds", "Without the plugin")
    for name, record in RECORDS.items():
        problem, options = max_cut(folder / f"{name}.txt"), {"time_limit": seconds, "seed": seed}
        result = fracopt.solve(problem, **options)
        plain = fracopt.solve(problem, disable_plugins=["signs"], **options).value / 2
        cut, spent = result.value / 2, f"{result.solve_time:.1f}"
        row(name, record, f"{cut:.0f}", f"{1 - cut / record:.3%}", spent, f"{plain:.0f}")
    print()
    header("Norm", "fracopt", "Power method", "Gain", "Seconds", "Without the plugin")
    for name, (shape, p, q) in NORMS.items():
        rng, x = np.random.default_rng(seed), cp.Variable(shape[1])
        A = rng.standard_normal(shape)
        problem = cp.Problem(cp.Maximize(cp.norm(A @ x, q) / cp.norm(x, p)))
        result = fracopt.solve(problem, time_limit=seconds, seed=seed)
        plain = fracopt.solve(problem, time_limit=seconds, seed=seed, disable_plugins=["signs"])
        peer = power_restarts(A, p, q, result.solve_time, rng)
        gain, spent = f"{result.value / peer - 1:+.2%}", f"{result.solve_time:.1f}"
        row(name, f"{result.value:.6g}", f"{peer:.6g}", gain, spent, f"{plain.value:.6g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--seconds", type=lambda text: float(text) or None, default=15.0, help="0 for no limit"
    )
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    main(given.folder, given.seconds, given.seed)
