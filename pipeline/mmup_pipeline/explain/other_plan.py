"""Planning a run's input again, with one link locked the other way."""

import tempfile
import uuid
from argparse import Namespace
from collections.abc import Mapping
from typing import NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import text_column
from mmup_pipeline.batch import job
from mmup_pipeline.reading.bad_rows import NO_SUCH_SITE, is_bad
from mmup_pipeline.reading.locks_file import LOCK_FILE, NAMES, NO_LOCKS, lock_words, matching_links
from mmup_pipeline.runs.comparison import Comparison, compare_runs
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.recorded import RecordedInput
from mmup_pipeline.runs.staging import Run, staged_run
from mmup_pipeline.runs.summary import Summary
from mmup_pipeline.runtime.launch import run_to_end

_OF_TERMS = (
    "budget",
    "objective",
    "penalty",
    "min_upgrades",
    "max_upgrades",
    "spend",
    "max_spend",
    "effort",
)


class OtherPlan(NamedTuple):
    """The second plan's summary, the way to it from the run."""

    summary: Summary
    changes: Comparison


def relocked(locks: pa.Table | None, link: pa.Table, lock: str) -> pa.Table:
    """A table for `ReadEdges`: some checked locks, with another on one row of links."""
    rows = NO_LOCKS if locks is None else locks.filter(~is_bad(locks))
    rows = rows.filter(~np.isin(np.arange(len(rows)), matching_links(rows, link)[0]))
    names = {name: text_column(link, name).cast(TEXT) for name in NAMES}
    own = pa.table(names | {"lock": pa.array([lock], TEXT), LOCK_FILE: np.zeros(1, np.int32)})
    return concat([rows.select([*NAMES, LOCK_FILE]).append_column("lock", lock_words(rows)), own])


def _skipping_the_same_sites(locks: pa.Table, run: PublishedRun) -> pa.Table:
    """Locks under which each site that a run left out for its locks is left out again.

    Earlier releases left out sites for locks that are now accepted, and for some that are now
    refused. So such a site gets one lock that matches no link, or none if it is not in the input.
    """
    rejected = run.read("rejected", ["agent", "reason"])
    is_skipped = pc.is_in(locks["agent"].cast(pa.string()), rejected["agent"].unique())
    in_input = rejected["agent"].filter(
        pc.invert(pc.match_substring(rejected["reason"], NO_SUCH_SITE))
    )
    sites = (
        locks["agent"]
        .filter(pc.is_in(locks["agent"].cast(pa.string()), in_input.unique()))
        .unique()
    )
    stray = {"edge_id": uuid.uuid4().hex, "lock": "out"}
    strays = pa.Table.from_pylist(
        [{"agent": site, **stray, LOCK_FILE: 0} for site in sites.to_pylist()], locks.schema
    )
    return concat([locks.filter(pc.invert(is_skipped)), strays])


def _under_our_names(locks: pa.Table, renamed: Mapping[str, str]) -> pa.Table:
    """Mark a table as work orders are marked, so that `--column agent=source` passes it by."""
    for theirs in sorted(set(renamed.values())):
        locks = locks.append_column(f"input_{theirs}", pa.nulls(len(locks), TEXT))
    return locks


def plan_again(
    pipeline: beam.Pipeline, recorded: RecordedInput, locks: pa.Table
) -> OtherPlan | str:
    """The run's plan under other locks, or why there is none. Nothing is left on disk.

    Raises:
        InputsChangedError: The files have changed meanwhile.
    """
    options = Namespace(
        **recorded.options.record(),
        **{name: getattr(recorded.terms, name) for name in _OF_TERMS},
        inputs=recorded.inputs,
        agents=recorded.agents_files or None,
        locks=_under_our_names(
            _skipping_the_same_sites(locks, recorded.run), recorded.options.columns
        ),
        skip_bad_agents=recorded.settings["skip_bad_agents"],
        strict=False,
        accept=(),
        keep_runs=None,
        notes=(),
    )
    with tempfile.TemporaryDirectory(prefix="mmup-explain-") as folder:
        staged = Run.new(folder, attended=True)
        job.build(pipeline, options, staged)
        with staged_run(staged):
            run_to_end(pipeline, staged.progress)
            recorded.check_unchanged()
            try:
                staged.reported()
            except InputError as error:  # The files were good once, so it is the bounds.
                return str(error)
        other = PublishedRun.open(folder)
        return OtherPlan(other.summary, compare_runs(recorded.run, other))
