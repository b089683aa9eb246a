"""From the newest curves to the next plan. Nothing here is lost with it: it is all a cache."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat
from mmup_core.curves.table import NAMES
from mmup_core.errors import InputError
from mmup_core.output.ranking import rank_upgrades
from mmup_core.output.schemas import with_published_types
from mmup_core.output.totals import Totals
from mmup_core.problem.agent_rows import text_column
from mmup_core.problem.terms import Terms
from mmup_pipeline.reading.bad_rows import Faults, unreadable
from mmup_pipeline.runs.writer import NO_INPUTS
from mmup_pipeline.streaming.changes import Origin
from mmup_pipeline.streaming.partitions import PartitionedCurves
from mmup_pipeline.streaming.planner import Allotment, Planner
from mmup_pipeline.streaming.publisher import Publisher


@dataclass(frozen=True, eq=False)
class PlanUpdate:
    """The optimal plan for the newest snapshots so far. Each is whole, and replaces the last.

    Attributes:
        number: From 1, and larger for each newer plan. Beam promises no order of arrival.
        summary: The figures of `summary.json`. Where runs are published, it is all of that file.
    """

    number: int
    summary: dict[str, Any]
    _upgrades: list[pa.Table] = field(repr=False)
    _agents: list[pa.Table] = field(repr=False)
    _rejected: pa.Table = field(repr=False)
    _totals: Totals = field(repr=False)
    _objective: str = field(repr=False)
    _outcome: dict[str, Any] = field(repr=False)

    def plan(self) -> pa.Table:
        """The `plan` table, in order of rank."""
        return with_published_types(
            "plan", rank_upgrades(self._upgrades, self._totals.after, self._objective)
        )

    def agents(self) -> pa.Table:
        """The `agents` table, in order of name."""
        return pa.concat_tables(self._agents)

    def rejected(self) -> pa.Table:
        """The `rejected` table: the bad rows of the sites that are left out."""
        return self._rejected


@dataclass(frozen=True)
class StreamSettings:
    """What `UpdatePlan` was asked for."""

    terms: Terms
    skip_bad_agents: bool
    output: str | None
    keep_runs: int | None


class Follower:
    """The sites of a log, and all that was worked out from them for the last plan."""

    def __init__(self, rules: StreamSettings, log: Iterable[bytes]) -> None:
        self.sites = PartitionedCurves()
        for entry in log:
            self.sites.add(entry)
        self._rules = rules
        self._planner = Planner(rules.terms)
        self._publisher = Publisher(rules.output, rules.keep_runs) if rules.output else None
        self._last: list[Allotment] | None = None

    def plan(self, number: int, origin: Origin | None) -> PlanUpdate:
        """Make the next plan, and publish it if there is an output folder.

        Raises:
            InputError: A site has a bad row, or no plan meets the bounds.
        """
        threads = origin.threads if origin else 1
        parts, rejected = self.sites.current(threads)
        if origin and origin.problem:
            raise InputError(origin.problem)
        is_empty = not len(parts[0].curves.names)
        is_lenient = self._rules.skip_bad_agents
        Faults.of(unreadable(rejected) if is_lenient else rejected).check()
        if is_empty:
            Faults.of(rejected).check()
        if origin and not origin.agents.equals(self._planner.terms.agents):
            self._planner = Planner(replace(self._rules.terms, agents=origin.agents))
        terms, plan = self._planner.terms, self._planner.plan(parts, threads)

        totals = sum((own.written.totals for own in plan), Totals())
        outcome: dict[str, Any] = {"summary": totals.summary(terms.budget, terms.objective)}
        if self._publisher:
            record = origin.record if origin else NO_INPUTS
            record = {**record, "settings": record["settings"] | {"skip_bad_agents": is_lenient}}
            outcome = self._publisher.publish(plan, rejected, terms, record, threads)
        if origin:
            turnover = None if self._last is None else _turnover(self._last, plan)
            outcome |= {"news": origin.news, "turnover": turnover}
        self._last = plan
        upgrades, agents = [own.written.upgrades for own in plan], [own.agents for own in plan]
        return PlanUpdate(
            number, outcome["summary"], upgrades, agents, rejected, totals, terms.objective, outcome
        )


def _turnover(old: Sequence[Allotment], new: Sequence[Allotment]) -> tuple[int, int]:
    """How many upgrades have come into the plan, and how many have left it."""
    keys = ["agent", *NAMES]
    signed = []
    for sign, allotments in (1, set(new) - set(old)), (-1, set(old) - set(new)):
        for upgrades in (own.written.upgrades for own in allotments):
            columns = {name: text_column(upgrades, name).cast(TEXT) for name in keys}
            signed.append(pa.table(columns | {"sign": pa.repeat(sign, len(upgrades))}))
    if not signed:
        return 0, 0
    net = concat(signed).group_by(keys, use_threads=False).aggregate([("sign", "sum")])["sign_sum"]
    come, gone = (pc.sum(pc.max_element_wise(n, 0), min_count=0) for n in (net, pc.negate(net)))
    return come.as_py(), gone.as_py()
