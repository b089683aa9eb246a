"""Every claim that a run makes about one site, checked for many sites at once."""

import math
from collections import Counter
from functools import cached_property, partial

import numpy as np
import pyarrow as pa

from mmup_core.proof import exchange, replay
from mmup_core.proof.arrays import NO_BOUND, Floats, Ints, Records
from mmup_core.proof.curves import best_exchanges, open_costs
from mmup_core.proof.faults import Faults, row_words, shown, shown_figure
from mmup_core.proof.findings import SITE, STEP, Findings, Statement
from mmup_core.proof.matroids import cheapest_basis
from mmup_core.proof.money_rows import check_money
from mmup_core.proof.sites import (
    ASSET,
    CLAIMS,
    IN_SERVICE,
    INPUT,
    PROMISED,
    REGION,
    SWITCHING,
    Sites,
    row_label,
    site_of,
)
from mmup_core.proof.switching import check_outward, check_switching, costs_today, unused_links
from mmup_core.proof.tolerances import UNITS

_AT_RANK = "plan at rank {rank}"
_MOST_READINGS = 32
"""A site is checked up to so many times, with its rows standing for other twins."""


@np.errstate(all="ignore")
def check_sites(sites: Sites, statement: Statement) -> Findings:
    """Check the rows of some sites in every table, and keep what the whole plan's proof needs."""
    readings = np.zeros(len(sites), np.int64)
    check = _Check(sites, statement, readings)
    # Each reading is checked in full, so any that holds is a proof. The last is the first again.
    for reading in [*range(1, _MOST_READINGS), 0] if check.is_in_doubt() else ():
        readings[~check.faults.is_sound] = reading
        if (check := _Check(sites, statement, readings)).faults.is_sound.all():
            break

    refutations = {sites.names[i].as_py(): why for i, why in check.faults.reasons().items()}
    strays: dict[str, list[str]] = {}
    for table in (*CLAIMS, SWITCHING):
        for name in sites.rows[table].strays:
            strays.setdefault(name, []).append(table)
    refutations |= {n: f"it is in {', '.join(t)}, but not in the input" for n, t in strays.items()}
    if refutations:
        count = int(np.sum(~check.faults.is_sound)) + len(strays)
        return Findings(refutations, Counter(refuted=count))
    regions = sites.terms[REGION].combine_chunks().dictionary_encode(null_encoding="encode")
    check.arrays["sites"]["region_name"] = regions.indices
    texts = list(sites.penalties.texts), regions.dictionary.to_pylist()
    findings = Findings({}, Counter(), *texts, check.arrays)
    findings.restate(sites.names, sites.rows["plan"], statement)
    return findings


class _Check:
    """The check of some sites, each under one reading of its twins, as `PLAN_ROW` describes.

    Attributes:
        faults: What is false of them.
        arrays: What `Findings` keeps of them.
        upgrades: The rows of `plan`, each with the link that it upgrades.
        required: How many of each site's rows its locks, its builds and its minimum require.
    """

    def __init__(self, sites: Sites, statement: Statement, readings: Ints) -> None:
        self._sites, self._statement, self.faults = sites, statement, Faults(len(sites))
        self._agents, self._plan, self._curves, basis = (sites.rows[name] for name in CLAIMS)
        self._check_counts()
        self.upgrades, kept = replay.plan_rows(sites), sites.named("basis", replay.BASIS_ROW)
        # Of twins in different states, the first saves most, so only one that saves 0 is in doubt.
        saves_nothing = sites.rows[INPUT].has(IN_SERVICE) & (self._plan.floats("saving") == 0)
        self.upgrades["twins"] = saves_nothing | sites.rows[INPUT].has(ASSET)
        self.upgrades["reading"] = readings[self._plan.site]
        kept["cost"], kept["upgraded"] = basis.floats("cost"), basis.floats("upgraded")
        self._upgrades, self._kept = (self.upgrades, self._plan.offsets), (kept, basis.offsets)
        self._facts: Records = np.zeros(len(sites), replay.FACTS)
        self._stages: Records = np.zeros(len(sites.batch.links) + 2 * len(sites), replay.STAGE)
        replay.replay_sites(
            sites.batch,
            sites.written,
            self.faults.is_sound,
            sites.has_sources,
            self._upgrades,
            self._kept,
            statement.limit is None,
            self._facts,
            self._stages,
        )
        needed = self._facts["needed"]
        self._refute_count(self._plan.sizes < needed, "but a finite cost takes {}", needed)
        self.faults.refute(self._facts["fault"], "{why}", why=self._link_reason)
        self.required = np.maximum(sites.fewest, needed)
        self._components = self._facts["nodes"] + sites.extra_nodes - self._facts["rank"]
        # A region's minimum may require more. Whether it does is checked with the whole plan.
        stated = self._plan.sums(self._plan.flags("required"))
        may_force = statement.regions.fewest[sites.region] > 0
        self._with_forced = np.maximum(self.required, stated * may_force)

        self._plan_figures()
        self._agents_figures()
        self._operation()
        if statement.limit is None:
            self._curve_figures()
            self.arrays = self._summed_up()
        else:
            money = check_money(sites, statement, self.faults, self.upgrades, self.required)
            self.arrays = self._summed_up() | money

    def is_in_doubt(self) -> bool:
        """Whether a site is refuted that has another reading."""
        return bool((self.upgrades["twins"][~self.faults.is_sound[self._plan.site]] > 1).any())

    def _plan_figures(self) -> None:
        """Check the figures of the rows of `plan`."""
        plan, expect = self._plan, partial(self.faults.expect, self._plan, _AT_RANK)
        true = self._stages[self._stage(plan.site, plan.place + 1)]
        expect("saving", true["saving"])
        expect("agent_cost_after", true["cost"])
        expect("required", plan.place < self._with_forced[plan.site])
        if self._sites.rows[INPUT].has(PROMISED):
            expect("locked", self._of_upgrades(PROMISED))
        if self._statement.regions.table is not None:
            expect(REGION, self._sites.terms[REGION].take(plan.site))
        if self._statement.payback is not None:
            gains = self._sites.penalties.weights[plan.site] * plan.floats("saving")
            expect("payback", plan.floats("price") / gains)

    def _agents_figures(self) -> None:
        """Check the columns of `agents` that every kind of budget has."""
        site, expect = self._agents.site, partial(self.faults.expect, self._agents, "agents")
        for name in "matroid", "weight", "penalty", "min_upgrades", "max_upgrades":
            expect(name, self._sites.terms[name].take(site))
        if self._statement.regions.table is not None:
            expect(REGION, self._sites.terms[REGION].take(site))
        count, facts = self._plan.sizes[site], self._facts[site]
        is_graph = self._sites.is_graph[site]
        expect("upgrades", count)
        expect("edges", self._sites.rows[INPUT].sizes[site])
        expect("nodes", pa.array(facts["nodes"], mask=~is_graph))
        expect("components", pa.array(self._components[site], mask=~is_graph))
        first, last, following = (self._stages[self._stage(site, t)] for t in (0, count, count + 1))
        expect("cost_before", first["cost"])
        expect("cost_after", last["cost"])
        expect("cost_floor", facts["floor"])
        expect("last_saving", last["saving"])
        expect("next_saving", following["saving"])

    def _operation(self) -> None:
        """Check what the links in service and the sources add to a run."""
        sites, agents = self._sites, self._agents
        if sites.has_sources.any():
            check_outward(sites, self.faults, self._upgrades)
        if self._statement.has_today:
            self.faults.expect(agents, "agents", "cost_today", self._costs_today[agents.site])
            check_switching(sites, self.faults, self._upgrades, self._kept)

    @cached_property
    def _costs_today(self) -> Floats:
        return costs_today(self._sites)

    def _curve_figures(self) -> None:
        """With a count, check `curves`."""
        curves, rows = self._curves, self._facts["last_saver"] + 1
        self._check_numbers("curves", "upgrades", 0)
        reason = "curves has {stated} rows for it, but should have {true}"
        self.faults.refute(curves.sizes != rows, reason, stated=curves.sizes, true=rows)
        stage = self._stage(curves.site, curves.place)
        for name in "cost", "saving":
            self.faults.expect(curves, "curves at {upgrades}", name, self._stages[name][stage])

    def _summed_up(self) -> dict[str, Records]:
        """Each site's `SITE` and `STEP`s. With a count, a wasted upgrade is refuted."""
        sites, plan = self._sites, self._plan
        stated, everyone = self._stated_stages(), np.arange(len(sites))

        def bounds(name: str, site: Ints, step: Ints) -> Floats:
            pair = [stages[name][self._stage(site, step)] for stages in (self._stages, stated)]
            return np.stack([np.fmin(*pair), np.fmax(*pair)])

        found = np.zeros(len(sites), SITE)
        found["penalty"], found["weight"] = sites.penalties.codes, sites.penalties.weights
        found["links"], found["region"] = sites.rows[INPUT].sizes, sites.region
        found["is_disconnected"] = self._components > 1
        for when, step in ("before", 0 * everyone), ("after", plan.sizes):
            found[f"cost_{when}"] = self._stages["cost"][self._stage(everyone, step)]
            values = sites.penalties.values(everyone, bounds("cost", everyone, step))
            found[f"value_{when}"] = values.plain.T
        if self._statement.has_today:
            found["cost_today"] = as_stated = self._costs_today.copy()
            as_stated[self._agents.site] = self._agents.floats("cost_today")
            today = np.sort([self._costs_today, as_stated], axis=0)
            found["value_today"] = sites.penalties.values(everyone, today).plain.T
        else:
            unused = unused_links(sites.batch, self.faults.is_sound & sites.is_graph, self._kept)
            found["unused_links"], found["unused_cost"] = unused[:, 0], unused[:, 1]

        is_count = self._statement.limit is None
        may_go_on = is_count & (plan.sizes < np.minimum(sites.most, self._facts["last_saver"]))
        site = np.repeat(everyone, plan.sizes + may_go_on)
        steps = np.zeros(len(site), STEP)
        steps["site"], steps["rank"] = site, NO_BOUND
        steps["step"] = step = np.arange(len(site)) - np.searchsorted(site, site) + 1
        steps["required"], is_taken = step <= self._with_forced[site], step <= plan.sizes[site]
        steps["forced"] = steps["required"] & (step > self.required[site])
        steps["rank"][is_taken], steps["price"][is_taken] = 0, self._of_upgrades("price")
        steps["costs"] = np.stack([stated["cost"][self._stage(site, step - i)] for i in (1, 0)]).T
        figures = bounds("cost", site, step - 1), bounds("cost", site, step)
        before, after = (sites.penalties.values(site, costs) for costs in figures)
        steps["before"], steps["after"] = before.plain.T, after.plain.T
        if is_count:
            gain = sites.penalties.gains(site, *figures, bounds("saving", site, step))
            ranked = before, after, gain
            helps = exchange.rank(steps, sites.penalties, self._statement.objective, ranked)
            reason = "upgrading {link} at rank {rank} is wasted: F stays as it was"
            self.faults.refute(~(steps["required"] | helps[1])[is_taken], reason, plan)
            steps = steps[is_taken | helps[0]]
        return {"sites": found, "steps": steps}

    def _of_upgrades(self, field: str) -> Records:
        """A field of the link of each row of `plan`."""
        links = self._sites.batch.offsets[self._plan.site] + self.upgrades["link"]
        return self._sites.batch.links[field].take(links, mode="clip")

    def _stage(self, site: Ints, step: Ints | int) -> Records:
        """Where some stages are. Those of a site that is not sound may be any of its own."""
        offsets = self._sites.batch.offsets
        return offsets[site] + 2 * site + np.minimum(step, np.diff(offsets)[site] + 1)

    def _stated_stages(self) -> Records:
        """The stages as the run has them, from which its planner found `F`."""
        stated, plan, curves = self._stages.copy(), self._plan, self._curves
        stated["cost"][self._stage(self._agents.site, 0)] = self._agents.floats("cost_before")
        stated["cost"][self._stage(plan.site, plan.place + 1)] = plan.floats("agent_cost_after")
        if self._statement.limit is None:
            near = np.flatnonzero(curves.place <= plan.sizes[curves.site] + 1)
            stage = self._stage(curves.site[near], curves.place[near])
            for name in "cost", "saving":
                stated[name][stage] = curves.floats(name)[near]
        return stated

    def _check_counts(self) -> None:
        sites, plan, rows = self._sites, self._plan, self._agents.sizes
        reason = "it is in the input, but has {count} rows in agents"
        self.faults.refute(rows != 1, reason, count=lambda i: rows[i] or "no")
        self._check_numbers("plan", "step", 1)
        self._refute_count(plan.sizes < sites.promises, "but {} are locked in", sites.promises)
        self._refute_count(plan.sizes < sites.fewest, "below its min_upgrades of {}", sites.fewest)
        self._refute_count(plan.sizes > sites.most, "above its max_upgrades of {}", sites.most)

    def _refute_count(self, is_false: Ints, rule: str, bounds: Ints) -> None:
        reason = f"the number of its upgrades in plan is {{count}}, {rule.format('{bound}')}"
        self.faults.refute(is_false, reason, count=self._plan.sizes, bound=bounds)

    def _check_numbers(self, table: str, column: str, first: int) -> None:
        """A column must count each site's rows from `first`."""
        rows = self._sites.rows[table]
        stated, true = rows.floats(column), rows.place + first
        reason = f"{table} should have one row for it with {column} = {{due}}"
        self.faults.refute(stated != true, reason, rows, due=np.fmin(stated, true))

    def _link_reason(self, site: int) -> str:
        """Why a site's plan could not be replayed."""
        facts, basis = self._facts[site], self._sites.rows["basis"]
        # If the upgrades themselves are not the best, that is the more useful message.
        has_links = self._statement.limit is None and facts["fault"] > replay.STILL_INFINITE
        if better := has_links and self._better_upgrades(site):
            return better
        rows = basis if facts["fault"] >= replay.BASIS_UNKNOWN else self._plan
        rows = self._sites.rows[INPUT] if facts["fault"] == replay.LACKS_FIXED else rows
        number = rows.offsets[site] + facts["row"]
        row = rows.row(number) if rows.sizes[site] else {}
        words = row_words(row) | {"old": row_label(row, "replaces_")}
        words["state"] = "upgraded" if row.get("upgraded") else "not upgraded"
        if facts["fault"] == replay.NOT_AS_IN_INPUT:
            link = site_of(self._sites.batch, site).links[self.upgrades[number]["link"]]
            form = ("from {} to {}" + " for {}" * self._sites.has_prices).format
            stated = form(*map(words.get, ("default_cost", "upgraded_cost", "price")))
            figures = link["default"], link["upgraded"], link["price"] / UNITS
            true = form(*map(shown_figure, figures))
            words["mismatch"] = "twice" if stated == true else f"{stated}, but the input has {true}"
        words |= {"kept": basis.sizes[site], "needed": facts["rank"]}
        return replay.REASONS[int(facts["fault"])].format_map(words)

    def _better_upgrades(self, site: int) -> str | None:
        """With a count, a cheaper choice of as many upgrades, if there is one."""
        matroid, promises = site_of(self._sites.batch, site), self._sites.promises[site]
        made = self.upgrades["link"][self._plan.offsets[site] : self._plan.offsets[site + 1]]
        today, at_best = open_costs(matroid.links, NO_BOUND)
        best = best_exchanges(matroid, today, at_best, len(made))[2][: len(made) - promises]
        chosen = made[~matroid.links[PROMISED][made]]
        choices, totals = [set(chosen), set(best[at_best[best] < today[best]])], []
        for choice in choices:
            costs = np.where(np.isin(np.arange(len(today)), list(choice)), at_best, today)
            totals.append(math.fsum(cheapest_basis(matroid, costs)["cost"]))
        if totals[0] <= totals[1]:
            return None
        label = partial(self._sites.label, site)
        return (
            f"its upgrades leave a cost of {shown(totals[0])}, but as many can reach "
            f"{shown(totals[1])}: upgrade {label(*choices[1] - choices[0])} instead of "
            f"{label(*choices[0] - choices[1])}"
        )
