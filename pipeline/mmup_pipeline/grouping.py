"""Grouping rows by agent, into ranges of names. The output therefore comes in order of agent.

Each table is sorted by agent. The first name of each of its chunks is a sample of the inventory,
from which one worker cuts the names into ranges of about equal size. How the rows then reach their
range depends on the runner.

- On a cluster, the tables are split at those cuts, and the engine's `GroupByKey` brings each range
  its pieces. The sample has a bounded size, and the workers share no folder.
- A local runner would hold that shuffle in memory. So there the tables are spilled to files, the
  sample is also their index, and each range reads its own chunks: an external merge sort. Large
  Parquet files that are about in order of agent are not spilled, but read again where they are.

Each table has a label, so that several kinds of table can be grouped together. The planner groups
only the edges, and the verifier groups them with the tables of a run.
"""

import json
import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, zip_longest
from operator import attrgetter
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.pvalue import AsList, AsSingleton
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.windowed_value import WindowedValue

from mmup_core.columnar.arrow import (
    TEXT,
    combine_chunks,
    concat,
    decode_dictionaries,
    run_offsets,
    text_of,
)
from mmup_core.curves.table import NO_ROWS
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.operation import ASSET
from mmup_core.problem.regions import REGION
from mmup_pipeline.files import spill, storage
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.bad_rows import ORIGIN, REASON, ROW, file_fault
from mmup_pipeline.reading.node_names import NODE_NAMES
from mmup_pipeline.reading.row_groups import RowGroups
from mmup_pipeline.reading.side_rows import NO_LOCKS, has_side_rows, split_locks
from mmup_pipeline.reading.transform import ReadInput, as_requested
from mmup_pipeline.runtime import coders, progress
from mmup_pipeline.runtime.workers import Shared, Work, in_workers

EDGES = "edges"
"""The label of the planner's tables, in which each agent has a limit on its rows."""

# The sizes of the sort. They change its speed and its memory, and never its result.
CHUNK_ROWS = 4096
SPILL_ROWS = 1 << 19
RANGE_ROWS = (1 << 14, 3 << 17)  # Fewer rows mean more Python; more miss the CPU's caches.
REMOTE_RANGE_ROWS = 1 << 18  # On an object store, each range costs some thirty requests.
WIDE_RANGE_ROWS = 3 << 19
_RANGES = 16  # Where the inventory allows, so that a mid-sized one keeps every worker busy.
_CLUSTER_RANGES = 1024  # Beyond so many, a cluster's ranges grow, until they are wide.
SAMPLE_NAMES = 1 << 20  # On a cluster. It is sixteen to a range at 100 billion rows.
SMALL_DICTIONARY = 1 << 14


class InPlace(NamedTuple):
    """The first `rows`, in order of agent, of some row groups that stay in the input's files."""

    row_groups: RowGroups
    rows: int

    def chunks(self, _start: int, _end: int) -> "InPlace":
        """A row group can only be read whole."""
        return self

    def read(self) -> pa.Table:
        """The rows."""
        return _in_order([self.row_groups.read()]).rows[: self.rows]


class SortedTable(NamedTuple):
    """Rows in order of agent.

    Attributes:
        label: What kind of table they belong to.
        file: Where they are.
        names: The first agent of each chunk, and then the very last agent.
    """

    label: Any
    file: spill.ChunkedFile | InPlace
    names: list[str]

    def read(self) -> pa.Table:
        """The rows."""
        return self.file.chunks(0, len(self.names) - 1).read()

    def sample(self) -> list[tuple[str, bool]]:
        """Each chunk's first name, and whether the chunk surely holds only that agent's edges."""
        firsts, is_edges = self.names[:-1], self.label == EDGES
        return [(name, is_edges and name == then) for name, then in zip_longest(firsts, firsts[1:])]


class Range(NamedTuple):
    """The agents from `low` up to but not `high` (None: no end), and the chunks that hold them."""

    number: int
    ranges_in_all: int
    low: str
    high: str | None
    chunks: Sequence[tuple[Any, spill.Chunks | InPlace]] = ()
    """Each with the label of its table."""
    too_large: str | None = None
    """An agent that is past the limit on edges, so that nothing is gathered."""


for _kind in SortedTable, Range:
    coders.register(_kind, lambda _: [])


class GroupByAgent(beam.PTransform):
    """`SortedTable`s to `Range`s: one or more, numbered in order of name.

    Args:
        scratch: The folder that the tables were spilled to, or None on a cluster.
    """

    def __init__(self, scratch: str | None) -> None:
        super().__init__()
        self._scratch = scratch

    def expand(self, tables: beam.PCollection) -> beam.PCollection:
        """Cut the names into ranges, and bring each its rows."""
        if scratch := self._scratch:
            once = tables.pipeline | "Once" >> beam.Impulse()
            cut = beam.FlatMap(lambda _, index: cut_ranges(index, scratch), AsList(tables))
            return once | "Cut" >> cut | "Spread" >> beam.Reshuffle()
        names = tables | "Names" >> beam.FlatMap(SortedTable.sample)
        count = names | "Count" >> beam.combiners.Count.Globally()
        sample = names | "Sample" >> beam.combiners.Sample.FixedSizeGlobally(SAMPLE_NAMES)
        ranges = sample | "Cut" >> beam.FlatMap(_cut_sample, AsSingleton(count))
        keyed = tuple[str, Any]
        split = beam.FlatMap(_split, AsList(ranges)).with_output_types(keyed)
        empty = beam.Map(lambda names: (json.dumps(names), [])).with_output_types(keyed)
        return (
            [tables | "Split" >> split, ranges | "EveryRange" >> empty]
            | "Pieces" >> beam.Flatten()
            | "Shuffle" >> beam.GroupByKey()
            | "Ranges" >> beam.MapTuple(_with_pieces).with_output_types(Range)
        )


class SortEdges(beam.PTransform):
    """Checked tables of edges to `SortedTable`s.

    Args:
        scratch: The folder to spill to, or None on a cluster.
        side_rows: The rows of locks or sources. They join the edges only once those are spilled,
            since Beam's local runner keeps all of a `Flatten` in memory.
        read: The transform that read the tables, if they are just as it gave them.
    """

    def __init__(
        self, scratch: str | None, side_rows: Sequence[pa.Table], read: ReadInput | None
    ) -> None:
        super().__init__()
        self._scratch, self._side_rows = scratch, list(filter(len, side_rows))
        self._read = read if scratch else None

    def expand(self, tables: beam.PCollection) -> beam.PCollection:
        """Sort the tables, and spill those that cannot stay where they are."""
        pipeline, scratch, read = tables.pipeline, self._scratch, self._read

        def work() -> Work:
            return partial(_sort, scratch, read and read.finder())

        sort = as_requested(read.requests, pipeline, work) if read else in_workers(pipeline, work())
        collected = tables | "Collect" >> beam.ParDo(_CollectFn()).with_output_types(_Collected)
        files = collected | "Sort" >> sort.with_output_types(SortedTable)
        if self._side_rows:
            side = Shared(self._side_rows, pipeline)
            sort = beam.FlatMap(lambda _: [sort_and_spill([rows], scratch) for rows in side.value])
            side_files = pipeline | "SideRows" >> beam.Impulse() | "SortSideRows" >> sort
            files = [files, side_files] | "Files" >> beam.Flatten()
        if not read:
            return files
        return (
            pipeline
            | "Once" >> beam.Impulse()
            | "FindScattered" >> beam.FlatMap(_find_scattered, AsList(files))
            | "Spread" >> beam.Reshuffle()
            | "SpillScattered" >> in_workers(pipeline, partial(_spill_scattered, scratch))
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
        if len(table) > SPILL_ROWS // 2:  # Alone, it may stay in place.
            yield _Collected([table])
            return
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


def _sort(
    scratch: str | None, find: Callable[[pa.Table], RowGroups | None] | None, collected: _Collected
) -> Iterator[SortedTable]:
    table, *others = collected.tables
    batch = _in_order(collected.tables)
    if find and not others and _is_grouped(table, len(batch.agents)) and (found := find(table)):
        # The last agent may go on in the next row group. Were it left here, the next range would
        # have to read all of this one too.
        end = int(batch.offsets[-2])
        yield SortedTable(EDGES, InPlace(found, end), _index(batch.rows[:end]))
        yield _spill(batch.rows[end:], scratch, EDGES)
    else:
        yield _spill(batch.rows, scratch, EDGES)


def _is_grouped(table: pa.Table, agents: int) -> bool:
    """Whether a table has several agents, and the rows of each one are next to each other."""
    return 1 < agents == len(run_offsets(combine_chunks(table["agent"]))) - 1


def _find_scattered(_: bytes, tables: Sequence[SortedTable]) -> Iterator[tuple[SortedTable, bool]]:
    """Each table, and whether it was left in place but must be spilled after all.

    A table that stays in place must lie within one range. That range would be too large if many
    agents of other tables sort between this one's, or if the table is much of the whole inventory.
    """
    sample = sorted(name for table in tables for name in table.names[:-1])
    for table in tables:
        among = bisect_right(sample, table.names[-1]) - bisect_left(sample, table.names[0])
        is_large = among > min(1.5 * len(table.names), len(sample) / _RANGES * 2)
        yield table, is_large and isinstance(table.file, InPlace)


def _spill_scattered(scratch: str | None, found: tuple[SortedTable, bool]) -> Iterator[SortedTable]:
    table, is_scattered = found
    yield _spill(table.read(), scratch, EDGES) if is_scattered else table


def sort_and_spill(
    tables: Sequence[pa.Table], scratch: str | None, label: Any = EDGES
) -> SortedTable:
    """Store some rows in order of agent: in a new file, or with no `scratch` as bytes."""
    return _spill(_in_order(tables).rows, scratch, label)


def _in_order(tables: Sequence[pa.Table]) -> AgentRows:
    return AgentRows.group(concat([_without_row_numbers(table) for table in tables]))


def _without_row_numbers(table: pa.Table) -> pa.Table:
    """Drop the row numbers where no later check can need them for an error message."""
    names = set(table.schema.names)
    is_needed = names & {"edge_id", ASSET, REGION, REASON, *NODE_NAMES.values()}
    return table if is_needed else table.drop_columns(list(names & {ROW}))


def _index(rows: pa.Table) -> list[str]:
    places = np.append(np.arange(0, len(rows), CHUNK_ROWS), len(rows) - 1)
    return list(rows["agent"].take(places).cast(TEXT).to_pylist())


def _spill(rows: pa.Table, scratch: str | None, label: Any) -> SortedTable:
    # Every range would have to read a large dictionary, whole, for the sake of a few chunks.
    plain = decode_dictionaries(rows, min(SMALL_DICTIONARY, len(rows)))
    # A table of one agent is not compressed: one worker would decode it all while the others wait.
    names = _index(rows)
    compress = scratch is None or names[0] != names[-1]
    file = spill.ChunkedFile.write(scratch, plain, CHUNK_ROWS, compress)
    progress.count("bytes_spilled", file.offsets[-1])
    return SortedTable(label, file, names)


def _range_rows(chunks: int, least: int = 0) -> int:
    """How many rows a range should have, in an inventory of so many chunks."""
    return min(max(chunks * CHUNK_ROWS // _RANGES, least or RANGE_ROWS[0]), RANGE_ROWS[1])


def _cut(
    sample: Sequence[tuple[str, bool]], count: int, whole: Sequence[list[str]] = ()
) -> list[Range]:
    """About `count` ranges of equal size that cover every agent, as yet with no chunks.

    Args:
        sample: What `SortedTable.sample` gives, of some or all chunks, in order.
        count: How many ranges there should be.
        whole: The names of tables that should each begin a range, and not be cut.
    """
    full = Counter(name for name, is_full in sample if is_full)
    if large := [name for name, n in full.items() if n * CHUNK_ROWS > limits.AGENT_EDGES]:
        return [Range(0, 1, "", None, too_large=min(large))]
    cuts = [sample[i * len(sample) // count][0] for i in range(1, min(count, len(sample)))]
    for names in whole:
        del cuts[bisect_left(cuts, names[0]) : bisect_right(cuts, names[-1])]
    firsts = {*cuts, *(names[0] for names in whole)} - {name for name, _ in sample[:1]}
    lows = sorted({"", *firsts})
    ends = zip(lows, [*lows[1:], None], strict=True)
    return [Range(number, len(lows), low, high) for number, (low, high) in enumerate(ends)]


def cut_ranges(tables: Sequence[SortedTable], scratch: str) -> list[Range]:
    """On one machine, the ranges of some tables, each with its chunks."""
    sample = sorted(entry for table in tables for entry in table.sample())
    in_place = [table.names for table in tables if isinstance(table.file, InPlace)]
    size = _range_rows(len(sample), 0 if storage.is_local(scratch) else REMOTE_RANGE_ROWS)
    while True:
        ranges = _cut(sample, math.ceil(len(sample) * CHUNK_ROWS / size), in_place)
        ranges = [with_chunks(names, tables) for names in ranges]
        # With rows scattered over many files, small ranges would be all seeks and no reading.
        reads = sum(len(names.chunks) for names in ranges)
        if reads <= max(len(sample) // 2, _RANGES * _RANGES) or size >= WIDE_RANGE_ROWS:
            return ranges
        size *= 2


def with_chunks(names: Range, tables: Iterable[SortedTable]) -> Range:
    """A range with those chunks of some tables that may hold its agents."""
    chunks = []
    for label, file, index in tables:
        start, end = max(bisect_left(index, names.low) - 1, 0), len(index) - 1
        end = end if names.high is None else bisect_left(index, names.high, hi=end)
        if start < end:
            chunks.append((label, file.chunks(start, end)))
    return names._replace(chunks=chunks)


def _cut_sample(sample: list[tuple[str, bool]], chunks: int) -> list[Range]:
    rows = chunks * CHUNK_ROWS
    size = max(_range_rows(chunks), min(rows // _CLUSTER_RANGES, WIDE_RANGE_ROWS))
    return _cut(sorted(sample), min(math.ceil(rows / size), len(sample)))


def _split(table: SortedTable, ranges: Sequence[Range]) -> Iterator[tuple[str, Any]]:
    """A table's piece for each range. The key is the whole range, so two cuts can never mix."""
    rows, first, last = table.read().combine_chunks(), table.names[0], table.names[-1]
    for names in ranges:
        if names.too_large or last < names.low or (names.high is not None and names.high <= first):
            continue
        if len(piece := _within(rows, names)):
            file = spill.ChunkedFile.write(None, decode_dictionaries(piece, len(piece)), len(piece))
            yield json.dumps(names), [(table.label, file.chunks(0, 1))]


def _with_pieces(key: str, pieces: Iterable[list[Any]]) -> Range:
    return Range(*json.loads(key))._replace(chunks=[chunk for piece in pieces for chunk in piece])


def are_one_cut(ranges: Sequence[Range]) -> bool:
    """Whether some ranges have each name once. Those of two attempts may overlap, or leave gaps."""
    ordered = sorted(ranges, key=attrgetter("number"))
    places = [(names.number, names.ranges_in_all) for names in ordered]
    return places == [(number, len(ranges)) for number in range(len(ranges))] and all(
        first.high == second.low for first, second in pairwise(ordered)
    )


def _within(rows: pa.Table, names: Range) -> pa.Table:
    agent = rows["agent"]
    start = bisect_left(agent, names.low, key=text_of)
    end = len(rows) if names.high is None else bisect_left(agent, names.high, start, key=text_of)
    return rows[start:end]


def read_pieces(names: Range) -> Iterator[tuple[Any, pa.Table]]:
    """The rows that each table has of a range's agents, with the table's label."""
    for label, chunks in names.chunks:
        if len(rows := _within(chunks.read(), names)):
            yield label, rows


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
