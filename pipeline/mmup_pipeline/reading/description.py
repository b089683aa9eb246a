"""One description of an inventory: where it is, how it is read, and its side files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, NotRequired, TypedDict, cast

import pyarrow as pa

from mmup_core.errors import SHOWN, InputError, itemize
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import CHANGED, FileRecord, InputFile, list_files
from mmup_pipeline.reading.agents_file import load_agents, load_regions, own_kinds
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.reading.options import ReadingRecord, ReadOptions
from mmup_pipeline.reading.side_files import SideFile, files_of, has_links_too, paths_of
from mmup_pipeline.reading.side_rows import load_locks, load_sources
from mmup_pipeline.tables.base import State, TableSource

SIDE_FILES = ("agents", "locks", "sources", "regions")
"""The kinds of file beside the links. A summary lists the files of each under `NAME_files`."""


class FileLists(TypedDict):
    """The lists of the files that a run read, as its summary has them."""

    inputs: list[FileRecord]
    agents_files: list[FileRecord]
    locks_files: NotRequired[list[FileRecord]]
    sources_files: NotRequired[list[FileRecord]]
    regions_files: NotRequired[list[FileRecord]]


class InputRecord(FileLists):
    """What a summary says of a run's input."""

    settings: ReadingRecord


class TableCopy(NamedTuple):
    """The copy of a table, a query's rows or a topic, and what the summary says of its source."""

    name: str
    files: tuple[InputFile, ...]
    record: Mapping[str, Any]

    @classmethod
    def of(cls, source: TableSource, state: State, paths: Sequence[str]) -> "TableCopy":
        """The copy of a state whose rows have been written to these paths."""
        names = [source.name, *(f"{source.name}, part {n}" for n in range(2, len(paths) + 1))]
        return cls(source.name, tuple(map(InputFile.copied, names, paths)), source.record(state))


@dataclass(frozen=True, eq=False)
class InputDescription:
    """All that is needed to list an inventory's files, to read them, and to record them.

    Attributes:
        paths: The files, folders and globs, as absolute paths.
        options: How their rows are read.
        output: An output folder, whose runs are no input even if they lie among the paths.
        side_files: For each of `SIDE_FILES`, the files that were read, as they were then.
        agents: The agents' own values, checked.
        locks: The rows of the locks, checked, if any were given. Likewise `sources` and `regions`.
        copies: The files of links, if they are copies. Nothing is then looked for at the paths.
        table: What a summary says of the table or the query that those are copies of.
    """

    paths: tuple[str, ...]
    options: ReadOptions
    output: str | None
    side_files: Mapping[str, tuple[InputFile, ...]]
    agents: pa.Table
    locks: pa.Table | None
    sources: pa.Table | None
    regions: pa.Table | None
    copies: tuple[InputFile, ...] = ()
    table: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        inputs: storage.Location | Sequence[storage.Location | InputFile],
        options: ReadOptions,
        side: Mapping[str, Any] | None = None,
        output: storage.Location | None = None,
    ) -> "InputDescription":
        """The description of a caller's locations. Any `SIDE_FILES` among `side` are read now."""
        given: dict[str, SideFile] = {name: (side or {}).get(name) for name in SIDE_FILES}
        options = options.beside(given["regions"])
        return cls(
            tuple(paths_of(inputs)),
            options,
            None if output is None else storage.absolute(output),
            {name: files_of(files) for name, files in given.items()},
            load_agents(given["agents"], options),
            load_locks(given["locks"], options),
            load_sources(given["sources"], options),
            load_regions(given["regions"], options),
        )

    def with_table(self, copy: TableCopy) -> "InputDescription":
        """The same side files and options, for the links of a table or a query."""
        return replace(self, paths=(copy.name,), copies=copy.files, table=copy.record)

    @property
    def side_rows(self) -> list[pa.Table]:
        """The rows that travel with the links of their sites: any locks, and any sources."""
        return [rows for rows in (self.locks, self.sources) if rows is not None]

    @property
    def _all_side_files(self) -> list[InputFile]:
        return [file for files in self.side_files.values() for file in files]

    def reader(self) -> EdgeReader:
        """What a worker needs to read the files."""
        locks_files = frozenset(file.path for file in self.side_files["locks"])
        return EdgeReader(self.options, own_kinds(self.agents), locks_files)

    def list_files(self) -> list[InputFile]:
        """The files of edges that there are now."""
        if self.copies:
            return list(self.copies)
        return link_files(self.paths, self._all_side_files, self.output, self.options)

    def check_unchanged(self, files: Sequence[InputFile]) -> None:
        """Raise an `InputError` that names each file that has changed, come or gone since."""
        try:
            now = self.list_files()
        except InputError:
            now = [file for file in files if not file.has_changed()]
            if len(now) == len(files):
                raise
        changed = set(now) ^ set(files)
        changed.update(filter(InputFile.has_changed, self._all_side_files))
        if paths := sorted({file.path for file in changed}):
            raise InputError(itemize([f"{path}: {CHANGED}" for path in paths[:SHOWN]], len(paths)))

    def record(self, files: Sequence[InputFile]) -> InputRecord:
        """The record of a run that read these files."""
        side = {f"{name}_files": found for name, found in self.side_files.items() if found}
        lists = {"inputs": files, "agents_files": ()} | side
        records = {name: [file.record() for file in found] for name, found in lists.items()}
        settings = self.options.record(self.paths)
        return cast(InputRecord, {"settings": settings, **self.table, **records})


def link_files(
    paths: Sequence[str], side_files: Sequence[InputFile], output: str | None, options: ReadOptions
) -> list[InputFile]:
    """The files of links at some paths, less any side files and any output that lie among them."""
    besides = [file for file in side_files if not has_links_too(file, options)]
    return list_files(paths, output, agent_from=options.agent_from, besides=besides)
