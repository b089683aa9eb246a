"""Why a link is in a plan, or out of it.

Two things are found out. The link's site is read again, to learn what the link is worth to it with
the plan's other upgrades made. And the whole input is planned again, with the link locked the
other way.
"""

import math
import tempfile
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat, floats
from mmup_core.columnar.ragged import Ints
from mmup_core.columnar.threads import map_in_threads
from mmup_core.curves.link_worth import Threshold, threshold_of
from mmup_core.curves.operated import ROLE, UNUSABLE, as_operated, leads_of, with_roles
from mmup_core.curves.table import NAMES, NO_ROWS
from mmup_core.errors import InputError
from mmup_core.matroids import KINDS
from mmup_core.problem.agent_rows import AgentRows, text_column
from mmup_core.problem.locks import CODES, IN, LOCK, OUT, open_costs
from mmup_core.wording import quoted
from mmup_pipeline.batch import job
from mmup_pipeline.files.listing import Portion, share_out
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.bad_rows import NO_SUCH_SITE, is_bad
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.side_files import FILE_NUMBER
from mmup_pipeline.reading.side_rows import LOCK_ROW, NO_LOCKS, matching_links
from mmup_pipeline.runs.comparison import Comparison, compare_runs
from mmup_pipeline.runs.input_rows import PlanMatcher, switching_rows
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.recorded import RecordedInput
from mmup_pipeline.runs.staging import Run, staged_run
from mmup_pipeline.runs.summary import Summary
from mmup_pipeline.runtime.launch import run_to_end
from mmup_pipeline.solving import RunPolicy

_WORDS = {code: word for word, code in CODES.items()}


class PlannedSite:
    """A site of a run. A link is a row of `links`.

    Attributes:
        row: Its row of `agents`.
        links: Its checked rows of the input.

    Raises:
        InputError: The run did not plan such a site.
    """

    def __init__(
        self, run: PublishedRun, described: InputDescription, agent: str, threads: int
    ) -> None:
        self._run, self.agent = run, agent
        if not (rows := run.read("agents", agents=[agent]).to_pylist()):
            is_skipped = len(run.read("rejected", agents=[agent])) > 0
            why = "was left out of the run, for its bad rows" if is_skipped else "is not in the run"
            raise InputError(f"agent {quoted(agent)} {why}")
        self.row: dict[str, Any] = rows[0]
        self._batch = _read_site(described, agent, threads)
        self.links, self._operated = self._batch.rows, with_roles(self._batch).rows
        self._leads = leads_of(self._operated, self._batch.offsets)
        if len(self.links) != self.row["edges"]:
            raise InputError(f"agent {quoted(agent)} no longer has the rows that the run read")

    def find(self, edge_id: str | None, ends: list[str] | None) -> int:
        """The link with this id, or with these ends.

        Raises:
            InputError: There is none, or there are several.
        """
        source, target = ends or (None, None)
        name = {"agent": self.agent, "edge_id": edge_id, "source": source, "target": target}
        named = pa.table({column: pa.array([text], TEXT) for column, text in name.items()})
        if len(found := matching_links(named, self.links)[1]) == 1:
            return int(found[0])
        what = "between {} and {}".format(*map(quoted, ends)) if ends else quoted(edge_id or "")
        if not len(found):
            raise InputError(f"agent {quoted(self.agent)} has no link {what}")
        ids = sorted(
            map(quoted, text_column(self.links, "edge_id").take(found).drop_null().to_pylist())
        )
        hint = f"name one with --edge-id: {', '.join(ids)}" if ids else "give each an edge_id"
        raise InputError(f"agent {quoted(self.agent)} has {len(found)} links {what}; {hint}")

    def cells(self, link: int) -> dict[str, Any]:
        """A link's names, its costs, any `price`, and its `lock` or None."""
        row = dict.fromkeys(NAMES) | self.links.slice(link, 1).to_pylist()[0]
        wanted = ("agent", *NAMES, "default_cost", "upgraded_cost", "price")
        return {n: row[n] for n in wanted if n in row} | {LOCK: _WORDS.get(row.get(LOCK) or 0)}

    @cached_property
    def upgrades(self) -> dict[int, Mapping[str, Any]]:
        """Its rows of `plan`, by their links. Costs tell parallel links with no id apart."""
        plan = self._run.read("plan", agents=[self.agent])
        rows, places = plan.to_pylist(), PlanMatcher(plan).plan_rows(self.links).tolist()
        return {link: rows[place] for link, place in enumerate(places) if place >= 0}

    def rows_of_asset(self, link: int) -> Ints:
        """A link and its alternatives. Without assets, it has none."""
        return np.flatnonzero(self._leads == self._leads[link])

    def alternative(self, link: int) -> int | None:
        """Another row of a link's asset that the plan upgrades, or that is upgraded already."""
        others = (row for row in self.rows_of_asset(link).tolist() if row != link)
        return next(
            (n for n in others if n in self.upgrades or self.cells(n)[LOCK] == "done"), None
        )

    def role(self, link: int) -> int | None:
        """What the plan may do with a link's asset, as in `ROLE`, if the links have states."""
        has_roles = ROLE in self._operated.schema.names
        return self._operated[ROLE][self._leads[link]].as_py() if has_roles else None

    def switching(self, link: int) -> str | None:
        """The action of any switching step for a link's asset."""
        steps = self._run.switching([self.agent])
        is_upgraded = np.isin(np.arange(len(self.links)), list(self.upgrades))
        place = switching_rows(steps, self.links, is_upgraded)[self.rows_of_asset(link)].max()
        return steps["action"][place].as_py() if place >= 0 else None

    def is_in_basis(self, link: int) -> bool:
        """Whether the run's final basis has a link that has a name of its own, or its asset."""
        basis = self._run.read("basis", agents=[self.agent])
        names = PlanMatcher(basis.select(["agent", *NAMES]))
        return bool(names.plan_rows(self.links.take(self.rows_of_asset(link))).max() >= 0)

    def threshold(self, link: int) -> Threshold:
        """The cost below which a link is in the basis, with the plan's other upgrades made."""
        default, upgraded = open_costs(self._operated)
        costs, made = default.copy(), list(self.upgrades)
        costs[made] = floats(self.links["upgraded_cost"])[made]
        names = pa.table({name: text_column(self.links, name).cast(TEXT) for name in NAMES})
        order = pc.sort_indices(names, [(name, "ascending") for name in NAMES]).to_numpy()
        # An asset is one link, so its other rows cannot stand in for it.
        lead = int(self._leads[link])
        is_other = (np.fmin(default, upgraded) < np.inf) & (self._leads != lead)
        matroid = KINDS[self.row["matroid"]].from_batch(self._batch)
        matroid = as_operated(matroid, self._operated, self._batch.offsets)[0]
        return threshold_of(matroid, costs, lead, order[is_other[order]].astype(np.int64))


def _read_site(described: InputDescription, agent: str, threads: int) -> AgentRows:
    reader = described.reader()

    def of_site(rows: pa.Table) -> pa.Table:
        return rows.filter(pc.equal(rows["agent"], agent))

    def read(task: list[Portion]) -> list[pa.Table]:
        return list(filter(len, map(of_site, reader.read(task))))

    parts = map_in_threads(read, share_out(described.list_files()), threads)
    side_rows = map(of_site, described.side_rows)
    rows = concat([NO_ROWS, *(table for part in parts for table in part), *side_rows])
    return check_agents(AgentRows.group(rows))[0]


class OtherPlan(NamedTuple):
    """The plan with the link locked the other way: its summary, and what it adds and drops."""

    summary: Summary
    changes: Comparison


def _lock_rows(names: Sequence[Mapping[str, Any]], code: int) -> pa.Table:
    """Checked locks of one kind, on the links with these names."""
    rows = [{**name, LOCK_ROW: code, FILE_NUMBER: 0} for name in names]
    return pa.Table.from_pylist(rows, NO_LOCKS.schema)


def _relocked(locks: pa.Table | None, links: pa.Table, code: int) -> pa.Table:
    """Some checked locks, less any that they have on some links, and with one on the first."""
    rows = NO_LOCKS if locks is None else locks.filter(~is_bad(locks)).select(NO_LOCKS.schema.names)
    rows = rows.filter(~np.isin(np.arange(len(rows)), matching_links(rows, links)[0]))
    return concat([rows, _lock_rows(links[:1].to_pylist(), code)])


def _skipping_the_same_sites(locks: pa.Table, run: PublishedRun) -> pa.Table:
    """Locks under which each site that a run left out for its locks is left out again.

    Earlier releases left out sites for locks that are now accepted, and for some that are now
    refused. So such a site gets one lock that matches no link, or none if it is not in the input.
    """
    rejected, sites = run.read("rejected", ["agent", "reason"]), locks["agent"].cast(pa.string())
    in_input = rejected.filter(pc.invert(pc.match_substring(rejected["reason"], NO_SUCH_SITE)))
    to_skip = sites.filter(pc.is_in(sites, in_input["agent"].unique())).unique().to_pylist()
    strays = _lock_rows([{"agent": site, "edge_id": uuid.uuid4().hex} for site in to_skip], OUT)
    return concat([locks.filter(pc.invert(pc.is_in(sites, rejected["agent"].unique()))), strays])


def _plan_again(
    pipeline: beam.Pipeline, recorded: RecordedInput, described: InputDescription
) -> OtherPlan | str:
    """The plan of a run's problem under other locks, or why there is none. No file is left.

    Raises:
        InputsChangedError: The files have changed meanwhile.
    """
    policy = RunPolicy(recorded.settings["skip_bad_agents"])
    # A percentage might stand for another value under other locks.
    problem = replace(recorded.problem, target=recorded.run.summary.get("target"))
    with tempfile.TemporaryDirectory(prefix="mmup-explain-") as folder:
        staged = Run.new(folder, attended=True)
        job.build(pipeline, described, problem, policy, staged)
        with staged_run(staged):
            run_to_end(pipeline, staged.progress)
            recorded.check_unchanged()
            try:
                staged.reported()
            except InputError as error:  # The files were good once, so it is the bounds.
                return str(error)
        other = PublishedRun.open(folder)
        return OtherPlan(other.summary, compare_runs(recorded.run, other))


Row = Mapping[str, Any]


class Explanation:
    """A link, and the run that it is in or out of.

    Args:
        pipeline: An empty pipeline, on which the input is planned again.
        run: The run.
        agent: The link's site.
        name: The link's id, or else its ends.
        threads: How many files are read at once.

    Attributes:
        summary: The run's.
        site: The row of `agents` for the link's site.
        link: Its names, its costs, any `price`, and its `lock`.
        row: Its row of `plan`, if it has one.
        alternative: Another row of its asset that is upgraded, by the plan or already.
        role: What the plan may do with it, as in `ROLE`, if the links have states.
        switching: Whether the plan has a step to `connect` or to `disconnect` it.
        regions: The rows of the table `regions`, by name.
        is_in_basis: Whether the site's final tree has it.
        threshold: The cost below which it is in that tree, with the plan's other upgrades made.
        rival: The link whose cost that is.
        last: The last row of `plan` that was not required, with its `objective_gain`.
        other: The plan with the link locked the other way, or why there is none.

    Raises:
        InputError: There is no such link, or the run's files are not as they were.
    """

    def __init__(
        self,
        pipeline: beam.Pipeline,
        run: PublishedRun,
        agent: str,
        name: tuple[str | None, list[str] | None],
        threads: int,
    ) -> None:
        self.summary, recorded = run.summary, RecordedInput(run, "explained")
        recorded.check_complete()
        recorded.check_unchanged()
        described = recorded.description()
        site = PlannedSite(run, described, agent, threads)
        link = site.find(*name)
        self.site, self.link, self.row = site.row, site.cells(link), site.upgrades.get(link)
        self.threshold = threshold = site.threshold(link)
        self.rival = None if threshold.rival is None else site.cells(threshold.rival)
        self.is_in_basis, self.last = site.is_in_basis(link), _last_accepted(run)
        self.role, self.switching = site.role(link), site.switching(link)
        alternative = site.alternative(link)
        self.alternative = None if alternative is None else site.cells(alternative)
        self.regions = run.regions()
        self.other: OtherPlan | str
        if self.role == UNUSABLE:
            self.other = "it is out of service, and not switchable"
        elif self.link["upgraded_cost"] is None:
            self.other = "it has no upgraded cost"
        elif self.is_done:
            self.other = "it is upgraded already"
        else:
            # An asset has one upgrade, so this one is locked in in place of any other.
            unlocked = site.links.take([link] if alternative is None else [link, alternative])
            locks = _relocked(described.locks, unlocked, OUT if self.row else IN)
            locks = _skipping_the_same_sites(locks, run)
            self.other = _plan_again(pipeline, recorded, replace(described, locks=locks))

    @property
    def is_done(self) -> bool:
        """Whether it is upgraded already, as this row or as another of its asset."""
        return any(link and link[LOCK] == "done" for link in (self.link, self.alternative))

    @property
    def is_passed_over(self) -> bool:
        """Whether it is not in the plan, though no lock keeps it out."""
        return not (self.row or self.link[LOCK] or self.is_done)

    @property
    def saving(self) -> float | None:
        """What its upgrade, if any, takes off its site's cost, with those of other links made."""
        default, upgraded = self.link["default_cost"], self.link["upgraded_cost"]
        if upgraded is None or (self.is_done and self.alternative):
            return None
        return self.threshold.saving(default, upgraded)

    @property
    def payback(self) -> float | None:
        """Its price over its weighted `saving`, which is infinite if it saves nothing."""
        if self.is_done or self.saving is None or not self.saving < math.inf:
            return None
        gain: float = self.site["weight"] * self.saving
        return self.link["price"] / gain if gain else math.inf

    @property
    def is_only_connection(self) -> bool:
        """Whether it is a new build without which its site is in more pieces."""
        return self.threshold.cost == math.inf and self.link["default_cost"] == math.inf


def _last_accepted(run: PublishedRun) -> Row | None:
    plan = run.read("plan")
    rows: list[Row] = plan.take(pc.sort_indices(plan["rank"])[-2:]).to_pylist()
    if not rows or (last := rows[-1])["required"]:
        return None
    before = rows[0]["objective_after"] if len(rows) > 1 else run.summary["objective_before"]
    after = last["objective_after"]
    return dict(last, objective_gain=None if None in (before, after) else before - after)
