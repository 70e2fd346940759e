"""Formats beyond the first few, packings, named columns, limits, and what is refused by name."""

import bz2
import gzip
import lzma
import zipfile

import networkx as nx
import pytest

from fracopt_graph import GraphFileError, read_graph
from fracopt_graph.reading import text

PATH = {("1", "2"): 1, ("2", "3"): 1}


def read(tmp_path, name, content, **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_graph(tmp_path / name, **options)


def edges(graph):
    arcs = graph.weights.tocoo()
    pairs = (
        (str(graph.nodes[i]), str(graph.nodes[j])) for i, j in zip(arcs.row, arcs.col, strict=True)
    )
    return {
        pair: w
        for pair, w in zip(pairs, arcs.data, strict=True)
        if graph.directed or pair[0] <= pair[1]
    }


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("version", ["1.1draft", "1.2draft"])
def test_gexf_as_networkx_writes_it(tmp_path, kind, version):
    graph = kind(
        [("Ann", "Bo", {"weight": 2.5, "calls": 4}), ("Bo", "Cy", {"weight": 1, "calls": 9})]
    )
    nx.write_gexf(graph, tmp_path / "g", version=version)
    found = read_graph(tmp_path / "g")
    assert (edges(found), found.directed) == (
        {("Ann", "Bo"): 2.5, ("Bo", "Cy"): 1},
        kind is nx.DiGraph,
    )
    assert edges(read_graph(tmp_path / "g", weight="calls")) == {("Ann", "Bo"): 4, ("Bo", "Cy"): 9}


def test_an_adjacency_list_as_networkx_writes_it(tmp_path):
    graph = nx.gnm_random_graph(12, 14, seed=0)
    nx.write_adjlist(graph, tmp_path / "g.txt")
    assert (read_graph(tmp_path / "g.txt").weights.toarray() == nx.to_numpy_array(graph)).all()


@pytest.mark.parametrize(
    ("name", "content", "expected", "count"),
    [
        ("a.sif", "TP 53\tbinds\tb\tc\nlonely\n", {("TP 53", "b"): 1, ("TP 53", "c"): 1}, 4),
        ("a.txt", "1 pd 2\n3 pp 2\n", PATH, 3),
        ("a.clq", "c note\nc\np edge 4 2\ne 2 1\ne 2 3\n", PATH, 4),
        ("a.gr", "c road\np sp 3 2\na 2 1 7\na 2 3 5\n", {("2", "1"): 7, ("2", "3"): 5}, 3),
        ("pace.gr", "p tw 3 2\n1 2\n2 3\n", PATH, 3),
        ("G0", "5 2\n1 2 1\n3 2 4\n", {("1", "2"): 1, ("2", "3"): 4}, 5),
        (
            "a.txt",
            "21 20\n" + "".join(f"{v} 0\n" for v in range(1, 21)),
            {("0", str(v)): 1 for v in range(1, 21)},
            21,
        ),
        (
            "a.paj",
            '*Vector v\n*Vertices 1\n5\n*Network n\n*Vertices 2\n1 "x"\n2 "y"\n'
            "*Arcs\n2 1 3\n*Partition p\n*Vertices 2\n1\n1\n",
            {("y", "x"): 3},
            2,
        ),
        (
            "a.net",
            "*Vertices 3\n*Arcs\n2 3 1\n*Edges\n1 2 1\n2 1 4\n",
            {("1", "2"): 5, ("2", "1"): 5, ("2", "3"): 1},
            3,
        ),
        (
            "a.mtx",
            "%%MatrixMarket matrix coordinate real general\n% 3 3 1\n3 1 2\n",
            {("3", "1"): 2},
            3,
        ),
        (
            "a.txt",
            "% directed unweighted\n2 1\n3 1\n4 1\n",
            {(str(v), "1"): 1 for v in (2, 3, 4)},
            4,
        ),
        (
            "a.gml",
            "graph [ directed 1 node [ id 1 ] node [ id 2 ] "
            'edge [ source 2 target 1 directed "yes" ] ]',
            {("2", "1"): 1},
            2,
        ),
        (
            "a.csv",
            "user_id,item_id\n1,2\n2,2\n2,2\n",
            {("left 1", "right 2"): 1, ("left 2", "right 2"): 1},
            3,
        ),
    ],
)
def test_what_a_file_means(tmp_path, name, content, expected, count):
    graph = read(tmp_path, name, content)
    assert (edges(graph), len(graph.nodes)) == (expected, count)


def test_unlike_columns_of_ids_get_a_note(tmp_path):
    graph = read(tmp_path, "a.csv", "citing,cited\n1,2\n2,3\n2,3\n")
    assert edges(graph) == PATH and "not a bipartite" in " ".join(graph.notes)


def zipped(tmp_path, members):
    with zipfile.ZipFile(tmp_path / "packed", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return (tmp_path / "packed").read_bytes()


def test_packings_keep_the_inner_suffix(tmp_path):
    content = b"1 binds 2\n2 binds 3\n"
    members = {"data/": "", "data/a.sif": content, "__MACOSX/._a.sif": "x", "readme.html": "x"}
    for name, packed in {
        "a.sif.bz2": bz2.compress(content),
        "a.sif.xz": lzma.compress(content),
        "a.zip": zipped(tmp_path, members),
        "b.zip": zipped(tmp_path, {"a.sif.gz": gzip.compress(content)}),
    }.items():
        assert edges(read(tmp_path, name, packed)) == PATH
        with pytest.raises(GraphFileError, match="damaged or cut short"):
            read(tmp_path, name, packed[:-25])
    with pytest.raises(GraphFileError, match="2 files"):
        read(tmp_path, "c.zip", zipped(tmp_path, {"nodes.csv": "x", "edges.csv": "y"}))


@pytest.mark.parametrize("mark", ["", "#"])
def test_columns_by_name_or_number(tmp_path, mark):
    content = (
        f"{mark}taxon\tbait\tprey\tfusion\tcombined_score\n9\tb\ta\t0\t0.7\n9\tb\tc\t0.1\t0.9\n"
    )
    expected = {("a", "b"): 0.7, ("b", "c"): 0.9}
    assert (
        edges(read(tmp_path, "a", content, source="bait", target="Prey", weight="combined_score"))
        == expected
    )
    assert (
        edges(read(tmp_path, "a", content.partition("\n")[2], source=2, target=3, weight=5))
        == expected
    )
    with pytest.raises(GraphFileError, match="no column 'score'; the columns are 'taxon'"):
        read(tmp_path, "a", content, source="bait", target="prey", weight="score")
    with pytest.raises(GraphFileError, match="both source and target"):
        read(tmp_path, "a", content, source="bait")


@pytest.mark.parametrize(
    ("word", "content"),
    [
        ("XGMML", '<graph xmlns="http://www.cs.rpi.edu/XGMML"><node id="1"/></graph>'),
        ("XML of another", '<?xml version="1.0"?><gxl><graph><node id="a"/></graph></gxl>'),
        ("HTML", "<!DOCTYPE html>\n<html><body>404 Not Found</body></html>"),
        ("DOT", "/* a\nb */\ndigraph\n{\n1 -> 2\n}"),
        ("UCINET DL", "dl n = 3, format = edgelist1\ndata:\n1 2\n"),
        ("GDF", "nodedef>name VARCHAR\na\nedgedef>node1,node2\na,a\n"),
        ("TGF", "1 one\n2 two\n#\n1 2\n"),
        ("LGL", "# a\nb\nc\n# b\nc\n# c\nd\n# d\ne\n"),
        ("Git LFS", "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 12\n"),
        ("MATLAB", b"MATLAB 5.0 MAT-file\x00\x01\x02"),
        ("encoding=NAME", "Москва,Тверь\nТверь,Клин\n".encode("cp1251")),
        ("sizes", "3 4\n7 8\n8 7\n8 9\n9 8\n"),
    ],
)
def test_other_formats_are_named(tmp_path, word, content):
    with pytest.raises(GraphFileError, match=word):
        read(tmp_path, "file.txt", content)


@pytest.mark.parametrize(
    ("module", "limit", "content"),
    [
        (text, "MAX_BYTES", b"1 2\n" * 500),
        (text, "MAX_LINES", b"\n" * 2000),
        (text, "MAX_LINE_LENGTH", b"1 " * 999),
    ],
)
def test_limits_count_what_is_unpacked(tmp_path, monkeypatch, module, limit, content):
    monkeypatch.setattr(module, limit, 1000)
    for packed in (content, gzip.compress(content), zipped(tmp_path, {"a": content})):
        with pytest.raises(GraphFileError, match="limit of"):
            read(tmp_path, "a", packed)


def test_pajek_vertices_need_not_be_listed(tmp_path):
    graph = read(tmp_path, "a.net", "*Vertices 1000000\n*Edges\n1 1000000\n")
    assert (len(graph.nodes), edges(graph)) == (1_000_000, {("1", "1000000"): 1})


@pytest.mark.parametrize(
    ("name", "content", "weights"),
    [
        ("a.sif", "source\tinteraction\ttarget\n1\tpp\t2\n2\tpp\t3\n", (1, 1)),
        ("a.sif", "From Relation To Weight\n1 pp 2 0.5\n2 pp 3 7\n", (0.5, 7)),
        ("a.sif", "1\t2\t0.5\n2\t3\t7\n", (0.5, 7)),
        ("a.sif", "1 1 2\n2 -1 3\n", (1, 1)),
        ("r.txt", '"V1" "V2" "weight"\n"1" 2 3 7\n"2" 1 2 4\n', (4, 7)),
        ("g.txt", "# the sizes follow\n3 2\n1 2 4\n2 3 7\n", (4, 7)),
    ],
)
def test_content_outranks_appearance(tmp_path, name, content, weights):
    assert edges(read(tmp_path, name, content)) == dict(zip(PATH, weights, strict=True))


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("a -> b\nb -> c\n", {"weighted": False}, "notation"),
        ("0: 1 2\n1: 0 3\n2: 0 3\n3: 1 2\n", {}, "notation"),
        ("(0, 1)\n(1, 2)\n", {}, "notation"),
        ("c clauses\np cnf 3 2\n1 2 0\n2 3 0\n", {}, "SAT formula"),
        ("#a.py\n# GMT today\n# \n5 0\n0 1\n1 {}\n", {}, "multiline"),
        ("5 6\n1 2 1\n2 3 1\n3 5 1\n", {"weighted": False}, "claims 6"),
        ("a binds b\nb cuts c\n", {}, "source and target"),
        ("*Vertices 2\n*Arcs\n1 2 3\n", {"weight": "cap"}, "no columns"),
        ("graph [ node [ id 1 ] ]", {"source": 1, "target": 2}, "no columns"),
    ],
)
def test_what_would_give_another_graph_is_refused(tmp_path, content, options, cause):
    with pytest.raises(GraphFileError, match=cause):
        read(tmp_path, "file", content, **options)


def test_a_networkx_list_with_another_name_for_the_weight(tmp_path):
    nx.write_edgelist(
        nx.Graph([(1, 2, {"cap": 3, "weight": 9}), (2, 3, {"cap": 5})]), tmp_path / "g"
    )
    assert edges(read_graph(tmp_path / "g", weight="cap")) == {("1", "2"): 3, ("2", "3"): 5}
