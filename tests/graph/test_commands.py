import csv
import json
import subprocess
import sys

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

import fracopt_graph as fg
from fracopt.cli import main
from fracopt_graph.show import files

LEFT, RIGHT = ["=SUM(A1)", "José", "-3"], ["@home", "b c", "+x"]


@pytest.fixture
def barbell(tmp_path):
    """Two triangles of weight 2, joined by an edge of weight 1."""
    edges = [(side[i], side[i - 1], 2) for side in (LEFT, RIGHT) for i in range(3)]
    path = tmp_path / "barbell.csv"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("source", "target", "weight"), *edges, (LEFT[0], RIGHT[0], 1)])
    return path


def run(capsys, *arguments):
    assert main([str(argument) for argument in arguments]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "value"),
    [
        ([], 1 / 13),
        (["--balance", "size"], 1 / 3),
        (["--unweighted", "--seed", "3"], 1 / 7),
        (["--directed"], 0),
    ],
)
def test_cut_as_json(barbell, capsys, flags, value):
    record = json.loads(run(capsys, "cut", barbell, "--json", *flags))
    assert record["value"] == pytest.approx(value)
    assert set(record["nodes"]) in ({*LEFT}, {*RIGHT})
    assert (record["vertices"], record["edges"], record["directed"]) == (
        6,
        7,
        "--directed" in flags,
    )


def test_the_summary_says_how_the_file_was_read(barbell, capsys):
    with barbell.open("a") as file:
        file.write("far,away,1\n")
    assert "8 vertices, 8 edges, undirected, weighted" in run(capsys, "cut", barbell)
    text = run(capsys, "modes", barbell, "-k", 2, "--largest-component", "--time-limit", 30)
    assert "6 of 8 vertices" in text and f"{(2 / 3) ** 0.5:.6g}" in text


def test_files_hold_the_labels_and_the_values(barbell, capsys, tmp_path):
    run(capsys, "cut", barbell, "--out", tmp_path / "cut.csv", "--plot", tmp_path / "cut.png")
    with (tmp_path / "cut.csv").open(encoding="utf-8-sig") as file:
        sides = {row["node"]: row["side"] for row in csv.DictReader(file)}
    assert {sides[label] for label in ("'=SUM(A1)", "José", "-3")} == {
        "01".replace(sides["b c"], "")
    }
    assert sides["'@home"] == sides["'+x"] == sides["b c"]
    run(
        capsys,
        "modes",
        barbell,
        "-k",
        3,
        "--out",
        tmp_path / "modes.npz",
        "--plot",
        tmp_path / "modes.svg",
    )
    saved = np.load(tmp_path / "modes.npz")
    assert set(saved["nodes"]) == {*LEFT, *RIGHT}
    np.testing.assert_allclose(saved["modes"].T @ saved["modes"], np.eye(3), atol=1e-12)
    assert (tmp_path / "cut.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(tmp_path.iterdir())) == 5


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "old.csv"
    path.write_text("precious")
    with pytest.raises(ValueError, match="shorter"):
        files.write_table(path, ["a", "b"], {"side": np.zeros(1)}, {})
    assert [file.read_text() for file in tmp_path.iterdir()] == ["precious"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["cut", "missing.csv"], "missing.csv"),
        (["cut", "bad.csv"], "line 3"),
        (["modes", "barbell.csv", "-k", "9"], "from 1 to 6"),
        (["cut", "barbell.csv", "--out", "barbell.csv"], "input file"),
        (["cut", "barbell.csv", "--out", "nowhere/cut.csv"], "folder does not exist"),
        (["cut", "barbell.csv", "--plot", "cut.bmp"], "must end in"),
        (["cut", "barbell.csv", "--time-limit", "-1"], "time_limit must be"),
    ],
)
def test_bad_input_is_one_line(barbell, capsys, monkeypatch, arguments, words):
    monkeypatch.chdir(barbell.parent)
    (barbell.parent / "bad.csv").write_text("from,to,weight\na,b,1\nb,c,d\nc,a,2\n")
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_pictures_use_the_graphs_own_coordinates_or_lay_out_every_piece():
    graph = nx.random_geometric_graph(40, 0.35, seed=0)
    (dots,) = fg.plot_cut(graph, fg.cheeger_cut(graph)).collections
    np.testing.assert_allclose(dots.get_offsets(), [graph.nodes[v]["pos"] for v in graph])
    pieces = nx.disjoint_union_all(
        [nx.star_graph(5), nx.path_graph(2), nx.empty_graph(2), nx.path_graph(450)]
    )
    (dots,) = fg.plot_signal(pieces, np.arange(460)).collections
    assert len(np.unique(dots.get_offsets(), axis=0)) == 460
    basis = fg.fourier_modes(graph, 3)
    np.testing.assert_array_equal(fg.plot_variation(basis).lines[0].get_ydata(), basis.variation)
    plt.close("all")


def test_nothing_heavy_is_imported_until_it_is_needed():
    code = (
        "import sys, cvxpy as cp, fracopt, fracopt_graph; x = cp.Variable(3); "
        "fracopt.minimize(cp.pnorm(x, 3), cp.norm2(x)); "
        "print({'numba', 'networkx', 'matplotlib', 'joblib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_strong_component(barbell, capsys):
    assert "pass --strong-component" in run(capsys, "cut", barbell, "--directed")
    record = json.loads(run(capsys, "cut", barbell, "--directed", "--strong-component", "--json"))
    assert (record["vertices"], record["value"]) == (3, 1)


def test_both_commands_show_the_gap(tmp_path, capsys):
    path = tmp_path / "ring.txt"
    nx.write_edgelist(nx.connected_watts_strogatz_graph(900, 8, 0.05, seed=0), path, data=False)
    record = json.loads(run(capsys, "cut", path, "--json"))
    assert f"(gap {100 * (1 - record['bound'] / record['value']):.3g}%)" in run(capsys, "cut", path)
    assert "(gap " in run(capsys, "modes", path, "-k", 2, "--certify", "--time-limit", 1)
