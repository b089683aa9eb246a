"""GraphML files, as one row to an edge.

NetworkX's reader would keep only a file's first graph, merge edges of one id, and lose their order,
by which an error names its row. So the edges are taken from the XML itself.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from xml.etree import ElementTree

import pyarrow as pa

from mmup_core.columnar.arrow import TEXT
from mmup_pipeline.reading.blocks import Block, UnreadableError, row_numbers
from mmup_pipeline.reading.cells.numbers import PLAIN
from mmup_pipeline.reading.formats.text.decoding import PIECE_BYTES, read_bytes
from mmup_pipeline.reading.headers import WantedColumns

_LARGEST_BYTES = 256 << 20  # All of the file is in memory, at about ten times its size.
_START_BYTES = 1 << 16
_AUTOMATIC_ID = re.compile(r"(.*::)?e?\d+")  # These start again in each file.
_GRAPH = "graph id"
_OWNERS = ("edge", "graph", "all")  # Of the attributes that an edge may have.
_TYPES = {
    "boolean": pa.bool_(),
    "int": pa.int64(),
    "long": pa.int64(),
    "float": pa.float64(),
    "double": pa.float64(),
}


def is_graphml(file: pa.NativeFile) -> bool:
    """Whether a file begins as GraphML does, in UTF-8 or UTF-16."""
    start = next(read_bytes(file, _START_BYTES), b"").replace(b"\0", b"")
    return start.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<") and b"<graphml" in start


class GraphmlSource:
    """The edges of all of a file's graphs, numbered from 1. Direction is ignored.

    The columns are `source`, `target`, the attributes of edges and of their graph, and `edge_id`
    where the edges' own ids are distinct and not just numbered. Without an `agent`, the file's stem
    is the agent, or the id of each graph if there are several.
    """

    usual_decimal: str | None = "."
    section = None
    style = PLAIN

    def __init__(self, file: pa.NativeFile, wanted: WantedColumns, stem: str) -> None:
        root = _parse(file)
        edges = list(_edges(root))
        self.found = list(dict.fromkeys(["source", "target", *(n for e in edges for n in e)]))
        ids = {edge.get("id") for edge in edges}
        if (
            "edge_id" not in wanted.candidates(self.found)
            and not any(name is None or _AUTOMATIC_ID.fullmatch(name) for name in ids)
            and len(ids) == len(edges)
        ):
            self.found.append("edge_id")
            edges = [edge | {"edge_id": edge["id"]} for edge in edges]
        self._edges, self._types = edges, _declared_types(root)
        cells = {
            ours: [edge.get(self.found[place]) for edge in edges]
            for ours, place in wanted.places(self.found).items()
        }
        if "agent" in wanted.types and "agent" not in cells and "agent" not in wanted.renamed:
            has_several = len({edge[_GRAPH] for edge in edges}) > 1
            cells["agent"] = [edge[_GRAPH] if has_several else stem for edge in edges]
        self._table = pa.table({name: pa.array(own, TEXT) for name, own in cells.items()})
        self.columns = list(cells)
        self.text_numbers = [name for name in wanted.numeric() if name in cells]

    def blocks(self, part: int = 0, parts: int = 1) -> Iterator[Block]:
        """All the rows, in the first part."""
        if not part and len(self._table):
            yield Block(self._table, row_numbers(1, len(self._table)))

    def whole_blocks(self) -> Iterator[Block]:
        """An attribute has its key's type, unless some value is not of that type."""
        columns = {}
        for name in self.found:
            columns[name] = pa.array([edge.get(name) or None for edge in self._edges], TEXT)
            if name in self._types and name not in ("source", "target"):
                with suppress(pa.ArrowInvalid):
                    columns[name] = columns[name].cast(self._types[name])
        if _GRAPH in columns and len(columns[_GRAPH].unique()) == 1:
            del columns[_GRAPH]
        if "id" in columns and "edge_id" in columns and columns["id"].equals(columns["edge_id"]):
            del columns["id"]
        if self._edges:
            yield Block(pa.table(columns), row_numbers(1, len(self._edges)))


class _BuilderWithoutEntities(ElementTree.TreeBuilder):
    def doctype(self, *_: object) -> None:
        raise UnreadableError(
            "it has a DOCTYPE, whose entities could make it any size; remove that"
        )


def _parse(file: pa.NativeFile) -> ElementTree.Element:
    parser, size = ElementTree.XMLParser(target=_BuilderWithoutEntities()), 0
    try:
        for piece in read_bytes(file, PIECE_BYTES):
            if (size := size + len(piece)) > _LARGEST_BYTES:
                raise UnreadableError(f"it is over GraphML's limit, {_LARGEST_BYTES:,} bytes")
            parser.feed(piece)
        root: ElementTree.Element = parser.close()
    except (ElementTree.ParseError, LookupError, ValueError) as error:  # Or an unknown encoding.
        raise UnreadableError(f"it is damaged GraphML: {error}") from None
    if root.find(".//{*}hyperedge") is not None:
        raise UnreadableError("it has a hyperedge, but a link has two ends")
    return root


def _declared_types(root: ElementTree.Element) -> dict[str, pa.DataType]:
    """The attributes that are not text. NetworkX gives one a key for each type that it has."""
    declared: dict[str, set[pa.DataType]] = {}
    for key in root.iterfind("{*}key"):
        if key.get("for", "all") in _OWNERS:
            kind = _TYPES.get(key.get("attr.type", ""), TEXT)
            declared.setdefault(key.get("attr.name") or key.get("id", ""), set()).add(kind)
    return {
        name: pa.float64() if len(kinds) > 1 else kinds.pop()
        for name, kinds in declared.items()
        if TEXT not in kinds
    }


def _edges(root: ElementTree.Element) -> Iterator[dict[str, str]]:
    """Each edge's attributes, over those of its graph, over the defaults of their keys."""
    names, defaults = {}, {}
    for key in root.iterfind("{*}key"):
        if key.get("for", "all") in _OWNERS:
            names[key.get("id")] = name = key.get("attr.name") or key.get("id", "")
            if (default := key.findtext("{*}default")) is not None:
                defaults[name] = default.strip()

    def data(element: ElementTree.Element) -> dict[str, str]:
        own = (item for item in element.iterfind("{*}data") if item.get("key") in names)
        return {names[item.get("key")]: (item.text or "").strip() for item in own}

    for graph in root.iterfind("{*}graph"):
        shared = defaults | data(graph) | {_GRAPH: graph.get("id", "")}
        for edge in graph.iterfind(".//{*}edge"):
            yield shared | data(edge) | edge.attrib
