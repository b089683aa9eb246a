"""A run is staged outside `runs/`, and appears there whole."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.runs import publishing
from mmup_pipeline.runs.publishing import Bucket, Folder, check_outside_runs
from mmup_pipeline.runs.summary import Outcome
from mmup_pipeline.runtime import job_errors

_TIME = "%Y%m%dT%H%M%S%fZ"


@dataclass(frozen=True)
class Run:
    """One run of an output folder. Workers and the launcher talk only through its files."""

    output: str
    id: str
    began: datetime
    attended: bool = False
    """Whether a launcher waits in `staged_run` to read the outcome, and to clear up."""
    is_held: bool = False
    """Whether the workers leave the publishing to that launcher, which proves the run first."""

    @classmethod
    def new(
        cls, output: storage.Location, *, attended: bool = False, is_held: bool = False
    ) -> "Run":
        """A run with a unique id that sorts after every published one. No folder is made.

        Raises:
            InputError: No run could be published in this folder.
        """
        root = storage.absolute(output)
        with _as_refusal(root):
            root.encode()  # Beam passes paths on as UTF-8.
            check_outside_runs(root)
            _output(root).check()
            newest = max(_output(root).whole_runs(), default=None)
        now = time = datetime.now(UTC)
        if newest:  # It is ahead of the clock if that was set back.
            with suppress(ValueError, OverflowError):
                last = datetime.strptime(newest.partition("-")[0], _TIME).replace(tzinfo=UTC)
                time = max(now, last + timedelta(microseconds=1))
        run_id = f"{time:{_TIME}}-{uuid.uuid4().hex[:6]}"
        return cls(root, run_id, now, attended, is_held)

    @property
    def seconds_so_far(self) -> float:
        """How long ago it began. A worker's clock may be behind the launcher's."""
        return round(max((datetime.now(UTC) - self.began).total_seconds(), 0.0), 3)

    @property
    def path(self) -> str:
        """Where the run is once it is published."""
        return storage.join(self.output, publishing.RUNS, self.id)

    def new_file(self, ending: str) -> str:
        """A staged path that no other attempt at any step has, so that none can spoil another's."""
        return self.in_staging("files", uuid.uuid4().hex + ending)

    @property
    def scratch(self) -> str:
        """Where the job's temporary files go."""
        return self.in_staging("scratch")

    @property
    def progress(self) -> str:
        """Where the workers count what they have done."""
        return self.in_staging("progress")

    def refuse(self, error: InputError) -> None:
        """Tell the launcher why there is no plan."""
        storage.write_bytes(self.in_staging("refusal.json"), json.dumps(str(error)).encode())

    def publish(
        self, files: publishing.Manifest, outcome: Outcome | None, keep_runs: int | None
    ) -> None:
        """Make a run of just these staged files, and point `latest` at the newest run.

        Safe to repeat, from wherever an earlier attempt stopped. If the run is published already,
        neither the files nor the outcome are needed.
        """
        output = _output(self.output)
        if not self.attended:
            output.sweep()
        elif outcome is not None:  # One file has both, so that both are of one attempt.
            storage.write_bytes(
                self.in_staging("outcome.json"), json.dumps([files, outcome]).encode()
            )
        if self.is_held:
            return
        output.publish(self._name, files, keep_runs)
        if not self.attended:
            self.clear()

    def is_published(self) -> bool:
        """Whether it is whole in `runs/`. Another run's `keep_runs` may end that at any time."""
        return storage.exists(storage.join(self.path, publishing.SUMMARY))

    def reported(self) -> tuple[publishing.Manifest, Outcome]:
        """The staged files and the outcome that the workers reported.

        Raises:
            InputError: They refused the input.
            JobError: They reported nothing.
        """
        # An attempt that lost may have refused, on files that changed after another had published.
        if storage.exists(refusal := self.in_staging("refusal.json")) and not self.is_published():
            raise InputError(json.loads(storage.read_bytes(refusal)))
        try:
            files, outcome = json.loads(storage.read_bytes(self.in_staging("outcome.json")))
        except FileNotFoundError:
            raise job_errors.JobError(
                f"the job ended with no result in {self.output}: do all workers share that folder?"
            ) from None
        return files, outcome

    def clear(self) -> None:
        """Remove all that the run has outside `runs/`."""
        _output(self.output).clear(self._name)

    @property
    def _name(self) -> str:
        return self.id if self.attended else self.id + publishing.UNATTENDED

    def in_staging(self, *names: str) -> str:
        """Its folder in `.staging`, or a path below that."""
        return storage.join(self.output, publishing.STAGING, self._name, *names)


@contextmanager
def staged_run(output: storage.Location | Run) -> Iterator[Run]:
    """Hold the staging folder of a run, by default a new one, and remove it when the block ends.

    What dead runs have left is cleared first.

    Raises:
        InputError: No run could be published in this folder.
    """
    run = replace(output if isinstance(output, Run) else Run.new(output), attended=True)
    folder = _output(run.output)
    folder.sweep()  # Before any write, since dead runs may be what fills the disk.
    with ExitStack() as stack:
        with _as_refusal(run.output):
            stack.enter_context(folder.claim(run.id))
        stack.callback(run.clear)
        try:
            yield run
        except BaseException:
            storage.seal(run.in_staging())
            raise


def whole_runs(output: str) -> list[str]:
    """The ids of the runs that are published in an output folder, oldest first."""
    return _output(output).whole_runs()


def _output(root: str) -> publishing.Output:
    return Folder(root) if storage.is_local(root) else Bucket(root)


@contextmanager
def _as_refusal(root: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeEncodeError) as error:
        reason = os.strerror(code) if (code := getattr(error, "errno", None)) else None
        if not storage.is_local(root):  # A store's own words say more.
            reason = getattr(error, "strerror", None)
        elif isinstance(error, FileExistsError | NotADirectoryError):
            reason = "a file is in the way"
        if isinstance(error, UnicodeEncodeError):
            reason = "its name is not UTF-8"
        raise InputError(f"cannot write to {root}: {reason or job_errors.reason(error)}") from error
