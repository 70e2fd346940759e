"""pandas tables: adjacency matrices with labels, and edge lists."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from fracopt_graph.reading.columns import named_ends
from fracopt_graph.reading.edges import Edges, build_graph
from fracopt_graph.reading.request import GraphFileError, Request
from fracopt_graph.reading.weights import WEIGHT_NAMES


def from_frame(frame: Any) -> tuple[Any, Sequence[Hashable]]:
    """The weights and the labels."""
    rows, columns = frame.shape
    if columns == rows + 1 and _are_same(frame.iloc[:, 0], frame.columns[1:]):
        frame, columns = frame.set_index(frame.columns[0]), rows
    names = [str(name) for name in frame.columns]
    is_labelled, ends = _are_same(frame.index, frame.columns), named_ends(tuple(names))
    is_numeric = all(kind.kind in "biuf" for kind in frame.dtypes)
    if is_labelled or (rows == columns and is_numeric and ends is None):
        has_own_index = frame.index.tolist() != list(range(rows))
        order = [names.index(str(label)) for label in frame.index] if is_labelled else slice(None)
        nodes = frame.index if is_labelled or has_own_index else frame.columns
        matrix = frame.iloc[:, order].to_numpy()
        return matrix.astype(
            float
        ) if is_numeric and matrix.dtype == object else matrix, nodes.tolist()
    if ends is None and not 2 <= columns <= 3:
        raise ValueError(
            f"A table of {rows} rows and {columns} columns is no square matrix. If its rows are "
            "edges, name two columns source and target."
        )
    return _edge_list(frame, names, ends or (0, 1))


def _are_same(rows: Any, columns: Any) -> bool:
    """As text, since a CSV file gives numbered columns as strings."""
    return len(rows) == len(set(map(str, rows))) and sorted(map(str, rows)) == sorted(
        map(str, columns)
    )


def _edge_list(
    frame: Any, names: list[str], ends: tuple[int, int]
) -> tuple[sp.csr_array, Sequence[Hashable]]:
    """By the rules of an edge list in a file."""
    others = [place for place in range(len(names)) if place not in ends]
    numeric = [place for place in others if frame.dtypes.iloc[place].kind in "iuf"]
    chosen = [place for place in others if names[place].lower() in WEIGHT_NAMES][:1] or numeric
    if len(chosen) > 1:
        shown = " or ".join(repr(names[place]) for place in chosen[:3])
        raise ValueError(
            f"The weight could be {shown}. Name one column weight, or drop the others."
        )
    used = frame.iloc[:, [*ends, *chosen]]
    if (gaps := used.isna().any(axis=1)).any():
        raise ValueError(f"The row {gaps.idxmax()!r} of the edge list lacks an end or its weight.")
    labels = [
        end
        for pair in zip(*(used.iloc[:, end].tolist() for end in (0, 1)), strict=True)
        for end in pair
    ]
    nodes = list(dict.fromkeys(labels))
    if all(isinstance(node, int) for node in nodes):
        nodes.sort()
    vertex_of = {node: vertex for vertex, node in enumerate(nodes)}
    vertices = np.array([vertex_of[label] for label in labels], int)
    weights = used.iloc[:, 2].to_numpy(float) if chosen else None
    edges = Edges(nodes, vertices[::2], vertices[1::2], weights, range(1, len(frame) + 1))
    try:
        return build_graph(Request("The edge list"), edges).weights, nodes
    except GraphFileError as error:  # its advice is about the options for files
        raise ValueError(
            f"{str(error).partition('; pass')[0].rstrip('.')}. A table is read as undirected, with "
            "weights that are not negative; for arcs, use networkx.from_pandas_edgelist."
        ) from None
