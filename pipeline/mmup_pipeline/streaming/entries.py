"""Solving a change, into the entries that Beam's state holds."""

from dataclasses import dataclass, replace

import pyarrow as pa

from mmup_core.anomalies.table import NO_ANOMALIES
from mmup_core.columnar.arrow import TEXT, combine_chunks, concat, dense_ranks
from mmup_core.curves.table import NO_ROWS, Curves
from mmup_core.problem.agent_rows import AgentRows
from mmup_pipeline.files.spill import tables_from_bytes, tables_to_bytes
from mmup_pipeline.runtime import progress
from mmup_pipeline.solving.rows import check_and_solve
from mmup_pipeline.streaming.changes import Change
from mmup_pipeline.threads import map_in_threads

_ENTRY_ROWS = 1 << 18


@dataclass(frozen=True, eq=False)
class LogEntry:
    """One version each of some sites. A site has a curve, or bad rows, or else is removed."""

    versions: dict[str, int]
    curves: Curves
    marked: pa.Table
    """As in `SolvedRows`: bad rows, and notes of what was passed over."""
    doubts: pa.Table

    def encode(self) -> bytes:
        """The entry as Arrow IPC."""
        names = pa.array(self.versions.keys(), TEXT)
        versions = pa.table([names, pa.array(self.versions.values(), pa.int64())], ["name", "n"])
        curves = self.curves
        return tables_to_bytes(
            [versions, curves.agents, curves.edges, curves.swaps, self.marked, self.doubts]
        )

    @classmethod
    def decode(cls, encoded: bytes) -> "LogEntry":
        """The entry again. One that the first release wrote has no doubts."""
        versions, agents, edges, swaps, marked, *doubts = tables_from_bytes(encoded)
        pairs = zip(*versions.to_pydict().values(), strict=True)
        return cls(dict(pairs), Curves(agents, edges, swaps), marked, *doubts or [NO_ANOMALIES])


def solve_change(change: Change) -> list[bytes]:
    """A change as encoded entries, each for a range of names."""

    def solve(part: Change) -> tuple[bytes, int]:
        batch = AgentRows.group(concat(part.rows or [NO_ROWS]))
        curves, marked, doubts = check_and_solve(batch)
        entry = LogEntry(part.versions, prune_dictionaries(curves), marked, doubts)
        return entry.encode(), len(batch.agents)

    threads = sender.threads if (sender := change.piece or change.origin) else 1
    solved = map_in_threads(solve, change.cut(_ENTRY_ROWS), threads)
    progress.count("agents_solved", sum(agents for _, agents in solved))
    return [entry for entry, _ in solved]


def prune_dictionaries(curves: Curves) -> Curves:
    """Curves whose dictionaries hold only the names in use, or they would grow with each update."""
    edges = curves.edges
    for i, column in enumerate(edges.columns):
        if pa.types.is_dictionary(column.type):
            codes, texts = dense_ranks(column)
            if len(texts) < len(combine_chunks(column).dictionary):
                used = pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), texts)
                edges = edges.set_column(i, edges.schema.names[i], used)
    return replace(curves, edges=edges)
