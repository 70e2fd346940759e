"""Each fast prox is chosen from the structure, and agrees with plain CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import fracopt
from support import model_of, plain_prox

RNG = np.random.default_rng(0)
WEIGHTS = RNG.random((4, 3)) + 0.2
TALL = RNG.standard_normal((120, 12))
X = cp.Variable((4, 3))
x, weighted = cp.vec(X, order="F"), cp.multiply(WEIGHTS, X)
SPARSE = sp.random(120, 12, 0.1, random_state=0)


@pytest.mark.parametrize(
    ("name", "T", "constraints"),
    [
        ("closed-form", cp.norm1(weighted), []),
        ("closed-form", cp.sum(cp.scalene(X[:2], 1, 3)) + 0.5 * X[0, 0] + cp.norm2(X[2:, 0]), []),
        ("closed-form", 3 * cp.norm(X, "fro"), []),
        ("closed-form", cp.norm(weighted, "fro"), []),
        ("closed-form", cp.norm_inf(weighted), []),
        ("closed-form", WEIGHTS[0] @ cp.norm(X, 2, axis=0), []),
        ("closed-form", cp.sum(cp.norm_inf(-weighted, axis=1)), []),
        ("closed-form", 2 * cp.normNuc(X.T), []),
        ("conic", cp.normNuc(weighted), []),
        ("closed-form", cp.norm1(X) + cp.norm(weighted, "fro"), []),
        ("closed-form", cp.norm1(weighted) + cp.mixed_norm(X, 2, 1), [X[0] >= 0, X[1, 1] == 0]),
        ("closed-form", cp.pnorm(X, 3), []),
        ("closed-form", 2 * cp.pnorm(X, 1.25) + cp.sum(cp.pos(X)), [X[2] <= 0]),
        ("closed-form", cp.norm_inf(x) + cp.norm1(X), [X >= 0]),
        ("closed-form", cp.sigma_max(X), []),
        ("closed-form", cp.sum_largest(x, 3) - cp.sum(x) / 4, []),
        ("conic", cp.normNuc(X) + cp.norm1(X), []),
        ("conic", cp.norm1(X), [cp.sum(X) == 0]),
        ("conic", cp.norm1(SPARSE @ x), []),
        ("conic", cp.norm1(TALL @ x), [X >= 0]),
        ("tall-dense", cp.norm1(TALL @ x), []),
        ("tall-dense", cp.sum(cp.pos(TALL @ x)), []),
        ("tall-dense", cp.sum(cp.scalene(TALL @ x, 0.1, 0.9)) + cp.norm1(X), []),
        ("tall-dense", cp.norm1(TALL[:, :3] @ TALL[:3] @ x), []),
        ("tall-dense", cp.norm1(np.vstack([TALL, TALL]).round() @ x), [TALL[:4] @ x == 0]),
    ],
)
def test_the_prox(name, T, constraints):
    rng = np.random.default_rng(1)
    B = cp.pnorm(X, 3)
    assert fracopt.minimize(T, B, constraints, algorithm="psa", max_iter=0).prox == name
    model = model_of(T, B, constraints)
    for reach in (1e-3, 0.3, 0.9, 1.5, 30):
        z = rng.standard_normal(12)
        step = reach * (z @ z) / model.T(z)
        expected = plain_prox(T, X, z, step, constraints)
        for size in (1e-9, 1, 1e9):
            np.testing.assert_allclose(
                model.prox_T(size * z, size * step) / size, expected, atol=3e-5
            )


def test_projection_onto_many_sparse_equalities():
    rng = np.random.default_rng(1)
    y, z = cp.Variable(3000), rng.standard_normal(3000)
    model = model_of(cp.norm1(y), cp.norm2(y), [y[::2] == y[1::2], y[0] == y[1]])
    np.testing.assert_allclose(
        model.project(z), np.repeat(z.reshape(-1, 2).mean(axis=1), 2), atol=1e-12
    )
