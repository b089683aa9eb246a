"""A Python caller's table of links, converted to the rows that the job would read from files.

The table is checked and solved a column at a time. A site becomes Python objects only when it is
asked for, and is then a multigraph.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.api.agents import (
    Attributes,
    CheckedAgent,
    Network,
    curves_of_networks,
    figures_and_states,
)
from mmup_core.columnar.arrow import TEXT, combine_chunks, floats
from mmup_core.columnar.ragged import Floats
from mmup_core.curves.table import Curves
from mmup_core.errors import Fault, InputError
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.checks import cost_faults, repeated_ids
from mmup_core.problem.locks import LOCK
from mmup_core.problem.money import excessive_prices, price_faults
from mmup_core.problem.operation import ASSET, STATE, SUPPLY, asset_faults
from mmup_core.problem.regions import REGION, other_regions

_PLACE = "_place"


def is_table(value: object) -> bool:
    """Whether this is an Arrow table, a pandas or Polars frame, or another that Arrow can read."""
    return hasattr(value, "__arrow_c_stream__")


class LinkTable(dict[str, CheckedAgent]):
    """The checked sites of a table, by name. Each is made when it is first looked up.

    Attributes:
        names: The name of each site, by its value in the column `agent`.
    """

    def __init__(self, given: Any, attributes: Attributes, has_regions: bool) -> None:
        self._given, self._attributes = _as_arrow(given), attributes
        if not len(self._given):
            raise InputError("the table has no rows")
        self._places = np.arange(len(self._given))  # Where each row was in the caller's table.
        rows = self._checked_rows(has_regions)
        self._batch = batch = AgentRows.group(pa.table(rows | {_PLACE: self._places}))
        self._places = batch.rows[_PLACE].to_numpy()
        self._given = self._given.take(self._places)
        for find in repeated_ids, excessive_prices, other_regions, asset_faults:
            self.refuse(*find(batch))
        names, keys = batch.agents.to_pylist(), self._given["agent"].take(batch.offsets[:-1])
        self.names: dict[Any, str] = dict(zip(keys.to_pylist(), names, strict=True))
        self._numbers = {name: number for number, name in enumerate(names)}

    def _checked_rows(self, has_regions: bool) -> dict[str, Any]:
        attributes, present = self._attributes, self._given.schema.names
        rows = {name: self.texts(name) for name in ("agent", "source", "target")}
        self.refuse(*(Fault(np.asarray(rows[n].is_null()), n, "expected a name") for n in rows))
        if attributes.edge_id in present or attributes.edge_id != "edge_id":
            rows["edge_id"] = self.texts(attributes.edge_id)
        if has_regions and "region" in present:
            rows[REGION] = self.texts("region")
        rows |= figures_and_states(self, attributes)
        costs = rows["default_cost"], rows["upgraded_cost"]
        self.refuse(*cost_faults(*costs))
        self.refuse(*price_faults(rows["price"], *costs) if "price" in rows else ())
        return rows

    def _column(self, name: Hashable) -> pa.Array:
        if (found := self._given.schema.names).count(name) != 1:
            raise InputError(
                f"the table should have one column {name!r}; it has {', '.join(found)}"
            )
        column = combine_chunks(self._given[name])
        return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column

    def texts(self, name: Hashable) -> pa.Array:
        """A column of names. In pandas, a gap turns whole numbers into floats."""
        column = self._column(name)
        try:
            if pa.types.is_floating(column.type):
                column = pc.if_else(pc.is_nan(column), None, column).cast(pa.int64())
            texts = column.cast(TEXT)
        except pa.ArrowException:
            raise InputError(f"the column {name!r} should hold text or whole numbers") from None
        return pc.if_else(pc.equal(texts, ""), None, texts)

    def numbers(self, name: Hashable) -> Floats:
        """A column of numbers, with NaN where it has none. A short one means what it prints as."""
        column = self._column(name)
        try:
            if column.type != pa.float64():
                column = column.cast(TEXT).cast(pa.float64())
        except pa.ArrowException as error:
            raise InputError(f"the column {name!r} should hold numbers: {error}") from None
        return floats(column).copy()

    def refuse(self, *faults: Fault) -> None:
        """Raise an `InputError` for the first row that breaks one of some rules."""
        for broken, column, reason in (fault for fault in faults if fault.rows.any()):
            row = int(broken.argmax())
            cells = self._given.slice(row, 1).to_pylist()[0]
            name = {**self._attributes.figures, "edge_id": self._attributes.edge_id}.get(
                column, column
            )
            fault = f"{name} is {cells[name]!r}; {reason}" if name in cells else reason
            raise InputError(f"agent {cells['agent']!r}, row {self._places[row]} (from 0): {fault}")

    def _span(self, name: str) -> slice:
        return slice(*self._batch.offsets[self._numbers[name] :][:2].tolist())

    def __missing__(self, name: str) -> CheckedAgent:
        span = self._span(name)
        given, rows, keys = self._given[span], self._batch.rows[span], self._places[span].tolist()
        if "edge_id" in rows.schema.names:
            has_id = rows["edge_id"].is_valid().to_pylist()
            ids = zip(given[self._attributes.edge_id].to_pylist(), has_id, keys, strict=True)
            keys = [edge_id if is_given else place for edge_id, is_given, place in ids]
        sources, targets = given["source"].to_pylist(), given["target"].to_pylist()
        edges: list[Any] = list(zip(sources, targets, keys, strict=True))
        nodes: dict[Hashable, Any] = {node: {} for node in dict.fromkeys(sources + targets)}
        columns = {n: combine_chunks(rows[n]) for n in (STATE, ASSET) if n in rows.schema.names}
        columns |= {n: floats(rows[n]) for n in ("default_cost", "upgraded_cost")}
        self[name] = CheckedAgent(edges, columns, Network(True, {}, nodes, edges, _Cells(given)))
        return self[name]

    def curves(self) -> tuple[Curves, pa.Table]:
        """The sites' curves, under any locks and sources that they were given, and anomalies."""
        batch = self._batch
        added = defaultdict[str, Any](lambda: np.zeros(len(batch.rows), np.int8))
        for name, site in self.items():
            for column in filter(site.columns.__contains__, (LOCK, SUPPLY)):
                added[column][self._span(name)] = site.columns[column]
        rows = pa.table({name: batch.rows[name] for name in batch.rows.schema.names} | added)
        return curves_of_networks(AgentRows(batch.agents, batch.offsets, rows))


@dataclass(frozen=True)
class _Cells(Sequence[dict[Any, Any]]):
    """The rows of a table, as the attributes of edges."""

    rows: pa.Table

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, row: Any) -> Any:
        return self.rows.slice(row, 1).to_pylist()[0]


def _as_arrow(given: Any) -> pa.Table:
    """A table in types of which Arrow can take rows."""
    if hasattr(given, "reset_index") and hasattr(given, "columns"):
        frame = given.reset_index([n for n in given.index.names if n and n not in given.columns])
        return pa.table(list(_pandas_columns(frame)), list(map(str, frame.columns)))
    try:
        table = given.to_arrow() if hasattr(given, "to_arrow") else pa.table(given)
        views = {"string_view": TEXT, "binary_view": pa.large_binary()}
        return table.cast(pa.schema((f.name, views.get(str(f.type), f.type)) for f in table.schema))
    except (pa.ArrowException, AttributeError):
        raise InputError(f"expected a table of links, found a {type(given).__name__}") from None


def _pandas_columns(frame: Any) -> Iterator[pa.Array]:
    """A column of mixed or foreign objects, such as shapes, becomes text."""
    for _, column in frame.items():
        try:
            yield pa.array(column, from_pandas=True)
        except (pa.ArrowException, TypeError):
            yield pa.array(column.astype(object).map(str, na_action="ignore"), from_pandas=True)
