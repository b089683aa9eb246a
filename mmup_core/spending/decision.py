"""How the money is shared out."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import TEXT, rows_for
from mmup_core.columnar.ragged import Bools, Ints, count_within, offsets_of, owners
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.matroids.encoding import flattened
from mmup_core.spending.bounds import Proof
from mmup_core.spending.reach import Reach
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.top_ups import top_up_links

_LINKS = pa.large_list(pa.int64())
NO_PLANS = pa.table({"agent": pa.array([], TEXT), "links": pa.array([], _LINKS)})


def plans_of(names: pa.Array, links: PricedLinks, agents: Ints, upgraded: Bools) -> pa.Table:
    """Some agents' upgrades, as places in `links.order`, which is the same in any batch."""
    ranks = np.flatnonzero(upgraded[links.order])
    counts = count_within(upgraded, links.offsets)
    lists = pa.LargeListArray.from_arrays(offsets_of(counts), ranks - links.offsets[owners(counts)])
    return pa.table({"agent": names, "links": lists}).take(agents)


def links_after(reach: Reach, links: PricedLinks, steps: Ints) -> Bools:
    """Which links are upgraded once each agent has taken so many steps along its frontier."""
    frontier, is_cut = reach.frontier, ~reach.points.is_plan[reach.points.offsets[:-1] + steps]
    upgraded = frontier.upgraded_at(frontier.offsets[:-1] + steps - is_cut, links.offsets)
    if is_cut.any():
        upgraded[top_up_links(reach.curves, links, np.flatnonzero(is_cut))] = True
    return upgraded


@dataclass(frozen=True, eq=False)
class Decision:
    """Each agent's plan, and what is proved of the whole.

    Attributes:
        steps: `agent` and its `count` of steps along its frontier, in order of name.
        plans: `agent` and its `links`, where the search chose a plan in place of that corner.
        proof: The bounds.
    """

    steps: pa.Table
    plans: pa.Table
    proof: Proof

    @classmethod
    def of(cls, relaxation: Relaxation, taken: Bools, plans: pa.Table, proof: Proof) -> "Decision":
        """The decision to take some of the steps."""
        counts = relaxation.count_by_agent(taken)[:-1]
        return cls(
            pa.table({"agent": relaxation.names, "count": counts}).filter(counts > 0), plans, proof
        )

    def restricted_to(self, agents: pa.Array) -> "Decision":
        """The part that concerns these agents, given in order of name."""
        steps, plans = (rows_for(own, agents).drop_null() for own in (self.steps, self.plans))
        return replace(self, steps=steps, plans=plans)

    def has_same_plans(self, other: "Decision") -> bool:
        """Whether two decisions differ at most in their proofs."""
        return bool(self.steps.equals(other.steps) and self.plans.equals(other.plans))

    def upgraded(self, reach: Reach, links: PricedLinks) -> Bools:
        """Which links of a batch are upgraded."""
        names = reach.curves.names
        steps = rows_for(self.steps, names)["count"].fill_null(0).to_numpy()
        upgraded = links_after(reach, links, steps)
        plans = rows_for(self.plans, names)["links"]
        if len(agents := np.flatnonzero(plans.is_valid().to_numpy())):
            offsets, ranks = flattened(plans.drop_null())
            upgraded[links.rows_of(agents)] = False
            upgraded[
                links.order[ranks.to_numpy() + links.offsets[agents[owners(np.diff(offsets))]]]
            ] = True
        return upgraded
