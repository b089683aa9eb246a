"""`ComputeCurves`: from rows in any order to every agent's whole curve."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.pipeline import AppliedPTransform

from mmup_core.anomalies.table import NO_ANOMALIES
from mmup_core.curves.operated import with_roles
from mmup_core.curves.table import NO_ROWS, Curves, edges_of
from mmup_core.problem.operation import Operation
from mmup_pipeline.files import spill, storage
from mmup_pipeline.grouping import GroupByAgent, Range, SortEdges, gather
from mmup_pipeline.reading.agent_checks import with_side_rows
from mmup_pipeline.reading.bad_rows import NO_REJECTED, split_notes
from mmup_pipeline.reading.budget_kinds import (
    BudgetKind,
    BudgetRequests,
    CheckRowsFn,
    of_kind,
)
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import Deferred, SideFile
from mmup_pipeline.reading.side_rows import Locks, load_locks, load_sources
from mmup_pipeline.reading.transform import ReadInput, as_requested
from mmup_pipeline.runtime import coders, progress
from mmup_pipeline.runtime.coders import TableHint
from mmup_pipeline.solving import BadRows, check_and_solve


@dataclass(frozen=True)
class BatchReport:
    """What the steps that see every batch need to know of one. It holds no links and no curves.

    Attributes:
        range: The range of names, without its rows.
        names: The agents that were solved.
        bad_rows: The faults of the others.
        findings: The `marked` rows and the `anomalies` of `SolvedRows`, if there are any.
    """

    range: Range
    names: pa.Array
    bad_rows: BadRows
    findings: spill.Stored | None

    def read_findings(self) -> list[pa.Table]:
        """The marked rows and the anomalies. Both tables are empty if nothing was found."""
        return spill.read_tables(self.findings) if self.findings else [NO_REJECTED, NO_ANOMALIES]


@dataclass(frozen=True)
class CurveBatch:
    """The curves of a range of agents.

    Attributes:
        range: The range of names, with its rows or the place where they are.
        solved: The `agents` and the `swaps` of the curves.
        kind: The one kind of budget that it is for, if the same range comes for several.
        report: What else was found.
    """

    range: Range
    solved: spill.Stored
    kind: BudgetKind | None
    report: BatchReport

    @property
    def agents(self) -> int:
        """How many agents were solved."""
        return len(self.report.names)

    def serves(self, kind: BudgetKind) -> bool:
        """Whether it is for a kind of budget."""
        return self.kind in (None, kind)

    def curves(self) -> Curves:
        """The curves without their `edges`, which the allocation never looks at."""
        agents, swaps = spill.read_tables(self.solved)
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

    def with_curves(self, curves: Curves) -> "CurveBatch":
        """The same, with curves whose agents have more columns."""
        folder = self.solved.rpartition("/")[0] if isinstance(self.solved, str) else None
        return replace(self, solved=spill.write_tables(folder, [curves.agents, curves.swaps]))


coders.register(CurveBatch, lambda batch: [])


class ComputeCurves(beam.PTransform):
    """Groups Arrow tables of edges by agent, and computes the agents' curves in parallel.

    The tables come from `ReadEdges`, or from anywhere else with the inventory's columns, and are
    checked either way. The output is for `AllocateUpgrades`, and serves any number of them.

    Args:
        matroid: The kind of matroid, for rows that do not come from `ReadEdges`.
        skip_bad_agents: Leave out each agent that has a bad row, rather than fail.
        locks: The locks file, or a table like it. By default it is the one that `ReadEdges` was
            given, if any, which is also where `mmup verify` needs it to be.
        scratch: On a local runner, a folder for files of up to about twice the input's size. By
            default one in `temp_location`, or else a temporary one. Other runners need none.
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
        pipeline, requests, scratch = tables.pipeline, self.requests, None
        if spill.is_local(pipeline):
            scratch = spill.scratch_folder(pipeline, self._scratch)
        options = replace(self._options, operation=operation_of(self, tables))
        check = beam.ParDo(CheckRowsFn(options))
        requests.listeners.append(lambda: setattr(check.fn, "kinds", requests.kinds))
        side = [rows for name in self._side_rows for rows in side_rows_of(self, tables, name)]
        # Only rows that no step of a user's has touched can be read again from their files.
        readers = (read for read, _ in upstream(tables, ReadInput) if read.tables is tables)
        solve_for = partial(_solve, scratch, self.skip_bad_agents)
        solve = as_requested(requests, pipeline, lambda: partial(solve_for, requests.kinds))
        return (
            tables
            | "Check" >> check.with_output_types(TableHint())
            | "Sort" >> SortEdges(scratch, side, next(readers, None))
            | "Group" >> GroupByAgent(scratch)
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
    scratch: str | None, skip_bad_agents: bool, kinds: Sequence[BudgetKind], names: Range
) -> Iterator[CurveBatch]:
    batch, side_rows = gather(names)
    for kind in kinds if len(kinds) > 1 else [None]:
        curves, marked, anomalies = check_and_solve(of_kind(batch, kind), side_rows)
        rejected, _ = split_notes(marked)
        progress.count("agents_solved", len(curves.names))
        progress.count("rows_rejected", len(rejected))
        findings = spill.write_tables(scratch, [marked, anomalies]) if marked or anomalies else None
        bad_rows = BadRows.of(rejected, skip_bad_agents)
        report = BatchReport(names._replace(chunks=()), curves.names, bad_rows, findings)
        solved = spill.write_tables(scratch, [curves.agents, curves.swaps])
        yield CurveBatch(names, solved, kind, report)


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
