"""Nodes and edges with named attributes, as GML and GraphML have them."""

from dataclasses import dataclass, field

import numpy as np

from fracopt_graph.reading.edges import Edges
from fracopt_graph.reading.labels import as_coordinates, labels_or_ids
from fracopt_graph.reading.request import Request, shown
from fracopt_graph.reading.weights import WEIGHT_NAMES, parse_weights

_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_NOT_DATA = {"source", "target", "id", "key", "directed"}


@dataclass(slots=True)
class Record:
    """A node or an edge. The names of its attributes are in lower case."""

    line: int
    values: dict[str, str] = field(default_factory=dict)


def edges_from_records(
    request: Request, nodes: list[Record], links: list[Record], names: list[str], directed: bool
) -> Edges:
    vertex_of: dict[str, int] = {}
    for vertex, node in enumerate(nodes):
        if "id" not in node.values:
            raise request.error("the node has no id", node.line)
        if vertex_of.setdefault(node.values["id"], vertex) != vertex:
            raise request.error(f"the id {shown(node.values['id'])} is used twice", node.line)
    links = [link for link in links if _has_known_ends(request, link, vertex_of)]
    tails = np.array([vertex_of[link.values["source"]] for link in links], int)
    heads = np.array([vertex_of[link.values["target"]] for link in links], int)
    flags = (link.values.get("directed", "").lower() for link in links)
    arcs = np.array([_FLAGS.get(flag, directed) for flag in flags], bool)
    positions = [[node.values[axis] for axis in "xyz" if axis in node.values] for node in nodes]
    return Edges(
        labels_or_ids(request, names, list(vertex_of)),
        tails,
        heads,
        _weights(request, links) if request.wants_weights else None,
        [link.line for link in links],
        directed=directed or bool(arcs.any()),
        two_way=~arcs,
        coordinates=as_coordinates(request, positions),
    )


def _has_known_ends(request: Request, link: Record, vertex_of: dict[str, int]) -> bool:
    for end in ("source", "target"):
        if (node := link.values.get(end)) not in vertex_of:
            fault = "is missing" if node is None else f"{shown(node)} is not a node"
            request.reject(link.line, f"the edge's {end} {fault}")
            return False
    return True


def _weights(request: Request, links: list[Record]) -> np.ndarray | None:
    present = {name for link in links for name in link.values} - _NOT_DATA
    names = WEIGHT_NAMES if request.weight is None else [str(request.weight).lower()]
    name = next((name for name in names if name in present), None)
    if name is None and request.weight is not None:
        raise request.error(f"no edge has the attribute {shown(request.weight)}")
    if ignored := sorted(present - {name}):
        request.notes.append(f"Ignored the edge attributes {', '.join(map(shown, ignored))}.")
    if name is None:
        return None
    if name != "weight":
        request.notes.append(f"Took the weights from {name!r}.")
    if missing := sum(name not in link.values for link in links):
        request.notes.append(f"Gave the weight 1 to the edges without one: {missing:,}.")
    cells = [link.values.get(name, "1") for link in links]
    return parse_weights(request, cells, [link.line for link in links])
