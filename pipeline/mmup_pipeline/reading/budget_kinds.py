"""How one pipeline serves a count and money, with neither changing the other's plan.

Money reads the column `price`. A count must never look at it: a bad price would cost it a site,
and the prices of a text file can settle its decimal mark. But only a later transform is told the
budget. So `AllocateUpgrades` makes one request back up the pipeline, for its kind of budget.

Where only one kind is requested, that is all that is read, checked and solved. Where both are, the
files are read both ways. A table that comes out the same is passed on once. Otherwise both are,
with a column that says which kind each is for, as all rows have from `CheckRowsFn` on. Each range
of agents is then solved once for each kind. So a plan gets just the rows that it would have alone.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Literal

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import repeated
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.statement import Problem
from mmup_pipeline.reading.bad_rows import file_fault, hidden_notes
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import MissingColumnsError, check_rows

BudgetKind = Literal["count", "money"]
_BOTH: tuple[BudgetKind, ...] = ("count", "money")
_ONLY_FOR = "_budget"
"""The optional column that names the one kind of budget that a row is for."""


def kind_of(problem: Problem) -> BudgetKind:
    """A problem's kind of budget."""
    return "money" if problem.is_priced else "count"


def for_kind(options: ReadOptions, kind: BudgetKind) -> ReadOptions:
    """Some options, as one kind of budget reads with them."""
    return replace(options, is_priced=kind == "money")


class BudgetRequests:
    """The kinds of budget that later transforms have asked an earlier one to work for.

    Attributes:
        kinds: Those kinds, a count first.
        listeners: What brings each step that the transform has applied already up to date.
    """

    def __init__(self) -> None:
        self.kinds: list[BudgetKind] = []
        self.listeners: list[Callable[[], None]] = []

    def add(self, problem: Problem) -> None:
        """Have the transform work for this problem's kind of budget too."""
        self.kinds = sorted({*self.kinds, kind_of(problem)})
        for listener in self.listeners:
            listener()


def for_both_kinds(count: Iterator[pa.Table], money: Iterator[pa.Table]) -> Iterator[pa.Table]:
    """The tables of two readings of some files. Two that differ only in `price` come as one."""
    for plain, priced in zip_longest(count, money):
        if plain and priced and _seen_by("count", priced).equals(plain, check_metadata=True):
            yield priced
        else:
            tables = zip(_BOTH, (plain, priced), strict=True)
            yield from (_only_for(kind, rows) for kind, rows in tables if rows is not None)


class CheckRowsFn(beam.DoFn):
    """Marks the bad rows of any table of edges. The kernels must never see an unchecked one."""

    def __init__(self, matroid: str) -> None:
        self._matroid = matroid
        self.kinds: Sequence[BudgetKind] = ["count"]

    def process(self, table: pa.Table | pa.RecordBatch) -> Iterator[pa.Table]:
        for kind in self.kinds:
            rows = _seen_by(kind, pa.table(table))
            if len(table) and not len(rows):
                continue
            try:
                rows = check_rows(rows, self._matroid, is_priced=kind == "money")
            except MissingColumnsError as error:
                found = ", ".join(table.schema.names)
                rows = file_fault("a table of edges", f"{error}; it has {found}")
            for checked in *hidden_notes(table), rows:
                yield _only_for(kind, checked) if len(self.kinds) > 1 else checked


def kinds_in(batch: AgentRows) -> Sequence[BudgetKind | None]:
    """The kinds for which some checked rows must be solved. None stands for whichever there is."""
    return _BOTH if _ONLY_FOR in batch.rows.schema.names else [None]


def of_kind(batch: AgentRows, kind: BudgetKind | None) -> AgentRows:
    """The rows for one of `kinds_in`."""
    return batch if kind is None else AgentRows.group(_seen_by(kind, batch.rows))


def _only_for(kind: BudgetKind, rows: pa.Table) -> pa.Table:
    return rows.append_column(_ONLY_FOR, repeated(kind, len(rows)))


def _seen_by(kind: BudgetKind, rows: pa.Table) -> pa.Table:
    if _ONLY_FOR in rows.schema.names:
        is_seen = pc.equal(rows[_ONLY_FOR], kind).fill_null(True)
        rows = rows.filter(is_seen).drop_columns(_ONLY_FOR)
    names = enumerate(rows.schema.names)
    return rows.select([place for place, name in names if kind == "money" or name != "price"])
