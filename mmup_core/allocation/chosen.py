"""The links that a plan upgrades: all that the output tables learn of an allocation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Bools, Floats, Ints, owners, ranges, reduce_within
from mmup_core.columnar.sorting import sort_within
from mmup_core.curves.operated import LEAD, build_depths
from mmup_core.curves.table import Curves
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.operation import SUPPLY
from mmup_core.problem.statement import AgentTerms, Problem


@dataclass(frozen=True, eq=False)
class ChosenLinks:
    """The upgrades of a batch of agents, agent after agent, each agent's in the order to make them.

    A link is a row of `curves.edges`. The upgrades need not be the first swaps of a curve.

    Attributes:
        curves: The agents and their links.
        agent_terms: Each agent's weight, penalty and bounds.
        offsets: Agent `i` has the upgrades `offsets[i]:offsets[i + 1]`.
        upgraded: The link that each upgrade is made on.
        replaced: The link that it takes out of the basis, or -1 where none leaves.
        saving: What it takes off its agent's cost. Infinite for a build that the agent needs.
        cost_after: Its agent's cost after it.
        required: Whether a lock, a bound or a new build forces it.
        key: With `tie_key`, its place in the plan: the least comes first.
        tie_key: What orders upgrades of equal `key`.
        basis: The links of each agent's final basis, which has as many as the agent has swaps.
        next_saving: For each agent, what one more upgrade would save.
        price: With a budget in money, each upgrade's price, in units.
        locked: If locks were given, whether each upgrade is a promise.
    """

    curves: Curves
    agent_terms: AgentTerms
    offsets: Ints
    upgraded: Ints
    replaced: Ints
    saving: Floats
    cost_after: Floats
    required: Bools
    key: Floats
    tie_key: Floats
    basis: Ints
    next_saving: Floats
    price: Ints | None = None
    locked: Bools | None = None

    @property
    def problem(self) -> Problem:
        """The problem that they were chosen for."""
        return self.agent_terms.problem

    def with_promises(self) -> "ChosenLinks":
        """These upgrades, each agent's behind those that are locked in."""
        promises = self.curves.promises
        agent = owners(promises.counts)
        first_link = self.curves.edge_starts[agent]
        before_them: dict[str, Any] = {
            "upgraded": first_link + promises.link,
            "replaced": np.where(promises.replaced < 0, -1, first_link + promises.replaced),
            "saving": promises.saving,
            "cost_after": promises.cost_after,
            "required": True,
            "key": -np.inf,
            "tie_key": -np.inf,
            "price": promises.price,
            "locked": True,
        }
        rest = replace(self, locked=np.zeros(len(self.upgraded), np.bool_))
        columns: dict[str, Any] = {
            name: np.insert(later, self.offsets[agent], first)
            for name, first in before_them.items()
            if (later := getattr(rest, name)) is not None
        }
        return replace(self, offsets=self.offsets + promises.offsets, **columns)

    def as_operated(self) -> "ChosenLinks":
        """These upgrades, as the people who operate the network would make them.

        One row of an asset does not replace another: the link is upgraded in place, and the basis
        names it by that row. A site with sources makes the builds that it needs outward from them.
        """
        chosen, columns = self, self.curves.edges.schema.names
        if LEAD in columns:
            leads = self.curves.leads
            is_in_place = leads[self.replaced] == leads[self.upgraded]
            upgraded_row = np.full(len(leads), -1)
            upgraded_row[leads[self.upgraded]] = self.upgraded
            basis = upgraded_row[leads[self.basis]]
            replaced = np.where(is_in_place, -1, self.replaced)
            chosen = replace(self, replaced=replaced, basis=np.where(basis < 0, self.basis, basis))
        return chosen._outward() if SUPPLY in columns else chosen

    def _outward(self) -> "ChosenLinks":
        """Before its last needed build a site has no finite cost, so only links change places."""
        rows = np.flatnonzero((self.saving == np.inf) & (self.default_costs() == np.inf))
        if not len(rows):
            return self
        curves, site = self.curves, owners(self.counts)[rows]
        links = AgentRows(curves.names, curves.edge_offsets, curves.edges)
        depth, closes_loop = build_depths(links, curves.first_link_costs, self.upgraded[rows])
        if self.locked is not None:
            # Where promises are more than is needed, another order could connect the site sooner.
            depth += (np.isin(site, site[closes_loop]) & ~self.locked[rows]) * (depth.max() + 1)
        order = np.arange(len(self.upgraded))
        order[rows] = rows[sort_within(np.searchsorted(rows, self.offsets), depth)]
        names = [
            name for name in ("upgraded", "price", "locked") if getattr(self, name) is not None
        ]
        return replace(self, **{name: getattr(self, name)[order] for name in names})

    def default_costs(self) -> Floats:
        """What each upgrade's link costs until it is made."""
        return self.curves.first_link_costs[self.upgraded]

    def final_link_costs(self, links: Ints) -> Floats:
        """What some links cost once the plan is carried out."""
        edges, made = self.curves.edges, self.is_upgraded(links)
        costs = floats(edges["default_cost"]).take(links)
        # A promise has its upgraded cost for its default, and no other.
        costs[made] = np.fmin(floats(edges["upgraded_cost"])[links[made]], costs[made])
        return costs

    @cached_property
    def counts(self) -> Ints:
        """How many upgrades each agent has."""
        return np.diff(self.offsets)

    def agents_and_steps(self) -> tuple[Ints, Ints]:
        """Each upgrade's agent, and its number among that agent's upgrades, from 1."""
        return owners(self.counts), ranges(np.ones_like(self.counts), self.counts)

    def spends(self) -> Ints:
        """What each agent's upgrades cost to make, in units. With a count, nothing."""
        if self.price is None:
            return np.zeros(len(self.counts), np.int64)
        return reduce_within(np.add, self.price, self.offsets, 0)

    def final_costs(self) -> Floats:
        """Each agent's cost after all its upgrades."""
        return self.of_last_upgrade(self.cost_after, floats(self.curves.agents["cost_before"]))

    def of_last_upgrade(self, values: Floats, otherwise: Floats | float) -> Floats:
        """Of some values, one to an upgrade, each agent's last, or `otherwise` if it has none."""
        return np.where(self.counts > 0, np.append(values, np.nan)[self.offsets[1:] - 1], otherwise)

    def is_upgraded(self, links: Ints) -> Bools:
        """Which of these links the plan upgrades."""
        is_upgraded = np.zeros(len(self.curves.edges), np.bool_)
        is_upgraded[self.upgraded] = True
        return is_upgraded[links]
