"""How the money is shared out."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import TEXT, rows_for
from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.spending.dual_bound import DualBound
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.sites import Sites

_LINKS = pa.large_list(pa.int64())
NO_PLANS = pa.table({"agent": pa.array([], TEXT), "links": pa.array([], _LINKS)})


def plans_of(sites: Sites, some: Ints, upgraded: Bools) -> pa.Table:
    """The upgrades of some sites, as `Decision.plans` has them."""
    return pa.table({"agent": sites.names, "links": sites.links.as_lists(upgraded)}).take(some)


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
            upgraded[links.rows_of(agents)] = False
            upgraded[links.from_lists(agents, plans.drop_null())] = True
        return upgraded
