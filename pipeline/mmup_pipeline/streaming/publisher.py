"""One run after another in an output folder, each sharing with the last what has not changed."""

import os
import shutil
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
from mmup_core.output.schemas import SCHEMAS, with_published_types
from mmup_pipeline.files import storage
from mmup_pipeline.planning.review import Review
from mmup_pipeline.reading.description import InputRecord
from mmup_pipeline.runs.reader import PublishedRun, read_batches
from mmup_pipeline.runs.staging import Run, staged_run
from mmup_pipeline.runs.summary import Outcome, PlanRequest, Summary
from mmup_pipeline.runs.writer import WrittenPart, finish, table_file, write_table
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.runtime.threads import map_in_threads

_OF_ONE_RUN = ("run_id", "created_at")


@dataclass(frozen=True, eq=False)
class PlannedRange:
    """A range of sites in one plan. The next plan reuses it if the same links are chosen."""

    chosen: ChosenLinks
    written: WrittenPart
    agents: pa.Table
    """Its rows of `agents`."""

    @classmethod
    def of(cls, chosen: ChosenLinks) -> "PlannedRange":
        """The rows and totals of these links."""
        written = WrittenPart.of(chosen, SCHEMAS["rejected"].empty_table())
        return cls(chosen, written, with_published_types("agents", agent_rows(chosen)))


class Publisher:
    """Writes runs. `curves` and `basis` have a file to a range, and the small tables one in all."""

    def __init__(self, output: str, keep_runs: int | None) -> None:
        self._output, self._keep_runs = output, keep_runs
        self._last_run: str | None = None
        self._last: dict[Curves, tuple[int, Ints]] = {}  # A range's file number and its upgrades.

    def publish(
        self,
        plan: Sequence[PlannedRange],
        rejected: pa.Table,
        request: PlanRequest,
        source: InputRecord | None,
        review: Review,
        threads: int,
    ) -> tuple[Outcome, bool]:
        """Publish a plan. Returns its outcome, and whether it is a new run.

        A first plan that the folder's latest run already holds is not published again.
        """
        with _attended(self._output) as run:
            tasks: list[Callable[[], Any]] = [
                partial(_write_small_tables, run, plan, rejected, request, source, review),
                *(partial(self._write_range, run, i, own.chosen) for i, own in enumerate(plan)),
            ]
            outcome: Outcome = map_in_threads(lambda task: task(), tasks, threads)[0]
            latest = None if self._last_run else _equal_latest(run, outcome["summary"])
            if latest is None:
                run.publish(outcome, self._keep_runs)
            else:
                outcome["summary"] = latest.summary
        self._last_run = latest.path if latest else run.path
        self._last = {own.chosen.curves: (i, own.chosen.upgraded) for i, own in enumerate(plan)}
        return outcome, latest is None

    def _write_range(self, run: Run, number: int, chosen: ChosenLinks) -> None:
        old_number, old_links = self._last.get(chosen.curves, (None, None))
        is_same_basis = old_links is not None and np.array_equal(old_links, chosen.upgraded)
        for name, is_same in ("curves", True), ("basis", is_same_basis):
            if self._last_run and old_number is not None and is_same:
                old = storage.join(self._last_run, *table_file(name, old_number))
                with suppress(OSError):  # The last run may have been pruned by another job.
                    _share_file(old, storage.join(run.staged, *table_file(name, number)))
                    continue
            write_table(run, name, number, BATCH_TABLES[name](chosen))


@contextmanager
def _attended(output: str) -> Iterator[Run]:
    """A new run. A write error is raised so that the runner retries: a refusal would be final."""
    try:
        with staged_run(output) as run:
            yield run
    except InputError as error:
        raise JobError(str(error)) from None


def _write_small_tables(
    run: Run,
    plan: Sequence[PlannedRange],
    rejected: pa.Table,
    request: PlanRequest,
    source: InputRecord | None,
    review: Review,
) -> Outcome:
    write_table(run, "agents", 0, pa.concat_tables(own.agents for own in plan).combine_chunks())
    written = [own.written for own in plan]
    if len(rejected):
        write_table(run, "rejected", 0, rejected)
        written[0] = WrittenPart.of(plan[0].chosen, rejected)
    return finish(run, written, request, source, review)


def _share_file(old: str, new: str) -> None:
    """A second name for a file, or a copy where there are no links. Either outlives the first."""
    if not storage.is_local(old):
        storage.write_bytes(new, storage.read_bytes(old))
        return
    os.makedirs(os.path.dirname(new), exist_ok=True)
    try:
        os.link(old, new)
    except OSError:
        shutil.copyfile(old, new)


def _equal_latest(run: Run, summary: Summary) -> PublishedRun | None:
    """The folder's latest run, if it is the staged one in all but name, file for file."""
    staged, unnamed = PublishedRun(run.staged, summary), dict.fromkeys(_OF_ONE_RUN)
    with suppress(InputError):
        latest = PublishedRun.open(run.output)
        if {**latest.claimed, **unnamed} == {**summary, **unnamed} and all(
            _equal_tables(name, latest.files(name), staged.files(name)) for name in SCHEMAS
        ):
            return latest
    return None


def _equal_tables(name: str, ones: Sequence[str], others: Sequence[str]) -> bool:
    return len(ones) == len(others) and all(
        os.path.basename(one) == os.path.basename(other)
        and list(read_batches(name, one)) == list(read_batches(name, other))
        for one, other in zip(ones, others, strict=True)
    )
