"""What a selector's or an algorithm's author can rely on."""

import functools
import inspect
import warnings

import cvxpy as cp
import numpy as np
import pytest

import fracopt
from support import least_l1_over_l2, model_of, small_problem

NO_PROOFS = {"disable_plugins": ["exact", "signs"]}


def model_for(problem, **options):
    seen = []
    fracopt.solve(problem, selector=lambda state: seen.append(state.model), n_starts=1, **options)
    return seen[0]


@functools.cache
def trap(rows=14, n=6):
    """A problem, a start from which a descent ends at a local minimum, and a far better point."""
    problem = small_problem(2, rows, n)[0]
    runs = fracopt.compare(problem, algorithms="psa", n_starts=12).runs["psa", None]
    best, *_, worst = sorted(runs, key=lambda run: run.value)
    assert best.value < 0.97 * worst.value
    return problem, worst.x, best.value, best.x


SIZES = pytest.mark.parametrize("size", [(14, 6), (200, 20)], ids=["exact", "engine"])
ALGORITHMS = pytest.mark.parametrize("algorithm", ["auto", "ps-dca"])


@pytest.mark.parametrize("name", fracopt.algorithms.__all__)
def test_each_algorithm_works_unchanged_when_pasted(name):
    original = getattr(fracopt.algorithms, name)
    notebook = {"fracopt": fracopt, "np": np}
    is_alone = name in ("auto", "ps_dca", "psa", "pgsa")
    exec(inspect.getsource(original if is_alone else inspect.getmodule(original)), notebook)
    for problem in (small_problem(1)[0], small_problem(1, 200, 20)[0]):
        ours, pasted = (
            fracopt.solve(problem, algorithm=each, max_iter=30)
            for each in (original, notebook[name])
        )
        assert (pasted.history, pasted.selector, pasted.prox) == (
            ours.history,
            ours.selector,
            ours.prox,
        )
        assert [run.prox_calls for run in pasted.runs] == [run.prox_calls for run in ours.runs]


def test_what_an_algorithm_requires_is_checked_before_the_search():
    def needs_a_subspace(model):
        if not model.structure.is_subspace:
            raise fracopt.RatioError("It needs a subspace.")

    @fracopt.declare(uses_selector=False, requires=needs_a_subspace)
    def descent(context, x):
        yield from context.descend(x)

    problem, x, _ = small_problem()
    result = fracopt.solve(problem, algorithm=descent)
    assert (result.status, result.selector) == ("critical", None)
    with pytest.raises(fracopt.RatioError, match="needs a subspace"):
        fracopt.solve(cp.Problem(problem.objective, [x >= 0]), algorithm=descent)


@SIZES
@ALGORITHMS
def test_a_direction_is_tried_as_it_is(algorithm, size):
    problem, start, value, best = trap(*size)
    result = fracopt.solve(
        problem,
        algorithm=algorithm,
        x0=start,
        n_starts=1,
        selector=lambda _: fracopt.Direction(1e9 * best),
        **NO_PROOFS,
    )
    first = next(each for each in result.runs[0].escapes if each.accepted)
    assert result.history[first.iteration] <= value * (1 + 1e-12)


@SIZES
@ALGORITHMS
def test_a_selector_with_a_memory_is_reset_and_asked_again(algorithm, size):
    problem, start, value, best = trap(*size)

    class Slow:
        resets = 0

        def reset(self):
            self.resets, self.calls = self.resets + 1, 0

        def __call__(self, state):
            self.calls += 1
            return (
                None
                if self.calls > 30
                else fracopt.Direction(best if self.calls == 30 else state.x)
            )

    selector = Slow()
    result = fracopt.solve(
        problem, algorithm=algorithm, x0=start, n_starts=3, selector=selector, **NO_PROOFS
    )
    assert selector.resets == len(result.runs) == 3
    assert all(run.value <= value * (1 + 1e-9) for run in result.runs)
    selector.patience = 5
    fracopt.solve(problem, algorithm="ps-dca", x0=best, selector=selector)
    assert selector.calls == 1 + 5
    assert fracopt.check_plugin(selector, problem)


@SIZES
def test_a_generator_is_read_to_its_end(size):
    problem, start, value, best = trap(*size)

    def many(state):
        yield from [fracopt.Direction(state.x)] * 150
        yield fracopt.Direction(best)

    result = fracopt.solve(problem, x0=start, n_starts=1, selector=many, **NO_PROOFS)
    assert result.value <= value * (1 + 1e-9)


def test_a_reset_that_serves_another_purpose_is_left_alone():
    class Old:
        def reset(self, size):
            raise AssertionError

        def __call__(self, state):
            return None

    assert (
        fracopt.solve(small_problem()[0], algorithm="ps-dca", selector=Old()).status == "critical"
    )


def test_a_bare_point_gets_advice_and_a_subgradient_does_not():
    problem, start, _, best = trap()
    options = {"algorithm": "ps-dca", "x0": start}
    for length in (0.01, 100):
        with pytest.warns(fracopt.FracoptWarning, match=r"fracopt\.Direction"):
            fracopt.solve(problem, selector=lambda _, length=length: length * best, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fracopt.solve(problem, selector=lambda state: state.model.subgradient_B(best), **options)


@pytest.mark.parametrize(
    "d", [np.ones(5), "x", np.full(6, np.nan), {"x": 1}, None, np.ones((6, 2))]
)
def test_a_bad_direction_names_its_selector(d):
    def wrong(state):
        return fracopt.Direction(d)

    with pytest.raises(fracopt.PluginError, match=r"Direction from the selector 'wrong'"):
        fracopt.solve(small_problem()[0], algorithm="ps-dca", selector=wrong)


def forms_of_one_problem():
    A, X, y = np.random.default_rng(0).standard_normal((7, 3)), cp.Variable((3, 2)), cp.Variable(2)
    z, S = cp.Variable(3, complex=True), cp.Variable((3, 3), symmetric=True)
    T, B = cp.sum(cp.abs(A @ X)) + cp.norm1(1e3 * y), cp.norm(X, "fro") + cp.norm2(y)
    yield cp.Problem(cp.Minimize(3 * T / B)), False
    yield cp.Problem(cp.Minimize(T / B), [cp.sum(X) == 50, y >= 0.001]), False
    yield cp.Problem(cp.Maximize(cp.sum_squares(A @ X)), [cp.pnorm(X, 3) <= 7]), True
    yield cp.Problem(cp.Maximize(cp.norm1(A @ z) / cp.norm2(z))), True
    yield (
        cp.Problem(cp.Minimize(cp.sum(cp.abs(A @ S)) / cp.norm(S, "fro")), [cp.pnorm(S, 3) == 2]),
        False,
    )
    yield cp.Problem(cp.Minimize((cp.sum(cp.exp(y)) + 1) / cp.norm2(y)), [y >= 0.1, y <= 3]), False


def assign(problem, values):
    for variable in problem.variables():
        variable.value = values[variable] if isinstance(values, dict) else values
    assert all(np.max(each.violation()) < 1e-6 for each in problem.constraints)
    return problem.objective.value


@pytest.mark.parametrize(("problem", "maximize"), forms_of_one_problem())
def test_pack_unpack_and_each_runs_point_speak_the_users_terms(problem, maximize):
    states = []
    result = fracopt.solve(
        problem, callback=states.append, n_starts=3, homogenize=True, **NO_PROOFS
    )
    model, x = states[-1].model, states[-1].x
    assert model.maximize is maximize
    assert assign(problem, model.unpack(x)) == pytest.approx(model.objective(x), rel=1e-5)
    assert model.objective(model.pack(result.x)) == pytest.approx(result.value, rel=1e-5)
    np.testing.assert_allclose(
        model.pack(model.unpack(model.pack(result.x))), model.pack(result.x), atol=1e-9
    )
    assert [assign(problem, run.x) for run in result.runs] == pytest.approx(
        [run.value for run in result.runs], rel=1e-5
    )
    assert any(np.array_equal(model.pack(run.x), model.pack(result.x)) for run in result.runs)


def test_a_direction_in_the_users_shapes_reaches_the_workers():
    X, y = cp.Variable((2, 3)), cp.Variable()
    problem = cp.Problem(
        cp.Minimize(
            (cp.sum(cp.abs(X)) + cp.abs(y))
            / cp.norm2(cp.hstack([cp.vec(cp.multiply([[1, 9], [1, 1], [1, 1]], X), "F"), y]))
        )
    )

    def corner(state):
        assert state.model.unpack(state.x)[X].shape == (2, 3)
        return fracopt.Direction({X: np.eye(2, 3, -1), y: 0.0})

    result = fracopt.solve(problem, algorithm="ps-dca", selector=corner, n_starts=4, n_jobs=2)
    assert [run.value for run in result.runs] == pytest.approx([1 / 9] * 4)
    assert all(abs(run.x[X][1, 0]) == pytest.approx(1 / 9) for run in result.runs)


def test_the_models_own_tools():
    x, A = cp.Variable(4), np.random.default_rng(0).standard_normal((3, 4))
    model = model_of(cp.norm1(A @ x), cp.pos(x[0]), [x[1] == x[2]], algorithm="psa")
    rows = np.random.default_rng(1).standard_normal((9, 4))
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(
            model.ratios(rows), np.abs(rows @ A.T).sum(1) / np.maximum(rows[:, 0], 0)
        )
    np.testing.assert_allclose(model.onto_equalities(rows)[:, 1], rows[:, 1:3].mean(axis=1))
    null = np.linalg.svd(A)[2][-1]
    assert model.is_zero(null * np.sign(null[0])) and not model.is_zero(np.ones(4))
    np.testing.assert_allclose(model.to_sphere(np.full(4, 3.0)), 0.5)
    assert model.to_sphere(-np.ones(4)) is model.to_sphere(np.full(4, 1e-9), np.ones(4)) is None
    large = model_for(small_problem(0, 900, 40)[0])
    assert large.prox_cost > 100 * model.prox_cost and large.side_by_side > model.side_by_side == 0


def test_structure_prints_without_copying_the_data():
    x = cp.Variable(300)
    problem = cp.Problem(
        cp.Maximize(cp.norm1(np.ones((400, 300)).cumsum(0) @ x) / cp.pnorm(x, 3)), [x[0] >= 0]
    )
    assert str(model_for(problem, **NO_PROOFS).structure) == (
        "T = Term('norm', matrix=300×300 sparse, size=300, parameter=3.0)\n"
        "B = Term('abs', matrix=400×300 dense)\n"
        "equalities: 0, inequalities: 1, other_constraints: False"
    )


def test_verbose_says_who_passed_and_which_side_is_which(capsys):
    class Picky:
        @fracopt.hookimpl
        def fracopt_selector(self):
            return None

    _, x, matrix = small_problem()
    fracopt.solve(
        cp.Problem(cp.Maximize(cp.norm2(matrix @ x) / cp.pnorm(x, 3))),
        plugins=[Picky()],
        verbose=True,
    )
    shown = capsys.readouterr().out
    assert "Picky (selector)" in shown and "signs (selector)" in shown
    assert "T is your denominator" in shown


def test_a_better_point_from_a_selector_is_still_only_a_proposal():
    """An infeasible direction is projected, and cannot spoil the result."""
    problem, x, matrix = small_problem()
    problem = cp.Problem(problem.objective, [x >= 0, cp.sum(x) == 1])
    result = fracopt.solve(
        problem, selector=lambda state: fracopt.Direction(state.rng.standard_normal(6)), **NO_PROOFS
    )
    assert result.x.min() >= 0 and result.value > least_l1_over_l2(matrix)
