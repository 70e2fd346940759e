"""Vertex labels and positions."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from fracopt_graph.reading.request import Request, pass_format, shown

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
_SHORT_INTEGERS = re.compile(r"(?:(?:0|[1-9][0-9]{0,17})(?: |\Z))++")
_FLOAT_SPELLING = re.compile(r"-?(0|[1-9][0-9]{0,99})(\.0+|(\.[0-9]+)?[eE]\+[0-9]{2})")
_SYNTAX = re.compile(r"<?[-=]+>|--|[:=→]|.+:|[(\[{]+[^)\]}]*")


def as_labels(names: Sequence[str]) -> list[Hashable]:
    """Integers if every name is one in its plain spelling, and otherwise the names."""
    if all(map(_PLAIN_INTEGER.fullmatch, names)):
        return list(map(int, names))
    return [tidy(name) for name in names]


def tidy(name: str) -> str:
    """Give one spelling to names that look the same."""
    return unicodedata.normalize("NFC", name).replace("\u00a0", " ")


def check_not_syntax(request: Request, cells: list[str], lines: Sequence[int]) -> None:
    """A column of arrows, colons or halves of brackets belongs to some other notation."""
    if request.format is None and cells and all(map(_SYNTAX.fullmatch, cells)):
        raise request.error(
            f"{shown(cells[0])} looks like part of a notation; write each edge as two names on a "
            f"line, or {pass_format('edgelist')} if it is a name",
            lines[0],
        )


def number_vertices(request: Request, ends: list[str]) -> tuple[list[Hashable], np.ndarray]:
    """The distinct labels, and the vertex of each end. Integers are sorted, names are not."""
    joined = " ".join(ends)
    if joined.count(" ") == len(ends) - 1 and _SHORT_INTEGERS.fullmatch(joined):
        # The usual case in large files, and three times as fast as a dictionary.
        ids, vertices = np.unique(np.fromstring(joined, np.int64, sep=" "), return_inverse=True)
        return ids.tolist(), vertices
    first_seen: dict[str, int] = {}
    name_of_end = np.array([first_seen.setdefault(end, len(first_seen)) for end in ends], int)
    names = list(first_seen)
    labels = as_labels(names)
    if labels and isinstance(labels[0], str) and all(map(_is_whole, names)):
        request.notes.append("Read ids such as 1.0 as integers.")
        labels = [int(Decimal(name)) for name in names]
    nodes: list[Any] = list(dict.fromkeys(labels))
    if nodes and isinstance(nodes[0], int):
        nodes.sort()
    else:
        _note_likely_slips(request, nodes)
    vertex_of = {label: vertex for vertex, label in enumerate(nodes)}
    return nodes, np.array([vertex_of[label] for label in labels], int)[name_of_end]


def labels_or_ids(request: Request, names: Sequence[str], ids: Sequence[str]) -> list[Hashable]:
    """Label vertices by name, or by id where the name is empty, unless two would be confused."""
    labels = as_labels([name or vertex_id for name, vertex_id in zip(names, ids, strict=True)])
    if len(set(labels)) == len(labels):
        return labels
    request.notes.append("Some vertices share a label, so all are labelled by their ids.")
    return as_labels(ids)


def as_coordinates(request: Request, positions: Sequence[Sequence[str]]) -> np.ndarray | None:
    """The positions as an array, without a constant third axis."""
    if not any(positions):
        return None
    axes = min(3, *map(len, positions))
    try:
        points = np.array([[x.replace(",", ".") for x in p[:axes]] for p in positions], float)
    except ValueError:
        axes = 0
    if axes < 2 or not np.isfinite(points).all():
        request.notes.append("Ignored the positions, since some vertices lack one.")
        return None
    varies = np.ptp(points, axis=0) > 0
    if not varies.any():
        return None
    return points if varies[-1] else points[:, :2]


def _note_likely_slips(request: Request, names: list[str]) -> None:
    words = [name for name in names if not name.isdecimal()]
    if 0 < 2 * len(words) < len(names):
        request.notes.append(f"Most ids are integers, but {shown(words[0])} is not.")
    spelling: dict[str, str] = {}
    for name in words:
        if (other := spelling.setdefault(name.casefold(), name)) != name:
            request.notes.append(f"Kept names such as {shown(other)} and {shown(name)} apart.")
            return


def _is_whole(name: str) -> bool:
    if _FLOAT_SPELLING.fullmatch(name):
        return float(name).is_integer()
    return bool(_PLAIN_INTEGER.fullmatch(name))
