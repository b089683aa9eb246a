"""The problem that a run says it solved: its settings, and the files that it read."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import chain

from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.problem.statement import Problem
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import FileRecord, InputFile
from mmup_pipeline.reading.description import SIDE_FILES, InputDescription, link_files
from mmup_pipeline.reading.options import ReadingRecord, ReadOptions
from mmup_pipeline.reading.side_files import files_of, paths_of
from mmup_pipeline.runs.reader import PublishedRun, has_intact_copy
from mmup_pipeline.runs.summary import FILE_LISTS, has_type, invalid_key, recorded_files

_ZONE_STEP, _WIDEST_ZONE = timedelta(minutes=15), timedelta(hours=14)


class InputsChangedError(InputError):
    """The files are not those that a run read."""


class RecordedInput:
    """A run's statement of its problem. `purpose` is for messages, as in "it cannot be verified".

    Attributes:
        problem: Its problem, without the values of single agents.
        settings: The settings in its summary, as they stand there.
        options: How its files were read.
        inputs: The files of links: their paths, or the run's copies of them.
        side_files: Likewise, the files of each of `SIDE_FILES`.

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
        self.inputs, *side = (list(map(self._file, summary.get(n, ()))) for n in FILE_LISTS)
        self.side_files = dict(zip(SIDE_FILES, side, strict=True))
        self.options = replace(
            ReadOptions.among(settings)
            .under(self.problem)
            .beside(self.side_files["regions"] or None),
            uses_current_rules=not self._is_of_first_release,
            is_old_run="mmup_version" not in summary,
        )

    def _file(self, record: FileRecord) -> str | InputFile:
        return InputFile.of(record, self.run.path) if "copy" in record else record["path"]

    @property
    def output(self) -> str:
        """The output folder that holds the run, or the run itself if it has been taken out."""
        parent = self.run.path.rpartition("/")[0]
        return parent.removesuffix("/runs") if parent.endswith("/runs") else self.run.path

    def description(self) -> InputDescription:
        """The inventory, to be read as the run read it."""
        side = {name: files for name, files in self.side_files.items() if files}
        paths = self.copies or self.settings["inputs"]
        described = InputDescription.of(paths, self.options, side, self.output)
        return replace(described, copies=self.copies)

    @property
    def copies(self) -> tuple[InputFile, ...]:
        """The run's own copies of the files of links, if it kept any."""
        return tuple(file for file in self.inputs if isinstance(file, InputFile))

    @cached_property
    def _damaged_copies(self) -> list[str]:
        kept = [file for file in recorded_files(self.run.claimed) if "copy" in file]
        are_intact = storage.map_requests(partial(has_intact_copy, self.run.path), kept)
        return [
            f"{storage.join(self.run.path, file['copy'])}, the run's copy, is damaged or has gone"
            for file, is_as_written in zip(kept, are_intact, strict=True)
            if not is_as_written
        ]

    def check_complete(self) -> None:
        """Raise an `InputError` if a part of the problem came from no file."""
        for name, files in self.side_files.items():
            what = "agents' values" if name == "agents" else name
            key = "listed_agents" if name == "agents" else f"has_{name}"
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
        if self._damaged_copies:
            raise self.changed(self._damaged_copies)
        then = {f["path"]: f for f in recorded_files(self.run.claimed) if "copy" not in f}
        now = {file.path: file.record() for file in self._list() if not file.copy}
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
        given = chain.from_iterable(self.side_files.values())
        side = list(files_of([f for f in given if isinstance(f, InputFile) or storage.exists(f)]))
        if self.copies:
            return side
        try:
            return side + link_files(self.settings["inputs"], side, self.output, self.options)
        except InputError as error:
            if not self.inputs:  # A watcher's folder may be empty.
                return side
            paths = paths_of(self.inputs)
            gone = [f"{path} has gone" for path in paths if not storage.exists(path)]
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
    return Problem.from_summary(summary)
