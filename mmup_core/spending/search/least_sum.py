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
from mmup_core.columnar.ragged import Floats, Ints, count_within, owners, reduce_within
from mmup_core.penalties.weighted import from_keys
from mmup_core.problem.money import UNITS
from mmup_core.spending.bounds import ROUNDING, lowest_sums, proof_of_sum
from mmup_core.spending.decision import NO_PLANS, Decision, plans_of
from mmup_core.spending.margins import Margins
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.search.caps import fill_caps
from mmup_core.spending.search.contenders import Contenders
from mmup_core.spending.search.knapsack import add_up
from mmup_core.spending.search.options import NO_LINKS, Choices, Options
from mmup_core.spending.search.states import Goal
from mmup_core.spending.search.work import Work, rising_slacks, tolerance
from mmup_core.spending.shortlist import Shortlist


def _scaled_gains(relaxation: Relaxation) -> Floats:
    return from_keys(-relaxation.column("key"), relaxation.scale) * relaxation.price


def _tolerance(relaxation: Relaxation) -> float:
    step = 0 if relaxation.scale else (relaxation.offer.gain_step or 0) / UNITS
    return tolerance(step, relaxation.rate * relaxation.room)


def first_gap(relaxation: Relaxation) -> float:
    """How far, to scale, the greedy plan may be from the best. 0 if it is the best."""
    gains, is_cut = _scaled_gains(relaxation), relaxation.in_prefix & ~relaxation.is_plan
    filled = gains[relaxation.filled(relaxation.spare, NO_LINKS)].sum()
    steepest, gentlest = relaxation.column("steepest"), relaxation.column("gentlest")
    is_straight = not relaxation.scale and (steepest == gentlest).all()
    if relaxation.in_base.all():
        return 0.0
    if is_straight and relaxation.offer.dropped_rate <= relaxation.rate * (1 + ROUNDING):
        unused = relaxation.spare - int(relaxation.price[is_cut].sum())
        gap = float(relaxation.rate * unused + gains[is_cut].sum() - filled)
        return gap if gap > _tolerance(relaxation) else 0.0
    if relaxation.offer.is_listed and not relaxation.spare:
        return 0.0
    gap = -float(lowest_sums(relaxation, np.array([relaxation.room]))[0]) - filled
    return math.inf if relaxation.scale or not gap > 0 else gap * (1 + 2.0**-20)


def greedy_sum(relaxation: Relaxation, shortlist: Shortlist | None) -> Decision:
    """The greedy plan: the prefix, and then each later step that still fits.

    If a shortlist was drawn up and no agent was in doubt, this plan is the best.
    """
    filled = relaxation.filled(relaxation.spare, NO_LINKS)
    gap = relaxation.rate * relaxation.spare - _scaled_gains(relaxation)[filled].sum()
    is_proved = shortlist is not None and gap - _tolerance(relaxation) <= shortlist.least_floor
    gap = 0 if is_proved or not first_gap(relaxation) else math.inf
    proof = proof_of_sum(relaxation, float(relaxation.column("gain")[filled].sum()), gap)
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
        gap = 0 if gap <= search.close else float(gap * np.exp2(relaxation.scale))
    else:
        agents = np.array(list(capped), np.int64)
        gap = (
            float(margins.change(agents, lowest[agents], search.cost[agents]).sum())
            - search.left_out
        )

    moved, upgraded = contenders.upgraded_after(search.toggles)
    changes = contenders.cost_changes(moved, upgraded) if len(moved) else np.zeros(0)
    gains = -margins.change(moved, np.zeros(len(moved)), changes, scale=0)
    improvement = float(gains.sum() + relaxation.column("gain")[search.filled].sum())
    plans = plans_of(margins.reach.curves.names, contenders.links, moved, upgraded)
    proof = proof_of_sum(relaxation, improvement, gap)
    return Decision.of(relaxation, relaxation.in_base | search.filled, plans, proof)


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
        self.spend, self.cost = (
            np.zeros(len(margins.agents), np.int64),
            np.zeros(len(margins.agents)),
        )
        for agent, start in capped.items():
            self.spend[agent], self.cost[agent] = start.spend[0], start.cost[0]
        self.spare = relaxation.spare - int(self.spend.sum())
        self.start_toggles = np.concatenate(
            [NO_LINKS, *(own.toggles(0) for own in capped.values())]
        )
        self.left_out = -rounded(shortlist.floors and -shortlist.floors)
        self.left_out_floor = max(shortlist.least_floor, 0)
        self.gains = _scaled_gains(relaxation)

        self.value, self.toggles, self.filled = (
            math.inf,
            NO_LINKS,
            np.zeros(len(self.gains), np.bool_),
        )
        """The best plan so far: its value, its toggles from the bases, and its further steps."""
        self._consider(Options.one())
        self.corners = self._from_starts(
            owners(contenders.corners.sizes), contenders.corners.options
        )
        self.best = np.minimum(
            reduce_within(np.minimum, self._excess(self.corners), contenders.corners.offsets, 0), 0
        )
        """The least excess of each agent's known plans."""
        self.touch, self.slope, floor = self._tangents()
        self.least = np.where(margins.reach.is_listed, self.best, np.minimum(floor, self.best))
        """An excess that none of its plans is below."""
        self.doubt = np.where(
            margins.is_capped, -np.inf, floats(margins.reach.curves.agents["floor"])
        )
        self.doubt[margins.reach.is_listed] = np.inf
        """An excess that none of its unknown plans is below."""
        self.searched = -math.inf
        """No plan that moves only these agents is both below this value and better than ours."""

    @property
    def bound(self) -> float:
        """A value that no plan is below."""
        least = float(self.least.sum()) - self.rate * self.spare
        return max(
            least + self.left_out,
            min(self.searched + self.left_out, least + self.left_out_floor + self.left_out),
        )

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
        moved_floor = np.where(
            cap_cost < self.cost, at_start * (cap_cost - self.cost), 0
        ) + self.rate * (cap_spend - self.spend)
        floor = (
            floor
            + margins.change(agents, self.cost, np.zeros(len(agents)))
            - self.rate * self.spend
        )
        return (
            np.where(moves, self.cost, touch),
            np.where(moves, at_start, slope),
            np.where(moves, moved_floor, floor),
        )

    def _from_starts(self, agent: Ints, plans: Options) -> Options:
        """Plans of some agents as changes in spend and in F from their starts."""

        def toggles(i: int) -> Ints:
            start = self.capped.get(int(agent[i]))
            return np.concatenate([plans.toggles(i), start.toggles(0) if start else NO_LINKS])

        values = self.margins.change(agent, self.cost[agent], plans.cost)
        return Options(plans.spend - self.spend[agent], plans.upgrades, values, toggles)

    def _excess(self, plans: Options) -> Floats:
        return plans.cost + self.rate * plans.spend

    def _consider(self, plan: Options) -> None:
        """Fill a plan up with further steps, and keep it if it is the best so far."""
        toggles = np.concatenate([self.start_toggles, plan.toggles(0)])
        moved = self.margins.places[self.contenders.upgraded_after(toggles)[0]]
        filled = self.margins.relaxation.filled(self.spare - int(plan.spend[0]), moved)
        if (value := float(plan.cost[0] - self.gains[filled].sum())) < self.value:
            self.value, self.toggles, self.filled = value, toggles, filled

    def look_within(self, slack: float, is_thorough: bool) -> None:
        """Find the best plan within a slack of the bound."""
        if self._known_least() + slack <= self.searched:
            return
        work, corners = self.contenders.work, self.contenders.corners
        work.charge(1000 + len(self.corners.spend) / 20 + len(self.gains) / 50)
        is_searched = self.doubt <= self.best + slack
        agent = owners(corners.sizes)
        is_near = ~is_searched[agent] & (self._excess(self.corners) <= self.best[agent] + slack)
        is_near &= self.corners.spend != 0
        sizes = count_within(is_near, corners.offsets)
        parts, firsts = (
            [Choices(sizes[sizes > 0], self.corners.take(np.flatnonzero(is_near)))],
            [Options.one()],
        )
        touched = self.margins.change(self.margins.agents, self.cost, self.touch)
        is_complete, is_plain = True, self._are_plain()
        for own in np.flatnonzero(is_searched).tolist():
            search, slope = self.contenders.search(own), self.slope[own]
            if is_plain[own] and not search.is_counted:  # Its blocks are independent of each other.
                choices, is_all = search.choices(slack / slope, is_thorough)
                parts.append(
                    Choices(
                        choices.sizes, choices.options._replace(cost=slope * choices.options.cost)
                    )
                )
                firsts.append(search.centre.change._replace(cost=slope * search.centre.change.cost))
            else:
                level = self.best[own] + slack + self.rate * self.spend[own] - touched[own]
                found, is_all = search.plans(
                    self.touch[own] + level / slope, self.rate / slope, is_thorough
                )
                work.charge(150)
                plans = self._from_starts(np.full(len(found.spend), own), found)
                excess = self._excess(plans)
                self.best[own] = excess.min(initial=self.best[own])
                self.least[own] = self.best[own] if is_all else self.least[own]
                parts.append(
                    Choices.of(plans.take(np.flatnonzero(excess <= self.best[own] + slack)))
                )
            is_complete &= is_all

        first = _together(firsts)
        is_last = slack >= self.open_gap()
        wanted = self.value - self.close if is_last else self._known_least() + slack
        limit = self.spare - int(first.spend[0])
        ceiling = wanted - float(first.cost[0]) + self.rate * limit
        goal = Goal(ceiling, self.rate, limit=limit, short_rate=self.rate, tolerance=self.close)
        found, is_all = add_up(Choices.join(parts), goal, work, is_thorough)
        if len(found.spend):
            self._consider(found.after(first))
        if is_complete and is_all:
            self.searched = self.value if is_last or len(found.spend) else wanted

    def _are_plain(self) -> np.ndarray:
        """Which agents have a linear penalty and no cap but the spend, which they do not reach."""
        reach = self.margins.reach
        is_free = (reach.agent_terms.max_spend() >= reach.terms.limit) & ~self.margins.is_capped
        is_at_rate = self.contenders.cost_rate * self.slope <= self.rate * (1 + ROUNDING)
        return is_free & is_at_rate & reach.penalties.are_linear()


def _together(changes: list[Options]) -> Options:
    all_of = Options.join(changes)
    return Options(
        all_of.spend.sum(keepdims=True),
        all_of.upgrades.sum(keepdims=True),
        all_of.cost.sum(keepdims=True),
        lambda _: np.concatenate([own.toggles(0) for own in changes]),
    )
