"""One run after another in an output folder, each sharing with the last what has not changed."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa

from mmup_core.columnar.ragged import Ints
from mmup_core.errors import InputError
from mmup_core.output.schemas import SCHEMAS
from mmup_core.problem.terms import Terms
from mmup_pipeline.files import storage
from mmup_pipeline.runs.reader import PublishedRun, read_batches
from mmup_pipeline.runs.staging import Run, staged_run
from mmup_pipeline.runs.writer import Written, finish, table_file, write_table
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.runtime.threads import map_in_threads
from mmup_pipeline.streaming.partitions import NameRange
from mmup_pipeline.streaming.planner import Allotment

_OF_ONE_RUN = ("run_id", "created_at")


class Publisher:
    """Writes runs. `curves` and `basis` have a file to a part, and the small tables one in all."""

    def __init__(self, output: str, keep_runs: int | None) -> None:
        self._output, self._keep_runs = output, keep_runs
        self._last_run: str | None = None
        self._last: dict[
            NameRange, tuple[int, Ints]
        ] = {}  # Its files' number, and its sites' upgrades.

    def publish(
        self,
        plan: Sequence[Allotment],
        rejected: pa.Table,
        terms: Terms,
        record: Mapping[str, Any],
        threads: int,
    ) -> dict[str, Any]:
        """Publish a plan, and return its outcome, which says under `is_new` whether it had to.

        A first plan that the folder's latest run already holds is not published again.
        """
        with _attended(self._output) as run:

            def write(number: int) -> dict[str, Any]:
                if number < 0:
                    return _write_small_tables(run, plan, rejected, terms, record)
                self._write_part(run, number, plan[number])
                return {}

            outcome = map_in_threads(write, range(-1, len(plan)), threads)[0]
            latest = None if self._last_run else _equal_latest(run, outcome["summary"])
            if latest is None:
                run.publish(outcome, self._keep_runs)
        self._last_run = latest.path if latest else run.path
        self._last = {own.part: (number, own.share.counts) for number, own in enumerate(plan)}
        return outcome | {"is_new": not latest} | ({"summary": latest.summary} if latest else {})

    def _write_part(self, run: Run, number: int, allotment: Allotment) -> None:
        share = allotment.share
        old_number, old_counts = self._last.get(allotment.part, (None, None))
        is_same_basis = old_counts is not None and np.array_equal(old_counts, share.counts)
        for name, rows, is_same in (
            ("curves", share.curves, True),
            ("basis", share.basis, is_same_basis),
        ):
            if self._last_run and old_number is not None and is_same:
                old = storage.join(self._last_run, *table_file(name, old_number))
                with suppress(OSError):  # The last run may have been pruned by another job.
                    _share_file(old, storage.join(run.staged, *table_file(name, number)))
                    continue
            write_table(run, name, number, rows())


@contextmanager
def _attended(output: str) -> Iterator[Run]:
    """A new run. An output that cannot be written is no refusal, which would not be tried again."""
    try:
        with staged_run(output) as run:
            yield run
    except InputError as error:
        raise JobError(str(error)) from None


def _write_small_tables(
    run: Run, plan: Sequence[Allotment], rejected: pa.Table, terms: Terms, record: Mapping[str, Any]
) -> dict[str, Any]:
    write_table(run, "agents", 0, pa.concat_tables(own.agents for own in plan).combine_chunks())
    written = [own.written for own in plan]
    if len(rejected):
        write_table(run, "rejected", 0, rejected)
        written[0] = Written.of(plan[0].share, rejected)
    return finish(run, written, terms, record)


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


def _equal_latest(run: Run, summary: dict[str, Any]) -> PublishedRun | None:
    """The folder's latest run, if it is the staged one in all but name, file for file."""
    staged, unnamed = PublishedRun(run.staged, summary), dict.fromkeys(_OF_ONE_RUN)
    with suppress(InputError):
        latest = PublishedRun.open(run.output)
        if latest.summary | unnamed == summary | unnamed and all(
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
