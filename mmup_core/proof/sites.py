"""Some whole sites as the proof holds them: their links, their terms, and the run's rows."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.jit import kernel
from mmup_core.proof.arrays import ABSENT, NO_BOUND, Floats, Ints, Mask, Records
from mmup_core.proof.matroids import Matroid, PlainSet
from mmup_core.proof.operation import UNUSABLE, group_assets, rename_ends, states
from mmup_core.proof.penalties import Penalties
from mmup_core.proof.tolerances import whole_units

INPUT, TERMS = "input", "terms"
"""The names, beside those of the run's tables, of the inventory and of the agents file."""
CLAIMS = ("agents", "plan", "curves", "basis")
"""The tables of a run whose rows belong to a site."""
SWITCHING = "switching"
"""One more such table, in a run that says which links are in service."""
NO_ROWS = pa.table({"agent": pa.array([], pa.string())})
PROMISED, DONE = "promised", "done"
"""In a run with locks, the columns of the input that say which links are locked in, or done."""
IN_SERVICE, SWITCHABLE = "in_service", "switchable"
"""In a run that says which links are in service, the columns that do."""
SOURCES = "sources"
"""The optional column that has 1 if a link's `source` is a source, plus 2 if its `target` is."""
ASSET, REGION = "asset", "region"
"""The optional columns of the input with a link's asset, and with its site's region."""

SITE_TERMS = {
    "matroid": pa.string(),
    "penalty": pa.string(),
    "weight": pa.float64(),
    "min_upgrades": pa.int64(),
    "max_upgrades": pa.int64(),
    "max_spend": pa.float64(),
}
"""The terms of a single site that the proof understands. `verify` refuses a run with any other."""

NAME = [("edge_id", "i4"), ("source", "i4"), ("target", "i4")]
"""The fields that name a link, as codes of their texts."""
LINK = np.dtype(
    [
        *[*NAME, (ASSET, "i4"), ("default", "f8"), ("upgraded", "f8"), ("price", "i8")],
        *[(PROMISED, "?"), ("state", "i1")],
    ]
)
"""A link. `upgraded` is infinite if it has no upgrade, and `price` is in whole units.

`asset` is the number within its site of the first row of its asset, or else its own. The rows of an
asset are parallel, and a plan may upgrade only one of them. `operation` describes the `state`.
"""

_LISTED = 20
_HELD_LINKS = 12_000_000
"""An `Inventory` keeps so many links in memory, at some 42 bytes each."""


class Batch(NamedTuple):
    """The links of some sites, for kernels. Site `i` has `links[offsets[i] : offsets[i + 1]]`.

    The sites use the arrays of a `Matroid` in turn, and each leaves them as it found them.
    """

    links: Records
    offsets: Ints
    parents: Ints
    sizes: Ints
    added: Ints
    plain: Ints


@kernel
def site_of(batch: Batch, site: int) -> Matroid:
    """One site of a batch."""
    links = batch.links[batch.offsets[site] : batch.offsets[site + 1]]
    return Matroid(links, batch.parents, batch.sizes, batch.added, batch.plain[site])


class Rows:
    """A table in order of site, and then of the column `by`.

    Attributes:
        site: The number of each row's site.
        offsets: Where each site's rows begin, and where the last site's end.
        sizes: How many rows each site has.
        strays: The names that are no site's. Their rows are left out.
    """

    def __init__(self, table: pa.Table, names: pa.Array, by: str | None = None) -> None:
        self.table, agents = table, _coded(table["agent"])
        numbers = pc.index_in(agents.dictionary, value_set=names).fill_null(ABSENT)
        places = agents.indices.fill_null(ABSENT).to_numpy()
        site = np.append(numbers.to_numpy(), np.int32(ABSENT)).take(places)
        strays = agents.take(np.flatnonzero(site < 0)).cast(pa.string())
        self.strays = strays.fill_null("").unique().to_pylist()
        keys = [self.floats(by), site] if by else [site]
        onward = np.diff(site)
        is_in_order = (onward > 0) | (onward == 0) & (keys[0][1:] >= keys[0][:-1])
        if self.strays or not is_in_order.all():
            order = np.lexsort(keys)[np.count_nonzero(site < 0) :]
            self.table, site = table.take(order), site[order]
        self.site, self.offsets = site, site.searchsorted(np.arange(len(names) + 1, dtype=np.int32))
        self.sizes = np.diff(self.offsets)

    @cached_property
    def place(self) -> Ints:
        """Each row's place among those of its site, from 0."""
        return np.asarray(np.arange(len(self.site)) - self.offsets[:-1].repeat(self.sizes))

    def has(self, name: str) -> bool:
        """Whether the table has a column."""
        return name in self.table.schema.names

    def flags(self, name: str) -> Mask:
        """Which cells of a column are true. None is if the table lacks it."""
        if not self.has(name):
            return np.zeros(len(self.site), np.bool_)
        return np.asarray(self.table[name].fill_null(False))

    def column(self, name: str, kind: pa.DataType) -> pa.ChunkedArray:
        """A column, which is all null if the table lacks it."""
        if self.has(name):
            return self.table[name]
        return pa.chunked_array([pa.nulls(len(self.table), kind)])

    def floats(self, name: str) -> Floats:
        """A column with NaN for null. A NaN or an infinity in the table is -inf, and never true."""
        column = self.column(name, pa.float64()).cast(pa.float64(), safe=False)
        cells: Floats = column.to_numpy()
        if np.count_nonzero(is_odd := ~np.isfinite(cells)) == column.null_count:
            return cells
        return np.where(is_odd & column.is_valid().to_numpy(), -math.inf, cells)

    def first_text(self, name: str) -> pa.Array:
        """Each site's first cell that is not null in a column of text, if it has one."""
        if not self.has(name):
            return pa.nulls(len(self.sizes), pa.large_string())
        filled = np.append(np.flatnonzero(self.table[name].is_valid()), len(self.site))
        first = filled[filled.searchsorted(self.offsets[:-1])]
        cells = self.table[name].take(pa.array(first, mask=first >= self.offsets[1:]))
        return cells.cast(pa.large_string()).combine_chunks()

    def row(self, number: int | np.intp) -> dict[str, Any]:
        """One row, for a message."""
        return dict(self.table.slice(number, 1).to_pylist()[0])

    def sums(self, values: Any) -> Any:
        """Each site's sum of a whole number for each row. Wrapping round cannot change it."""
        return np.diff(np.append(0, np.cumsum(values, dtype=np.int64))[self.offsets])


class Sites:
    """Whole sites, in order of name, with the terms that were asked for each.

    Args:
        tables: Their rows of `INPUT`, `TERMS`, `SWITCHING` and each of `CLAIMS`. In the input,
            `done` and `out` locks have been carried out.
        defaults: The terms of a site that has none of its own.
        regions: The names of the regions that have limits.

    Attributes:
        fewest: Each site's `min_upgrades`. Likewise `most`, and `cap` for `max_spend` in units.
        region: The place of its region among `regions`, or `ABSENT`.
        promises: How many of its links are locked in.
        has_sources: Which sites have sources. In `batch`, those are all the node `supply`.
        written: The links, with their ends as the input has them.
        batch: The links for kernels, with their ends renamed as `operation` describes.
        extra_nodes: How many more nodes each site has there. It may be below 0.
    """

    def __init__(
        self, tables: Mapping[str, pa.Table], defaults: Mapping[str, Any], regions: pa.Array
    ) -> None:
        tables = {name: tables.get(name, NO_ROWS) for name in (INPUT, TERMS, SWITCHING, *CLAIMS)}
        agents = _coded(tables[INPUT]["agent"])
        self.names = agents.dictionary.take(agents.indices.unique()).sort()
        self.has_prices = "price" in tables[INPUT].schema.names
        by = {"plan": "step", "curves": "spend" if self.has_prices else "upgrades"}
        self.rows = {name: Rows(rows, self.names, by.get(name)) for name, rows in tables.items()}
        self.terms = self._terms(self.rows[TERMS], defaults)
        self.fewest = self.terms["min_upgrades"].to_numpy()
        self.most = self.terms["max_upgrades"].fill_null(NO_BOUND).to_numpy()
        caps = self.terms["max_spend"].to_numpy()
        self.cap = np.where(np.isnan(caps), NO_BOUND, whole_units(caps))
        self.is_graph = pc.equal(self.terms["matroid"], "graphic").to_numpy()
        self.region = pc.index_in(self.terms[REGION], regions).fill_null(ABSENT).to_numpy()
        texts = _coded(self.terms["penalty"])
        self.penalties = Penalties(
            texts.dictionary.to_pylist(), texts.indices.to_numpy(), self.terms["weight"].to_numpy()
        )
        self._codes, self.supply = self._name_codes()
        self.plain_sets = {
            site: PlainSet(self.terms["matroid"][site].as_py(), self._links_of(site).to_pydict())
            for site in np.flatnonzero(~self.is_graph).tolist()
        }
        rows = self.rows[INPUT]
        self.written, is_operated = self._links(), rows.has(SOURCES) or rows.has(IN_SERVICE)
        self.batch = batch = self._batch(self.written.copy() if is_operated else self.written)
        self.has_sources = np.zeros(len(self), np.bool_)
        self.extra_nodes = np.zeros(len(self), np.int64)
        if is_operated:
            are_sources = np.array(rows.column(SOURCES, pa.int8()).fill_null(0))
            graph = Matroid(batch.links, batch.parents, batch.sizes, batch.added, 0)
            self.has_sources = rows.sums(are_sources) > 0
            self.extra_nodes = rename_ends(graph, rows.offsets, are_sources, self.supply)
        self.promises = np.bincount(rows.site[rows.flags(PROMISED)], minlength=len(self))

    def __len__(self) -> int:
        return len(self.names)

    def named(self, table: str, kind: np.dtype[Any]) -> Records:
        """Records for the rows of a table, in which only the names of links are filled in."""
        records = np.zeros(len(self.rows[table].site), kind)
        for (name, column), codes in self._codes.items():
            if name == table and column in records.dtype.fields:
                records[column] = codes
        return records

    def label(self, site: int, *links: int) -> str:
        """Some of a site's links, for a message."""
        rows = self._links_of(site).take(np.array(links, np.int64)).to_pylist()
        unnamed = {} if self.is_graph[site] else {"source": None, "target": None}
        labels = sorted(row_label(row | unnamed) for row in rows)
        rest = f" and {len(labels) - _LISTED:,} more" if len(labels) > _LISTED else ""
        return ", ".join(labels[:_LISTED]) + rest or "nothing"

    def _links_of(self, site: int) -> pa.Table:
        rows = self.rows[INPUT]
        return rows.table.slice(rows.offsets[site], rows.sizes[site])

    def _terms(self, listed: Rows, defaults: Mapping[str, Any]) -> pa.Table:
        """Each site's row of the agents file, with the defaults for its empty cells."""
        row = pa.array(listed.offsets[:-1], mask=listed.sizes == 0)
        columns = {name: listed.column(name, kind).cast(kind) for name, kind in SITE_TERMS.items()}
        terms = {n: c.take(row).fill_null(defaults.get(n)) for n, c in columns.items()}
        regions = [rows.first_text(REGION) for rows in (listed, self.rows[INPUT])]
        return pa.table(terms | {REGION: pc.coalesce(*regions)})

    def _name_codes(self) -> tuple[dict[tuple[str, str], Ints], int]:
        """A code for each cell that names a link, by table and column, and the number of nodes."""
        places = [(INPUT, ""), ("basis", ""), (SWITCHING, ""), ("plan", ""), ("plan", "replaces_")]
        codes = {}
        for parts in ["edge_id"], ["source", "target"]:
            keys = [(table, prefix + part) for table, prefix in places for part in parts]
            columns = [self.rows[table].column(name, pa.string()) for table, name in keys]
            shared, count = _shared_codes(columns)
            for key, column in zip(keys, shared, strict=True):
                codes[key] = column
                if "source" in parts and not self.is_graph.all():
                    codes[key] = np.where(self.is_graph[self.rows[key[0]].site], codes[key], ABSENT)
        return codes, count

    def _links(self) -> Records:
        """The `LINK`s, with their ends as they are written."""
        rows, links = self.rows[INPUT], self.named(INPUT, LINK)
        links["default"] = rows.column("default_cost", pa.float64()).to_numpy()
        links["upgraded"] = rows.column("upgraded_cost", pa.float64()).fill_null(math.inf)
        links[ASSET] = rows.place
        if rows.has(PROMISED):
            links[PROMISED] = rows.flags(PROMISED)
        if rows.has(IN_SERVICE):
            links["state"] = states(links, rows.flags(IN_SERVICE), rows.flags(SWITCHABLE))
        if rows.has(ASSET):
            (codes,), count = _shared_codes([rows.table[ASSET]])
            group_assets(links, rows.offsets, codes, count, links[PROMISED] | rows.flags(DONE))
        if rows.has(IN_SERVICE) or rows.has(ASSET):
            unusable = np.flatnonzero(links["state"] == UNUSABLE)
            links["default"][unusable] = links["upgraded"][unusable] = math.inf
        if self.has_prices:
            links["price"] = whole_units(rows.floats("price")) * (links["upgraded"] < math.inf)
        return links

    def _batch(self, links: Records) -> Batch:
        """There is room for a new node at each link, and for joining both its ends to `supply`."""
        rows, largest = self.rows[INPUT], self.rows[INPUT].sizes.max(initial=0)
        nodes = self.supply + 1 + largest
        parents, sizes = np.arange(nodes, dtype=np.uint32), np.ones(nodes, np.uint32)
        plain = np.zeros(len(self), np.int64)
        plain[list(self.plain_sets)] = list(map(id, self.plain_sets.values()))
        added = np.zeros(2 * largest + 1, np.int64)
        return Batch(links, rows.offsets, parents, sizes, added, plain)


class Inventory:
    """All of a run's sites, numbered through some parts, which are read again as they are needed.

    Args:
        sizes: How many sites each part has.
        read: Gives one part.
    """

    def __init__(self, sizes: Sequence[int], read: Callable[[int], Sites]) -> None:
        self._firsts, self._read = np.cumsum([0, *sizes]), lru_cache(maxsize=1)(read)
        self._held: dict[int, tuple[Batch, object]] = {}
        self._room = _HELD_LINKS

    def locate(self, site: int) -> tuple[Sites, int]:
        """The part that has a site, and its number there."""
        part = int(np.searchsorted(self._firsts, site, "right")) - 1
        return self._read(part), int(site - self._firsts[part])

    def batches(
        self, sites: Ints, on_reading: Callable[[int], None]
    ) -> Iterator[tuple[Batch, Ints, Ints]]:
        """The batches that have some sites, each with those sites and their numbers within it.

        `on_reading` is told the number of links of each batch that has to be read.
        """
        ends = np.searchsorted(sites, self._firsts)
        for part in np.flatnonzero(np.diff(ends)).tolist():
            if not (held := self._held.get(part)):
                held = self._read(part).batch, self._read(part).plain_sets
                on_reading(len(held[0].links))
                if self._room >= len(held[0].links):
                    self._held[part], self._room = held, self._room - len(held[0].links)
            wanted = sites[ends[part] : ends[part + 1]]
            yield held[0], wanted, wanted - self._firsts[part]


def row_label(row: Mapping[str, Any], prefix: str = "") -> str:
    """The link that a row names, for a message."""
    edge_id, source, target = (row.get(prefix + name) for name, _ in NAME)
    if source is None and target is None:
        return "itself" if edge_id is None else repr(edge_id)
    return f"{source} - {target}" + ("" if edge_id is None else f" [{edge_id}]")


def _shared_codes(columns: Sequence[pa.ChunkedArray]) -> tuple[list[Ints], int]:
    """Text columns as codes that are equal just where the texts are, and the number of codes.

    Each text is hashed once, and of a column that is coded already, only its dictionary.
    """
    arrays = [_coded(c) if pa.types.is_dictionary(c.type) else c for c in columns]
    texts = [getattr(array, "dictionary", array).cast(pa.large_string()) for array in arrays]
    chunks = [chunk for text in texts for chunk in getattr(text, "chunks", [text])]
    coded = pa.chunked_array(chunks, pa.large_string()).dictionary_encode().combine_chunks()
    ends = np.cumsum(list(map(len, texts)))[:-1]
    codes = np.split(coded.indices.fill_null(ABSENT).to_numpy(), ends)
    for i, array in enumerate(arrays):
        if pa.types.is_dictionary(array.type):
            places = array.indices.fill_null(ABSENT).to_numpy()
            codes[i] = np.append(codes[i], np.int32(ABSENT)).take(places)
    return codes, len(coded.dictionary)


def _coded(column: pa.ChunkedArray) -> pa.DictionaryArray:
    """A text column as one array of codes, with a dictionary of distinct texts."""
    if not pa.types.is_dictionary(column.type):
        column = column.cast(pa.large_string()).dictionary_encode()
    return column.cast(pa.dictionary(pa.int32(), pa.large_string())).combine_chunks()
