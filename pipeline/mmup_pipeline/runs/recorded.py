"""The problem that a run says it solved: its settings, and the files that it read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain

from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.problem.statement import Problem
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import FileRecord, InputFile, list_files
from mmup_pipeline.reading.description import (
    SIDE_FILES,
    InputDescription,
    ReadingRecord,
    link_files,
)
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import FILE_LISTS, has_type, invalid_key

_ZONE_STEP, _WIDEST_ZONE = timedelta(minutes=15), timedelta(hours=14)


class InputsChangedError(InputError):
    """The files are not those that a run read."""


class RecordedInput:
    """A run's statement of its problem. `purpose` is for messages, as in "it cannot be verified".

    Attributes:
        problem: Its problem, without the values of single agents.
        settings: The settings in its summary, as they stand there.
        options: How its files were read.
        inputs: The files of links.
        side_files: The files of each of `SIDE_FILES`.

    Raises:
        InputError: The summary does not state a problem.
    """

    def __init__(self, run: PublishedRun, purpose: str | None = None) -> None:
        self.run, summary = run, run.claimed
        self._consequence = f", so it cannot be {purpose}" if purpose else ""
        if summary.get("inputs") == [] and invalid_key(summary.get("settings"), ReadingRecord):
            raise InputError(f"{run.path} names no input files{self._consequence}")
        try:
            self.problem = _stated_problem(run)
        except InputError as error:
            path = storage.join(run.path, "summary.json")
            raise InputError(f"{path} is damaged: {error}") from None
        self.settings = settings = summary["settings"]
        self._is_of_first_release = "empty" not in settings  # Every later one records this.
        self.inputs, *side = ([file["path"] for file in summary.get(n, ())] for n in FILE_LISTS)
        self.side_files = dict(zip(SIDE_FILES, side, strict=True))
        self.options = replace(
            ReadOptions.among(settings).under(self.problem),
            uses_current_rules=not self._is_of_first_release,
            is_old_run="mmup_version" not in summary,
        )

    @property
    def output(self) -> str:
        """The output folder that holds the run, or the run itself if it has been taken out."""
        parent = self.run.path.rpartition("/")[0]
        return parent.removesuffix("/runs") if parent.endswith("/runs") else self.run.path

    def description(self) -> InputDescription:
        """The inventory, to be read as the run read it."""
        side = {name: files for name, files in self.side_files.items() if files}
        return InputDescription.of(self.settings["inputs"], self.options, side, self.output)

    def check_complete(self) -> None:
        """Raise an `InputError` if a part of the problem came from no file."""
        for name, files in self.side_files.items():
            what, key = (
                ("agents' values", "listed_agents") if name == "agents" else (name, f"has_{name}")
            )
            if self.settings.get(key) and not files:
                raise InputError(
                    f"{self.run.path} was planned with {what} from no file on record"
                    f"{self._consequence}; give the {name} file to ReadEdges, which records it"
                )

    def check_unchanged(self) -> None:
        """Raise an `InputsChangedError` unless every file has the size and time that it had."""
        if touched := self.touched_files():
            raise self.changed([f"{path} has been modified" for path in touched])

    def touched_files(self) -> dict[str, str]:
        """The inputs whose time is not the run's, though their size is, and their times now.

        A copy or a touch does that, and so does an edit.

        Raises:
            InputsChangedError: Inputs have gone, changed in size, or been added.
        """
        then = {file["path"]: file for n in FILE_LISTS for file in self.run.claimed.get(n, ())}
        now = {file.path: file.record() for file in self._list()}
        changes = [f"{path} has gone" for path in then if path not in now]
        for path, file in now.items():
            if path not in then:
                changes.append(f"{path} has been added")
            elif file["size"] != then[path]["size"]:
                sizes = f"from {then[path]['size']:,} to {file['size']:,} bytes"
                changes.append(f"{path} has changed, {sizes}")
        if changes:
            raise self.changed(changes)
        times = {path: file["modified"] for path, file in now.items()}
        return {path: time for path, time in times.items() if not self._is_as(then[path], time)}

    def changed(self, changes: Sequence[str], *more: str) -> InputsChangedError:
        """The error for inputs that are no longer to be had."""
        title = f"the inputs have changed since the run{self._consequence}"
        listed = itemize(list(changes[:SHOWN]), len(changes), title)
        return InputsChangedError("\n  ".join([listed, *more]))

    def _is_as(self, recorded: FileRecord, time: str) -> bool:
        """The first release shifted an object's time by the zone of the machine that listed it."""
        if not self._is_of_first_release or storage.is_local(recorded["path"]):
            return time == recorded["modified"]
        with suppress(ValueError, TypeError):
            shift = abs(datetime.fromisoformat(time) - datetime.fromisoformat(recorded["modified"]))
            return shift <= _WIDEST_ZONE and not shift % _ZONE_STEP
        return False

    def _list(self) -> list[InputFile]:
        """The files that the run would read now."""
        paths = filter(storage.exists, chain.from_iterable(self.side_files.values()))
        side = [file for path in paths for file in list_files([path])]
        try:
            return side + link_files(self.settings["inputs"], side, self.output, self.options)
        except InputError as error:
            if not self.inputs:  # A watcher's folder may be empty.
                return side
            gone = [f"{path} has gone" for path in self.inputs if not storage.exists(path)]
            raise self.changed(gone or [str(error)]) from None


def _stated_problem(run: PublishedRun) -> Problem:
    """Only the statement of the problem is checked here, and none of the run's figures."""
    summary = run.claimed
    if key := run.invalid_setting() or invalid_key(summary["settings"], ReadingRecord):
        raise InputError(f"the setting {key} is missing, or of the wrong type")
    for name, given in ({"inputs": None, "agents_files": None} | dict(summary)).items():
        if name in FILE_LISTS and not has_type(given, list[FileRecord]):
            raise InputError(f"{name} should list files, each with its path, size and time")
    for name in SIDE_FILES[1:]:
        if summary.get(f"{name}_files") and summary["settings"].get(f"has_{name}") is not True:
            raise InputError(f"it names a {name} file, but the setting has_{name} is not true")
    return Problem.from_summary(summary, run.is_priced)
