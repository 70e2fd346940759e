"""The signs plugin, against enumeration."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import fracopt
from fracopt_signs import plugin

N = 16
RNG = np.random.default_rng(0)
SIGNS = np.array(list(itertools.product((-1.0, 1.0), repeat=N)))
A = RNG.standard_normal((20, N))
TAILS, HEADS = np.nonzero(np.triu(RNG.random((N, N)) < 0.4, 1))
WEIGHTS, SCALES = RNG.random(len(TAILS)) + 0.5, 10 ** RNG.uniform(-3, 3, N)
M = RNG.standard_normal((25, 20))
x, y = cp.Variable(N), cp.Variable(20)
CUT, CUTS = (
    WEIGHTS @ cp.abs(x[TAILS] - x[HEADS]),
    np.abs(SIGNS[:, TAILS] - SIGNS[:, HEADS]) @ WEIGHTS,
)


def most(points, p):
    return np.linalg.norm(points, p, axis=1).max()


CASES = {
    "max-cut": (CUT / cp.norm_inf(x), [], CUTS.max()),
    "max-cut in a box": (CUT, [x >= 0, x <= 1], CUTS.max() / 2),
    "max-cut under abs": (CUT, [cp.abs(x) <= 1], CUTS.max()),
    "max-cut with a fixed vertex": (CUT, [cp.square(x) <= 1, x[0] == 1], CUTS.max()),
    "max-cut of nonnegatives": (CUT / cp.max(cp.abs(x)), [x >= 0], CUTS.max() / 2),
    "signed cut": (
        cp.norm1(x[TAILS] + cp.multiply(np.cos(HEADS), x[HEADS])) / cp.norm_inf(x),
        [],
        most(SIGNS[:, TAILS] + np.cos(HEADS) * SIGNS[:, HEADS], 1),
    ),
    **{
        f"inf to {q}": (cp.norm(A @ x, q) / cp.norm_inf(x), [], most(SIGNS @ A.T, q))
        for q in (1, 1.5, 2, 3)
    },
    "sparse": (
        cp.norm2(sp.csr_array(A * (A > 1.3)) @ x) / cp.norm_inf(x),
        [],
        most(SIGNS @ (A * (A > 1.3)).T, 2),
    ),
    "own units": (
        cp.norm1(A * SCALES @ x) / cp.norm_inf(cp.multiply(SCALES, x)),
        [],
        most(SIGNS @ A.T, 1),
    ),
    "a shifted box": (
        cp.sum_squares(A @ x),
        [x >= -1, x <= 2],
        most((1.5 * SIGNS + 0.5) @ A.T, 2) ** 2,
    ),
    **{
        f"{p} to 1": (cp.norm1(A.T @ y) / cp.norm(y, p), [], most(SIGNS @ A.T, p / (p - 1)))
        for p in (1.5, 2, 3)
    },
    "an ellipsoid": (
        cp.norm1(A.T @ y) / cp.norm2(M @ y),
        [],
        most(SIGNS @ A.T @ np.linalg.pinv(M), 2),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_it_finds_the_best_signs(case):
    objective, constraints, expected = CASES[case]
    problem = cp.Problem(cp.Maximize(objective), constraints)
    result = fracopt.solve(problem, n_starts=2, disable_plugins=["exact"])
    assert (result.selector, result.value) == ("signs", pytest.approx(expected))
    assert "selector 'signs'" in fracopt.check_plugin(plugin, problem)[0]


def test_it_sees_the_reciprocal_and_passes_on_near_misses():
    options = {"algorithm": "ps-dca", "max_iter": 1}
    assert fracopt.minimize(cp.norm_inf(x), CUT, **options).selector == "signs"
    for T, B, constraints in [
        (cp.norm_inf(x), CUT, [cp.sum(x) == 0]),
        (cp.norm_inf(A @ x), CUT, []),
        (cp.norm_inf(x[1:]), CUT, [x[0] <= x[1], x[0] >= x[2]]),
        (cp.norm2(x), cp.pnorm(A @ x, 3), []),
        (cp.norm2(x), cp.norm1(A @ x), [x >= 0]),
    ]:
        assert fracopt.minimize(T, B, constraints, **options).selector == "basis"


def test_a_planted_cut_of_a_large_graph_is_found_alike_on_any_number_of_workers():
    rng, z = np.random.default_rng(1), cp.Variable(600)
    tails, heads = 2 * rng.integers(300, size=900), 2 * rng.integers(300, size=900) + 1
    problem = cp.Problem(cp.Maximize(cp.norm1(z[tails] - z[heads]) / cp.norm_inf(z)))
    one, two = (fracopt.solve(problem, n_starts=3, n_jobs=jobs) for jobs in (1, 2))
    assert one.value == pytest.approx(2 * 900)  # the graph is bipartite
    assert [run.history for run in one.runs] == [run.history for run in two.runs]
