"""Matrix Market. SciPy's reader needs the banner, and doubles a symmetric matrix stored in full."""

import re

import numpy as np

from fracopt_graph.reading.adjacency import has_weights
from fracopt_graph.reading.edges import Edges
from fracopt_graph.reading.numbered import check_count, numbered_edges
from fracopt_graph.reading.request import PASS_UNWEIGHTED, Request, shown
from fracopt_graph.reading.text import content_lines, is_count, size_line
from fracopt_graph.reading.weights import parse_numbers

BANNER = re.compile(r"^[ \t]*%+ ?MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)


def read_matrix_market(request: Request, lines: list[str]) -> Edges:
    header_line, sizes, titles = size_line(lines)
    above = lines[max(header_line - 2, 0)].lstrip("% ").split()  # some files comment out the sizes
    if (
        len(above) == 3
        and all(map(is_count, above))
        and above[0] == above[1]
        and int(above[2]) == len(list(content_lines(lines, header_line - 1)))
    ):
        header_line, sizes = header_line - 1, list(map(int, above))
    banner = BANNER.search("\n".join(lines[:header_line]))
    words = set(banner[1].lower().split()) if banner else set()
    dense = "array" in words
    request.check_vertex_count(max(sizes[:2], default=0), header_line)
    if len(sizes) != 3 - dense:
        expected = "rows columns" if dense else "rows columns entries"
        raise request.error(f"the Matrix Market line '{expected}' is missing", header_line)
    if sizes[0] != sizes[1]:
        cause = f"a {sizes[0]:,} by {sizes[1]:,} matrix is not square, so it is not a graph"
        raise request.error(cause, header_line)
    if words & {"complex", "skew-symmetric"} and request.wants_weights:
        cause = "complex or skew-symmetric values cannot be weights"
        raise request.error(f"{cause}; {PASS_UNWEIGHTED} to read the pattern", header_line)
    request.note_titles(titles)
    size = sizes[0]
    symmetric = bool(words & {"symmetric", "skew-symmetric", "hermitian"})
    entries = list(content_lines(lines, header_line))
    diagonal = -size if "skew-symmetric" in words else size
    expected_count = (size**2 + diagonal) // 2 if symmetric else size**2
    expected_count = expected_count if dense else sizes[2]
    check_count(request, entries, [expected_count], header_line)
    if dense:
        edges = _dense(request, entries, size, symmetric, skew=diagonal < 0)
    else:
        # Files labelled "pattern" sometimes carry values all the same.
        edges = numbered_edges(request, entries, size, valued=bool(words & {"real", "integer"}))
    if symmetric:
        edges.directed, edges.two_way = False, True
    elif banner:
        edges.is_matrix = True
    else:
        request.notes.append("There is no Matrix Market banner; read the entries as an edge list.")
    return edges


def _dense(
    request: Request, entries: list[tuple[int, str]], size: int, symmetric: bool, skew: bool
) -> Edges:
    lines = np.array([line for line, _ in entries], int)
    values = parse_numbers(request, [content for _, content in entries], lines.tolist())
    if (bad := np.flatnonzero(np.isnan(values))).size:
        line, content = entries[bad[0]]
        raise request.error(f"{shown(content)} is not a finite real number", line)
    # The values run down the columns, from the diagonal on if the matrix is symmetric.
    if symmetric:
        heads, tails = np.triu_indices(size, int(skew))
    else:
        heads, tails = np.divmod(np.arange(size**2), size)
    kept = values != 0
    weights = values[kept] if has_weights(request, values[kept]) else None
    return Edges(list(range(1, size + 1)), tails[kept], heads[kept], weights, lines[kept].tolist())
