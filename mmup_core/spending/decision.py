"""How the money is shared out."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import TEXT, rows_for
from mmup_core.columnar.ragged import Bools, Ints, count_within, offsets_of, owners
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.matroids.encoding import flattened
from mmup_core.spending.dual_bound import DualBound
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.sites import Sites

_LINKS = pa.large_list(pa.int64())
NO_PLANS = pa.table({"agent": pa.array([], TEXT), "links": pa.array([], _LINKS)})


def plans_of(names: pa.Array, links: PricedLinks, agents: Ints, upgraded: Bools) -> pa.Table:
    """Some agents' upgrades, as places in `links.order`, which is the same in any batch."""
    ranks = np.flatnonzero(upgraded[links.order])
    counts = count_within(upgraded, links.offsets)
    lists = pa.LargeListArray.from_arrays(offsets_of(counts), ranks - links.offsets[owners(counts)])
    return pa.table({"agent": names, "links": lists}).take(agents)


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
    proof: DualBound

    @classmethod
    def of(
        cls, relaxation: Relaxation, taken: Bools, plans: pa.Table, proof: DualBound
    ) -> "Decision":
        """The decision to take some of the steps."""
        counts = relaxation.count_by_site(taken)[:-1]
        return cls(
            pa.table({"agent": relaxation.names, "count": counts}).filter(counts > 0), plans, proof
        )

    def restricted_to(self, agents: pa.Array) -> "Decision":
        """The part that concerns these agents, given in order of name."""
        steps, plans = (rows_for(rows, agents).drop_null() for rows in (self.steps, self.plans))
        return replace(self, steps=steps, plans=plans)

    def has_same_plans(self, other: "Decision") -> bool:
        """Whether two decisions differ at most in their proofs."""
        return bool(self.steps.equals(other.steps) and self.plans.equals(other.plans))

    def upgraded(self, sites: Sites) -> Bools:
        """Which links of a batch are upgraded."""
        names, links = sites.names, sites.links
        steps = rows_for(self.steps, names)["count"].fill_null(0).to_numpy()
        upgraded = sites.upgraded_after(steps)
        plans = rows_for(self.plans, names)["links"]
        if len(agents := np.flatnonzero(plans.is_valid().to_numpy())):
            offsets, ranks = flattened(plans.drop_null())
            upgraded[links.rows_of(agents)] = False
            upgraded[
                links.order[ranks.to_numpy() + links.offsets[agents[owners(np.diff(offsets))]]]
            ] = True
        return upgraded
