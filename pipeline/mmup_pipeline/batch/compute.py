"""`ComputeCurves`: from rows in any order to every agent's whole curve."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.pipeline import AppliedPTransform

from mmup_core.columnar.arrow import combine_chunks
from mmup_core.curves.operated import with_roles
from mmup_core.curves.table import NO_ROWS, Curves, edges_of
from mmup_core.problem.operation import Operation
from mmup_pipeline.files import spill, storage
from mmup_pipeline.grouping import GroupByAgent, Range, gather
from mmup_pipeline.reading.agent_checks import with_side_rows
from mmup_pipeline.reading.bad_rows import split_notes
from mmup_pipeline.reading.budget_kinds import (
    BudgetKind,
    BudgetRequests,
    CheckRowsFn,
    of_kind,
)
from mmup_pipeline.reading.locks_file import Locks, load_locks
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import Deferred, SideFile
from mmup_pipeline.reading.sources_file import load_sources
from mmup_pipeline.reading.transform import ReadInput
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
        kind: The one kind of budget that it is for, if the same range comes for several.
    """

    range: Range
    path: str
    agents: int
    bad_rows: BadRows
    has_findings: bool
    kind: BudgetKind | None

    def serves(self, kind: BudgetKind) -> bool:
        """Whether it is for a kind of budget."""
        return self.kind in (None, kind)

    def names(self) -> pa.Array:
        """The agents' names."""
        return combine_chunks(spill.read_tables(self.path, 1)[0]["agent"])

    def curves(self) -> Curves:
        """The curves without their `edges`, which the allocation never looks at."""
        agents, swaps = spill.read_tables(self.path, 2)
        return Curves(agents, edges_of(NO_ROWS), swaps)

    def curves_with_edges(self) -> Curves:
        """The curves, whole. Gathering the rows again is quicker than storing them twice."""
        batch, side_rows = gather(self.range, with_origin=False)
        curves, batch = self.curves(), of_kind(batch, self.kind)
        if len(batch.agents) > self.agents:
            solved = pc.is_in(batch.agents, value_set=curves.names)
            batch = batch.select(solved.to_numpy(zero_copy_only=False))
        if not self.agents:
            return curves
        return replace(curves, edges=edges_of(with_roles(with_side_rows(batch, side_rows)[0]).rows))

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
        in_service: As for `ReadEdges`, for rows that do not come from there.
        switchable: Likewise.
        asset: Likewise.
        sources: The sources file, or a table like it. As with `locks`, `ReadEdges` may have it.
    """

    def __init__(
        self,
        *,
        matroid: str = "graphic",
        skip_bad_agents: bool = False,
        locks: Locks = None,
        scratch: storage.Location | None = None,
        in_service: str | None = None,
        switchable: str | None = None,
        asset: str | None = None,
        sources: SideFile = None,
    ) -> None:
        super().__init__()
        self._options = options = ReadOptions.among(locals())
        self.skip_bad_agents, self.requests = skip_bad_agents, BudgetRequests()
        self._side_rows = {
            "locks": Deferred(partial(load_locks, locks), locks),
            "sources": Deferred(partial(load_sources, sources, options), sources),
        }
        self._scratch = scratch

    def expand(self, tables: beam.PCollection) -> beam.PCollection:
        """Tables of edges to `CurveBatch`es."""
        scratch = spill.scratch_folder(tables.pipeline, self._scratch)
        options = replace(self._options, operation=operation_of(self, tables))
        check = beam.ParDo(CheckRowsFn(options))
        rows = tables | "Check" >> check.with_output_types(TableHint())
        side = [rows for name in self._side_rows for rows in side_rows_of(self, tables, name)]
        solve_for = partial(_solve, scratch, self.skip_bad_agents)
        solve = in_workers(tables.pipeline, partial(solve_for, []))

        def work_as_requested() -> None:
            check.fn.kinds = self.requests.kinds
            solve.fn.work.value = partial(solve_for, self.requests.kinds)

        self.requests.listeners.append(work_as_requested)
        return (
            rows
            | "Group" >> GroupByAgent(scratch, side)
            | "Solve" >> solve.with_output_types(CurveBatch)
        )


def side_rows_of(compute: ComputeCurves, tables: beam.PCollection, name: str) -> list[pa.Table]:
    """The `locks` or the `sources` with which a transform solves these tables, if any."""
    if (own := compute._side_rows[name].value) is not None:
        return [own]
    given = (getattr(read.description.value, name) for read, _ in upstream(tables, ReadInput))
    return [rows for rows in given if rows is not None]


def operation_of(compute: ComputeCurves, tables: beam.PCollection) -> Operation:
    """How the networks in these tables are operated, by a transform or by the readers before it."""
    readers = (read.description.value.options for read, _ in upstream(tables, ReadInput))
    given = (options.operation for options in (compute._options, *readers))
    return next(filter(Operation.given, given), Operation())


def _solve(
    scratch: str, skip_bad_agents: bool, kinds: Sequence[BudgetKind], names: Range
) -> Iterator[CurveBatch]:
    batch, side_rows = gather(names)
    for kind in kinds if len(kinds) > 1 else [None]:
        curves, marked, anomalies = check_and_solve(of_kind(batch, kind), side_rows)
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
