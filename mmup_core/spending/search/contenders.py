"""The shortlisted agents, with their bases and their corners."""

import math
from functools import cached_property

import numpy as np

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within, owners
from mmup_core.spending.margins import Margins
from mmup_core.spending.search.one_agent import AgentSearch
from mmup_core.spending.search.options import Choices, Options
from mmup_core.spending.search.work import Work


class Contenders:
    """The agents of the search. Every plan is told as a change from its agent's base."""

    def __init__(self, margins: Margins, cost_rate: Floats, work: Work) -> None:
        self.margins, self.cost_rate, self.work = margins, cost_rate, work
        reach, points = margins.reach, margins.points
        self.links = reach.curves.priced_links()
        self.base = margins.base_links(self.links.offsets)
        self.room: Ints = reach.cap - points.spend[margins.base]
        """How much more each agent may spend."""
        self.cost_step = floats(reach.curves.agents["cost_step"])
        self._searches: dict[int, AgentSearch] = {}

    def search(self, agent: int) -> AgentSearch:
        """The search of one agent."""
        if agent not in self._searches:
            self._searches[agent] = AgentSearch(
                self.margins.reach,
                self.links,
                agent,
                self.base,
                int(self.room[agent]),
                float(self.cost_rate[agent]),
                self.work,
            )
        return self._searches[agent]

    @cached_property
    def corners(self) -> Choices:
        """The plans at each agent's corners."""
        margins, points, frontier = self.margins, self.margins.points, self.margins.reach.frontier
        rows = np.flatnonzero(points.is_plan)
        agent = owners(np.diff(points.offsets))[rows]
        spend = points.spend[rows] - points.spend[margins.base[agent]]
        cost = _from_base(points.offsets, margins.base, points.saving)[rows]

        def toggles(i: int) -> Ints:
            own = agent[i]
            corners = frontier.offsets[own] + np.array(
                [rows[i] - margins.first[own], margins.steps[own]]
            )
            start, end = sorted(frontier.toggled[corners])
            return frontier.toggles_of(own)[start:end] + self.links.offsets[own]  # type: ignore[no-any-return]

        return Choices(
            count_within(points.is_plan, points.offsets),
            Options(spend, np.zeros_like(spend), cost, toggles),
        )

    def upgraded_after(self, toggles: Ints) -> tuple[Ints, Bools]:
        """The agents that some toggles move from their bases, and all upgraded links after them."""
        is_toggled = np.bincount(toggles, minlength=len(self.base)) % 2 == 1
        return np.flatnonzero(count_within(is_toggled, self.links.offsets)), self.base ^ is_toggled

    def cost_changes(self, agents: Ints, upgraded: Bools) -> Floats:
        """How far each of some agents' costs is from that at its base, found afresh."""
        links, rows = self.links.take(agents), self.links.rows_of(agents)
        terms, owner = [], []
        for sign, chosen in ((1, upgraded[rows]), (-1, self.base[rows])):
            costs = links.costs(chosen)
            basis = links.matroid.greedy(links.by_weight(costs))
            terms.append(sign * costs[basis])
            owner.append(np.searchsorted(basis, links.offsets))
        pieces = zip(
            *(np.split(own, ends[1:-1]) for own, ends in zip(terms, owner, strict=True)),
            strict=True,
        )
        return np.array([math.fsum(np.concatenate(own).tolist()) for own in pieces])


@kernel
def _from_base(offsets: Ints, base: Ints, saving: Floats) -> Floats:
    """Each point's change in cost, added up outwards from its agent's base."""
    change = np.zeros(len(saving), np.float64)
    for agent in range(len(base)):
        for point in range(base[agent] + 1, offsets[agent + 1]):
            change[point] = change[point - 1] - saving[point]
        for point in range(base[agent], offsets[agent], -1):
            change[point - 1] = change[point] + saving[point]
    return change
