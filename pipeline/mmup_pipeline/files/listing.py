"""Which files the inputs name, and how they are shared among workers."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple, NotRequired, TypedDict

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.bundles import Message
from mmup_pipeline.files.paths import AgentFrom, agent_of, hive_folders, is_named_as_sectioned
from mmup_pipeline.files.search import DirEntry, Search

CHANGED = "it changed, came or went during the run; run again once the input is at rest"
_NO_FILES = "no such file, or no data files there"
TASK_BYTES = 32 << 20
TASK_FILES = 1000
_RECORDED_SECONDS = 1e-6
"""How finely a record has a file's time."""


class FileRecord(TypedDict):
    """An input file, as a summary records it. A run that keeps its input has a `copy` of it."""

    path: str
    size: int
    modified: str
    copy: NotRequired[str]
    checksum: NotRequired[str]


class InputFile(NamedTuple):
    """A file as it was when it was listed."""

    path: str
    size: int
    modified: float
    copy: str = ""
    """Where its content is, if not at its path. A part of a table has only a name for a path."""
    message: Message | None = None
    """Set if it is one of a topic's messages. Its `copy` is then the bundle that holds it."""

    @classmethod
    def of(cls, record: FileRecord, run: str | None = None) -> "InputFile":
        """The file of a record. In the summary of a `run`, a copy's path is from that folder."""
        time, copy = datetime.fromisoformat(record["modified"]).timestamp(), record.get("copy", "")
        return cls(record["path"], record["size"], time, storage.join(run, copy) if run else copy)

    @classmethod
    def copied(cls, name: str, copy: str) -> "InputFile":
        """A part of a table or of a topic, which has just been written to the path `copy`."""
        return cls(name, *storage.info(copy)[1:], copy=copy)

    def as_files(self, messages: Sequence[Message]) -> list["InputFile"]:
        """Those of some messages of this bundle that hold a site's rows, each as a file."""
        return [
            self._replace(path=message.name, size=len(message.value), message=message)
            for message in messages
            if message.value is not None
        ]

    @property
    def location(self) -> str:
        """What to open."""
        return self.copy or self.path

    def record(self) -> FileRecord:
        """The file as a summary records it."""
        time = datetime.fromtimestamp(self.modified, UTC).isoformat(timespec="microseconds")
        record = FileRecord(path=self.path, size=self.size, modified=time)
        return record | {"copy": self.copy} if self.copy else record

    def has_changed(self) -> bool:
        """Whether it is gone, or has another size or time."""
        if self.message:
            return False
        try:
            now = storage.info(self.location)
        except (FileNotFoundError, NotADirectoryError):
            return True
        # A store may give an object's time in whole seconds, and finer ones in a listing.
        step = _RECORDED_SECONDS if storage.is_local(self.path) else 1
        is_touched = not self.copy and abs(now.modified - self.modified) >= step
        return now.size != self.size or is_touched


class Portion(NamedTuple):
    """Part `part` of a file that is read in so many `parts`, or else some Parquet `row_groups`."""

    file: InputFile
    part: int = 0
    parts: int = 1
    row_groups: range | None = None


def list_files(
    inputs: Sequence[str],
    output: str | None = None,
    *,
    agent_from: AgentFrom = None,
    besides: Sequence[InputFile] = (),
) -> list[InputFile]:
    """The data files that some files, folders and globs name, each once, in order of path.

    Args:
        inputs: The files, folders and globs, as absolute paths.
        output: An output folder, whose runs are passed over even if they lie among the inputs.
        agent_from: The part of a path that names its agent, which no two files may then share.
        besides: The side files, which are passed over too, unless one is itself the whole input.

    Raises:
        InputError: An input names no data file, cannot be listed, or must not be planned as it is.
    """
    search = Search(output)
    others = {storage.real_path(file.path) for file in besides}
    found: dict[tuple[str, ...], DirEntry] = {}
    for given in inputs:
        try:
            entries = search.files(given)
        except (OSError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(f"{given}: it cannot be listed: {error}") from None
        if entries == []:
            raise InputError(f"{given}: {_NO_FILES}")
        for entry in entries or ():
            if entry.real in others and list(inputs) != [entry.path]:
                continue
            # Two links to one file are the same rows, unless their paths give them other agents.
            is_plain = entry.real == entry.path
            folders = hive_folders(entry.real) or hive_folders(entry.path)
            agent = agent_of(entry.path, agent_from)[0] if agent_from else ""
            identity = entry.real, agent, *folders
            if is_plain or identity not in found:
                found[identity] = entry
    if not found:
        raise InputError(f"{', '.join(inputs) or 'the input'}: {_NO_FILES}")
    files = sorted(InputFile(entry.path, entry.size, entry.modified) for entry in found.values())
    _check_names(files, agent_from)
    return files


def _check_names(files: Sequence[InputFile], agent_from: AgentFrom) -> None:
    first: dict[str, str] = {}
    for path, *_ in files:
        if not path.isascii() and re.search("[\ud800-\udfff]", path):
            raise InputError(f"{path!a}: its name is not UTF-8; rename it")
        if agent_from:
            agent, place = agent_of(path, agent_from)
            if (other := first.setdefault(agent, place)) != place:
                raise InputError(
                    f"{other} and {place} would both be agent {agent!r}; "
                    f"with --agent-from-{agent_from}, each needs a name of its own"
                )


def is_read_whole(path: str) -> bool:
    """Whether a file's name shows that it cannot be read in parts."""
    is_text_object = path.endswith((".csv", ".tsv")) and not storage.is_local(path)
    return is_text_object or path.endswith(".gz") or is_named_as_sectioned(path)


def share_out(files: Sequence[InputFile]) -> list[list[Portion]]:
    """Tasks of about one size: small files go together, and large ones are cut."""
    tasks: list[list[Portion]] = []
    room = 0
    for file in files:
        if file.size > TASK_BYTES and not is_read_whole(file.location):
            parts = math.ceil(file.size / TASK_BYTES)
            tasks += [[Portion(file, part, parts)] for part in range(parts)]
            room = 0
            continue
        if not tasks or file.size >= room or len(tasks[-1]) == TASK_FILES:
            tasks.append([])
            room = TASK_BYTES
        tasks[-1].append(Portion(file))
        room -= file.size
    return tasks
