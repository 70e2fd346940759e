import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pytest

import fracopt
from support import least_l1_over_l2, small_problem


@pytest.fixture(scope="module")
def compared():
    problem, x, matrix = small_problem(1)
    selectors = ["basis", lambda state: None, lambda state: None]
    table = fracopt.compare(problem, selectors, ["psa", "ps-dca", "auto"], n_starts=8)
    assert x.value is None
    return table, least_l1_over_l2(matrix)


def test_every_method_gets_the_same_starts(compared):
    table, _ = compared
    assert list(table.runs)[:4] == [
        ("psa", None),
        ("ps-dca", "basis"),
        ("ps-dca", "<lambda>"),
        ("ps-dca", "<lambda> 2"),
    ]
    starts = {tuple(run.history[0] for run in runs) for runs in table.runs.values()}
    assert len(table.runs) == 7 and len(starts) == 1 and len(set(*starts)) == 8


def test_the_records_sum_up_the_runs(compared):
    table, optimum = compared
    for record, runs in zip(table.to_records(), table.runs.values(), strict=True):
        values = np.array([run.value for run in runs])
        assert (record["best"], record["mean"]) == (values.min(), values.mean())
        assert record["hit_rate"] == np.mean(values < optimum * (1 + 1e-6))
        assert record["accepted_escapes"] == 0 or record["selector"] == "basis"


def test_the_table_prints_in_a_terminal_and_a_notebook(compared):
    table, _ = compared
    lines = str(table).splitlines()
    assert len(lines) == 9 and len(set(map(len, lines))) == 1
    assert table._repr_html_().count("<tr>") == 8 and "&lt;lambda&gt;" in table._repr_html_()


def test_best_means_largest_when_maximising():
    _, x, matrix = small_problem(1)
    table = fracopt.compare(
        cp.Problem(cp.Maximize(cp.norm2(x) / cp.norm1(matrix @ x))), algorithms=["psa"]
    )
    assert table.to_records()[0]["best"] == pytest.approx(1 / least_l1_over_l2(matrix))


def test_the_plots_show_every_run_and_escape(compared):
    table, _ = compared
    ax = fracopt.plot_convergence(table)
    assert len(ax.lines) == 7 * 8
    assert (
        sum(len(dots.get_offsets()) for dots in ax.collections)
        == sum(row["accepted_escapes"] for row in table.to_records())
        > 0
    )
    ax = fracopt.plot_spread(table)
    assert list(ax.collections[0].get_offsets()[:, 0]) == [
        run.value for run in table.runs["psa", None]
    ]
    plt.close("all")


def record_of(values, seconds):
    history, times = [20.0, *values], list(np.linspace(0, seconds, len(values) + 1))
    return fracopt.Run(
        "random", values[-1], "converged", len(values), 1, seconds, history, [], times
    )


def table_of(fast, slow, target=None):
    return fracopt.Comparison({("fast", None): fast, ("slow", None): slow}, 1.0, target)


def test_the_gap_and_the_time_to_a_target():
    fast = [record_of([10.05, 10.0], 2), record_of([12.0], 3)]
    slow = [record_of([11.0], 4), record_of([13.0], 4)]
    rows = table_of(fast, slow).to_records()
    assert [row["gap"] for row in rows] == pytest.approx([0.1, 0.2])
    assert [row["time_to_target"] for row in rows] == [1 + 3, np.inf]
    assert [row["time_to_target"] for row in table_of(fast, slow, 12).to_records()] == [2, 8]


def test_a_target_when_maximising():
    _, x, matrix = small_problem()
    problem = cp.Problem(cp.Maximize(cp.norm1(matrix @ x) / cp.norm2(x)))
    best = fracopt.solve(problem).value
    for target, is_reached in ((0.9 * best, True), (1.01 * best, False)):
        table = fracopt.compare(problem, algorithms="psa", n_starts=5, target=target)
        assert (table.to_records()[0]["time_to_target"] < np.inf) == is_reached
        assert table.runs["psa", None][0].x.shape == (6,)
    with pytest.raises(ValueError, match="target"):
        fracopt.compare(problem, target="best")


def test_a_performance_profile():
    tables = [
        table_of([record_of([10.0], 1)], [record_of([10.0], 4)]),
        table_of([record_of([10.0], 2)], [record_of([10.0], 1)]),
        table_of([record_of([10.0], 1)], [record_of([15.0], 1)]),
    ]

    def share(line, at):
        return line.get_ydata()[np.searchsorted(line.get_xdata(), at, "right") - 1]

    fast, slow = fracopt.plot_profile(tables).lines
    assert [3 * share(fast, at) for at in (1, 2)] == [2, 3]
    assert [3 * share(slow, at) for at in (1, 3.9, 4, 100)] == [1, 1, 2, 2]
    assert [3 * share(fracopt.plot_profile(tables, "gap").lines[1], at) for at in (0, 50)] == [2, 3]
    plt.close("all")
    with pytest.raises(ValueError, match="same methods"):
        fracopt.plot_profile([*tables, fracopt.Comparison({("other", None): []}, 1.0)])
