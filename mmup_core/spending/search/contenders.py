"""The shortlisted agents, with their bases and their corners."""

import math
from functools import cached_property

import numpy as np

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within, owners
from mmup_core.spending.bounds import ROUNDING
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
        self.point_costs: Floats = _from_base(points.offsets, margins.base, points.saving)
        """The change in cost at each of the agents' points."""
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
        cost = self.point_costs[rows]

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

    def corners_of(self, agent: int) -> Options:
        """The plans at one agent's corners."""
        return self.corners.options.take(np.arange(*self._corner_offsets[agent : agent + 2]))

    @cached_property
    def _corner_offsets(self) -> Ints:
        return self.corners.offsets

    def toggled(self, toggles: Ints) -> Bools:
        """Which links some toggles change."""
        is_odd: Bools = np.bincount(toggles, minlength=len(self.base)) % 2 == 1
        return is_odd

    def moved(self, upgraded: Bools) -> Ints:
        """The agents that a plan moves from their bases."""
        return np.flatnonzero(count_within(upgraded != self.base, self.links.offsets))

    def spend_changes(self, upgraded: Bools) -> Ints:
        """How much more each agent spends in a plan than at its base."""
        return self.links.spends(upgraded) - self.links.spends(self.base)

    def cost_changes(self, upgraded: Bools) -> Floats:
        """How far each agent's cost in a plan is from that at its base, found afresh."""
        changes = np.zeros(len(self.room))
        if len(agents := self.moved(upgraded)):
            links, rows = self.links.take(agents), self.links.rows_of(agents)
            both = (links.basis_costs(chosen[rows]) for chosen in (upgraded, self.base))
            changes[agents] = [
                math.fsum([*now, *(-cost for cost in was)]) for now, was in zip(*both, strict=True)
            ]
        return changes

    def cost_error(self, size: Floats) -> Floats:
        """How much a search among changes in cost of this size may miss, through rounding.

        It misses nothing where all of an agent's costs are multiples of a far larger step.
        """
        return np.where(self.cost_step > ROUNDING * size, 0, ROUNDING / 16 * size)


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
