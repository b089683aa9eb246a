"""`ComputeCurves`: from rows in any order to every agent's whole curve."""

from dataclasses import dataclass

import apache_beam as beam
import pyarrow as pa

from mmup_core.batch import Batch
from mmup_core.columns import whole
from mmup_core.curves import Curves, compute_curves
from mmup_pipeline import counters, spill, storage
from mmup_pipeline.faults import Faults, file_fault, unreadable
from mmup_pipeline.group import GroupByAgent
from mmup_pipeline.reading.rows import MissingColumnsError, check_kind, check_rows
from mmup_pipeline.screen import screen


@dataclass(frozen=True)
class CurveBatch:
    """The curves of some agents, kept in the scratch folder."""

    number: int
    path: str
    agents: int
    skip_bad_agents: bool
    faults: Faults
    """The faults that stop the job."""
    skipped: Faults
    """The bad rows of the agents that are left out."""

    def names(self) -> pa.Array:
        """The agents' names."""
        return whole(spill.read_tables(self.path, 1)[0]["agent"])

    def curves(self) -> Curves:
        """The curves themselves."""
        return Curves(*spill.read_tables(self.path, 3))

    def rejected(self) -> pa.Table:
        """The rows of `rejected`."""
        return spill.read_tables(self.path, 4)[3]


class ComputeCurves(beam.PTransform):
    """Groups Arrow tables of edges by agent, and computes the agents' curves in parallel.

    The tables come from `ReadEdges`, or from anywhere else with the inventory's columns, and are
    checked either way. The output is for `AllocateUpgrades`, and serves any number of them.

    Args:
        matroid: The kind of matroid, for rows that do not come from `ReadEdges`.
        skip_bad_agents: Leave out each agent that has a bad row, rather than fail.
        scratch: A folder that every worker can reach, for about twice the inventory's size in
            memory. By default one in the pipeline's `temp_location`, or else a temporary one.
    """

    def __init__(
        self,
        *,
        matroid: str = "graphic",
        skip_bad_agents: bool = False,
        scratch: storage.Location | None = None,
    ) -> None:
        super().__init__()
        self._matroid = check_kind(matroid)
        self._skip_bad_agents = skip_bad_agents
        self._scratch = scratch

    def expand(self, tables: beam.PCollection) -> beam.PCollection:
        """Tables of edges to `CurveBatch`es."""
        scratch = spill.scratch_folder(tables.pipeline, self._scratch)
        return (
            tables
            | "Check" >> beam.Map(checked, self._matroid)
            | "Group" >> GroupByAgent(scratch)
            | "Solve" >> beam.Map(_solve, scratch, self._skip_bad_agents)
        )


def checked(table: pa.Table | pa.RecordBatch, matroid: str) -> pa.Table:
    """Any table of edges, with its bad rows marked. The kernels must never see an unchecked one."""
    try:
        return check_rows(pa.table(table), matroid)
    except MissingColumnsError as error:
        return file_fault("a table of edges", f"{error}; it has {', '.join(table.schema.names)}")


def _solve(group: tuple[int, Batch], scratch: str, skip_bad_agents: bool) -> CurveBatch:
    number, batch = group
    batch, rejected = screen(batch)
    curves = compute_curves(batch)
    counters.add("agents_solved", len(batch.agents))
    counters.add("rows_rejected", len(rejected))
    path = spill.write_tables(scratch, [curves.agents, curves.edges, curves.swaps, rejected])
    faults = Faults.of(unreadable(rejected) if skip_bad_agents else rejected)
    skipped = Faults.of(rejected) if skip_bad_agents else Faults()
    return CurveBatch(number, path, len(batch.agents), skip_bad_agents, faults, skipped)
