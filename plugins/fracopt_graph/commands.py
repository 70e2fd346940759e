"""`fracopt modes` and `fracopt cut`."""

import argparse
import contextlib
import io
import json
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from fracopt_graph import pictures
from fracopt_graph.cheeger import cheeger_cut
from fracopt_graph.graph import Graph
from fracopt_graph.modes import FourierBasis, fourier_modes
from fracopt_graph.output import atomically, check_target, write_table
from fracopt_graph.reading import FORMATS, read_graph

_MODES_DRAWN = 8
_INTERRUPTED = 130  # the exit code of a program stopped by Ctrl-C


def add_commands(subparsers: Any) -> None:
    def command(name: str, summary: str) -> Any:
        if name in subparsers.choices:  # a user's plugin has taken the name, and it wins
            return argparse.ArgumentParser()
        return subparsers.add_parser(name, help=summary)

    modes = command("modes", "compute the graph Fourier modes of a graph file")
    modes.add_argument("-k", type=int, help="how many modes, the constant included (5)")
    modes.add_argument(
        "--q",
        choices=("identity", "degree"),
        default="identity",
        help="the inner product (identity)",
    )
    modes.set_defaults(run=_modes)
    cut = command("cut", "find a Cheeger cut of a graph file")
    cut.add_argument(
        "--balance",
        choices=("volume", "size"),
        default="volume",
        help="volume gives conductance (the default), and size edge expansion",
    )
    cut.set_defaults(run=_cut)
    for parser in (modes, cut):
        _add_shared_arguments(parser)


def _add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="FILE", help="a graph file, gzipped or not")
    add("--json", action="store_true", help="print JSON in place of the summary")
    add("--out", type=Path, metavar="PATH", help="write the result to a .csv or .npz file")
    add("--plot", type=Path, metavar="PATH", help="draw it in a .png, .pdf or .svg file")
    add("--certify", action="store_true", help="prove the result optimal, or bound its gap")
    add("--seed", type=int, default=0, help="the random seed (0)")
    add("--time-limit", type=float, metavar="SECONDS", help="stop the search after this long")
    reading = parser.add_argument_group("reading the file")
    direction = reading.add_mutually_exclusive_group()
    direction.add_argument(
        "--directed", action="store_true", default=None, help="read edges as arcs"
    )
    direction.add_argument(
        "--undirected",
        dest="directed",
        action="store_false",
        default=None,
        help="ignore directions",
    )
    reading.add_argument("--unweighted", action="store_true", help="give every edge the weight 1")
    reading.add_argument(
        "--largest-component", action="store_true", help="keep only the largest connected piece"
    )
    reading.add_argument(
        "--strong-component", action="store_true", help="the same, following directions"
    )
    reading.add_argument(
        "--skip-bad-rows", action="store_true", help="skip and count unreadable rows"
    )
    reading.add_argument(
        "--format", choices=FORMATS, help="the file's format, where it cannot be told"
    )
    reading.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,"
    )
    reading.add_argument("--encoding", help="the file's text encoding, where it cannot be told")


def _load(arguments: argparse.Namespace) -> Graph:
    check_target(arguments.out, (".csv", ".npz"), arguments.file)
    check_target(arguments.plot, (".png", ".pdf", ".svg"), arguments.file)
    if arguments.plot:
        pictures.pyplot().switch_backend("agg")
    graph = read_graph(
        arguments.file,
        directed=arguments.directed,
        weighted=False if arguments.unweighted else None,
        skip_bad_rows=arguments.skip_bad_rows,
        format=arguments.format,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
    )
    if arguments.largest_component or arguments.strong_component:
        whole, graph = len(graph.nodes), graph.largest_component(arguments.strong_component)
        note = f"Kept the largest component: {len(graph.nodes):,} of {whole:,} vertices."
        graph = replace(graph, notes=(*graph.notes, note))
    if not arguments.json:
        facts = _facts(graph)
        print(
            f"{arguments.file}: {facts['vertices']:,} vertices, {facts['edges']:,} edges, "
            f"{'' if graph.directed else 'un'}directed, {'' if graph.weighted else 'un'}weighted",
            *(f"\n  {note}" for note in graph.notes),
            sep="",
            flush=True,
        )
    return graph


def _facts(graph: Graph) -> dict[str, Any]:
    edges = graph.weights if graph.directed else sp.triu(graph.weights)
    return {
        "vertices": len(graph.nodes),
        "edges": int(edges.nnz),
        "directed": bool(graph.directed),
        "weighted": bool(graph.weighted),
        "notes": list(graph.notes),
    }


@contextlib.contextmanager
def _solve_options(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """On a terminal the solver's progress bars show, and its log is dropped."""
    with contextlib.redirect_stdout(io.StringIO()):
        yield {
            "certify": arguments.certify,
            "seed": arguments.seed,
            "time_limit": arguments.time_limit,
            "verbose": sys.stderr.isatty(),
        }


def _save(figure: Any, path: Path) -> None:
    with atomically(path) as draft:
        figure.savefig(draft, dpi=150)


def _report(
    arguments: argparse.Namespace, graph: Graph, record: dict[str, Any], lines: list[str]
) -> None:
    if arguments.json:
        print(json.dumps({"file": str(arguments.file), **_facts(graph), **record}))
    else:
        print(
            *lines, *(f"Wrote {path}" for path in (arguments.out, arguments.plot) if path), sep="\n"
        )


def _with_gap(bound: float, value: float) -> str:
    return f"{bound:.4g} (gap {100 * (1 - bound / value):.3g}%)" if value else f"{bound:.4g}"


def _modes(arguments: argparse.Namespace) -> int:
    graph = _load(arguments)
    k = min(5, len(graph.nodes)) if arguments.k is None else arguments.k
    with _solve_options(arguments) as options:
        basis = fourier_modes(graph, k, arguments.q, **options)
    interrupted = len(basis.variation) < k
    if interrupted:  # a file with some of the modes could be taken for the whole
        arguments.out = arguments.plot = None
    if arguments.out:
        columns = {f"mode_{place + 1}": mode for place, mode in enumerate(basis.modes.T)}
        arrays = {"modes": basis.modes, "variation": basis.variation, "q": basis.q}
        write_table(arguments.out, graph.nodes, columns, arrays)
    if arguments.plot:
        _save(_modes_figure(graph, basis), arguments.plot)
    lines = ["mode     variation  status"]
    for place, status in enumerate(basis.status):
        lines.append(f"{place + 1:>4}  {basis.variation[place]:>12.6g}  {status}")
        if arguments.certify and status != "optimal" and basis.bound[place] > 0:
            lines[-1] += f", lower bound {_with_gap(basis.bound[place], basis.variation[place])}"
    record = {"q": arguments.q, "variation": basis.variation.tolist(), "status": basis.status}
    record["bound"] = basis.bound.tolist()
    _report(arguments, graph, record, lines)
    return _INTERRUPTED * interrupted


def _modes_figure(graph: Graph, basis: FourierBasis) -> Any:
    drawn = range(1, min(len(basis.variation), _MODES_DRAWN + 1))
    columns = min(3, len(drawn) + 1)
    rows = math.ceil((len(drawn) + 1) / columns)
    figure = pictures.pyplot().figure(figsize=(4.6 * columns, 3.9 * rows), layout="constrained")
    graph = replace(graph, coordinates=pictures.positions(graph))
    for place in drawn:
        ax = pictures.plot_signal(
            graph, basis.modes[:, place], figure.add_subplot(rows, columns, place)
        )
        ax.set_title(f"mode {place + 1}: variation {basis.variation[place]:.4g}")
    pictures.plot_variation(basis, figure.add_subplot(rows, columns, len(drawn) + 1))
    return figure


def _cut(arguments: argparse.Namespace) -> int:
    graph = _load(arguments)
    with _solve_options(arguments) as options:
        cut = cheeger_cut(graph, arguments.balance, **options)
    if arguments.out:
        arrays = {"mask": cut.mask, "value": cut.value}
        write_table(arguments.out, graph.nodes, {"side": cut.mask.astype(np.int64)}, arrays)
    if arguments.plot:
        _save(pictures.plot_cut(graph, cut).figure, arguments.plot)
    measure = "Conductance" if arguments.balance == "volume" else "Edge expansion"
    shown = ", ".join(map(str, cut.nodes[:8])) + ", ..." * (len(cut.nodes) > 8)
    lines = [f"{measure}: {cut.value:.8g} ({cut.status})"]
    if cut.bound is not None and cut.status != "optimal":
        lines.append(f"Lower bound: {_with_gap(cut.bound, cut.value)}")
    if cut.value == 0:
        flag = "--strong-component" if graph.directed else "--largest-component"
        lines.append(f"No edge leaves this set. To cut the largest connected piece, pass {flag}.")
    elif cut.status != "optimal":
        lines.append(cut.message)
    lines.append(f"Cut off {len(cut.nodes):,} of {len(graph.nodes):,} vertices: {shown}")
    record = {
        "balance": arguments.balance,
        "value": cut.value,
        "bound": cut.bound,
        "status": cut.status,
    }
    _report(arguments, graph, {**record, "nodes": cut.nodes}, lines)
    return _INTERRUPTED * ("interrupted" in cut.message)
