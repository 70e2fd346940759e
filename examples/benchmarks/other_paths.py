"""The closed forms, and the cost and memory of the conic path."""

import time

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import fracopt
from measure import header, in_fresh_process, peak_gigabytes, row, warm_up


def closed_forms(rng):
    X, weights = cp.Variable((12, 15)), rng.random((12, 15)) + 0.5
    weighted, start = cp.multiply(weights, X), rng.standard_normal((12, 15))
    B = cp.norm2(rng.standard_normal((40, 180)) @ cp.vec(X, order="F"))
    norms = {
        "weighted ℓ1": cp.norm1(weighted),
        "weighted ℓ2": cp.norm(weighted, "fro"),
        "weighted ℓ∞": cp.norm_inf(weighted),
        "group": cp.mixed_norm(X, 2, 1),
        "nuclear": cp.normNuc(X),
    }
    header("Closed form, 12 × 15", "One PSA iteration (ms)", "With the conic prox (ms)", "Speed-up")
    for name, T in norms.items():
        runs = [
            fracopt.minimize(
                T, B, algorithm="psa", x0=start, max_iter=20, disable_plugins=off
            ).runs[0]
            for off in ([], ["closed-form"])
        ]
        fast, conic = (1e3 * run.time / run.prox_calls for run in runs)
        row(name, f"{fast:.2f}", f"{conic:.2f}", f"{conic / fast:.0f}×")


class TimedSolver:
    """Stands in for Clarabel's solver, and adds up the time spent in its calls."""

    seconds, original = 0.0, clarabel.DefaultSolver

    def __init__(self, *arguments):
        self._solver = TimedSolver.original(*arguments)
        self.update, self.get_settings = self._solver.update, self._solver.get_settings

    def solve(self):
        began = time.perf_counter()
        solution = self._solver.solve()
        TimedSolver.seconds += time.perf_counter() - began
        return solution


def conic_overhead(rng):
    header("Conic path, ‖Cx‖₁ / ‖x‖₂ with Σx = 0", "Iteration (ms)", "Outside Clarabel's solve")
    clarabel.DefaultSolver = TimedSolver
    for n in (20, 50, 200):
        x, marks = cp.Variable(n), []
        T = cp.norm1(
            rng.standard_normal((3 * n // 2, n)) * (rng.random((3 * n // 2, n)) < 20 / n) @ x
        )
        fracopt.minimize(
            T,
            cp.norm2(x),
            [cp.sum(x) == 0],
            algorithm="psa",
            x0=rng.standard_normal(n),
            step=1e-4,
            max_iter=200,
            callback=lambda _, marks=marks: marks.append(
                (time.perf_counter(), TimedSolver.seconds)
            ),
        )
        whole, inside = np.subtract(marks[-1], marks[0])
        row(f"n = {n}", f"{1e3 * whole / (len(marks) - 1):.2f}", f"{1 - inside / whole:.0%}")
    clarabel.DefaultSolver = TimedSolver.original


LARGE = {
    "`norm1(C @ x) / norm2(x)`": lambda C, x: (cp.norm1(C @ x), cp.norm2(x)),
    "`norm1(x - mean(x)) / norm2(C @ x)`": lambda C, x: (cp.norm1(x - cp.mean(x)), cp.norm2(C @ x)),
    "`std(x) / norm1(C @ x)`": lambda C, x: (cp.std(x), cp.norm1(C @ x)),
}


def large_sparse(name, n=100_000):
    rng, x = np.random.default_rng(0), cp.Variable(n)
    band = sp.diags_array([rng.random(n - k) + 0.5 for k in range(3)], offsets=range(3))
    T, B = LARGE[name](band, x)
    result = fracopt.minimize(T, B, algorithm="psa", x0=rng.standard_normal(n), max_iter=3)
    row(name, result.prox, f"{result.solve_time:.1f}", f"{peak_gigabytes():.2f}")


def main():
    warm_up()
    for section in (closed_forms, conic_overhead):
        section(np.random.default_rng(0))
        print()
    header("n = 100,000, banded C, 3 iterations", "Prox", "Seconds", "Peak GB")
    for name in LARGE:
        print(in_fresh_process(f"import other_paths; other_paths.large_sparse({name!r})"), end="")


if __name__ == "__main__":
    main()
