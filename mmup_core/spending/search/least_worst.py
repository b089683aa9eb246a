"""The search for the least worst F, and then for the least next worst.

On the plans that are known, it is best to help the worst agent, again and again. That stops at a
*level* where the money runs out. The level is proved if the agents could not all get below it even
at the least that their unknown plans might cost. Otherwise more of those plans are listed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmup_core.columnar.ragged import Bools, Floats, Ints, offsets_of, owners, reduce_within
from mmup_core.penalties.weighted import log2_of_keys
from mmup_core.spending.bounds import (
    LOG2_PRECISION,
    ROUNDING,
    is_beyond,
    needed_by_agent,
    proof_of_worst,
)
from mmup_core.spending.decision import NO_PLANS, Decision, plans_of
from mmup_core.spending.margins import Margins
from mmup_core.spending.relaxation import NEVER, Relaxation, take_in_turn
from mmup_core.spending.search.caps import fill_caps
from mmup_core.spending.search.contenders import Contenders
from mmup_core.spending.search.cost_limits import cheapest_equal
from mmup_core.spending.search.options import NO_LINKS, Options
from mmup_core.spending.search.work import Work

_NEXT_WORST_SHARE = 1 / 8
_HALVINGS = 24


def greedy_worst(relaxation: Relaxation) -> Decision:
    """The greedy plan: the worst agent takes its next step, if that fits."""
    taken = relaxation.in_base | relaxation.filled(relaxation.spare, NO_LINKS)
    level = float(-relaxation.column("key")[~taken].min(initial=-relaxation.offer.stuck))

    def is_out_of_reach(own: float) -> bool:
        return bool(is_beyond(needed_by_agent(relaxation, own).sum(), relaxation.room))

    bound = _highest(is_out_of_reach, relaxation, level)
    return Decision.of(
        relaxation, taken, NO_PLANS, proof_of_worst(relaxation, bound, bound >= level)
    )


def _highest(
    is_out_of_reach: Callable[[float], bool], relaxation: Relaxation, level: float
) -> float:
    """About the highest key, up to a level, that no plan is below."""
    stuck = relaxation.offer.stuck
    if level <= stuck or is_out_of_reach(level):
        return max(level, stuck)
    ends = relaxation.column("tie_key")[: int(relaxation.in_prefix.sum()) + 1]
    low = max(stuck, ends.min(initial=level))
    low, high = low if low == stuck or is_out_of_reach(low) else stuck, level
    for _ in range(_HALVINGS):
        middle = low / 2 + high / 2
        low, high = (middle, high) if is_out_of_reach(middle) else (low, middle)
    return low


def least_worst(margins: Margins, work: Work) -> Decision:
    """The best plan that the work can find."""
    relaxation, points = margins.relaxation, margins.points
    breaks = np.isin(margins.places, relaxation.agent[~relaxation.in_prefix][:1])
    goes_on = margins.is_capped | breaks | (margins.steps == 0)
    contenders = Contenders(margins, points.rate_into(margins.base + goes_on), work)
    search = _WorstSearch(contenders)
    with work.share(1):
        search.settle_next()
    bound = _highest(search.is_out_of_reach, relaxation, search.plan.level)
    if bound >= search.plan.level:
        with work.share(_NEXT_WORST_SHARE):
            while search.settle_next():
                pass
    plan, bound = search.plan, search.less_rounding(bound)
    chosen = (
        known.toggles(int(step)) for known, step in zip(search.known, plan.steps, strict=True)
    )
    upgraded = contenders.base ^ contenders.toggled(np.concatenate(list(chosen)))
    upgraded = cheapest_equal(contenders, upgraded)
    plans = plans_of(margins.reach.curves.names, contenders.links, margins.agents, upgraded)
    return Decision.of(
        relaxation, plan.taken, plans, proof_of_worst(relaxation, bound, bound >= plan.level)
    )


class _Levelled(NamedTuple):
    """The greedy plan on what is known.

    Attributes:
        taken: Which of the relaxation's steps it takes, of agents that are not searched.
        steps: Which known plan each searched agent has.
        spends: What the agent at each place spends on optional steps.
        stopped: The places of the agents that could not go on, worst first.
        levels: The keys at which they stopped.
        level: The worst key of all.
    """

    taken: Bools
    steps: Ints
    spends: Floats
    stopped: Ints
    levels: Floats
    level: float


class _WorstSearch:
    def __init__(self, contenders: Contenders) -> None:
        self.contenders, self.margins, self.work = contenders, contenders.margins, contenders.work
        margins, self.relaxation = self.margins, self.margins.relaxation
        self.places = len(self.relaxation.names) + 1 + margins.agents
        """Searched agents have places of their own, after those of the relaxation."""
        self.others = np.flatnonzero(~np.isin(self.relaxation.agent, margins.places))
        self.known = list(map(contenders.corners_of, margins.agents.tolist()))
        self.least = np.array([own.spend[0] for own in self.known])
        capped, lowest = fill_caps(contenders, 1 / 2 if len(self.known) > 1 else 1)
        for agent, best in capped.items():
            self._learn(agent, best)
        at_cap = margins.points.cost[margins.last] - margins.points.cost[margins.base]
        self.lowest = np.where(margins.is_capped, lowest, at_cap)
        """A change in cost that none of an agent's plans is below."""
        self.ceiling = np.zeros(len(self.known))
        """All of its plans with `cost + cost_rate × spend` below this are known."""
        self.is_abandoned = np.zeros(len(self.known), np.bool_)
        self.is_settled = np.zeros(self.places[-1] + 1, np.bool_)
        self.plan = self._levelled()

    def _learn(self, agent: int, plans: Options) -> None:
        known = self.known[agent]  # It begins with the cheapest plan, whatever rounding says.
        self.known[agent] = Options.join(
            [known, plans.take(np.flatnonzero(plans.spend > known.spend[0]))]
        ).undominated()

    def _levelled(self) -> _Levelled:
        relaxation, margins, others = self.relaxation, self.margins, self.others
        sizes = np.array([len(own.spend) for own in self.known])
        agent, known, last = owners(sizes), Options.join(self.known), offsets_of(sizes)[1:] - 1
        keys = margins.reach.penalties.value_key(
            agent, np.maximum(margins.points.cost[margins.base[agent]] + known.cost, 0)
        )
        self._listed = agent, offsets_of(sizes), known.spend - self.least[agent], keys
        price = np.append(np.diff(known.spend), 0)
        price[keys <= keys[last][agent]] = NEVER  # Nothing further helps.
        places = np.concatenate([relaxation.agent[others], self.places[agent]]).astype(np.int64)
        prices = np.concatenate(
            [np.where(relaxation.is_plan, relaxation.price, NEVER)[others], price]
        )
        levels = np.concatenate([-relaxation.column("key")[others], keys])
        order = np.argsort(-levels, kind="stable")
        taken = np.zeros(len(order), np.bool_)
        taken[order] = take_in_turn(
            places[order], prices[order], relaxation.room, np.zeros(len(self.is_settled), np.bool_)
        )
        left = order[~taken[order]]
        left = left[np.sort(np.unique(places[left], return_index=True)[1])]
        of_relaxation = np.zeros(len(relaxation.price), np.bool_)
        of_relaxation[others] = taken[: len(others)]
        return _Levelled(
            of_relaxation,
            np.bincount(agent, taken[len(others) :]).astype(np.int64),
            np.bincount(places[taken], prices[taken], len(self.is_settled)).astype(np.float64),
            places[left],
            levels[left],
            max(float(levels[left[0]]), relaxation.offer.stuck),
        )

    def _needs(self, level: float) -> tuple[Floats, Floats, Floats]:
        """What getting below a level takes.

        Returns:
            At least what each place must spend on optional steps; what each searched agent spends
            in its cheapest known plan that does it; and the change in cost that it needs.
        """
        margins, contenders, reach = self.margins, self.contenders, self.margins.reach
        base_cost, step = margins.points.cost[margins.base], contenders.cost_step
        first_cost = margins.points.cost[margins.first]
        highest = reach.penalties.cost_below(
            margins.agents, level, np.maximum(first_cost, base_cost)
        )
        target = highest - base_cost - ROUNDING / 16 * base_cost
        target = np.where(
            step > 2.0**20 * ROUNDING * base_cost,
            np.floor(target / step) * step + ROUNDING / 32 * base_cost,
            target,
        )
        _, offsets, spends, keys = self._listed
        known = reduce_within(np.minimum, np.where(keys < level, spends, np.inf), offsets, np.inf)

        along = needed_by_agent(self.relaxation, level)
        price_step = np.maximum(reach.price_step, 1)
        unknown = np.maximum(
            (self.ceiling - target) / contenders.cost_rate - self.least, along[margins.places]
        )
        unknown = np.ceil(unknown * (1 - ROUNDING) / price_step) * price_step
        unknown[is_beyond(unknown, contenders.room - self.least) | (target < self.lowest)] = np.inf
        along[margins.places] = 0
        return np.append(along, np.minimum(known, unknown)), known, target

    def is_out_of_reach(self, level: float) -> bool:
        """Whether it is proved that no plan has every agent below a level."""
        return bool(is_beyond(self._needs(level)[0].sum(), self.relaxation.room))

    def less_rounding(self, bound: float) -> float:
        """A bound, or a lower one if the rounding of large costs may hide a billionth of it."""
        margins, penalties = self.margins, self.margins.reach.penalties
        first_cost, stuck = margins.points.cost[margins.first], self.relaxation.offer.stuck
        highest = penalties.cost_below(margins.agents, bound, first_cost)
        error = 2 * self.contenders.cost_error(margins.points.cost[margins.base])
        agents = np.flatnonzero((highest >= 0) & (highest < first_cost) & (error > 0))
        highest, lower = highest[agents], np.maximum(highest - error, 0)[agents]
        hidden = log2_of_keys(penalties.gain_key(agents, highest, lower, error[agents]))
        size = log2_of_keys(np.array([bound, stuck])).max()
        matters = hidden > size + LOG2_PRECISION
        return max(float(penalties.value_key(agents, lower)[matters].min(initial=bound)), stuck)

    def settle_next(self) -> bool:
        """Search until the worst agent that is not settled can get no better. False if none is."""
        while len(open_ := np.flatnonzero(~self.is_settled[self.plan.stopped])):
            self.work.charge(4000 + 3 * len(self.known) + len(self.relaxation.price) / 8)
            place, level = self.plan.stopped[open_[0]], float(self.plan.levels[open_[0]])
            if level < self.plan.level and not self.is_settled.any():
                # The worst agent has no step left. It has the place of those that have none.
                self.is_settled[len(self.relaxation.names)] = True
                return True
            needs, known, target = self._needs(level)
            needs = np.where(self.is_settled, self.plan.spends, needs)
            doubtful = np.flatnonzero(
                (needs[self.places] < known) & ~self.is_settled[self.places] & ~self.is_abandoned
            )
            if is_beyond(needs.sum(), self.relaxation.room) or not len(doubtful):
                self.is_settled[place] = True
                return True
            spare = self.relaxation.room - needs.sum()
            spends = np.minimum(
                np.minimum(known, needs[self.places] + spare + 1) + self.least,
                self.contenders.room + 1,
            )
            try:
                for agent in doubtful.tolist():
                    self._deepen(
                        agent,
                        float(target[agent] + self.contenders.cost_rate[agent] * spends[agent]),
                        len(doubtful),
                    )
            finally:
                self.plan = self._levelled()
        return False

    def _deepen(self, agent: int, enough: float, rivals: int) -> None:
        """List more of an agent's plans, towards a ceiling that would be enough."""
        ceiling, rate = self.ceiling[agent], float(self.contenders.cost_rate[agent])
        self.work.charge(200)
        self.is_abandoned[agent] = True
        if not enough > ceiling:  # Only rounding keeps it in doubt.
            return
        ceiling = max(min(2 * ceiling, 1.125 * enough), enough / 4)
        with self.work.share(min(16 / rivals, 1 / 2)):
            for is_thorough in (False, True):
                plans, is_all = self.contenders.search(agent).plans(ceiling, rate, is_thorough)
                self._learn(agent, plans)
                if is_all:
                    self.ceiling[agent], self.is_abandoned[agent] = ceiling, False
                    return
