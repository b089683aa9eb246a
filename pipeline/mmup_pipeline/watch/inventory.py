"""A folder's rows, file by file, and the change in its sites when files change."""

import os
import tempfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from operator import methodcaller
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, codes_of, combine_chunks, concat, repeated
from mmup_core.columnar.ragged import Bools, count_within, offsets_of, ranges
from mmup_core.columnar.threads import map_in_threads
from mmup_core.curves.table import NO_ROWS
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import FILE, AgentRows
from mmup_core.wording import counted
from mmup_pipeline.files import spill, storage
from mmup_pipeline.files.bundles import is_of_topic
from mmup_pipeline.files.listing import InputFile, Portion, list_files
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.bad_rows import NO_AGENT, ORIGIN, ROW, rejected_rows, unreadable
from mmup_pipeline.reading.cells import is_null
from mmup_pipeline.reading.description import InputDescription, TableCopy, link_files
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.streaming.changes import Change, Origin
from mmup_pipeline.watch.table import FollowedTable, WatchedTable

_MAPPED_BYTES = 1 << 20
_SIDE_ROWS = "the locks and the sources"
"""In place of a path. Their rows are compared as those of one more file."""


class Stamp(NamedTuple):
    """What tells that a file has changed. A copy can keep its size and time, but not the rest."""

    file: InputFile
    is_side_file: bool
    """Whether it is one of the side files, such as the agents file."""
    inode: int = 0
    changed_ns: int = 0
    has_links: bool = True
    """A workbook may be a side file and an input at once."""


def _stamp(file: InputFile, is_side_file: bool) -> Stamp:
    if storage.is_local(file.path) and not file.copy:
        with suppress(OSError):  # It is gone, as the next scan will show.
            status = os.stat(file.path)
            return Stamp(file, is_side_file, status.st_ino, status.st_ctime_ns)
    return Stamp(file, is_side_file)


@dataclass(frozen=True)
class FolderScan:
    """The files at one moment, by path, or why they cannot be listed."""

    files: dict[str, Stamp] = field(default_factory=dict)
    problem: str | None = None
    table: TableCopy | None = None


@dataclass(frozen=True)
class Watched:
    """Which folder is watched, and how it is read.

    Attributes:
        folder: The inventory.
        side_paths: The paths that were given for each of `SIDE_FILES`.
        output: The output folder, which is passed over if it lies in `folder`.
        options: How the files are read.
        poll: The seconds between two scans.
        threads: How many files are read, or batches solved, at once.
        table: The table or the query that is followed, if `folder` is only the name of one.
    """

    folder: str
    side_paths: Mapping[str, tuple[str, ...]]
    output: str
    options: ReadOptions
    poll: float
    threads: int
    table: WatchedTable | None = None

    @property
    def paths(self) -> list[str]:
        """Where files of links are looked for."""
        return [] if self.table else [self.folder]

    def scan(self, table: FollowedTable | None = None) -> FolderScan:
        """The files that `mmup plan` would read now, or those of a table's newest copy."""
        try:
            copy = table.newest() if table else None
            paths = chain.from_iterable(self.side_paths.values())
            side = [file for path in paths for file in list_files([path])]
            links = copy.files if copy else link_files(self.paths, side, self.output, self.options)
        except InputError as error:
            return FolderScan(problem=str(error))
        stamps = [_stamp(file, False) for file in links]
        stamps += [_stamp(file, True)._replace(has_links=file in links) for file in side]
        return FolderScan({stamp.file.path: stamp for stamp in stamps}, table=copy)


@dataclass(frozen=True)
class _File:
    """A file's checked rows. They are kept, since a site that changes may have rows in others."""

    stamp: Stamp
    batch: AgentRows

    @cached_property
    def names(self) -> list[str]:
        return list(self.batch.agents.to_pylist())

    @cached_property
    def is_unreadable(self) -> bool:
        return self.names[:1] == [NO_AGENT] and bool(unreadable(rejected_rows(self.batch.rows)))


class Inventory:
    """What was last read of a folder. It can be rebuilt from the folder at any time."""

    def __init__(self, watched: Watched) -> None:
        self._watched = watched
        self._side_files: list[Stamp] = []
        self._table = watched.table and FollowedTable(watched.table)
        self._input = self._describe({})
        self._reader = self._input.reader()
        self._sent: dict[str, _File] | None = None
        self._has_problem = True  # Whether the next change is needed, even if no site differs.
        self._sent_side_rows: dict[str, _File] = {}
        self._loaded: dict[str, _File] = {}  # Kept if a change is put off, to be read only once.

    def scan(self) -> FolderScan:
        """Look at the folder, or at the table, again."""
        if self._table:
            self._table.refresh()
        return self._watched.scan(self._table)

    def forget_unreadable(self) -> bool:
        """Have the next change try those files again. Returns whether there are any."""
        count = len(self._loaded)
        self._loaded = {path: f for path, f in self._loaded.items() if not f.is_unreadable}
        return len(self._loaded) < count

    def change_to(self, scan: FolderScan, version: int) -> Change | None:
        """Read the files that are new. Gives None if one has changed again meanwhile.

        A table's new state that has the same sites as the last gives a change with no origin.
        """
        had_problem, self._has_problem = self._has_problem, True
        stamps = sorted(scan.files.values())
        side_files = [stamp for stamp in stamps if stamp.is_side_file]
        wanted = {stamp.file.path: stamp for stamp in stamps if stamp.has_links}
        current, threads = self._input, self._watched.threads
        origin = Origin(version, current.agents, None, "", scan.problem, threads=threads)
        if scan.problem:
            return Change({}, [], origin)
        try:
            if new_side_files := set(side_files) ^ set(self._side_files):
                current = self._describe(self._watched.side_paths)
        except InputError as error:
            return Change({}, [], replace(origin, problem=str(error)))
        current = current.with_table(scan.table) if scan.table else current
        if (reader := current.reader()) != self._reader:
            self._reader, self._loaded = reader, {}  # A row's kind decides how it is checked.
        if not self._load(wanted, [stamp for stamp in side_files if stamp in new_side_files]):
            return None

        old, new = self._sent or {}, dict(self._loaded)
        side_rows = self._sent_side_rows
        if new_side_files and current.side_rows:
            batch = AgentRows.group(concat(current.side_rows))
            side_rows = {_SIDE_ROWS: _File(side_files[0], batch)}
        before, after = old | self._sent_side_rows, new | side_rows
        changed = _changed_sites(before, after)
        if scan.table and not is_of_topic(scan.table.name) and len(old) > 1 and changed:
            # A table is cut into parts afresh each time, so a site may only be in another part.
            differing, moved = _compare(_gather(before, changed), _gather(after, changed))
            changed = differing | _with_bad_rows(moved, after)
        selected = _select(after.values(), changed)
        present = {name for batch in selected for name in batch.agents.to_pylist()}
        paths = {stamp.file.path for stamp in new_side_files}
        causes = _file_changes(self._watched.folder, old, new) + [
            f"the {name} file changed"
            for name, files in current.side_files.items()
            if any(file.path in paths for file in files)
        ]
        solved, removed = present - {NO_AGENT}, changed - present - {NO_AGENT}
        sites = _describe_changes("site", "site {}".format, solved=solved, removed=removed)
        news = f"{', '.join(causes) or 'files read again'}; {', '.join(sites) or 'no site changed'}"
        first = f"{'the rows' if scan.table else counted(len(new), 'file')} read"
        origin = replace(
            origin,
            agents=current.agents,
            regions=current.regions,
            record=current.record([stamp.file for stamp in wanted.values()]),
            news=news if self._sent is not None else first,
            is_whole=self._sent is None,
        )
        self._sent, self._sent_side_rows = new, side_rows
        self._input, self._side_files, self._has_problem = current, side_files, False
        if self._table and scan.table:
            if not (changed or new_side_files or had_problem):
                return Change({}, [])
            self._table.hold(scan.table)
        return Change(dict.fromkeys(changed, version), [batch.rows for batch in selected], origin)

    def _describe(self, side_paths: Mapping[str, tuple[str, ...]]) -> InputDescription:
        watched = self._watched
        return InputDescription.of(watched.paths, watched.options, side_paths, watched.output)

    def _load(self, wanted: Mapping[str, Stamp], also_read: list[Stamp]) -> bool:
        """Have just these files loaded. Returns whether all that was read has stood still."""
        self._loaded = {p: f for p, f in self._loaded.items() if f.stamp == wanted.get(p)}
        missing = [stamp for path, stamp in wanted.items() if path not in self._loaded]
        files = map_in_threads(self._read, missing, self._watched.threads)
        now = self._watched.scan(self._table).files
        for file in files:
            if now.get(file.stamp.file.path) == file.stamp:
                self._loaded[file.stamp.file.path] = file
        return all(now.get(stamp.file.path) == stamp for stamp in [*missing, *also_read])

    def _read(self, stamp: Stamp) -> _File:
        tables = [table for table in self._reader.read([Portion(stamp.file)]) if len(table)]
        batch = AgentRows.group(concat(tables or [NO_ROWS]))
        return _File(stamp, replace(batch, rows=_off_the_heap(batch.rows)))


def _off_the_heap(rows: pa.Table) -> pa.Table:
    """Move a large table to a memory-mapped file, unlinked at once so that no kill leaves it."""
    if rows.get_total_buffer_size() >= _MAPPED_BYTES and os.name == "posix":  # Windows cannot.
        with suppress(OSError):
            path = spill.write_tables(tempfile.gettempdir(), [rows], compress=False)
            try:
                return spill.read_tables(path)[0]
            finally:
                os.unlink(path)
    return rows


def _changed_sites(old: Mapping[str, _File], new: Mapping[str, _File]) -> set[str]:
    changed: set[str] = set()
    moved: set[str] = set()
    for path in old.keys() | new.keys():
        if path not in old or path not in new:
            changed.update((old.get(path) or new[path]).names)
        elif old[path] is not new[path]:
            differing, shifted = _compare(old[path].batch, new[path].batch)
            changed |= differing
            moved |= shifted
    return changed | _with_bad_rows(moved - changed, new)


def _with_bad_rows(sites: set[str], files: Mapping[str, _File]) -> set[str]:
    """Those of some sites for which it matters where their rows are: a rejected row says that."""
    if not sites:
        return sites
    bad = check_agents(_gather(files, sites))[1]["agent"]
    return set(bad.fill_null(NO_AGENT).unique().to_pylist())


def _gather(files: Mapping[str, _File], sites: set[str]) -> AgentRows:
    parts = _select([files[path] for path in sorted(files)], sites)
    return AgentRows.group(concat([batch.rows for batch in parts] or [NO_ROWS]))


def _select(files: Collection[_File], sites: set[str]) -> list[AgentRows]:
    """These sites' rows in each file that has any."""
    names, found = sorted(sites), []
    for file in files:
        held = file.names
        if held and (near := names[bisect_left(names, held[0]) : bisect_right(names, held[-1])]):
            keep = pc.is_in(file.batch.agents, value_set=pa.array(near, TEXT))
            if keep.true_count:
                found.append(file.batch.select(keep.to_numpy(zero_copy_only=False)))
    return found


def _file_changes(folder: str, old: Mapping[str, _File], new: Mapping[str, _File]) -> list[str]:
    """What has happened to the files of links, in words."""
    replaced = [path for path in old.keys() & new.keys() if old[path].stamp != new[path].stamp]
    added, gone = new.keys() - old.keys(), old.keys() - new.keys()
    within = methodcaller("removeprefix", f"{folder}/")  # Hive folders all have the same files.
    files = list(_describe_changes("file", within, added=added, replaced=replaced, removed=gone))
    is_table = any(file.stamp.file.copy for file in new.values())
    return ["the rows changed"] if files and is_table else files


def _describe_changes(
    noun: str, show: Callable[[str], str], **groups: Collection[str]
) -> Iterator[str]:
    """What happened to each group: one is named, and several are counted."""
    for verb, names in groups.items():
        if len(names) == 1:
            yield f"{show(*names)} {verb}"
        elif names:
            yield f"{counted(len(names), noun)} {verb}"


def _compare(old: AgentRows, new: AgentRows) -> tuple[set[str], set[str]]:
    """The sites whose rows differ, and those whose rows have only moved up or down the file."""
    places = pc.index_in(new.agents, value_set=old.agents).fill_null(-1).to_numpy()
    sizes = np.diff(new.offsets)
    alike = np.flatnonzero(np.append(np.diff(old.offsets), 0)[places] == sizes)
    offsets = offsets_of(sizes[alike])
    was = _rows(old.rows, ranges(old.offsets[places[alike]], sizes[alike]))
    now = _rows(new.rows, ranges(new.offsets[alike], sizes[alike]))

    def sites_that_differ_in(columns: set[str]) -> Bools:
        rows = np.zeros(len(now), np.bool_)
        for name in columns:
            sides = [combine_chunks(side[name]) for side in (was, now) if name in side.schema.names]
            if name == "matroid" and len(sides) == 1:  # A file that is all graphic has none.
                sides.append(repeated("graphic", len(now)))
            if sides:
                rows |= _differ(*sides) if len(sides) == 2 else ~is_null(sides[0])
        return count_within(rows, offsets) > 0

    same = ~sites_that_differ_in({*was.schema.names, *now.schema.names} - {"agent", *ORIGIN})
    moved = same & sites_that_differ_in({FILE, ROW})
    everyone = {*old.agents.to_pylist(), *new.agents.to_pylist()}
    return (
        everyone.difference(new.agents.take(alike[same]).to_pylist()),
        set(new.agents.take(alike[moved]).to_pylist()),
    )


def _rows(table: pa.Table, rising: np.ndarray) -> pa.Table:
    return table if len(rising) == len(table) else table.take(rising)


def _differ(one: pa.Array, other: pa.Array) -> Bools:
    """Which cells of two columns differ. NaN differs from itself, but its row is bad anyway."""
    if one.type != other.type:  # Only text comes in two forms.
        one, other = one.cast(TEXT), other.cast(TEXT)
    if pa.types.is_dictionary(one.type):
        codes = pc.index_in(one.dictionary, value_set=other.dictionary).fill_null(-2).to_numpy()
        return np.asarray(np.append(codes, -1)[codes_of(one)] != codes_of(other))
    if pa.types.is_large_list(one.type):
        cells = _differ(pc.list_value_length(one), pc.list_value_length(other))
        alike = np.flatnonzero(~cells & ~is_null(one))
        one, other = one.take(alike), other.take(alike)
        items = _differ(one.flatten(), other.flatten())
        cells[alike[pc.list_parent_indices(one).to_numpy()[items]]] = True
        return cells
    unequal = pc.not_equal(one, other).fill_null(False).to_numpy(zero_copy_only=False)
    return np.asarray(unequal | (is_null(one) != is_null(other)))
