"""From the newest curves to the next plan, and to the next run in an output folder.

Each plan reuses from the last what has not changed: offers, chosen links, rows, and whole files.
All of this is a cache of Beam's state, from which it can be rebuilt.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.arrow import TEXT, concat
from mmup_core.columnar.ragged import Ints
from mmup_core.columnar.threads import map_in_threads
from mmup_core.curves.table import NAMES, Curves
from mmup_core.errors import InputError
from mmup_core.output.rows import agent_rows, batch_tables, rank_upgrades
from mmup_core.output.schemas import with_published_types
from mmup_core.output.totals import Totals
from mmup_core.problem.agent_rows import text_column
from mmup_core.problem.statement import Problem
from mmup_core.spending.allocator import allocator_for
from mmup_pipeline.files import storage
from mmup_pipeline.reading.bad_rows import NO_REJECTED, split_notes
from mmup_pipeline.runs.proving import Prover, prove_staged
from mmup_pipeline.runs.publishing import Manifest
from mmup_pipeline.runs.reader import PublishedRun, checksum_of, has_intact_copy, read_batches
from mmup_pipeline.runs.recorded import InputsChangedError
from mmup_pipeline.runs.shrinking import ShrunkError
from mmup_pipeline.runs.staging import Run, staged_run
from mmup_pipeline.runs.summary import Outcome, Summary, TableFile, recorded_files
from mmup_pipeline.runs.writer import (
    SUMMARY_TABLE,
    PartTotals,
    StagedFile,
    complete,
    finish,
    table_file,
    write_table,
)
from mmup_pipeline.runtime import coders
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.solving import BadRows, RunPolicy, refuse_bad_input, review
from mmup_pipeline.streaming.changes import Change, Origin
from mmup_pipeline.streaming.log import PartitionedCurves, solve_change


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


class Announcement(NamedTuple):
    """What the watcher says of a plan."""

    outcome: Outcome
    is_new_run: bool
    news: str
    """What changed in the folder, in words."""
    turnover: tuple[int, int] | None
    """How many upgrades came into the plan and how many left it. None for the first plan."""


@dataclass(frozen=True, eq=False)
class PlanUpdate:
    """The plan for the newest snapshots so far. Each is whole, and replaces the last.

    Attributes:
        number: From 1, and larger for each newer plan. Beam promises no order of arrival.
        summary: The figures, `warnings` and `notes` of `summary.json`, or with an output all of it.
    """

    number: int
    summary: dict[str, Any]
    _upgrades: list[pa.Table] = field(repr=False)
    _agents: list[pa.Table] = field(repr=False)
    _rejected: pa.Table = field(repr=False)
    _totals: Totals = field(repr=False)
    _objective: str = field(repr=False)
    _announcement: Announcement | None = field(repr=False)

    def plan(self) -> pa.Table:
        """The `plan` table, in order of rank."""
        ranked = rank_upgrades(self._upgrades, self._totals.after, self._objective)
        return with_published_types("plan", ranked)

    def agents(self) -> pa.Table:
        """The `agents` table, in order of name."""
        return pa.concat_tables(self._agents)

    def rejected(self) -> pa.Table:
        """The `rejected` table: the bad rows of the sites that are left out."""
        return self._rejected


def announcement_of(update: PlanUpdate) -> Announcement | None:
    """What there is to say of a plan, if it came from a watched folder and was published."""
    return update._announcement


coders.register(PlanUpdate, lambda update: (*update._upgrades, *update._agents, update._rejected))


@dataclass(frozen=True)
class StreamSettings:
    """What `UpdatePlan` was asked for.

    Attributes:
        problem: The problem. A watcher's changes bring their own side files.
        policy: How strict to be, and how many runs to keep.
        output: The folder in which each plan is published, if any.
        prover: What proves each run before it is published. Only a watcher's runs name their files.
        side_rows: The checked rows of any locks and sources.
    """

    problem: Problem
    policy: RunPolicy = field(default_factory=RunPolicy)
    output: str | None = None
    prover: Prover | None = None
    side_rows: pa.Table | None = None


class Follower:
    """The sites of a log, and all that was worked out from them for the last plan."""

    def __init__(self, settings: StreamSettings, log: Iterable[bytes]) -> None:
        self.sites = PartitionedCurves()
        side_rows = settings.side_rows
        awaited = solve_change(Change.of_side_rows(side_rows)) if side_rows else []
        for entry in chain(log, awaited):
            self.sites.add(entry)
        self._policy, self._allocator = settings.policy, allocator_for(settings.problem)
        self._publisher = Publisher(settings.output, settings) if settings.output else None
        self._last: list[PlannedRange] = []

    def plan(self, number: int, origin: Origin | None) -> PlanUpdate:
        """Make the next plan, and publish it if there is an output folder.

        Raises:
            InputError: A site has a bad row, or no plan meets the bounds.
        """
        threads = origin.threads if origin else 1
        run = self._publisher and self._publisher.new_run()
        ranges, marked = self.sites.current(threads)
        rejected, _ = split_notes(marked)
        if origin and origin.problem:
            raise InputError(origin.problem)
        batches = [part.curves for part in ranges]
        sites, policy = [curves.names for curves in batches], self._policy
        bad_rows, is_empty = BadRows.of(rejected, policy.skip_bad_agents), not len(sites[0])
        refuse_bad_input([bad_rows], lambda: sites, is_empty)
        if origin:
            if is_empty:
                raise InputError("the input has no rows")
            self._follow_side_files(origin)
        problem, source = self._allocator.problem, origin.record if origin else None
        links = sum(len(curves.edges) for curves in batches)
        reviewed = review([(marked, self.sites.anomalies)], sites, links, problem, source, policy)
        chosen, proof = self._allocator.allocate(batches, partial(map_in_threads, threads=threads))
        known = {part.chosen: part for part in self._last}
        plan = [known.get(links) or PlannedRange.of(links) for links in chosen]

        totals = sum((part.written.totals for part in plan), Totals())
        summary, announcement = {**totals.figures(problem, proof), **reviewed._asdict()}, None
        if self._publisher and run:
            finish_run = partial(
                finish, problem=problem, policy=policy, source=source, review=reviewed, proof=proof
            )
            outcome, is_new = self._publisher.publish(run, plan, rejected, finish_run, threads)
            summary = dict(outcome["summary"])
            if origin:
                turnover = _turnover(self._last, plan) if self._last else None
                announcement = Announcement(outcome, is_new, origin.news, turnover)
        self._last = plan
        upgrades, agents = [part.written.upgrades for part in plan], [part.agents for part in plan]
        return PlanUpdate(
            number, summary, upgrades, agents, rejected, totals, problem.objective, announcement
        )

    def _follow_side_files(self, origin: Origin) -> None:
        """Begin afresh if the watcher's side files have changed the problem."""
        was = self._allocator.problem
        given = [key.removesuffix("_files") for key in origin.record or ()]
        now = was.with_side_files(given, agents=origin.agents, regions=origin.regions)
        is_same = now.agents.equals(was.agents, True) and now.regions == was.regions
        if not is_same or now.to_summary() != was.to_summary():
            self._allocator = allocator_for(now)


def _turnover(old: Sequence[PlannedRange], new: Sequence[PlannedRange]) -> tuple[int, int]:
    """How many upgrades have come into the plan, and how many have left it."""
    keys = ["agent", *NAMES]
    signed = []
    for sign, ranges in (1, set(new) - set(old)), (-1, set(old) - set(new)):
        for upgrades in (part.written.upgrades for part in ranges):
            columns = {name: text_column(upgrades, name).cast(TEXT) for name in keys}
            signed.append(pa.table(columns | {"sign": pa.repeat(sign, len(upgrades))}))
    if not signed:
        return 0, 0
    net = concat(signed).group_by(keys, use_threads=False).aggregate([("sign", "sum")])["sign_sum"]
    come, gone = (pc.sum(pc.max_element_wise(n, 0), min_count=0) for n in (net, pc.negate(net)))
    return come.as_py(), gone.as_py()


_OF_ONE_RUN = ("run_id", "created_at", "duration_seconds", "files")


class Publisher:
    """Writes runs. The small tables have one file in all, and the others one to a range."""

    def __init__(self, output: str, settings: StreamSettings) -> None:
        self._output, self._prover = output, settings.prover
        self._policy = settings.policy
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

        After a restart or an outage, a plan that the latest run holds is not published again.
        """
        totals = [part.written for part in plan]
        if len(rejected):
            totals[0] = PartTotals.of(plan[0].chosen, rejected)
        with _retried(), staged_run(run) as run:
            tasks: list[Callable[[], Any]] = [
                partial(finish_run, run, totals),
                partial(_write_small_tables, run, plan, rejected),
                *(partial(self._write_range, run, i, part.chosen) for i, part in enumerate(plan)),
            ]
            (tables, outcome), *others = map_in_threads(lambda task: task(), tasks, threads)
            tables += [file for staged in others for file in staged]
            files, outcome = complete(run, tables, outcome, totals, self._policy)
            if self._prover:
                files, outcome = prove_staged(run, files, outcome, self._prover)
            is_new = bool(self._last) and list(self._last) != [part.chosen.curves for part in plan]
            latest = None if is_new else _equal_latest(run, files, outcome["summary"])
            if latest is None:
                run.publish(files, outcome, self._policy.keep_runs)
            else:
                outcome["summary"] = latest.summary
        self._last_run = latest.path if latest else run.path
        self._last_files = {file["path"]: file for file in outcome["summary"].get("files", ())}
        self._last = {part.chosen.curves: (i, part.chosen.upgraded) for i, part in enumerate(plan)}
        return outcome, latest is None

    def _write_range(self, run: Run, number: int, chosen: ChosenLinks) -> list[StagedFile]:
        old_number, old_links = self._last.get(chosen.curves, (None, None))
        is_same_basis = old_links is not None and np.array_equal(old_links, chosen.upgraded)
        files, tables = [], batch_tables(chosen.problem)
        for name in tables.keys() - {"agents"}:
            shared = None
            if old_number is not None and (is_same_basis or name == "curves"):
                shared = self._share(run, table_file(name, old_number), table_file(name, number))
            files.append(shared or write_table(run, name, number, tables[name](chosen)))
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
    except (InputsChangedError, ShrunkError):  # The next change brings another plan.
        raise
    except InputError as error:
        raise JobError(str(error)) from None


def _write_small_tables(
    run: Run, plan: Sequence[PlannedRange], rejected: pa.Table
) -> list[StagedFile]:
    agents = pa.concat_tables(part.agents for part in plan).combine_chunks()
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
        kept = (file for file in recorded_files(summary) if "copy" in file)
        if not all(has_intact_copy(latest.path, file) for file in kept):
            return None
        names = {file["path"] for file in summary["files"]} - {SUMMARY_TABLE}
        staged = {storage.join(latest.path, name): files[name] for name in names}

        def rows(table: str, path: str) -> list[pa.Table]:
            return list(read_batches(table, path, latest.schemas[table].names))

        if paths.keys() == staged.keys() and all(
            rows(table, path) == rows(table, staged[path]) for path, table in paths.items()
        ):
            return latest
    return None
