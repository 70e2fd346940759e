"""Formats of plain rows: DIMACS, a list under a size line, SIF and adjacency lists."""

import re
from collections.abc import Iterable

import numpy as np

from fracopt_graph.reading.edges import Edges
from fracopt_graph.reading.labels import check_not_syntax, number_vertices
from fracopt_graph.reading.request import Request, counted, shown
from fracopt_graph.reading.text import content_lines, is_count, size_line
from fracopt_graph.reading.weights import is_number, parse_weights

Entries = list[tuple[int, str]]

_KIND_TITLE = re.compile(r"(interaction|relation(ship)?|edge|link)(.?type)?|type", re.IGNORECASE)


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
        kind, rest = (content[0], content[1:].strip()) if content[0] in kinds else ("e", content)
        kinds[kind].append((line, rest or "?"))
    line, problem = kinds["p"][0] if kinds["p"] else (1, "")
    sizes = [int(cell) for cell in problem.split()[-2:] if is_count(cell)]
    if len(sizes) != 2 or (kinds["a"] and kinds["e"]):
        raise request.error("DIMACS has a line 'p kind vertices edges', then edges or arcs", line)
    (size, count), entries = sizes, kinds["a"] or kinds["e"]
    request.check_vertex_count(size, line)
    check_count(request, entries, (count, count // 2, 2 * count), line)  # some count both ways
    edges = numbered_edges(request, entries, size)
    edges.directed = bool(kinds["a"])
    return edges


def is_sif(lines: list[str]) -> bool:
    """Files with that suffix also come as tables, with a header or with weights."""
    rows = [text.split("\t" if "\t" in text else None) for _, text in content_lines(lines)]
    tails, kinds = {row[0] for row in rows}, [row[1] for row in rows if len(row) > 2]
    has_header = len(kinds) > 1 and _KIND_TITLE.fullmatch(kinds[0]) and kinds[0] != kinds[1]
    lasts = [row[-1] for row in rows if len(row) > 2]
    has_weights = all(map(is_number, lasts)) and not all(map(is_count, [*tails, *lasts]))
    return not has_header and not (lasts and has_weights)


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
    check_not_syntax(request, ends[:200:2], numbers)
    nodes, vertices = number_vertices(request, ends + alone)
    return Edges(nodes, vertices[: len(ends) : 2], vertices[1 : len(ends) : 2], None, numbers)
