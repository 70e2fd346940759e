"""The first-order engine, held to its conic twin and to plain CVXPY."""

import os

import cvxpy as cp
import numpy as np
import pytest

import fracopt

SEEDS = range(int(os.environ.get("FRACOPT_TEST_TREES", "40")))
N = 12


@pytest.fixture
def engine_alone(monkeypatch):
    """Small models go to the engine, with dense products, and no conic solve helps it finish."""
    monkeypatch.setattr("fracopt.engine.engine.SMALLEST", 0)
    monkeypatch.setattr("fracopt.analysis.dense.FEWEST_ENTRIES", 50)
    monkeypatch.setattr("fracopt.algorithms.first_order._CHEAP_PROX", 0)
    monkeypatch.setattr("fracopt.algorithms.first_order._DEAR_PROX", 0)


def random_term(x, rng):
    u = [x, cp.diff(x, 2) if rng.random() < 0.5 else x[::2], rng.standard_normal((N, N)) @ x][
        rng.integers(3)
    ]
    pairs = cp.reshape(u, (2, u.size // 2), order="F")
    return (
        rng.uniform(0.3, 1)
        * [
            lambda: cp.norm1(u),
            lambda: cp.norm2(u),
            lambda: cp.norm_inf(u),
            lambda: cp.pnorm(u, 3),
            lambda: cp.pnorm(u, 1.5),
            lambda: cp.sum(cp.pos(u)),
            lambda: cp.max(u) - cp.min(u),
            lambda: cp.sum_largest(u, 2.5) - 2.5 * cp.mean(u),
            lambda: cp.sum(cp.norm(pairs, 2, axis=0)),
            lambda: cp.normNuc(pairs),
            lambda: cp.sigma_max(pairs),
        ][rng.integers(11)]()
    )


def random_constraints(x, rng):
    """They all hold at one point."""
    inside, A = rng.uniform(0.5, 1.5, N), rng.standard_normal((5, N))
    square = cp.reshape(x[:4], (2, 2), order="F")
    choices = [
        lambda: [x >= 0],
        lambda: [x <= 2, x >= -1],
        lambda: [x[0] == inside[0]],
        lambda: [A @ x == A @ inside],
        lambda: [(A[0] - A[0] @ inside * inside / (inside @ inside)) @ x == 0],
        lambda: [A @ x >= A @ inside - 0.5],
        lambda: [cp.norm2(x - inside) <= 1.5],
        lambda: [cp.norm2(A @ (x - inside)) <= 0.5],
        lambda: [cp.norm1(x - inside) <= 3],
        lambda: [cp.abs(A @ (x - inside)) <= 0.5],
        lambda: [cp.norm2(x[1:]) <= 12 * x[0]],
        lambda: [cp.SOC(cp.sum(x), 2 * x)],
        lambda: [(square + square.T) / 2 + np.eye(2) * (x[4] + x[5]) >> 0],
    ]
    return [
        each
        for place in rng.integers(len(choices), size=rng.integers(3))
        for each in choices[place]()
    ]


def random_model(seed):
    rng, x = np.random.default_rng(seed), cp.Variable(N)
    T = sum(random_term(x, rng) for _ in range(rng.integers(1, 3)))
    T += [cp.norm1(x), cp.norm2(x)][rng.integers(2)] / 3
    B = [cp.norm2(x), cp.norm2(rng.standard_normal((6, N)) @ x), cp.norm1(x), cp.sum(x)][seed % 4]
    return T, B, x, random_constraints(x, rng)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_conic_twin_agrees_that_the_engines_point_is_critical(seed, engine_alone):
    T, B, x, constraints = random_model(seed)
    result = fracopt.minimize(T, B, constraints, n_starts=1, disable_plugins=["exact", "graph"])
    assert result.prox in ("primal-dual", "power", "quasi-newton")
    assert (np.diff(result.history) <= 0).all()
    assert result.value == pytest.approx(T.value / B.value)
    assert all(np.max(each.violation()) < 1e-7 * np.abs(x.value).max() for each in constraints)
    if "without bound" in result.message:
        return
    assert result.status == "critical" and result.residual <= 1e-4
    # On a kink of B the twin may pick another subgradient, and go on from there.
    if seed % 4 != 2:
        twin = fracopt.minimize(T, B, constraints, x0=result.x, algorithm="psa", max_iter=1)
        assert twin.value == pytest.approx(result.value, rel=1e-6)
