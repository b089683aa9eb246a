"""The stream's state: a log of solved changes, and every site's newest curve as replayed from it.

The curves are kept in parts, which stay as they are while their own sites do. The parts are ranges
of names, as the batch job's are. Whether a site begins a part depends on a hash of its name and on
its own size, as in content-defined chunking. So a changed site moves no other boundary, and the
same sites give the same parts whatever their history.
"""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.table import NO_ANOMALIES
from mmup_core.columnar.arrow import TEXT, combine_chunks, concat, dense_ranks
from mmup_core.columnar.ragged import Bools, Floats, Ints, owners
from mmup_core.columnar.threads import map_in_threads
from mmup_core.curves.table import NO_ROWS, Curves, compute_curves
from mmup_core.problem.agent_rows import AgentRows
from mmup_pipeline.files.spill import read_tables, tables_to_bytes
from mmup_pipeline.reading.bad_rows import NO_AGENT, NO_REJECTED
from mmup_pipeline.runtime import progress
from mmup_pipeline.solving import check_and_solve
from mmup_pipeline.streaming.changes import Change, Origin

ENTRY_ROWS = 1 << 18


@dataclass(frozen=True, eq=False)
class LogEntry:
    """One version each of some sites. A site has a curve, or bad rows, or else is removed.

    Checkpoints hold these tables with the columns that `Curves` has, so those are frozen: a change
    to them must be made up for in `decode`.
    """

    versions: dict[str, int]
    curves: Curves
    marked: pa.Table
    """As in `SolvedRows`: bad rows, and notes of what was passed over."""
    anomalies: pa.Table

    def encode(self) -> bytes:
        """The entry as Arrow IPC."""
        names = pa.array(self.versions.keys(), TEXT)
        versions = pa.table([names, pa.array(self.versions.values(), pa.int64())], ["name", "n"])
        curves = self.curves
        return tables_to_bytes(
            [versions, curves.agents, curves.edges, curves.swaps, self.marked, self.anomalies]
        )

    @classmethod
    def decode(cls, encoded: bytes) -> "LogEntry":
        """The entry again. One that the first release wrote has no anomalies."""
        versions, agents, edges, swaps, marked, *anomalies = read_tables(encoded)
        pairs = zip(*versions.to_pydict().values(), strict=True)
        return cls(dict(pairs), Curves(agents, edges, swaps), marked, *anomalies or [NO_ANOMALIES])


def solve_change(change: Change) -> list[bytes]:
    """A change as encoded entries, each for a range of names."""

    def solve(part: Change) -> tuple[bytes, int]:
        batch = AgentRows.group(concat(part.rows or [NO_ROWS]))
        curves, marked, anomalies = check_and_solve(batch)
        entry = LogEntry(part.versions, prune_dictionaries(curves), marked, anomalies)
        return entry.encode(), len(batch.agents)

    threads = sender.threads if (sender := change.piece or change.origin) else 1
    solved = map_in_threads(solve, change.cut(ENTRY_ROWS), threads)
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


_PARTS = 64  # Up to twice as many, where the inventory is large enough.
LEAST_PART_EDGES = 1 << 12
SLACK_BYTES = 1 << 16  # A log that wastes less than this is never worth rewriting.
_SCRAMBLE = np.uint32(0x9E3779B1)  # Fibonacci hashing: the checksums of similar names are alike.


@dataclass(frozen=True, eq=False)
class NameRange:
    """The curves of a range of names. What is worked out from a part holds as long as it lives."""

    curves: Curves

    @cached_property
    def draws(self) -> Floats:
        """For each site a number in [0, 1), which looks random and depends on its name alone."""
        sums = [zlib.crc32(name.encode()) for name in self.curves.names.to_pylist()]
        return np.asarray(np.array(sums, np.uint32) * _SCRAMBLE / 2.0**32)


class PartitionedCurves:
    """The result of replaying a log of entries. Each site's largest version counts."""

    def __init__(self) -> None:
        self._versions: dict[str, int] = {}  # A removed site stays, so that it cannot be revived.
        self._shares: dict[str, int] = {}  # How many of the log's bytes each site accounts for.
        self._logged = self._live = 0
        self._fresh: dict[str, LogEntry] = {}  # The sites that are not yet in their parts.
        self._parts = [NameRange(compute_curves(NO_ROWS))]
        self._marked = NO_REJECTED
        self.anomalies = NO_ANOMALIES
        """The anomalies about the sites that `current` last gave."""

    def take_in(self, entries: Iterable[bytes], origins: Iterable[Origin]) -> list[bytes]:
        """Take in a change. Returns the entries that belong in the log, with any for removals."""
        added = [entry for entry in entries if self.add(entry)]
        for version in (origin.version for origin in origins if origin.is_whole):
            unlisted = {name: version for name, n in self._versions.items() if n < version}
            added += filter(self.add, [_without_curves(unlisted)])
        return added

    def add(self, encoded: bytes) -> bool:
        """Take in an entry. Returns whether it held anything new, and so belongs in the log."""
        entry = LogEntry.decode(encoded)
        known = self._versions
        newer = {name: n for name, n in entry.versions.items() if n > known.get(name, n - 1)}
        if newer:
            known |= newer
            self._fresh |= dict.fromkeys(newer, entry)
            self._count(newer, len(encoded), len(entry.versions))
        return bool(newer)

    @property
    def is_wasteful(self) -> bool:
        """Whether over a third of the log is out of date."""
        return self._logged > 1.5 * self._live + SLACK_BYTES

    def compacted(self) -> Iterator[bytes]:
        """A log that replays to the same result, with no entry that is out of date."""
        parts, marked = self.current()
        rest = dict(self._versions)
        self._logged = 0
        for part in parts:
            versions = {name: rest.pop(name) for name in part.curves.names.to_pylist()}
            if versions:
                notes, anomalies = (
                    rows.filter(_among(rows["agent"], part.curves.names))
                    for rows in (marked, self.anomalies)
                )
                encoded = LogEntry(versions, part.curves, notes, anomalies).encode()
                self._count(versions, len(encoded), len(versions))
                yield encoded
        if rest:
            encoded = _without_curves(rest, marked)
            self._count(rest, len(encoded), len(rest))
            yield encoded

    def current(self, threads: int = 1) -> tuple[list[NameRange], pa.Table]:
        """The parts, in order of name, and the marked rows: notes, and the other sites' faults."""
        if not self._fresh:
            return self._parts, self._marked
        counting: dict[LogEntry, list[str]] = {}
        for name, entry in self._fresh.items():
            counting.setdefault(entry, []).append(name)
        fresh = pa.array(self._fresh.keys(), TEXT)
        sources, kept = list(self._parts), [~_among(_names(self._parts), fresh)]
        marked = [self._marked.filter(~_among(self._marked["agent"], fresh))]
        anomalies = [self.anomalies.filter(~_among(self.anomalies["agent"], fresh))]
        for entry, names in counting.items():
            newest = pa.array(names, TEXT)
            sources.append(NameRange(entry.curves))
            kept.append(_among(entry.curves.names, newest))
            marked.append(entry.marked.filter(_among(entry.marked["agent"], newest)))
            anomalies.append(entry.anomalies.filter(_among(entry.anomalies["agent"], newest)))
        self.anomalies = pa.concat_tables(anomalies).combine_chunks()
        self._parts = _recut(sources, np.flatnonzero(np.concatenate(kept)), threads)
        # The sort is stable, and each site's rows are in order already.
        order = [("agent", "ascending", "at_start")]
        self._marked = pa.concat_tables(marked).sort_by(order).combine_chunks()
        self._fresh = {}
        return self._parts, self._marked

    def _count(self, names: dict[str, int], size: int, among: int) -> None:
        share = size // among
        self._logged += size
        self._live += sum(share - self._shares.get(name, 0) for name in names)
        self._shares |= dict.fromkeys(names, share)


def _without_curves(versions: dict[str, int], marked: pa.Table = NO_REJECTED) -> bytes:
    return LogEntry(versions, compute_curves(NO_ROWS), marked, NO_ANOMALIES).encode()


def _names(parts: Sequence[NameRange]) -> pa.Array:
    return pa.concat_arrays([part.curves.names for part in parts])


def _among(agents: pa.Array | pa.ChunkedArray, names: pa.Array) -> Bools:
    return np.asarray(pc.is_in(agents.cast(TEXT).fill_null(NO_AGENT), value_set=names))


def _recut(sources: Sequence[NameRange], kept: Ints, threads: int) -> list[NameRange]:
    """The parts of the `kept` sites, which are counted through all the sources."""
    if not len(kept):
        return [NameRange(compute_curves(NO_ROWS))]
    kept = kept[pc.sort_indices(_names(sources).take(kept)).to_numpy()]
    sizes = np.array([len(source.curves.names) for source in sources])
    source_of, first = owners(sizes), np.cumsum(sizes) - sizes
    edges = np.concatenate([source.curves.count("edges") for source in sources])[kept]
    draws = np.concatenate([source.draws for source in sources])[kept]
    target = max(LEAST_PART_EDGES, (1 << int(edges.sum()).bit_length()) // (2 * _PARTS))
    starts = np.flatnonzero(draws[1:] * target < edges[1:]) + 1

    def part(sites: Ints) -> NameRange:
        pieces = []
        for i in np.unique(source_of[sites]):
            taken = sites[source_of[sites] == i] - first[i]
            curves = sources[i].curves
            pieces.append(
                curves if len(taken) == sizes[i] else prune_dictionaries(curves.take(taken))
            )
        return NameRange(Curves.merge(pieces))

    def unchanged(sites: Ints) -> NameRange | None:
        i = source_of[sites[0]]
        return sources[i] if len(sites) == sizes[i] and (source_of[sites] == i).all() else None

    ranges = [kept[start:end] for start, end in pairwise([0, *starts, len(kept)])]
    old = [unchanged(sites) for sites in ranges]
    needed = [sites for sites, found in zip(ranges, old, strict=True) if found is None]
    new = iter(map_in_threads(part, needed, threads))
    return [found or next(new) for found in old]
