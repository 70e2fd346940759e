"""A problem's status and value do not depend on how it is typed."""

import os

import pytest

import fracopt
from retyping import planted, planted_wider

SEEDS = range(int(os.environ.get("FRACOPT_TEST_RETYPINGS", "90")))
ONCE_WRONG = (2118, 2213, 4193)


@pytest.mark.parametrize(
    ("plant", "seed"),
    [(planted, seed) for seed in sorted({*SEEDS, *ONCE_WRONG})]
    + [(planted_wider, seed) for seed in SEEDS[: len(SEEDS) // 3]],
)
def test_a_planted_answer_survives_retyping(plant, seed):
    for wild in (False, True):
        statuses, case = plant(seed, wild)
        result = fracopt.solve(case.problem, **case.options)
        assert result.status in statuses, result.message
        assert result.value == pytest.approx(case.value, rel=2e-6, abs=0)
        if result.x is not None:
            assert case.goal.value == pytest.approx(case.value, rel=2e-6, abs=0)
            assert max((check(case.point()) for check in case.checks), default=0) <= 1e-6
