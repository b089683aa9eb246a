"""`ComputeCurves`: from rows in any order to every agent's whole curve."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.pipeline import AppliedPTransform

from mmup_core.columnar.arrow import combine_chunks
from mmup_core.curves.table import NO_ROWS, Curves, edges_of
from mmup_core.problem.statement import Problem
from mmup_pipeline.files import spill, storage
from mmup_pipeline.grouping import GroupByAgent, Range, gather
from mmup_pipeline.reading.bad_rows import split_notes
from mmup_pipeline.reading.budget_kinds import (
    BudgetKind,
    BudgetRequests,
    CheckRowsFn,
    kind_of,
    kinds_in,
    of_kind,
)
from mmup_pipeline.reading.locks_file import Locks, load_locks, split_locks, with_locks
from mmup_pipeline.reading.row_checks import check_kind
from mmup_pipeline.reading.side_files import Deferred
from mmup_pipeline.reading.transform import AddLocks, ReadInput
from mmup_pipeline.runtime import progress
from mmup_pipeline.runtime.coders import TableHint
from mmup_pipeline.runtime.workers import in_workers
from mmup_pipeline.solving import BadRows, check_and_solve


@dataclass(frozen=True)
class CurveBatch:
    """The curves of a range of agents, kept in the scratch folder beside their rows.

    Attributes:
        range: The range of names, and where its rows are.
        path: The file with its `SolvedRows`, less their links.
        agents: How many agents were solved.
        bad_rows: The faults of the others.
        has_findings: Whether `findings` has any rows.
        kind: The one kind of budget that it is for, if the same range comes for both kinds.
    """

    range: Range
    path: str
    agents: int
    bad_rows: BadRows
    has_findings: bool
    kind: BudgetKind | None

    def serves(self, problem: Problem) -> bool:
        """Whether it is for a problem's kind of budget."""
        return self.kind in (None, kind_of(problem))

    def names(self) -> pa.Array:
        """The agents' names."""
        return combine_chunks(spill.read_tables(self.path, 1)[0]["agent"])

    def curves(self) -> Curves:
        """The curves without their `edges`, which the allocation never looks at."""
        agents, swaps = spill.read_tables(self.path, 2)
        return Curves(agents, edges_of(NO_ROWS), swaps)

    def curves_with_edges(self) -> Curves:
        """The curves, whole. Gathering the rows again is quicker than storing them twice."""
        rows = of_kind(gather(self.range, with_origin=False), self.kind)
        curves, (batch, locks) = self.curves(), split_locks(rows)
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
        """The `marked` rows and the `anomalies` of `SolvedRows`."""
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
        self.skip_bad_agents, self.requests = skip_bad_agents, BudgetRequests()
        self._locks = Deferred(partial(load_locks, locks), locks)
        self._scratch = scratch

    def expand(self, tables: beam.PCollection) -> beam.PCollection:
        """Tables of edges to `CurveBatch`es."""
        scratch = spill.scratch_folder(tables.pipeline, self._scratch)
        check = beam.ParDo(CheckRowsFn(self._matroid))
        self.requests.listeners.append(lambda: setattr(check.fn, "kinds", self.requests.kinds))
        rows = tables | "Check" >> check.with_output_types(TableHint())
        if locks := locks_of(self, tables):
            rows = rows | "AddLocks" >> AddLocks(locks)
        solve = in_workers(tables.pipeline, partial(_solve, scratch, self.skip_bad_agents))
        return (
            rows | "Group" >> GroupByAgent(scratch) | "Solve" >> solve.with_output_types(CurveBatch)
        )


def locks_of(compute: ComputeCurves, tables: beam.PCollection) -> list[pa.Table]:
    """The locks under which a transform solves these tables. Empty if none were given."""
    if compute._locks.value is not None:
        return [compute._locks.value]
    given = (read.description.value.locks for read, _ in upstream(tables, ReadInput))
    return [locks for locks in given if locks is not None]


def _solve(scratch: str, skip_bad_agents: bool, names: Range) -> Iterator[CurveBatch]:
    batch = gather(names)
    for kind in kinds_in(batch):
        curves, marked, anomalies = check_and_solve(of_kind(batch, kind))
        rejected, _ = split_notes(marked)
        progress.count("agents_solved", len(curves.names))
        progress.count("rows_rejected", len(rejected))
        path = spill.write_tables(scratch, [curves.agents, curves.swaps, marked, anomalies])
        bad_rows, has_findings = BadRows.of(rejected, skip_bad_agents), bool(marked or anomalies)
        yield CurveBatch(names, path, len(curves.names), bad_rows, has_findings, kind)


T = TypeVar("T", bound=beam.PTransform)


def upstream(collection: beam.PCollection, kind: type[T]) -> list[tuple[T, beam.PCollection]]:
    """The nearest transforms of a kind that lead to a collection, each with its own input.

    A user's own steps may lie in between. A step's side inputs count only where its main inputs
    lead to no such transform, since they may serve just to wait for something, or to look it up.
    """

    @cache
    def nearest(step: AppliedPTransform | None) -> list[AppliedPTransform]:
        if step is None:
            return []
        composite = step
        while composite and not isinstance(composite.transform, kind):
            composite = composite.parent
        if composite:
            return [composite]
        return before(step.inputs) or before(side.pvalue for side in step.side_inputs)

    def before(inputs: Iterable[beam.PCollection]) -> list[AppliedPTransform]:
        return list(dict.fromkeys(step for given in inputs for step in nearest(given.producer)))

    return [(step.transform, next(iter(step.inputs), None)) for step in before([collection])]
