"""The search for the least sum.

At the relaxation's rate, a plan's objective is the sum of its agents' excesses, less the worth of
the money that it uses. No plan is below the sum of the least excesses, with all money used. So one
that is within a slack of that bound has each agent within the slack of its own least. Those plans
are listed, and added up.
"""

import math

import numpy as np

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.exact_sums import rounded
from mmup_core.columnar.ragged import Bools, Floats, Ints, count_within, owners, reduce_within
from mmup_core.penalties.weighted import log2_of_keys
from mmup_core.problem.money import UNITS
from mmup_core.spending.bounds import LOG2_PRECISION, ROUNDING, proof_of_sum
from mmup_core.spending.decision import NO_PLANS, Decision, links_after, plans_of
from mmup_core.spending.margins import Margins
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.search.caps import fill_caps
from mmup_core.spending.search.contenders import Contenders
from mmup_core.spending.search.cost_limits import best_at_own_scale, cheapest_equal
from mmup_core.spending.search.knapsack import add_up
from mmup_core.spending.search.options import NO_LINKS, Choices, Options
from mmup_core.spending.search.states import Goal
from mmup_core.spending.search.work import TIES_SHARE, Work, rising_slacks, tolerance
from mmup_core.spending.shortlist import Shortlist


def _at_stake(relaxation: Relaxation) -> float:
    """The worth, to scale, of the money that is spare and of the first step that does not fit."""
    price = int(relaxation.price[~relaxation.in_prefix][:1].sum())
    return relaxation.rate * (relaxation.spare + price)


def _gain_step(relaxation: Relaxation) -> float:
    return 0 if relaxation.scale else (relaxation.offer.gain_step or 0) / UNITS


def _tolerance(relaxation: Relaxation) -> float:
    return tolerance(_gain_step(relaxation), _at_stake(relaxation))


def first_gap(relaxation: Relaxation) -> float:
    """How far, to scale, the greedy plan may be above the bound at the relaxation's rate.

    It is rounded up, and is 0 only if no plan is better, and none that is as good is cheaper.
    """
    if relaxation.in_base.all():
        return 0.0 if relaxation.is_settled else math.ulp(0)
    if relaxation.offer.is_listed and not relaxation.spare:
        return 0.0
    if relaxation.scale:
        return math.inf
    # Where F is curved, it may pay to undo a part of one step, or to take a part of another.
    rate, worth = relaxation.rate, relaxation.rate * relaxation.price
    undone, taken = worth - relaxation.column("gentlest"), relaxation.column("steepest") - worth
    parts = np.where(relaxation.in_base, undone, taken)
    gap = float(parts[~(parts <= ROUNDING / 16 * worth)].sum()) + rate * relaxation.spare
    if relaxation.offer.dropped_rate > rate * (1 + ROUNDING):
        gap += (relaxation.offer.dropped_rate - rate) * relaxation.room
    gap -= relaxation.gain_of(relaxation.filled(relaxation.spare, NO_LINKS))
    rounding = ROUNDING * _at_stake(relaxation)
    return math.inf if math.isnan(gap) else gap + rounding if gap > rounding / 16 else 0.0


def greedy_sum(relaxation: Relaxation, shortlist: Shortlist | None) -> Decision:
    """The greedy plan: the prefix, and then each later step that still fits.

    If a shortlist was drawn up and no agent was in doubt, this plan is the best. The step that does
    not fit is still in its objective, so rounding at the scale of that step hides nothing.
    """
    filled, close = relaxation.filled(relaxation.spare, NO_LINKS), _tolerance(relaxation)
    gap = relaxation.rate * relaxation.spare - relaxation.gain_of(filled, relaxation.scale)
    is_proved = shortlist is not None and gap - close <= shortlist.least_floor
    is_proved |= bool(relaxation.in_base.all()) or first_gap(relaxation) <= close
    proof = proof_of_sum(relaxation, relaxation.gain_of(filled), 0 if is_proved else math.inf)
    return Decision.of(relaxation, relaxation.in_base | filled, NO_PLANS, proof)


def least_sum(margins: Margins, shortlist: Shortlist, work: Work) -> Decision:
    """The best plan that the work can find, among those that move only shortlisted agents."""
    relaxation = margins.relaxation
    contenders = Contenders(margins, margins.tangents.cost_rate, work)
    capped, lowest = fill_caps(contenders, 1 / 2 if relaxation.rate else 1)
    search = _SumSearch(contenders, capped, shortlist)
    if relaxation.rate:
        for is_thorough in (False, True):
            with work.share(1 if is_thorough else 1 / 3):
                for slack in rising_slacks(search.open_gap, is_thorough):
                    search.look_within(slack, is_thorough)
        gap = search.value - search.bound
        gap = 0 if gap <= search.close else gap
    else:
        agents = np.array(list(capped), np.int64)
        gap = float(margins.change(agents, lowest[agents], search.cost[agents]).sum())
        gap += max(search.value - search.left_out, math.ulp(0)) if search.left_out else 0

    rounding = search.rounding()
    log2_rounding = float(np.log2(rounding)) + relaxation.scale
    if search.is_negligible(log2_rounding, contenders.cost_changes(search.upgraded)):
        with work.share(TIES_SHARE if relaxation.rate and not gap else 0):
            search.take_cheapest_tie()
        upgraded = search.upgraded
    else:
        upgraded, is_best = best_at_own_scale(
            contenders, search.upgraded, search.unspent, search.is_negligible
        )
        is_proved = is_best and search.excludes_left_out(rounding)
        gap = 0 if is_proved else gap + search.close + rounding
    upgraded = cheapest_equal(contenders, upgraded)

    filled, changes = search.filled & search.is_left_out, contenders.cost_changes(upgraded)
    gains = -margins.change(margins.agents, np.zeros(len(changes)), changes, scale=0)
    improvement = float(gains.sum()) + relaxation.gain_of(filled)
    names, moved = margins.reach.curves.names, contenders.moved(upgraded)
    plans = plans_of(names, contenders.links, moved, upgraded)
    gap = gap and max(float(gap * np.exp2(relaxation.scale)), math.ulp(0))
    proof = proof_of_sum(relaxation, improvement, gap)
    return Decision.of(relaxation, relaxation.in_base | filled, plans, proof)


class _SumSearch:
    """Values here are changes in F, to scale, from each agent's *start*.

    That is its base, or the best plan within its cap. Such a plan may gain so much more than any
    other that nothing else could be told from rounding beside it.
    """

    def __init__(
        self, contenders: Contenders, capped: dict[int, Options], shortlist: Shortlist
    ) -> None:
        self.contenders, self.margins, self.capped = contenders, contenders.margins, capped
        margins, relaxation = self.margins, self.margins.relaxation
        self.rate, self.close = relaxation.rate, _tolerance(relaxation)
        self.spend = np.zeros(len(margins.agents), np.int64)
        self.cost = np.zeros(len(margins.agents))
        for agent, start in capped.items():
            self.spend[agent], self.cost[agent] = start.spend[0], start.cost[0]
        self.spare = relaxation.spare - int(self.spend.sum())
        toggles = (start.toggles(0) for start in capped.values())
        self.start_toggles = np.concatenate([NO_LINKS, *toggles])
        self.left_out = -math.inf if shortlist.floors is None else -rounded(-shortlist.floors)
        """The least that the excess of the agents that are not shortlisted can add up to."""
        self.left_out_floor = max(shortlist.least_floor, 0)
        self.is_left_out: Bools = ~np.isin(relaxation.agent, margins.places)
        """Which of the relaxation's steps are theirs."""

        self.value, self.upgraded, self.unspent = math.inf, contenders.base, self.spare
        """The best plan so far: its value, these agents' upgrades, and the money that it leaves."""
        self.filled = np.zeros(len(relaxation.price), np.bool_)
        """The further steps that it takes."""
        self._consider(Options.one())
        corners = contenders.corners
        self.corners = self._from_starts(owners(corners.sizes), corners.options)
        excess = np.minimum(self._excess(self.corners), 0)
        self.best = reduce_within(np.minimum, excess, corners.offsets, 0)
        """The least excess of each agent's known plans."""
        self.touch, self.slope, floor = self._tangents()
        self.at_touch = margins.change(margins.agents, self.cost, self.touch)
        self.least = np.where(margins.reach.is_listed, self.best, np.minimum(floor, self.best))
        """An excess that none of its plans is below."""
        self.doubt = floats(margins.reach.curves.agents["floor"]).copy()
        self.doubt[margins.is_capped], self.doubt[margins.reach.is_listed] = -np.inf, np.inf
        """An excess that none of its unknown plans is below."""
        self.searched = -math.inf
        """No plan that moves only these agents is both below this value and better than ours."""

    @property
    def bound(self) -> float:
        """A value that no plan is below."""
        least = float(self.least.sum()) - self.rate * self.spare
        return max(least, min(self.searched, least + self.left_out_floor)) + self.left_out

    def open_gap(self) -> float:
        """The slack beyond which no search can find a better plan, or 0 if none can at all."""
        if self.value - self.close <= max(self.searched, self.bound):
            return 0
        return max(self.value - self.close - self._known_least(), self.close, math.ulp(0))

    def _known_least(self) -> float:
        return float(self.best.sum()) - self.rate * self.spare

    def _tangents(self) -> tuple[Floats, Floats, Floats]:
        """The tangents, and their floors. That of a capped agent touches at its start if it can."""
        margins, agents = self.margins, self.margins.agents
        touch, slope, cost_rate, floor = margins.tangents
        at_start = margins.slope(agents, self.cost)
        moves = margins.is_capped & (at_start * cost_rate >= self.rate)
        cap_spend, cap_cost = margins.beside_base(margins.base + margins.is_capped)
        to_cap = np.where(cap_cost < self.cost, at_start * (cap_cost - self.cost), 0)
        to_base = margins.change(agents, self.cost, np.zeros(len(agents)))
        floor = np.where(moves, to_cap + self.rate * cap_spend, floor + to_base)
        touch, slope = np.where(moves, self.cost, touch), np.where(moves, at_start, slope)
        return touch, slope, floor - self.rate * self.spend

    def _from_starts(self, agent: Ints, plans: Options) -> Options:
        """Plans of some agents as changes in spend and in F from their starts."""

        def toggles(i: int) -> Ints:
            start = self.capped.get(int(agent[i]))
            return np.concatenate([plans.toggles(i), start.toggles(0) if start else NO_LINKS])

        values = self.margins.change(agent, self.cost[agent], plans.cost)
        return Options(plans.spend - self.spend[agent], plans.upgrades, values, toggles)

    def _excess(self, plans: Options) -> Floats:
        return plans.cost + self.rate * plans.spend

    def _consider(self, plan: Options, tie: float = 0) -> None:
        """Fill a plan up with further steps, and keep it if it beats the best so far plus `tie`."""
        margins, relaxation, contenders = self.margins, self.margins.relaxation, self.contenders
        toggled = contenders.toggled(np.concatenate([self.start_toggles, plan.toggles(0)]))
        moved = np.append(
            contenders.moved(contenders.base ^ toggled), np.flatnonzero(margins.is_capped)
        )
        spare = self.spare - int(plan.spend[0])
        filled = relaxation.filled(spare, margins.places[moved])
        value = float(plan.cost[0]) - relaxation.gain_of(filled, relaxation.scale)
        if value < self.value + tie:
            steps = relaxation.count_by_agent(relaxation.in_base | filled)[margins.places]
            self.value, self.filled = value, filled
            self.upgraded = links_after(margins.reach, contenders.links, steps) ^ toggled
            self.unspent = spare - int(
                relaxation.offer.steps["plan_price"].to_numpy()[filled].sum()
            )

    def look_within(self, slack: float, is_thorough: bool) -> None:
        """Find the best plan within a slack of the bound."""
        if self._known_least() + slack <= self.searched:
            return
        first, choices, is_complete = self._choices(slack, is_thorough)
        is_last = slack >= self.open_gap()
        wanted = self.value - self.close if is_last else self._known_least() + slack
        goal = self._goal(first, wanted, self.spare)._replace(tolerance=self.close)
        found, is_all = add_up(choices, goal, self.contenders.work, is_thorough)
        if len(found.spend):
            self._consider(found.after(first))
        if is_complete and is_all:
            self.searched = self.value if is_last or len(found.spend) else wanted

    def take_cheapest_tie(self) -> None:
        """Of the plans that are as good as the best, take the one that spends least."""
        relaxation = self.margins.relaxation
        tie = ROUNDING / 16 * _at_stake(relaxation)

        def spare() -> int:
            return self.spare - self.unspent - relaxation.offer.price_step

        def gap() -> float:
            return self.value + tie - float(self.best.sum()) + self.rate * spare()

        for is_thorough in (False, True):
            for slack in rising_slacks(gap, is_thorough):
                first, choices, _ = self._choices(slack, is_thorough)
                goal = self._goal(first, self.value + tie, spare())
                found, _ = add_up(choices, goal, self.contenders.work, is_thorough)
                if len(found.spend):
                    self._consider(found.take(found.spend.argsort()[:1]).after(first), tie)

    def _goal(self, first: Options, value: float, spare: int) -> Goal:
        """For the changes after a `first` that reach a value with some money beyond the starts."""
        limit = spare - int(first.spend[0])
        ceiling = value - float(first.cost[0]) + self.rate * limit
        return Goal(ceiling, self.rate, has_limits=True, limit=limit, short_rate=self.rate)

    def _choices(self, slack: float, is_thorough: bool) -> tuple[Options, Choices, bool]:
        """A first change, further ones that add up to the plans within a slack, and if all do."""
        self.contenders.work.charge(1000 + len(self.corners.spend) / 20 + len(self.filled) / 50)
        is_searched = self.doubt <= self.best + slack
        parts, firsts = [self._near_corners(~is_searched, slack)], [Options.one()]
        is_complete, is_plain = True, self._are_plain()
        for agent in np.flatnonzero(is_searched).tolist():
            search, slope = self.contenders.search(agent), self.slope[agent]
            if is_plain[agent] and not search.is_counted:  # Its blocks need not be added up first.
                (sizes, options), is_all = search.choices(slack / slope, is_thorough)
                parts.append(Choices(sizes, options._replace(cost=slope * options.cost)))
                firsts.append(search.centre.change._replace(cost=slope * search.centre.change.cost))
            else:
                plans, is_all = self._near_plans(agent, slack, is_thorough)
                parts.append(Choices.of(plans))
            is_complete &= is_all

        return _together(firsts), Choices.join(parts), is_complete

    def rounding(self) -> float:
        """How much better, to scale, a plan may be that this search could not tell from its own."""
        margins, contenders = self.margins, self.contenders
        cost = contenders.cost_changes(self.upgraded)
        to_cap = np.where(margins.is_capped, margins.points.saving[margins.last], 0)
        blurred = cost + contenders.cost_error(np.abs(cost) + to_cap)
        of_costs = float(margins.change(margins.agents, cost, blurred).sum())
        of_rates = _at_stake(margins.relaxation) - float(self.best.sum()) if self.rate else 0
        rounding = of_costs + ROUNDING * of_rates
        return 0 if 2 * rounding < _gain_step(margins.relaxation) else rounding

    def is_negligible(self, log2_error: float, cost: Floats) -> bool:
        """Whether an error cannot hide a billionth of the objective, at these changes in cost.

        The objective is at least the F of the agent that is stuck highest, plus all that is not
        gained. If all is gained, no plan is better whatever the error.
        """
        margins, relaxation = self.margins, self.margins.relaxation
        lowest = self.contenders.point_costs[margins.last]
        is_untaken = self.is_left_out & ~relaxation.in_prefix & ~self.filled
        ungained = np.append(
            margins.gain_keys(margins.agents, lowest, np.maximum(cost, lowest)),
            relaxation.column("plan_key")[is_untaken],
        )
        size = np.logaddexp2.reduce(log2_of_keys(np.append(ungained, relaxation.offer.stuck)))
        return bool(log2_error <= size + LOG2_PRECISION or not ungained.any())

    def excludes_left_out(self, rounding: float) -> bool:
        """Whether every plan that moves an agent outside the shortlist is worse than ours."""
        least = float(self.least.sum()) - self.rate * self.spare if self.rate else self.value
        is_above = least + self.left_out_floor > self.value + rounding
        return not self.left_out and (is_above or self.left_out_floor == math.inf)

    def _near_corners(self, is_wanted: Bools, slack: float) -> Choices:
        """Some agents' corners whose excess is within a slack of their best."""
        corners = self.contenders.corners
        agent = owners(corners.sizes)
        is_near = self._excess(self.corners) <= self.best[agent] + slack
        is_near &= is_wanted[agent] & (self.corners.spend != 0)
        sizes = count_within(is_near, corners.offsets)
        return Choices(sizes[sizes > 0], self.corners.take(np.flatnonzero(is_near)))

    def _near_plans(self, agent: int, slack: float, is_thorough: bool) -> tuple[Options, bool]:
        """An agent's plans whose excess is within a slack of its best, and whether all are."""
        slope, search = self.slope[agent], self.contenders.search(agent)
        level = self.best[agent] + slack + self.rate * self.spend[agent] - self.at_touch[agent]
        found, is_all = search.plans(
            self.touch[agent] + level / slope, self.rate / slope, is_thorough
        )
        self.contenders.work.charge(150)
        plans = self._from_starts(np.full(len(found.spend), agent), found)
        excess = self._excess(plans)
        self.best[agent] = excess.min(initial=self.best[agent])
        self.least[agent] = self.best[agent] if is_all else self.least[agent]
        return plans.take(np.flatnonzero(excess <= self.best[agent] + slack)), is_all

    def _are_plain(self) -> Bools:
        """Which agents have an F that is their tangent, and no cap that matters."""
        margins, reach = self.margins, self.margins.reach
        is_free = (reach.agent_terms.max_spend() >= reach.terms.limit) & ~margins.is_capped
        is_at_rate = self.contenders.cost_rate * self.slope <= self.rate * (1 + ROUNDING)
        is_true_slope = self.slope <= margins.slope(margins.agents, self.cost) * (1 + ROUNDING)
        return is_free & is_at_rate & is_true_slope & reach.penalties.are_linear()


def _together(changes: list[Options]) -> Options:
    all_of = Options.join(changes)
    return Options(
        all_of.spend.sum(keepdims=True),
        all_of.upgrades.sum(keepdims=True),
        all_of.cost.sum(keepdims=True),
        lambda _: np.concatenate([own.toggles(0) for own in changes]),
    )
