"""A folder's rows, file by file, and the change in its sites when files change."""

import os
import tempfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from operator import methodcaller

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat
from mmup_core.curves.table import NO_ROWS
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.wording import counted
from mmup_pipeline.files import spill
from mmup_pipeline.files.listing import Portion
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.bad_rows import NO_AGENT, rejected_rows, unreadable
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.streaming.changes import Change, Origin
from mmup_pipeline.threads import map_in_threads
from mmup_pipeline.watch.comparing import compare
from mmup_pipeline.watch.settling import FolderScan, Stamp

_MAPPED_BYTES = 1 << 20
_LOCKS = "the locks"
"""In place of a path. The rows of the locks are compared as those of one more file."""


@dataclass(frozen=True)
class Watched:
    """Which folder is watched, and how it is read."""

    folder: str
    agents: tuple[str, ...]
    output: str
    options: ReadOptions
    poll: float
    threads: int
    locks: tuple[str, ...] = ()

    def scan(self) -> FolderScan:
        """Its files now."""
        return FolderScan.at(self.folder, [*self.agents, *self.locks], self.output, self.options)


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
        self._input = InputDescription.of(watched.folder, watched.options, output=watched.output)
        self._reader = self._input.reader()
        self._sent: dict[str, _File] | None = None
        self._sent_locks: dict[str, _File] = {}
        self._loaded: dict[str, _File] = {}  # Kept if a change is put off, to be read only once.

    def forget_unreadable(self) -> bool:
        """Have the next change try those files again. Returns whether there are any."""
        count = len(self._loaded)
        self._loaded = {path: f for path, f in self._loaded.items() if not f.is_unreadable}
        return len(self._loaded) < count

    def change_to(self, scan: FolderScan, version: int) -> Change | None:
        """Read the files that are new. Gives None if one has changed again meanwhile."""
        stamps = sorted(scan.files.values())
        side_files = [stamp for stamp in stamps if stamp.is_side_file]
        wanted = {stamp.file.path: stamp for stamp in stamps if stamp.has_links}
        current, threads = self._input, self._watched.threads
        origin = Origin(version, current.agents, None, "", scan.problem, threads=threads)
        if scan.problem:
            return Change({}, [], origin)
        try:
            if new_side_files := set(side_files) ^ set(self._side_files):
                own = self._watched
                current = InputDescription.of(
                    own.folder, own.options, own.agents, own.output, own.locks or None
                )
        except InputError as error:
            return Change({}, [], replace(origin, problem=str(error)))
        if (reader := current.reader()) != self._reader:
            self._reader, self._loaded = reader, {}  # A row's kind decides how it is checked.
        if not self._load(wanted, [stamp for stamp in side_files if stamp in new_side_files]):
            return None

        old, new = self._sent or {}, dict(self._loaded)
        locks = self._sent_locks
        if new_side_files and current.locks is not None:
            locks = {_LOCKS: _File(side_files[0], AgentRows.group(current.locks))}
        changed = _changed_sites(old | self._sent_locks, new | locks)
        selected = _select((new | locks).values(), changed)
        present = {name for batch in selected for name in batch.agents.to_pylist()}
        others = _changed_side_files(current, {stamp.file.path for stamp in new_side_files})
        news = _news(self._watched.folder, old, new, others, present, changed - present)
        origin = replace(
            origin,
            agents=current.agents,
            record=current.record([stamp.file for stamp in wanted.values()]),
            news=news if self._sent is not None else f"{counted(len(new), 'file')} read",
            is_whole=self._sent is None,
        )
        self._sent, self._sent_locks = new, locks
        self._input, self._side_files = current, side_files
        return Change(dict.fromkeys(changed, version), [batch.rows for batch in selected], origin)

    def _load(self, wanted: Mapping[str, Stamp], also_read: list[Stamp]) -> bool:
        """Have just these files loaded. Returns whether all that was read has stood still."""
        self._loaded = {p: f for p, f in self._loaded.items() if f.stamp == wanted.get(p)}
        missing = [stamp for path, stamp in wanted.items() if path not in self._loaded]
        files = map_in_threads(self._read, missing, self._watched.threads)
        now = self._watched.scan().files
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
            path = spill.write_tables(tempfile.gettempdir(), [rows])
            try:
                return spill.read_tables(path, 1)[0]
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
            differing, shifted = compare(old[path].batch, new[path].batch)
            changed |= differing
            moved |= shifted
    if moved := moved - changed:  # A row's number shows only where the row is rejected.
        rows = concat([batch.rows for batch in _select(new.values(), moved)])
        bad = check_agents(AgentRows.group(rows))[1]["agent"]
        changed.update(bad.fill_null(NO_AGENT).unique().to_pylist())
    return changed


def _select(files: Collection[_File], sites: set[str]) -> list[AgentRows]:
    """These sites' rows in each file that has any."""
    names, found = sorted(sites), []
    for file in files:
        own = file.names
        if own and (near := names[bisect_left(names, own[0]) : bisect_right(names, own[-1])]):
            keep = pc.is_in(file.batch.agents, value_set=pa.array(near, TEXT))
            if keep.true_count:
                found.append(file.batch.select(keep.to_numpy(zero_copy_only=False)))
    return found


def _changed_side_files(now: InputDescription, paths: set[str]) -> list[str]:
    lists = {"agents": now.agents_files, "locks": now.locks_files}
    return [name for name, files in lists.items() if any(file.path in paths for file in files)]


def _news(
    folder: str,
    old: Mapping[str, _File],
    new: Mapping[str, _File],
    side_files: list[str],
    solved: set[str],
    removed: set[str],
) -> str:
    replaced = [path for path in old.keys() & new.keys() if old[path].stamp != new[path].stamp]
    added, gone = new.keys() - old.keys(), old.keys() - new.keys()
    within = methodcaller("removeprefix", f"{folder}/")  # Hive folders all have the same files.
    files = list(_describe_changes("file", within, added=added, replaced=replaced, removed=gone))
    files += [f"the {name} file changed" for name in side_files]
    sites = _describe_changes(
        "site", "site {}".format, solved=solved - {NO_AGENT}, removed=removed - {NO_AGENT}
    )
    return f"{', '.join(files) or 'files read again'}; {', '.join(sites) or 'no site changed'}"


def _describe_changes(
    noun: str, show: Callable[[str], str], **groups: Collection[str]
) -> Iterator[str]:
    """What happened to each group: one is named, and several are counted."""
    for verb, names in groups.items():
        if len(names) == 1:
            yield f"{show(*names)} {verb}"
        elif names:
            yield f"{counted(len(names), noun)} {verb}"
