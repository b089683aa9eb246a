"""One description of an inventory: where it is, how it is read, and its agents and locks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NotRequired, TypedDict

import pyarrow as pa

from mmup_core.errors import SHOWN, InputError, itemize
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import CHANGED, FileRecord, InputFile, list_files
from mmup_pipeline.reading.agents_file import load_agents, own_kinds
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.reading.locks_file import load_locks
from mmup_pipeline.reading.options import OptionsRecord, ReadOptions
from mmup_pipeline.reading.side_files import SideFile, files_of, paths_of, without_links


class ReadingRecord(OptionsRecord):
    """The settings of a summary that say what was read, and how."""

    inputs: list[str]


class InputRecord(TypedDict):
    """What a summary says of a run's input."""

    settings: ReadingRecord
    inputs: list[FileRecord]
    agents_files: list[FileRecord]
    locks_files: NotRequired[list[FileRecord]]


@dataclass(frozen=True, eq=False)
class InputDescription:
    """All that is needed to list an inventory's files, to read them, and to record them.

    Attributes:
        paths: The files, folders and globs, as absolute paths.
        options: How their rows are read.
        agents: The agents' own values, checked.
        agents_files: The files that those came from, as they were then.
        output: An output folder, whose runs are no input even if they lie among the paths.
        locks: The rows of the locks, checked, if any were given.
        locks_files: The files that those came from, as they were then.
    """

    paths: tuple[str, ...]
    options: ReadOptions
    agents: pa.Table
    agents_files: tuple[InputFile, ...]
    output: str | None
    locks: pa.Table | None
    locks_files: tuple[InputFile, ...]

    @classmethod
    def of(
        cls,
        inputs: storage.Location | Sequence[storage.Location],
        options: ReadOptions,
        agents: SideFile = None,
        output: storage.Location | None = None,
        locks: SideFile = None,
    ) -> "InputDescription":
        """The description of a caller's locations. The agents and the locks are read now."""
        return cls(
            tuple(paths_of(inputs)),
            options,
            agents_files=files_of(agents),
            agents=load_agents(agents, options),
            output=None if output is None else storage.absolute(output),
            locks_files=files_of(locks),
            locks=load_locks(locks, options),
        )

    def reader(self) -> EdgeReader:
        """What a worker needs to read the files."""
        return EdgeReader(
            self.options, own_kinds(self.agents), frozenset(file.path for file in self.locks_files)
        )

    def list_files(self) -> list[InputFile]:
        """The files of edges that there are now."""
        return link_files(
            self.paths, self.agents_files + self.locks_files, self.output, self.options
        )

    def check_unchanged(self, files: Sequence[InputFile]) -> None:
        """Raise an `InputError` that names each file that has changed, come or gone since."""
        try:
            now = self.list_files()
        except InputError:
            now = [file for file in files if not file.has_changed()]
            if len(now) == len(files):
                raise
        changed = set(now) ^ set(files)
        changed.update(filter(InputFile.has_changed, self.agents_files + self.locks_files))
        if paths := sorted({file.path for file in changed}):
            raise InputError(itemize([f"{path}: {CHANGED}" for path in paths[:SHOWN]], len(paths)))

    def record(self, files: Sequence[InputFile]) -> InputRecord:
        """The record of a run that read these files."""
        record = InputRecord(
            settings={"inputs": list(self.paths), **self.options.record()},
            inputs=[file.record() for file in files],
            agents_files=[file.record() for file in self.agents_files],
        )
        if self.locks_files:
            record["locks_files"] = [file.record() for file in self.locks_files]
        return record


def link_files(
    paths: Sequence[str], side_files: Sequence[InputFile], output: str | None, options: ReadOptions
) -> list[InputFile]:
    """The files of links at some paths, less any side files and any output that lie among them."""
    besides = without_links(side_files, options)
    return list_files(paths, output, agent_from=options.agent_from, besides=besides)
