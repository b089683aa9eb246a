"""How one pipeline serves several kinds of budget, with none changing another's plan.

Money reads the column `price`. A count must never look at it: a bad price would cost it a site,
and the prices of a text file can settle its decimal mark. Likewise only a budget with regions reads
`region`. But only a later transform is told the budget. So `AllocateUpgrades` makes one request
back up the pipeline, for its kind of budget.

Where only one kind is requested, that is all that is read, checked and solved. Where several are,
the files are read in each way. A table that comes out the same is passed on once. Otherwise each
is, with a column that says which kind it is for, as all rows have from `CheckRowsFn` on. Each range
of agents is then solved once for each kind. So a plan gets just the rows that it would have alone.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import repeated
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.regions import REGION
from mmup_core.problem.statement import Problem
from mmup_pipeline.reading.bad_rows import file_fault, hidden_notes
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import MissingColumnsError, check_rows

_ONLY_FOR = "_budget"
"""The optional column that names the one kind of budget that a row is for."""


BudgetKind = frozenset[str]
"""A kind of budget, by the columns that only it reads: `Problem.budget_columns`."""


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
        self.kinds = sorted({*self.kinds, problem.budget_columns}, key=len)
        for listener in self.listeners:
            listener()


def for_all_kinds(readings: Mapping[BudgetKind, Iterator[pa.Table]]) -> Iterator[pa.Table]:
    """The tables of some readings of the same files. One that holds the others stands for them."""
    for tables in zip_longest(*readings.values()):
        *others, (_, last) = pairs = list(zip(readings, tables, strict=True))
        if all(rows and last and _seen_by(kind, last).equals(rows, True) for kind, rows in others):
            yield last
        else:
            yield from (_only_for(kind, rows) for kind, rows in pairs if rows is not None)


class CheckRowsFn(beam.DoFn):
    """Marks the bad rows of any table of edges. The kernels must never see an unchecked one."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self.kinds: Sequence[BudgetKind] = [BudgetKind()]

    def process(self, table: pa.Table | pa.RecordBatch) -> Iterator[pa.Table]:
        for kind in self.kinds:
            rows = _seen_by(kind, pa.table(table))
            if len(table) and not len(rows):
                continue
            try:
                rows = check_rows(rows, replace(self._options, budget_columns=kind))
            except MissingColumnsError as error:
                found = ", ".join(table.schema.names)
                rows = file_fault("a table of edges", f"{error}; it has {found}")
            for checked in *hidden_notes(table), rows:
                yield _only_for(kind, checked) if len(self.kinds) > 1 else checked


def of_kind(batch: AgentRows, kind: BudgetKind | None) -> AgentRows:
    """Those of some checked rows that are for one of several kinds. With None there is only one."""
    return batch if kind is None else AgentRows.group(_seen_by(kind, batch.rows))


def _only_for(kind: BudgetKind, rows: pa.Table) -> pa.Table:
    return rows.append_column(_ONLY_FOR, repeated(str(sorted(kind)), len(rows)))


def _seen_by(kind: BudgetKind, rows: pa.Table) -> pa.Table:
    if _ONLY_FOR in rows.schema.names:
        is_seen = pc.equal(rows[_ONLY_FOR], str(sorted(kind))).fill_null(True)
        rows = rows.filter(is_seen).drop_columns(_ONLY_FOR)
    unread = ["price"] * ("price" not in kind) + [REGION] * ("region" not in kind)
    return rows.select([n for n, name in enumerate(rows.schema.names) if name not in unread])
