"""The Arrow tables of some agents, as records that are grouped by agent."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.certificate.agent_claims import StatedTerms
from mmup_core.fast_proof import records
from mmup_core.fast_proof.agents import Grouped
from mmup_core.fast_proof.grouping import group_by_code
from mmup_core.fast_proof.records import INVALID, NULL, Indices, Mask, Rows

K = TypeVar("K", bound=Hashable)

INPUT, TERMS = "input", "terms"
"""The names, beside those of the output tables, of the inventory and the agents file."""

_RECORDS = {
    INPUT: records.LINK,
    TERMS: records.TERMS,
    "agents": records.AGENTS_ROW,
    "plan": records.PLAN_ROW,
    "curves": records.CURVES_ROW,
    "basis": records.BASIS_ROW,
}
_NODES = ("source", "target", "replaces_source", "replaces_target")
_IDS = ("edge_id", "replaces_edge_id")
_WORDS = ("matroid", "penalty")
_LARGEST_BOUND = 2**62


class CodedTables:
    """Tables by name, with all the rows of their agents, none of which has a null `agent`.

    Attributes:
        names: The agents. An agent's number is its place here.
        words: The kinds of matroid and the penalties, by code.
        node_count: How many codes of nodes there are.
        terms: Each agent's `TERMS`.
        candidates: The agents that the kernels can check. They are graphic, and in no table
            but the input, the agents file and the four of a plan.
    """

    def __init__(self, tables: Mapping[str, pa.Table], defaults: StatedTerms) -> None:
        self._tables = tables
        self._agents, self.names = _shared_codes({n: rows["agent"] for n, rows in tables.items()})
        node_codes, nodes = _shared_codes(self._columns(_NODES))
        id_codes, _ = _shared_codes(self._columns(_IDS))
        given = pa.array(["graphic", defaults.matroid, defaults.penalty], pa.string())
        word_codes, self.words = _shared_codes(self._columns(_WORDS) | {("", ""): given})
        self._codes, self.node_count = node_codes | id_codes | word_codes, len(nodes)

        graphic, matroid, penalty = word_codes["", ""]
        self.terms = np.zeros(len(self.names), records.TERMS)
        self.candidates: Mask = np.array(pc.not_equal(self.names, ""), np.bool_)
        least, most = defaults.min_upgrades, defaults.max_upgrades
        if _is_bound(least) and (most is None or _is_bound(most)):
            self.terms[:] = matroid, penalty, defaults.weight, least, NULL if most is None else most
            self._take_own_terms()
            self.candidates &= self.terms["matroid"] == graphic
        else:
            self.candidates[:] = False
        for name in tables.keys() - _RECORDS.keys():
            self.candidates[self._agents[name]] = False

    def grouped(self, table: str, kind: np.dtype[Any] | None = None) -> Grouped:
        """A table's records. Each agent's stay in the order that they have in the table."""
        kind = _RECORDS[table] if kind is None else kind
        agents = self._agents.get(table, np.zeros(0, np.int32))
        order, offsets = group_by_code(agents, len(self.names))
        rows = np.empty(len(order), kind)
        for name in (kind.names or ()) if len(rows) else ():
            rows[name] = self._cells(table, name, kind[name]).take(order)
        return rows, offsets

    def rows_of(self, wanted: Mask) -> dict[str, pa.Table]:
        """The tables, with only the rows of some agents."""
        masks = {name: wanted[agents] for name, agents in self._agents.items()}
        return {name: self._tables[name].filter(mask) for name, mask in masks.items() if mask.any()}

    def _columns(self, names: tuple[str, ...]) -> dict[tuple[str, str], pa.ChunkedArray]:
        return {
            (table, name): rows[name]
            for table, rows in self._tables.items()
            for name in names
            if table in _RECORDS and name in rows.schema.names
            if name in (_RECORDS[table].names or ())
        }

    def _take_own_terms(self) -> None:
        own, offsets = self.grouped(TERMS)
        sizes = np.diff(offsets)
        self.candidates &= sizes <= 1
        agents = np.repeat(np.arange(len(sizes)), sizes)
        for name in records.TERMS.names or ():
            cells = own[name]
            is_given = ~np.isnan(cells) if name == "weight" else cells != NULL
            self.terms[name][agents[is_given]] = cells[is_given]
            self.candidates[agents[is_given & (cells < 0)]] = False

    def _cells(self, table: str, name: str, kind: np.dtype[Any]) -> Rows:
        rows = self._tables[table]
        if (table, name) in self._codes:
            return self._codes[table, name]
        if name not in rows.schema.names:
            return np.full(len(rows), np.nan if kind.kind == "f" else NULL, kind)
        column = rows[name]
        if kind.kind == "f":
            cells = column.to_numpy()
            is_odd = np.isnan(cells) if table == INPUT else ~np.isfinite(cells)
            if np.count_nonzero(is_odd) == column.null_count:
                return cells
            return np.where(is_odd & column.is_valid().to_numpy(), -np.inf, cells)
        column = column.cast(pa.int64())
        return pc.if_else(pc.less(column, 0), INVALID, column).fill_null(NULL).to_numpy()


def _is_bound(number: object) -> bool:
    return type(number) is int and 0 <= number < _LARGEST_BOUND


def _shared_codes(columns: Mapping[K, Any]) -> tuple[dict[K, Indices], pa.Array]:
    """Text columns as codes, which are equal just where the texts are, and the text of each."""
    arrays = {key: _one_array(column) for key, column in columns.items()}
    texts = [
        (array.dictionary if pa.types.is_dictionary(array.type) else array).cast(pa.large_string())
        for array in arrays.values()
    ]
    coded = pa.chunked_array(texts, pa.large_string()).dictionary_encode().combine_chunks()
    all_codes, start, codes = coded.indices.fill_null(NULL).to_numpy(), 0, {}
    for (key, array), own in zip(arrays.items(), texts, strict=True):
        codes[key] = all_codes[start : start + len(own)].copy()
        start += len(own)
        if pa.types.is_dictionary(array.type):
            indices = array.indices.cast(pa.int32()).fill_null(len(own)).to_numpy()
            codes[key] = np.append(codes[key], np.int32(NULL)).take(indices)
    return codes, coded.dictionary


def _one_array(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    if not isinstance(column, pa.ChunkedArray):
        return column
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
