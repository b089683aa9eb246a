"""Every site's newest curve, in parts that stay as they are while their own sites do.

The parts are ranges of names, as the batch job's are. Whether a site begins a part depends on a
hash of its name and on its own size, as in content-defined chunking. So a changed site moves no
other boundary, and the same sites give the same parts whatever their history.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.table import NO_ANOMALIES
from mmup_core.columnar.arrow import TEXT
from mmup_core.columnar.ragged import Bools, Floats, Ints, owners
from mmup_core.curves.table import NO_ROWS, Curves, compute_curves
from mmup_pipeline.reading.bad_rows import NO_AGENT, NO_REJECTED
from mmup_pipeline.streaming.entries import LogEntry, prune_dictionaries
from mmup_pipeline.threads import map_in_threads

_PARTS = 64  # Up to twice as many, where the inventory is large enough.
_LEAST_PART_EDGES = 1 << 12
_SLACK_BYTES = 1 << 16  # A log that wastes less than this is never worth rewriting.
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
        self.doubts = NO_ANOMALIES
        """The doubts about the sites that `current` last gave."""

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

    def removal_of_older(self, version: int) -> bytes:
        """The entry that removes every site that is older than a version."""
        return _without_curves({name: version for name, n in self._versions.items() if n < version})

    @property
    def is_wasteful(self) -> bool:
        """Whether over a third of the log is out of date."""
        return self._logged > 1.5 * self._live + _SLACK_BYTES

    def compacted(self) -> Iterator[bytes]:
        """A log that replays to the same result, with no entry that is out of date."""
        parts, marked = self.current()
        rest = dict(self._versions)
        self._logged = 0
        for part in parts:
            versions = {name: rest.pop(name) for name in part.curves.names.to_pylist()}
            if versions:
                notes, doubts = (
                    rows.filter(_among(rows["agent"], part.curves.names))
                    for rows in (marked, self.doubts)
                )
                encoded = LogEntry(versions, part.curves, notes, doubts).encode()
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
        doubts = [self.doubts.filter(~_among(self.doubts["agent"], fresh))]
        for entry, names in counting.items():
            own = pa.array(names, TEXT)
            sources.append(NameRange(entry.curves))
            kept.append(_among(entry.curves.names, own))
            marked.append(entry.marked.filter(_among(entry.marked["agent"], own)))
            doubts.append(entry.doubts.filter(_among(entry.doubts["agent"], own)))
        self.doubts = pa.concat_tables(doubts).combine_chunks()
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
    target = max(_LEAST_PART_EDGES, (1 << int(edges.sum()).bit_length()) // (2 * _PARTS))
    starts = np.flatnonzero(draws[1:] * target < edges[1:]) + 1

    def part(sites: Ints) -> NameRange:
        pieces = []
        for i in np.unique(source_of[sites]):
            own = sites[source_of[sites] == i] - first[i]
            curves = sources[i].curves
            pieces.append(curves if len(own) == sizes[i] else prune_dictionaries(curves.take(own)))
        return NameRange(Curves.merge(pieces))

    def unchanged(sites: Ints) -> NameRange | None:
        i = source_of[sites[0]]
        return sources[i] if len(sites) == sizes[i] and (source_of[sites] == i).all() else None

    ranges = [kept[start:end] for start, end in pairwise([0, *starts, len(kept)])]
    old = [unchanged(sites) for sites in ranges]
    needed = [sites for sites, found in zip(ranges, old, strict=True) if found is None]
    new = iter(map_in_threads(part, needed, threads))
    return [found or next(new) for found in old]
