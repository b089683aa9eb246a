"""The cheapest plan of each agent whose cap cuts a step. A lone agent's cap is the whole spend."""

import numpy as np

from mmup_core.columnar.ragged import Floats
from mmup_core.spending.search.contenders import Contenders
from mmup_core.spending.search.options import Options
from mmup_core.spending.search.work import rising_slacks, tolerance
from mmup_core.spending.top_ups import has_top_ups, top_up_links

_FRUITLESS_TRIES = 64
_WORK_OF_TRY = 60_000


def fill_caps(contenders: Contenders, share: float) -> tuple[dict[int, Options], Floats]:
    """The best plan found for each such agent, and changes in cost that no plan is below."""
    margins, work = contenders.margins, contenders.work
    agents = np.flatnonzero(margins.is_capped)
    at_caps = -margins.points.saving[margins.last[agents]]
    by_loss = margins.change(agents, np.zeros(len(agents)), at_caps).argsort(kind="stable")
    caps = [_Cap(contenders, int(agents[i]), float(at_caps[i])) for i in by_loss]
    with work.share(share):
        for stage, most in ((_Cap.sample, 1 / 4), (_Cap.wander, 1 / 3), (_Cap.prove, 1)):
            open_caps = [cap for cap in caps if cap.gap()]
            with work.share(most):
                for left, cap in zip(range(len(open_caps), 0, -1), open_caps, strict=True):
                    with work.fair_share(left):
                        stage(cap)
    lowest = np.full(len(margins.agents), -np.inf)
    for cap in caps:
        lowest[cap.agent] = cap.lowest if cap.gap() else cap.best.cost[0]
    return {cap.agent: cap.best for cap in caps}, lowest


class _Cap:
    """One agent. No plan within its cap is below the `line`, where that cuts its frontier."""

    def __init__(self, contenders: Contenders, agent: int, line: float) -> None:
        self.contenders, self.agent, self.line = contenders, agent, line
        self.best, self.lowest = Options.one(), line
        if has_top_ups((reach := contenders.margins.reach).terms):
            links = top_up_links(reach.curves, contenders.links, np.array([agent]))
            saving = reach.curves.agents["top_up_saving"][agent].as_py()
            self.best = Options.one(int(contenders.links.price[links].sum()), 0, -saving, links)
        self.close = tolerance(contenders.cost_step[agent], -line)

    def gap(self) -> float:
        """The slack above the line that would settle it, or 0 if it is settled."""
        ceiling = float(self.best.cost[0]) - self.close
        return ceiling - self.line if ceiling > self.lowest else 0

    def sample(self) -> None:
        """Search quickly, for a good plan."""
        self._search(is_thorough=False)

    def prove(self) -> None:
        """Search thoroughly."""
        self._search(is_thorough=True)

    def _search(self, is_thorough: bool) -> None:
        for slack in rising_slacks(self.gap, is_thorough):
            if self.line + slack > self.lowest:
                search, is_last = self.contenders.search(self.agent), slack >= self.gap()
                found, is_all = search.plans(self.line + slack, 0, is_thorough, self.close)
                self._keep(found)
                if is_all:
                    is_last |= len(found.cost) > 0
                    self.lowest = float(self.best.cost[0]) if is_last else self.line + slack

    def wander(self) -> None:
        """Solve small problems around the best plan.

        Where many plans tie, there are too many to list, but one of them is likely to use the cap
        so well that it needs no proof. The links are drawn with a fixed seed.
        """
        search, work = self.contenders.search(self.agent), self.contenders.work
        draws, share, tries = np.random.default_rng(0), 1 / 4, 0
        while self.gap() and tries < _FRUITLESS_TRIES and share < 4 and work.left:
            is_done, before, tries = False, self.best, tries + 1
            with work.share(min(_WORK_OF_TRY / work.left, 1)):
                centre = search.around(self.best, share, draws)
                self._keep(search.plans(self.line + self.gap(), 0, True, self.close, centre)[0])
                is_done = True
            share *= 1.2 if is_done else 0.8
            tries *= self.best is before

    def _keep(self, found: Options) -> None:
        if len(found.cost) and found.cost[0] < self.best.cost[0]:
            self.best = found
