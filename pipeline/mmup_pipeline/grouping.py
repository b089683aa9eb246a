"""Grouping rows by agent, as an external merge sort.

Each table is sorted by agent and spilled once, in chunks. The first name of every chunk is both an
index of the file and a sample of the inventory, from which one worker cuts the names into ranges
of about equal size. Each range then reads only its own chunks. So only names and paths are
shuffled, memory does not grow with the inventory, and the output comes in order of agent.

Each file carries the name of the table that its rows belong to, so several tables can be grouped
together. The planner groups only the edges, and the verifier groups them with the tables of a run.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from mmup_core.columnar.arrow import TEXT, concat, decode_dictionaries, text_of
from mmup_core.curves.table import NO_ROWS
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.operation import ASSET
from mmup_core.problem.regions import REGION
from mmup_pipeline.files import spill, storage
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.bad_rows import ORIGIN, REASON, ROW, file_fault
from mmup_pipeline.reading.locks_file import NO_LOCKS, has_side_rows, split_locks
from mmup_pipeline.reading.node_names import NODE_NAMES
from mmup_pipeline.reading.transform import SideRows
from mmup_pipeline.runtime import coders, progress
from mmup_pipeline.runtime.workers import in_workers

EDGES = "edges"
"""The name of the planner's table, in which each agent has a limit on its rows."""

# The sizes of the sort. They change its speed and its memory, and never its result.
CHUNK_ROWS = 4096
SPILL_ROWS = 1 << 19
RANGE_ROWS = (1 << 14, 3 << 17)  # Fewer rows mean more Python; more miss the CPU's caches.
REMOTE_RANGE_ROWS = 1 << 18  # On an object store, each range costs some thirty requests.
WIDE_RANGE_ROWS = 3 << 19
_RANGES = 16  # Where the inventory allows, so that a mid-sized one keeps every worker busy.
SMALL_DICTIONARY = 1 << 14


class Spilled(NamedTuple):
    """A file of rows in order of agent.

    Attributes:
        table: The name of the table that the rows belong to.
        file: Where they are.
        names: The first agent of each chunk, and then the very last agent.
    """

    table: str
    file: spill.ChunkedFile
    names: list[str]


class Range(NamedTuple):
    """The agents from `low` up to but not `high` (None: no end), and the chunks that hold them."""

    number: int
    ranges_in_all: int
    low: str
    high: str | None
    chunks: list[tuple[str, spill.Chunks]]
    """Each with the name of its table."""
    too_large: str | None = None
    """An agent that is past the limit on edges, so that nothing is gathered."""


class GroupByAgent(beam.PTransform):
    """Checked tables to `Range`s, for `gather`: one or more, numbered in order of name."""

    def __init__(self, scratch: str, side_rows: Sequence[pa.Table] = ()) -> None:
        super().__init__()
        self._scratch, self._side_rows = scratch, side_rows

    def expand(self, tables: beam.PCollection) -> beam.PCollection:
        """Spill, and cut into ranges."""
        files = (
            tables
            | "Collect" >> beam.ParDo(_CollectFn()).with_output_types(_Collected)
            | "Sort" >> in_workers(tables.pipeline, partial(_spill, self._scratch))
        )
        if self._side_rows:
            sort = beam.Map(lambda rows, scratch: sort_and_spill([rows], scratch), self._scratch)
            side_files = tables.pipeline | SideRows(self._side_rows) | "SortSideRows" >> sort
            files = [files, side_files] | "Files" >> beam.Flatten()
        return ranges_of(files)


def ranges_of(files: beam.PCollection) -> beam.PCollection:
    """The `Range`s that cover some `Spilled` files, shared out among the workers."""
    return (
        files.pipeline
        | "Once" >> beam.Impulse()
        | "Cut" >> beam.FlatMap(lambda _, spilled: cut_ranges(spilled), beam.pvalue.AsList(files))
        | "Spread" >> beam.Reshuffle()
    )


@dataclass(frozen=True)
class _Collected:
    """Tables with enough rows for one file."""

    tables: list[pa.Table]


coders.register(_Collected, attrgetter("tables"))


class _CollectFn(beam.DoFn):
    def start_bundle(self) -> None:
        self._pending: list[pa.Table] = []
        self._rows = 0

    def process(self, table: pa.Table) -> Iterator[_Collected]:
        self._pending.append(table)
        self._rows += len(table)
        if self._rows >= SPILL_ROWS:
            yield self._flush()

    def finish_bundle(self) -> Iterator[WindowedValue]:
        if self._rows:
            yield GlobalWindows.windowed_value(self._flush())

    def _flush(self) -> _Collected:
        tables = self._pending
        self.start_bundle()
        return _Collected(tables)


def _spill(scratch: str, collected: _Collected) -> Iterator[Spilled]:
    yield sort_and_spill(collected.tables, scratch)


def sort_and_spill(tables: Sequence[pa.Table], scratch: str, name: str = EDGES) -> Spilled:
    """Write some rows of the table `name` to a new file, in order of agent."""
    rows = AgentRows.group(concat([_without_row_numbers(table) for table in tables])).rows
    sample = np.append(np.arange(0, len(rows), CHUNK_ROWS), len(rows) - 1)
    names = rows["agent"].take(sample).cast(TEXT).to_pylist()
    # Every range would have to read a large dictionary, whole, for the sake of a few chunks.
    rows = decode_dictionaries(rows, SMALL_DICTIONARY)
    progress.count("bytes_spilled", rows.nbytes)
    return Spilled(name, spill.ChunkedFile.write(scratch, rows, CHUNK_ROWS), names)


def _without_row_numbers(table: pa.Table) -> pa.Table:
    """Drop the row numbers where no later check can need them for an error message."""
    names = set(table.schema.names)
    is_needed = names & {"edge_id", ASSET, REGION, REASON, *NODE_NAMES.values()}
    return table if is_needed else table.drop_columns(list(names & {ROW}))


def are_one_cut(ranges: Sequence[Range]) -> bool:
    """Whether some ranges have each name once. Those of two attempts may overlap, or leave gaps."""
    ordered = sorted(ranges, key=attrgetter("number"))
    places = [(names.number, names.ranges_in_all) for names in ordered]
    return places == [(number, len(ranges)) for number in range(len(ranges))] and all(
        first.high == second.low for first, second in pairwise(ordered)
    )


def cut_ranges(files: Sequence[Spilled]) -> list[Range]:
    """Ranges of names, of about equal size, that cover every agent."""
    # A chunk that begins as the next one does is all of one agent.
    edges = (file for file in files if file.table == EDGES)
    full = Counter(a for file in edges for a, b in pairwise(file.names[:-1]) if a == b)
    if large := [name for name, n in full.items() if n * CHUNK_ROWS > limits.AGENT_EDGES]:
        return [Range(0, 1, "", None, [], too_large=min(large))]
    sample = sorted(name for file in files for name in file.names[:-1])
    least, most = RANGE_ROWS
    if files and not storage.is_local(files[0].file.path):
        least = REMOTE_RANGE_ROWS
    size = min(max(len(sample) * CHUNK_ROWS // _RANGES, least), most)
    while True:
        count = math.ceil(len(sample) * CHUNK_ROWS / size)
        lows = {sample[i * len(sample) // count] for i in range(1, count)}
        ranges = _ranges(files, sorted({"", *lows}))
        # With rows scattered over many files, small ranges would be all seeks and no reading.
        reads = sum(len(names.chunks) for names in ranges)
        if reads <= max(len(sample) // 2, _RANGES * _RANGES) or size >= WIDE_RANGE_ROWS:
            return ranges
        size *= 2


def _ranges(files: Sequence[Spilled], lows: list[str]) -> list[Range]:
    ranges = []
    for number, (low, high) in enumerate(zip(lows, [*lows[1:], None], strict=True)):
        chunks = []
        for table, file, names in files:
            start = max(bisect_left(names, low) - 1, 0)
            end = len(names) - 1 if high is None else bisect_left(names, high, hi=len(names) - 1)
            if start < end:
                chunks.append((table, file.chunks(start, end)))
        ranges.append(Range(number, len(lows), low, high, chunks))
    return ranges


def read_pieces(names: Range) -> Iterator[tuple[str, pa.Table]]:
    """The rows that each file has of a range's agents, with the name of their table."""
    for table, chunks in names.chunks:
        rows = chunks.read()
        agent = rows["agent"]
        start = bisect_left(agent, names.low, key=text_of)
        end = len(rows) if names.high is None else bisect_left(agent, names.high, key=text_of)
        if start < end:
            yield table, rows.slice(start, end - start)


def gather(names: Range, with_origin: bool = True) -> tuple[AgentRows, pa.Table]:
    """All the edges of a range's agents, in the same order every time, and their side rows."""
    if names.too_large:
        reason = f"it has more edges than the limit, {limits.AGENT_EDGES:,}"
        return AgentRows.group(file_fault(f"agent {names.too_large!r}", reason)), NO_LOCKS
    pieces = [
        rows.select([name for name in rows.schema.names if with_origin or name not in ORIGIN])
        for _, rows in read_pieces(names)
    ]
    edges, side_rows = [rows for rows in pieces if not has_side_rows(rows)], NO_LOCKS
    if side := list(filter(has_side_rows, pieces)):
        notes, side_rows = split_locks(AgentRows.group(concat(side)))
        edges += [notes.rows] if len(notes.rows) else []
    return AgentRows.group(concat(edges or [NO_ROWS])), side_rows
