"""Formats of plain rows: DIMACS, a list under a size line, SIF and adjacency lists."""

from collections.abc import Iterable

import numpy as np

from fracopt_graph.reading.edges import Edges
from fracopt_graph.reading.labels import number_vertices
from fracopt_graph.reading.request import Request, counted, shown
from fracopt_graph.reading.text import content_lines, is_count, size_line
from fracopt_graph.reading.weights import parse_weights

Entries = list[tuple[int, str]]


def numbered_edges(
    request: Request, entries: Entries, size: int, valued: bool = False, first: int = 1
) -> Edges:
    """From lines of two vertex numbers and perhaps a value."""
    valued = valued or any(len(content.split()) > 2 for _, content in entries[:1])
    tails, heads, cells, lines = [], [], [], []
    for line, content in entries:
        row = content.split()
        tail = int(row[0]) - first if is_count(row[0]) else -1
        head = int(row[1]) - first if len(row) > 1 and is_count(row[1]) else -1
        if not (0 <= tail < size and 0 <= head < size):
            request.reject(
                line,
                f"{shown(content)} is not a row and column from {first} to {size + first - 1:,}",
            )
        elif request.wants_weights and len(row) > 2 + valued:
            cause = f"the entry has {counted(len(row), 'number')}, not {2 + valued}"
            request.reject(line, cause, weight_only=True)
        else:
            tails.append(tail)
            heads.append(head)
            cells.append(row[2] if len(row) > 2 else "")
            lines.append(line)
    weights = parse_weights(request, cells, lines) if valued and request.wants_weights else None
    if weights is None and (zeros := sum(not cell.strip("+-0.eE") for cell in cells if cell)):
        request.notes.append(f"Counted {counted(zeros, 'stored zero')} as edges.")
    return Edges(
        list(range(first, size + first)), np.array(tails, int), np.array(heads, int), weights, lines
    )


def check_count(request: Request, entries: Entries, claims: Iterable[int], line: int) -> None:
    if len(entries) not in (claims := list(claims)):
        cause = f"the header claims {claims[0]:,} entries, but the file has {len(entries):,}"
        raise request.error(cause, entries[-1][0] if entries else line)


def read_sized(request: Request, lines: list[str]) -> Edges:
    header_line, sizes, titles = size_line(lines)
    if len(sizes) != 2:
        raise request.error("the line 'vertices edges' is missing", header_line)
    request.check_vertex_count(sizes[0], header_line)
    request.note_titles(titles)
    check_count(request, entries := list(content_lines(lines, header_line)), sizes[1:], header_line)
    has_zero = any("0" in content.split()[:2] for _, content in entries)
    return numbered_edges(request, entries, sizes[0], first=int(not has_zero))


def read_dimacs(request: Request, lines: list[str]) -> Edges:
    """Lines of e are edges, and lines of a are arcs, whose value is a length or a capacity."""
    kinds: dict[str, Entries] = {kind: [] for kind in "cpnvxdea"}
    for line, content in content_lines(lines):
        kinds.get(content[0], kinds["e"]).append(
            (line, content[content[0] in kinds :].strip() or "?")
        )
    line, (*_, size, count) = next(
        ((at, ["", *text.split()]) for at, text in kinds["p"]), (1, ["", ""])
    )
    if not (is_count(size) and is_count(count)) or (kinds["a"] and kinds["e"]):
        raise request.error("DIMACS has a line 'p kind vertices edges', then edges or arcs", line)
    request.check_vertex_count(int(size), line)
    check_count(
        request,
        entries := kinds["a"] or kinds["e"],
        (int(count), int(count) // 2, 2 * int(count)),
        line,
    )
    edges = numbered_edges(request, entries, int(size))
    edges.directed = bool(kinds["a"])
    return edges


def read_neighbours(request: Request, lines: list[str], skipped: int = 0) -> Edges:
    """Each line is a vertex, `skipped` cells such as SIF's kind of link, and its neighbours."""
    entries, ends, numbers, alone = list(content_lines(lines)), list[str](), [], []
    marks = "\t" if skipped else "\t;,"
    delimiter = next(
        (mark for mark in marks if any(mark in content for _, content in entries)), None
    )
    for line, content in entries:
        tail, *others = [
            cell.strip(' "') for cell in content.split(delimiter) if cell.strip(' "')
        ] or [""]
        if 0 < len(others) <= skipped:
            request.reject(line, "the link has no target")
        alone += [tail] * (bool(tail) and not others)
        ends += [end for head in others[skipped:] for end in (tail, head)]
        numbers += [line] * len(others[skipped:])
    nodes, vertices = number_vertices(request, ends + alone)
    return Edges(nodes, vertices[: len(ends) : 2], vertices[1 : len(ends) : 2], None, numbers)
