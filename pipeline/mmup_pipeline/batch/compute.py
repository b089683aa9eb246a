"""`ComputeCurves`: from rows in any order to every agent's whole curve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import combine_chunks
from mmup_core.curves.table import NO_ROWS, Curves, edges_of
from mmup_pipeline.batch.group import GroupByAgent, Range, gather
from mmup_pipeline.batch.upstream import upstream
from mmup_pipeline.files import spill, storage
from mmup_pipeline.reading.bad_rows import (
    Faults,
    file_fault,
    hidden_notes,
    not_skippable,
    split_notes,
)
from mmup_pipeline.reading.locks_file import Locks, load_locks, split_locks, with_locks
from mmup_pipeline.reading.row_checks import MissingColumnsError, check_kind, check_rows
from mmup_pipeline.reading.side_files import Deferred
from mmup_pipeline.reading.transform import AddLocks, ReadEdges, input_of
from mmup_pipeline.runtime import progress
from mmup_pipeline.runtime.coders import TableHint
from mmup_pipeline.runtime.workers import in_workers
from mmup_pipeline.solving.rows import check_and_solve


@dataclass(frozen=True)
class CurveBatch:
    """The curves of a range of agents, kept in the scratch folder beside their rows."""

    range: Range
    path: str
    agents: int
    faults: Faults
    """The faults that stop the job."""
    skipped: Faults
    """The bad rows of the agents that are left out."""
    has_findings: bool

    @property
    def number(self) -> int:
        """Its place among the batches, in order of name."""
        return self.range.number

    def names(self) -> pa.Array:
        """The agents' names."""
        return combine_chunks(spill.read_tables(self.path, 1)[0]["agent"])

    def curves(self) -> Curves:
        """The curves without their `edges`, which the allocation never looks at."""
        agents, swaps = spill.read_tables(self.path, 2)
        return Curves(agents, edges_of(NO_ROWS), swaps)

    def curves_with_edges(self) -> Curves:
        """The curves, whole. Gathering the rows again is quicker than storing them twice."""
        curves, (batch, locks) = self.curves(), split_locks(gather(self.range, with_origin=False))
        if len(batch.agents) > self.agents:
            solved = pc.is_in(batch.agents, value_set=curves.names)
            batch = batch.select(solved.to_numpy(zero_copy_only=False))
        if len(locks):
            batch, _ = with_locks(batch, locks)
        return replace(curves, edges=edges_of(batch.rows)) if self.agents else curves

    def with_agents(self, agents: pa.Table) -> "CurveBatch":
        """The same, with more columns for its agents, in a new file."""
        tables = [agents, *spill.read_tables(self.path, 4)[1:]]
        return replace(self, path=spill.write_tables(self.path.rpartition("/")[0], tables))

    def findings(self) -> list[pa.Table]:
        """The `marked` rows and the `doubts` of `SolvedRows`."""
        return spill.read_tables(self.path, 4)[2:]


class ComputeCurves(beam.PTransform):
    """Groups Arrow tables of edges by agent, and computes the agents' curves in parallel.

    The tables come from `ReadEdges`, or from anywhere else with the inventory's columns, and are
    checked either way. The output is for `AllocateUpgrades`, and serves any number of them.

    Args:
        matroid: The kind of matroid, for rows that do not come from `ReadEdges`.
        skip_bad_agents: Leave out each agent that has a bad row, rather than fail.
        locks: The locks file, or a table like it. By default it is the one that `ReadEdges` was
            given, if any, which is also where `mmup verify` needs it to be.
        scratch: A folder that every worker can reach, for about the inventory's size in
            memory. By default one in the pipeline's `temp_location`, or else a temporary one.
    """

    def __init__(
        self,
        *,
        matroid: str = "graphic",
        skip_bad_agents: bool = False,
        locks: Locks = None,
        scratch: storage.Location | None = None,
    ) -> None:
        super().__init__()
        self._matroid = check_kind(matroid)
        self._skip_bad_agents = skip_bad_agents
        self._locks = Deferred(partial(load_locks, locks), locks)
        self._scratch = scratch
        self._checks: list[beam.ParDo] = []

    def expand(self, tables: beam.PCollection) -> beam.PCollection:
        """Tables of edges to `CurveBatch`es."""
        scratch = spill.scratch_folder(tables.pipeline, self._scratch)
        self._checks.append(check := beam.ParDo(_CheckFn(self._matroid)))
        rows = tables | "Check" >> check.with_output_types(TableHint())
        if locks := locks_of(self, tables):
            rows = rows | "AddLocks" >> AddLocks(locks)
        solve = in_workers(tables.pipeline, partial(_solve, scratch, self._skip_bad_agents))
        return (
            rows | "Group" >> GroupByAgent(scratch) | "Solve" >> solve.with_output_types(CurveBatch)
        )


def locks_of(compute: ComputeCurves, tables: beam.PCollection) -> list[pa.Table]:
    """The locks under which a transform solves these tables. Empty if none were given."""
    if (own := compute._locks.value) is not None:
        return [own]
    given = (input_of(read)[0].locks for read, _ in upstream(tables, ReadEdges))
    return [locks for locks in given if locks is not None]


def skips_bad_agents(compute: ComputeCurves) -> bool:
    """Whether a transform leaves out the agents that have a bad row."""
    return compute._skip_bad_agents


def compute_frontiers(compute: ComputeCurves) -> None:
    """Have a transform that was applied already keep its rows' prices, and so find frontiers."""
    for check in compute._checks:
        check.fn.is_priced = True


class _CheckFn(beam.DoFn):
    def __init__(self, matroid: str) -> None:
        self._matroid, self.is_priced = matroid, False

    def process(self, table: pa.Table | pa.RecordBatch) -> Iterator[pa.Table]:
        yield from hidden_notes(table)
        yield checked(table, self._matroid, self.is_priced)


def checked(table: pa.Table | pa.RecordBatch, matroid: str, is_priced: bool = False) -> pa.Table:
    """Any table of edges, with its bad rows marked. The kernels must never see an unchecked one."""
    try:
        return check_rows(pa.table(table), matroid, is_priced=is_priced)
    except MissingColumnsError as error:
        return file_fault("a table of edges", f"{error}; it has {', '.join(table.schema.names)}")


def _solve(scratch: str, skip_bad_agents: bool, names: Range) -> Iterator[CurveBatch]:
    curves, marked, doubts = check_and_solve(gather(names))
    rejected, _ = split_notes(marked)
    progress.count("agents_solved", len(curves.names))
    progress.count("rows_rejected", len(rejected))
    path = spill.write_tables(scratch, [curves.agents, curves.swaps, marked, doubts])
    faults = Faults.of(not_skippable(rejected) if skip_bad_agents else rejected)
    skipped = Faults.of(rejected) if skip_bad_agents else Faults()
    yield CurveBatch(names, path, len(curves.names), faults, skipped, bool(marked or doubts))
