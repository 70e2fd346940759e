"""GraphML and GEXF. The readers in networkx give no line numbers and refuse mixed graphs."""

import re
from xml.parsers import expat

from fracopt_graph.reading.edges import Edges
from fracopt_graph.reading.records import Record, edges_from_records
from fracopt_graph.reading.request import Request

_GENERATED_ID = re.compile(r"n\d+(::n\d+)*")
_GEXF = {"node": ("label",), "edge": ("weight",)}
_STRUCTURE = {"node": ("id",), "edge": ("source", "target", "directed")}


def read_xml(request: Request, text: str, is_gexf: bool) -> Edges:
    document = _Document(request, text, is_gexf)
    if document.directed is None:
        raise request.error("there is no <graph> as in a GraphML or GEXF file", 1)
    nodes, links = document.records["node"], document.records["edge"]
    declared = {node.values.get("id") for node in nodes}
    ends = {link.values.get(end): link.line for link in links for end in ("source", "target")}
    if undeclared := [end for end in ends if end and end not in declared]:
        request.notes.append(f"Added the vertices that only edges name: {len(undeclared):,}.")
        nodes += [Record(ends[end], {"id": end}) for end in undeclared]
    # igraph and yEd number their nodes n0, n1 and keep the real names in an attribute.
    generated = is_gexf or all(_GENERATED_ID.fullmatch(node.values.get("id", "")) for node in nodes)
    names = [
        node.values.get("label" if is_gexf else "name", node.values.get("label", ""))
        if generated
        else ""
        for node in nodes
    ]
    edges = edges_from_records(request, nodes, links, names, document.directed)
    edges.parallel = is_gexf
    return edges


class _Document:
    """The nodes and edges of the text, gathered as the XML parser meets them."""

    def __init__(self, request: Request, text: str, is_gexf: bool) -> None:
        self._is_gexf = is_gexf
        self.directed: bool | None = None
        self.records: dict[str, list[Record]] = {"node": [], "edge": []}
        self._request = request
        self._key_names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._open: list[tuple[str, Record]] = []
        self._key = self._key_domain = ""
        self._text: list[str] = []
        # XML allows nothing before its declaration, but editors leave blank lines there.
        start = max(text.find("<"), 0)
        self._lines_above = text.count("\n", 0, start)
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.EntityDeclHandler = self._refuse_entity
        try:
            self._parser.Parse(text[start:], True)
        except expat.ExpatError as error:
            cause = f"the XML is malformed or cut short ({expat.ErrorString(error.code)})"
            raise request.error(cause, error.lineno + self._lines_above) from error

    @property
    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_above

    def _refuse_entity(self, *_: object) -> None:
        raise self._request.error("XML entity declarations are not supported", self._line)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag in self.records:
            given = {name: attributes[name] for name in _STRUCTURE[tag] if name in attributes}
            if self._is_gexf:
                given |= {name: attributes[name] for name in _GEXF[tag] if name in attributes}
                if attributes.get("type"):
                    given["directed"] = str(attributes["type"] == "directed")
            record = Record(self._line, self._defaults[tag] | given)
            self.records[tag].append(record)
            self._open.append((tag, record))
        elif tag == "data":
            key = attributes.get("key", "")
            self._key = self._key_names.get(key, key.lower())
        elif tag == "key":
            key = attributes.get("id", "")
            self._key = self._key_names[key] = attributes.get("attr.name", key).lower()
            self._key_domain = attributes.get("for", "all")
        elif tag == "attributes":
            self._key_domain = attributes.get("class", "")
        elif tag == "attribute":
            self._key = attributes.get("title", "").lower()
            self._key_names[f"{self._key_domain} {attributes.get('id')}"] = self._key
        elif tag == "attvalue" and self._open:
            kind, record = self._open[-1]
            key = attributes.get("for", attributes.get("id", ""))
            if (name := self._key_names.get(f"{kind} {key}", key)) not in _STRUCTURE[kind]:
                record.values[name] = attributes.get("value", "")
        elif tag in ("Geometry", "position") and self._open:
            self._open[-1][1].values.update({axis: attributes.get(axis, "") for axis in "xy"})
        elif tag == "graph" and not self._open:
            if self.directed is not None:
                raise self._request.error("the file holds more than one graph", self._line)
            default = attributes.get("edgedefault", attributes.get("defaultedgetype"))
            self.directed = default == "directed"
            if attributes.get("mode") == "dynamic":
                self._request.notes.append("Ignored time, and kept the last of values that change.")
        elif tag == "hyperedge":
            raise self._request.error("hyperedges are not supported", self._line)
        if tag in ("data", "default", "NodeLabel"):
            self._text.clear()

    def _end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag in self.records:
            self._open.pop()
        elif tag == "default":
            for kind, defaults in self._defaults.items():
                if self._key_domain in (kind, "all"):
                    defaults[self._key] = "".join(self._text).strip()
        elif tag in ("data", "NodeLabel") and self._open:
            kind, record = self._open[-1]
            name = self._key if tag == "data" else "label"
            if name not in _STRUCTURE[kind]:
                record.values[name] = "".join(self._text).strip()
