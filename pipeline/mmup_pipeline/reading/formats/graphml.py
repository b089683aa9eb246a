"""GraphML files, as one row to an edge.

NetworkX's reader would keep only a file's first graph, merge edges of one id, and lose their order,
by which an error names its row. So the edges are taken from the XML itself.
"""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import pyarrow as pa

from mmup_core.columnar.arrow import TEXT
from mmup_pipeline.files.paths import stem
from mmup_pipeline.reading import blocks
from mmup_pipeline.reading.blocks import NOTED, PASSED_OVER, Block, Finding, UnreadableError
from mmup_pipeline.reading.formats.decoding import first_bytes, limited_bytes
from mmup_pipeline.reading.formats.source import OpenFile, Source, empty_columns
from mmup_pipeline.reading.headers import key
from mmup_pipeline.reading.node_names import NODE_NAMES, NUMBERED_NODE

_AUTOMATIC_ID = re.compile(r"(.*::)?e?\d+")  # These start again in each file.
_GRAPH = "graph id"
_ENDS = ("source", "target")
_NAMING = ("name", "label", "nodename", "sharedname", "title", "id")
"""The attributes that may hold a node's name, from the likeliest."""
_LONE = "nodes that have no edge are not planned, and nothing connects them"
_NUMBERED = "graphs that have no id of their own are sites, numbered in the order of their file"
_TWICE = "an attribute is given twice with different values, and the last is read"
_ELSEWHERE = "a part of the graph that is in another file"
_TYPES = {"boolean": pa.bool_(), "int": pa.int64(), "long": pa.int64()}
_TYPES |= {"float": pa.float64(), "double": pa.float64()}


def is_graphml(file: OpenFile) -> bool:
    """Whether a file begins as GraphML does, in UTF-8 or UTF-16."""
    start = first_bytes(file.content).replace(b"\0", b"")
    return start.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<") and b"<graphml" in start


class GraphmlSource(Source):
    """The edges of all of a file's graphs, numbered from 1. Direction is ignored.

    The columns are `source`, `target`, the attributes of edges and of their graph, those of their
    nodes as `source_name` and the like, and `edge_id` where the edges' own ids are distinct and not
    just numbered. Without an `agent`, the file's stem is the agent, or the id of each graph if
    there are several.
    """

    def __init__(self, file: OpenFile) -> None:
        self._graphs = graphs = _Graphs(_parse(file.content))
        self._edges, wanted = graphs.edges, file.wanted
        found = list(dict.fromkeys([*_ENDS, *(name for edge in self._edges for name in edge)]))
        if "edge_id" not in wanted.candidates(found) and graphs.has_meaningful_ids():
            found.append("edge_id")
            for edge, name in zip(self._edges, graphs.ids, strict=True):
                edge["edge_id"] = name or ""
        super().__init__(file, sorted(found, key=graphs.node_columns.__contains__))
        if not wanted.is_side_file and all(self.theirs.get(end) == end for end in _ENDS):
            named = {column: f"{end}_name" for end, column in NODE_NAMES.items()}
            is_numbered = any(re.match(NUMBERED_NODE, edge["source"]) for edge in self._edges)
            self.theirs |= named if is_numbered or graphs.node_columns & {*named.values()} else {}
        cells = {ours: [e.get(name) for e in self._edges] for ours, name in self.theirs.items()}
        empty, notes = empty_columns(wanted, self.found) if self._edges else ([*wanted.types], [])
        cells |= {name: [None] * len(self._edges) for name in empty}
        graphs.findings += notes
        if "agent" in wanted.types and "agent" not in cells and "agent" not in wanted.renamed:
            cells["agent"] = self._sites(stem(file.path, has_sections=False))
        self._table = pa.table({name: pa.array(texts, TEXT) for name, texts in cells.items()})
        self.theirs = {name: name for name in cells} | self.theirs
        self.text_numbers = [name for name in wanted.numeric() if name in cells]

    def blocks(self) -> Iterator[Block]:
        yield Block(self._table, blocks.row_numbers(1, len(self._table)), self._graphs.findings)

    def whole_blocks(self) -> Iterator[Block]:
        """An attribute has its key's type, unless some value is not of that type."""
        columns = {}
        for name in self.found:
            columns[name] = pa.array([edge.get(name) or None for edge in self._edges], TEXT)
            if name in self._graphs.types and name not in _ENDS:
                with suppress(pa.ArrowInvalid):
                    columns[name] = columns[name].cast(self._graphs.types[name])
        if _GRAPH in columns and len(columns[_GRAPH].unique()) == 1:
            del columns[_GRAPH]
        if "id" in columns and "edge_id" in columns and columns["id"].equals(columns["edge_id"]):
            del columns["id"]
        if self._edges:
            yield Block(pa.table(columns), blocks.row_numbers(1, len(self._edges)))

    def _sites(self, file_name: str) -> list[str | None]:
        """The site of each edge, in a file that has no `agent`."""
        sizes = self._graphs.sizes
        if len(sizes) == 1:
            return [file_name] * len(self._edges)
        uses = Counter(name for name, _ in sizes)
        sites: list[str | None] = []
        for number, (name, size) in enumerate(sizes, 1):
            site = name if name and uses[name] == 1 else f"{name or file_name}-{number}"
            if site != name:
                self._graphs.findings.append(Finding(NOTED, _NUMBERED, name=site))
            sites += [site] * size
        return sites


class _Graphs:
    """What a file's graphs hold.

    Attributes:
        edges: Each edge's attributes. Its own come first, then the defaults of the keys for edges,
            then the attributes of the graphs round it from the innermost, then other defaults.
        ids: Each edge's id in the XML, or else its attribute `id`.
        sizes: The id of each outermost graph that has edges, and how many it has.
        node_columns: Those of the edges' attributes that come from their nodes.
        types: The attributes that are not text.
        findings: What the user should be told of the file.
    """

    def __init__(self, root: Element) -> None:
        self.edges: list[dict[str, str]] = []
        self.ids: list[str | None] = []
        self.sizes: list[tuple[str, int]] = []
        self.node_columns: set[str] = set()
        has_locator = root.find(".//{*}locator") is not None
        self.findings = [Finding(PASSED_OVER, _ELSEWHERE)] if has_locator else []
        self._keys = keys = root.findall("{*}key")
        # Cytoscape declares the keys of edges for nodes, so a key serves whatever uses it.
        self._names = {tag.get("id"): _name_of(tag) for tag in keys}
        self._names_by_kind = {(tag.get("for"), tag.get("id")): _name_of(tag) for tag in keys}
        self.types = _declared_types(keys)
        self._shared_defaults = self._defaults("edge", "graph", "all")
        self._edge_defaults = {name: text for name, text in self._defaults("edge").items() if text}
        self._node_defaults = self._defaults("node")
        for graph in root.iterfind("{*}graph"):
            self._read(graph)

    def has_meaningful_ids(self) -> bool:
        """Whether every edge has an id of its own, which no program has made by counting."""
        are_given = all(name is not None and not _AUTOMATIC_ID.fullmatch(name) for name in self.ids)
        return are_given and len(set(self.ids)) == len(self.ids)

    def _defaults(self, *owners: str) -> dict[str, str]:
        return {
            _name_of(tag): default.strip()
            for tag in self._keys
            if tag.get("for", "all") in owners
            and (default := tag.findtext("{*}default")) is not None
        }

    def _data(self, element: Element, kind: str) -> dict[str, str]:
        data: dict[str, str] = {}
        for item in element.iterfind("{*}data"):
            used = item.get("key")
            name = self._names_by_kind.get((kind, used), self._names.get(used, used or ""))
            if data.get(name) not in (None, "", text := (item.text or "").strip()):
                self.findings.append(Finding(NOTED, _TWICE, name=f"{name} of one {kind}"))
            data[name] = text
        return data

    def _read(self, outermost: Element) -> None:
        inherited = {outermost: self._shared_defaults}
        for graph in [outermost, *outermost.iterfind(".//{*}graph")]:
            shared = inherited.get(graph, self._shared_defaults) | self._data(graph, "graph")
            shared[_GRAPH] = outermost.get("id", "")
            members = [*graph.iterfind("{*}edge"), *graph.iterfind("*/{*}graph")]
            inherited |= dict.fromkeys(members, shared)
        nodes = {node.get("id"): node for node in outermost.iterfind(".//{*}node")}
        described = {name: self._node(node) for name, node in nodes.items()}
        edges = outermost.findall(".//{*}edge")
        attributes = [self._edge_defaults | self._data(edge, "edge") for edge in edges]
        has_own_ids = any("id" in data for data in attributes)
        for edge, data in zip(edges, attributes, strict=True):
            tag = {name: text for name, text in edge.items() if name != "id" or not has_own_ids}
            row = inherited.get(edge, inherited[outermost]) | data
            row |= {name: text for name, text in tag.items() if name not in data}
            for end in _ENDS:
                row[end] = edge.get(end, data.get(end, ""))
                if data.get(end, row[end]) != row[end]:  # Such as the source of the data.
                    row[f"input_{end}"] = data[end]
                for name, text in described.get(row[end], {}).items():
                    if (column := f"{end}_{name}") not in row:
                        row[column] = text
                        self.node_columns.add(column)
            self.edges.append(row)
            self.ids.append(edge.get("id", row.get("id")))
        if edges:
            self.sizes.append((outermost.get("id", ""), len(edges)))
        linked = {edge.get(end) for edge in edges for end in _ENDS}
        self.findings += [
            Finding(NOTED, _LONE, name=described[name].get("name", name or ""))
            for name, node in nodes.items()
            if name not in linked and node.find("{*}graph") is None
        ]

    def _node(self, node: Element) -> dict[str, str]:
        """A node's attributes, with the one that names it as `name`. yEd draws that as a label."""
        drawn = {"label": node.findtext("{*}data//{*}NodeLabel", "").strip()}
        given = drawn | self._node_defaults | self._data(node, "node")
        data = {name: text for name, text in given.items() if text}
        spelled = {key(name): name for name in data}
        if naming := next((spelled[name] for name in _NAMING if name in spelled), None):
            return {"name": data.pop(naming), **data}
        return data


class _BuilderWithoutEntities(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> None:
        reason = "it has a DOCTYPE, which could make it expand without limit; remove that line"
        raise UnreadableError(reason)


def _parse(file: pa.NativeFile) -> Element:
    parser = ElementTree.XMLParser(target=_BuilderWithoutEntities())
    # An unknown encoding is a `LookupError` or a `ValueError`.
    with blocks.damaged_if("GraphML file", ElementTree.ParseError, LookupError, ValueError):
        for piece in limited_bytes(file, "GraphML"):
            parser.feed(piece)
        root: Element = parser.close()
    if root.find(".//{*}hyperedge") is not None:
        raise UnreadableError("it has a hyperedge, but a link has two ends")
    return root


def _name_of(declared: Element) -> str:
    return declared.get("attr.name") or declared.get("id", "")


def _declared_types(keys: list[Element]) -> dict[str, pa.DataType]:
    """The attributes that are not text. NetworkX gives one a key for each type that it has."""
    declared: dict[str, set[pa.DataType]] = {}
    of_links = {_name_of(tag) for tag in keys if tag.get("for") != "node"}
    for tag in keys:
        names = [_name_of(tag)]
        if tag.get("for") == "node":
            names = [*(f"{end}_{names[0]}" for end in _ENDS), *set(names) - of_links]
        for name in names:
            declared.setdefault(name, set()).add(_TYPES.get(tag.get("attr.type", ""), TEXT))
    return {
        name: pa.float64() if len(kinds) > 1 else kinds.pop()
        for name, kinds in declared.items()
        if TEXT not in kinds
    }
