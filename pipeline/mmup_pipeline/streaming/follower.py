"""From the newest curves to the next plan. All of this is a cache of Beam's state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat
from mmup_core.curves.table import NAMES
from mmup_core.errors import InputError
from mmup_core.output.rows import rank_upgrades
from mmup_core.output.schemas import with_published_types
from mmup_core.output.totals import Totals
from mmup_core.problem.agent_rows import text_column
from mmup_core.spending.allocator import allocator_for
from mmup_pipeline.reading.bad_rows import ALL_SKIPPED, Faults, not_skippable, split_notes
from mmup_pipeline.runs.proving import Prover
from mmup_pipeline.runs.summary import Outcome, PlanRequest
from mmup_pipeline.runs.writer import finish
from mmup_pipeline.runtime import coders
from mmup_pipeline.solving.review import review
from mmup_pipeline.streaming.changes import Change, Origin
from mmup_pipeline.streaming.entries import solve_change
from mmup_pipeline.streaming.partitions import PartitionedCurves
from mmup_pipeline.streaming.publisher import PlannedRange, Publisher
from mmup_pipeline.threads import map_in_threads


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
    """What `UpdatePlan` was asked for."""

    request: PlanRequest
    output: str | None
    keep_runs: int | None
    prover: Prover | None = None
    locks: pa.Table | None = None


class Follower:
    """The sites of a log, and all that was worked out from them for the last plan."""

    def __init__(self, settings: StreamSettings, log: Iterable[bytes]) -> None:
        self.sites = PartitionedCurves()
        awaited = solve_change(Change.of_locks(settings.locks)) if settings.locks else []
        for entry in chain(log, awaited):
            self.sites.add(entry)
        self._request, output = settings.request, settings.output
        self._allocator = allocator_for(settings.request.terms)
        self._publisher = Publisher(output, settings.keep_runs, settings.prover) if output else None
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
        sites = [own.curves.names for own in ranges]
        faults = not_skippable(rejected) if self._request.skip_bad_agents else rejected
        Faults.of(faults).check(sites=lambda: sites)
        if not len(ranges[0].curves.names):
            Faults.of(rejected).check(ALL_SKIPPED)
            if origin:
                raise InputError("the input has no rows")
        if origin:
            was, has_locks = self._allocator.problem, "locks_files" in (origin.record or {})
            if has_locks != was.has_locks or not origin.agents.equals(was.agents, True):
                terms = replace(was, agents=origin.agents, has_locks=has_locks)
                self._allocator = allocator_for(terms)
        terms, known = self._allocator.problem, {own.chosen: own for own in self._last}
        source = origin.record if origin else None
        strictness = self._request.strictness
        reviewed = review(
            [(marked, self.sites.doubts)],
            sites,
            terms.agents,
            source,
            strictness,
        )
        chosen, proof = self._allocator.allocate(
            [own.curves for own in ranges], partial(map_in_threads, threads=threads)
        )
        plan = [known.get(links) or PlannedRange.of(links) for links in chosen]

        totals = sum((own.written.totals for own in plan), Totals())
        summary = {**totals.figures(terms, proof), **reviewed._asdict()}
        announcement = None
        if self._publisher and run:
            request = replace(self._request, terms=terms)
            finish_run = partial(
                finish, request=request, source=source, review=reviewed, proof=proof
            )
            outcome, is_new = self._publisher.publish(run, plan, rejected, finish_run, threads)
            summary = dict(outcome["summary"])
            if origin:
                turnover = _turnover(self._last, plan) if self._last else None
                announcement = Announcement(outcome, is_new, origin.news, turnover)
        self._last = plan
        upgrades, agents = [own.written.upgrades for own in plan], [own.agents for own in plan]
        return PlanUpdate(
            number, summary, upgrades, agents, rejected, totals, terms.objective, announcement
        )


def _turnover(old: Sequence[PlannedRange], new: Sequence[PlannedRange]) -> tuple[int, int]:
    """How many upgrades have come into the plan, and how many have left it."""
    keys = ["agent", *NAMES]
    signed = []
    for sign, ranges in (1, set(new) - set(old)), (-1, set(old) - set(new)):
        for upgrades in (own.written.upgrades for own in ranges):
            columns = {name: text_column(upgrades, name).cast(TEXT) for name in keys}
            signed.append(pa.table(columns | {"sign": pa.repeat(sign, len(upgrades))}))
    if not signed:
        return 0, 0
    net = concat(signed).group_by(keys, use_threads=False).aggregate([("sign", "sum")])["sign_sum"]
    come, gone = (pc.sum(pc.max_element_wise(n, 0), min_count=0) for n in (net, pc.negate(net)))
    return come.as_py(), gone.as_py()
