"""Properties of whatever is accepted, on seeded random expression trees."""

import os
import re

import cvxpy as cp
import numpy as np
import pytest

import fracopt
from support import assert_matches_cvxpy, model_of, ratio_problem, value_at

SEEDS = range(int(os.environ.get("FRACOPT_TEST_TREES", "40")))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:cvxpy")


def vector(x, rng, depth, wild):
    """A vector expression. With `wild`, some steps break convexity or homogeneity."""
    n = x.size
    if depth == 0:
        return x if rng.random() < 0.3 else rng.standard_normal((n, n)).round(1) @ x

    def below():
        return vector(x, rng, int(rng.integers(depth)), wild)

    steps = [
        lambda: cp.abs(vector(x, rng, 0, wild)),
        lambda: cp.pos(below()),
        lambda: cp.maximum(below(), below()),
        lambda: below() + below(),
        lambda: rng.random((n, n)).round(1) @ below(),
        lambda: cp.multiply(rng.random(n).round(1), below())[rng.permutation(n)],
        lambda: cp.cummax(below()),
        lambda: cp.cumsum(below()),
        lambda: -cp.minimum(-below(), vector(x, rng, 0, wild)),
        lambda: below() + scalar(x, rng, depth - 1, wild),
    ]
    if wild:
        steps += [
            lambda: -below(),
            lambda: cp.abs(below()),
            lambda: below() + 1,
            lambda: cp.square(below()),
        ]
    return steps[rng.integers(len(steps))]()


def scalar(x, rng, depth, wild):
    inner = vector(x, rng, depth, wild)
    norm_argument = inner if wild or depth == 0 else cp.pos(inner)
    reductions = [
        lambda: cp.norm1(norm_argument),
        lambda: cp.norm2(norm_argument),
        lambda: cp.norm_inf(norm_argument),
        lambda: cp.pnorm(norm_argument, 3),
        lambda: cp.max(inner),
        lambda: cp.sum(inner),
        lambda: cp.sum_largest(inner, 1.5),
    ]
    return reductions[rng.integers(len(reductions))]()


def is_taken_as_typed(problem):
    """A numerator that can be negative is turned over, so that T and B change places."""
    report = fracopt.analyze(problem)
    return report.ok and not any("reciprocal" in rewrite for rewrite in report.rewrites)


def accepted_pair(seed, n, wild):
    rng, x = np.random.default_rng(seed), cp.Variable(n)
    while True:
        T, B = (scalar(x, rng, int(rng.integers(4)), wild) for _ in range(2))
        if rng.random() < 0.7:
            T = T + cp.norm1(rng.standard_normal((n + 1, n)) @ x)
        if is_taken_as_typed(ratio_problem(T, B)):
            return T, B, x, rng


@pytest.mark.parametrize("seed", SEEDS)
def test_what_is_accepted_is_sublinear_with_right_oracles(seed):
    T, B, x, rng = accepted_pair(seed, 4, wild=True)
    model = model_of(T, B)
    (degree,) = re.findall(
        r"^Numerator .*: degree (\d+)", str(fracopt.analyze(ratio_problem(T, B))), re.M
    )
    degree = int(degree)
    for a, b in rng.standard_normal((10, 2, 4)):
        at_a, at_b = value_at(T, x, a), value_at(T, x, b)
        assert at_a >= -1e-9
        assert [model.T(3 * a) ** degree, model.B(3 * a) ** degree] == pytest.approx(
            [3**degree * at_a, 3**degree * value_at(B, x, a)], abs=1e-9
        )
        assert model.T(a + b) <= model.T(a) + model.T(b) + 1e-9 * (1 + at_a + at_b)
    if T.is_dcp() and degree == 1:
        assert_matches_cvxpy(model, T, x, rng)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_sampled_point_contradicts_a_proof(seed):
    T, B, x, rng = accepted_pair(seed, 3, wild=False)
    normal = rng.standard_normal(3)
    constraints = [normal @ x >= 0] if seed % 2 else []
    problem = ratio_problem(T, B, constraints)
    if not is_taken_as_typed(problem):
        constraints, problem = [], ratio_problem(T, B)
    model = model_of(T, B)
    points = rng.standard_normal((3000, 3))
    points = points[points @ normal >= 0] if constraints else points
    sampled = min(model.ratio(point) for point in points)
    result = fracopt.solve(problem, certify=True, time_limit=20)
    slack = 1e-6 * sampled + 1e-7
    assert result.status in ("optimal", "critical")
    assert result.bound <= min(sampled, result.value) + slack
    assert result.value == pytest.approx(float(T.value / B.value), abs=1e-9)
    assert all(constraint.violation() < 1e-7 * np.abs(x.value).max() for constraint in constraints)
    if result.status == "optimal":
        assert result.value <= sampled + slack
