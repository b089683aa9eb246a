"""One run after another in an output folder, each sharing with the last what has not changed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.ragged import Ints
from mmup_core.curves.table import Curves
from mmup_core.errors import InputError
from mmup_core.output.rows import BATCH_TABLES, agent_rows
from mmup_core.output.schemas import with_published_types
from mmup_pipeline.files import storage
from mmup_pipeline.reading.bad_rows import NO_REJECTED
from mmup_pipeline.runs.proving import Prover, prove_staged
from mmup_pipeline.runs.publishing.base import SUMMARY, Manifest
from mmup_pipeline.runs.reader import PublishedRun, read_batches
from mmup_pipeline.runs.recorded import InputsChangedError
from mmup_pipeline.runs.staging import Run, staged_run
from mmup_pipeline.runs.summary import Outcome, Summary, TableFile
from mmup_pipeline.runs.table_files import checksum_of
from mmup_pipeline.runs.writer import (
    SUMMARY_TABLE,
    PartTotals,
    StagedFile,
    check_row_counts,
    table_file,
    write_summary,
    write_table,
)
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.threads import map_in_threads

_OF_ONE_RUN = ("run_id", "created_at", "duration_seconds", "files")


@dataclass(frozen=True, eq=False)
class PlannedRange:
    """A range of sites in one plan. The next plan reuses it if the same links are chosen."""

    chosen: ChosenLinks
    written: PartTotals
    agents: pa.Table
    """Its rows of `agents`."""

    @classmethod
    def of(cls, chosen: ChosenLinks) -> "PlannedRange":
        """The rows and totals of these links."""
        written = PartTotals.of(chosen, NO_REJECTED)
        return cls(chosen, written, with_published_types("agents", agent_rows(chosen)))


class Publisher:
    """Writes runs. `curves` and `basis` have a file to a range, and the small tables one in all."""

    def __init__(self, output: str, keep_runs: int | None, prover: Prover | None) -> None:
        self._output, self._keep_runs, self._prover = output, keep_runs, prover
        self._last_run: str | None = None
        self._last_files: dict[str, TableFile] = {}
        self._last: dict[Curves, tuple[int, Ints]] = {}  # A range's file number and its upgrades.

    def new_run(self) -> Run:
        """The run for the next plan.

        It is named before the work begins, so that a worker which stalls, and is replaced, cannot
        later publish its old plan as the newest.
        """
        with _retried():
            return Run.new(self._output)

    def publish(
        self,
        run: Run,
        plan: Sequence[PlannedRange],
        rejected: pa.Table,
        finish_run: Callable[[Run, list[PartTotals]], tuple[list[StagedFile], Outcome]],
        threads: int,
    ) -> tuple[Outcome, bool]:
        """Publish a plan. Returns its outcome, and whether it is a new run.

        A first plan that the folder's latest run already holds is not published again.
        """
        totals = [own.written for own in plan]
        if len(rejected):
            totals[0] = PartTotals.of(plan[0].chosen, rejected)
        with _retried(), staged_run(run) as run:
            tasks: list[Callable[[], Any]] = [
                partial(finish_run, run, totals),
                partial(_write_small_tables, run, plan, rejected),
                *(partial(self._write_range, run, i, own.chosen) for i, own in enumerate(plan)),
            ]
            (tables, outcome), *others = map_in_threads(lambda task: task(), tasks, threads)
            tables += [file for own in others for file in own]
            files, outcome = write_summary(run, tables, outcome)
            check_row_counts(run, files, totals)
            if self._prover:
                files, outcome = prove_staged(run, files, outcome, self._prover)
            latest = None if self._last_run else _equal_latest(run, files, outcome["summary"])
            if latest is None:
                run.publish(files, outcome, self._keep_runs)
            else:
                outcome["summary"] = latest.summary
        self._last_run = latest.path if latest else run.path
        self._last_files = {file["path"]: file for file in outcome["summary"].get("files", ())}
        self._last = {own.chosen.curves: (i, own.chosen.upgraded) for i, own in enumerate(plan)}
        return outcome, latest is None

    def _write_range(self, run: Run, number: int, chosen: ChosenLinks) -> list[StagedFile]:
        old_number, old_links = self._last.get(chosen.curves, (None, None))
        is_same_basis = old_links is not None and np.array_equal(old_links, chosen.upgraded)
        files = []
        for name, is_same in ("curves", True), ("basis", is_same_basis):
            shared = None
            if old_number is not None and is_same:
                shared = self._share(run, table_file(name, old_number), table_file(name, number))
            files.append(shared or write_table(run, name, number, BATCH_TABLES[name](chosen)))
        return files

    def _share(self, run: Run, old: str, new: str) -> StagedFile | None:
        """Stage a file of the last run under a new name, unless it is damaged or has gone."""
        if self._last_run and (record := self._last_files.get(old)):
            with suppress(OSError, InputError):  # Another job may have pruned the last run.
                path = run.new_file(".parquet")
                storage.duplicate(storage.join(self._last_run, old), path)
                if checksum_of(path) == record["checksum"]:
                    return StagedFile(path, record | {"path": new})
        return None


@contextmanager
def _retried() -> Iterator[None]:
    """Raise an output that cannot be written as a failure, since a refusal would be final."""
    try:
        yield
    except InputsChangedError:  # The next change brings another plan.
        raise
    except InputError as error:
        raise JobError(str(error)) from None


def _write_small_tables(
    run: Run, plan: Sequence[PlannedRange], rejected: pa.Table
) -> list[StagedFile]:
    agents = pa.concat_tables(own.agents for own in plan).combine_chunks()
    files = [write_table(run, "agents", 0, agents)]
    return [*files, write_table(run, "rejected", 0, rejected)] if len(rejected) else files


def _equal_latest(run: Run, files: Manifest, summary: Summary) -> PublishedRun | None:
    """The folder's latest run, if it is undamaged, and the staged one in all but name."""
    unnamed = dict.fromkeys(_OF_ONE_RUN)
    with suppress(InputError):
        latest = PublishedRun.open(run.output)
        if {**latest.claimed, **unnamed} != {**summary, **unnamed}:
            return None
        paths = {path: table for table in latest.schemas for path in latest.files(table)}
        names = files.keys() - {SUMMARY, SUMMARY_TABLE}
        staged = {storage.join(latest.path, name): files[name] for name in names}

        def rows(table: str, path: str) -> list[pa.Table]:
            return list(read_batches(table, path, latest.schemas[table].names))

        if paths.keys() == staged.keys() and all(
            rows(table, path) == rows(table, staged[path]) for path, table in paths.items()
        ):
            return latest
    return None
