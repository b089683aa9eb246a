"""The agents that the search looks at: those that are most in doubt, up to a bounded size.

For a sum, a better plan has an excess below the gap, summed over all agents. So an agent whose
every other plan has more stays at its base, and most do. For the worst, it is the worst agents.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.exact_sums import Exact, add_exact, exact_sum
from mmup_core.columnar.ragged import Bools, Floats, count_within, reduce_within
from mmup_core.curves.priced_links import weigh
from mmup_core.curves.table import Curves
from mmup_core.penalties.weighted import from_keys
from mmup_core.spending.margins import Margins
from mmup_core.spending.reach import Reach
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.search.branching import deviations

_MOST_LINKS = 1 << 19
_FEWEST_AGENTS = 16


def cutoff_of(relaxation: Relaxation, objective: str) -> float:
    """A priority past which the shortlist would be about full, so that no batch need offer more."""
    offer = relaxation.offer
    room = max(_MOST_LINKS * offer.agents // max(offer.size, 1), _FEWEST_AGENTS)
    if len(relaxation.names) <= room or not (relaxation.rate or objective == "max"):
        return math.inf
    priority = relaxation.column("key")
    if objective == "sum":
        rates = from_keys(-priority, relaxation.scale)
        priority = np.abs(rates - relaxation.rate) * relaxation.price
    least = np.full(len(relaxation.names), np.inf)
    np.minimum.at(least, relaxation.agent, priority)
    return float(np.partition(least, room)[room])


@dataclass(frozen=True)
class Shortlist:
    """Some agents, and what is known of those that were left out.

    Attributes:
        parts: Their curves. Each agent has a `priority`, least first, and for a sum a `floor`
            that the excess of no plan but its base is below.
        floors: The sum of the floors below 0 that were left out.
        least_floor: The least floor that was left out.
    """

    parts: tuple[Curves, ...] = ()
    floors: Exact = Fraction(0)
    least_floor: float = math.inf

    @classmethod
    def for_sum(cls, margins: Margins, gap: float, cutoff: float) -> "Shortlist":
        """The agents of a batch that a plan may move from their bases to gain within a gap."""
        reach, floor = margins.reach, margins.tangents.floor
        if margins.relaxation.rate:
            corners = margins.nearest_corners()
            known = np.where(reach.is_listed, np.maximum(corners, 0), floor + _deviation(margins))
            priority = np.where(np.isnan(known), np.where(floor < 0, floor, corners), known)
            floor = np.where(np.isnan(known), floor, known)
        else:
            floor = np.where(margins.is_capped, np.minimum(floor, -math.ulp(0)), np.inf)
            # After the capped agents come those that may overspend, the largest spend first.
            priority = np.minimum(floor, 1 / margins.points.spend[margins.base])
        floor = np.where(margins.has_choice, floor, np.inf)
        is_in_doubt = ((floor < gap) & (priority <= cutoff)) | margins.is_capped
        is_in_doubt |= margins.overshoots & (priority <= cutoff)
        return cls._of(reach, is_in_doubt, priority, floor)

    @classmethod
    def for_worst(cls, margins: Margins, cutoff: float) -> "Shortlist":
        """The agents of a batch that may have useful plans between their corners."""
        reach = margins.reach
        priority = -reach.penalties.value_key(margins.agents, margins.points.cost[margins.first])
        is_in_doubt = margins.has_choice & ~reach.is_listed & (priority <= cutoff)
        return cls._of(reach, is_in_doubt, priority, np.zeros(len(priority)))

    @classmethod
    def _of(cls, reach: Reach, is_in_doubt: Bools, priority: Floats, floor: Floats) -> "Shortlist":
        table, others = reach.curves.agents, floor[~is_in_doubt]
        for name, values in (("priority", priority), ("floor", floor), ("size", reach.sizes)):
            table = table.append_column(name, pa.array(values))
        agents = np.flatnonzero(is_in_doubt)
        parts = (replace(reach.curves, agents=table).take(agents),) if len(agents) else ()
        return cls.merge(
            [cls(parts, exact_sum(np.minimum(others, 0)), float(others.min(initial=math.inf)))]
        )

    @classmethod
    def merge(cls, lists: Sequence["Shortlist"]) -> "Shortlist":
        """The first agents of all the lists, by priority and name, in any order or grouping."""
        parts = [part for own in lists for part in own.parts]
        total = reduce(add_exact, (own.floors for own in lists), cls().floors)
        least = min((own.least_floor for own in lists), default=math.inf)
        if not parts:
            return cls((), total, least)
        columns = ["priority", "agent", "floor", "size"]
        agents = pa.concat_tables(part.agents.select(columns) for part in parts)
        order = pc.sort_indices(agents, [(name, "ascending") for name in columns[:2]]).to_numpy()
        sizes = agents["size"].to_numpy()[order]
        is_kept = np.zeros(len(agents), np.bool_)
        is_kept[order] = np.cumsum(sizes) - sizes < _MOST_LINKS
        dropped = floats(agents["floor"])[~is_kept]
        kept = np.split(is_kept, np.cumsum([len(part.names) for part in parts])[:-1])
        return cls(
            tuple(
                part if own.all() else part.take(np.flatnonzero(own))
                for part, own in zip(parts, kept, strict=True)
                if own.any()
            ),
            add_exact(total, exact_sum(np.minimum(dropped, 0))),
            float(dropped.min(initial=least)),
        )


def _deviation(margins: Margins) -> Floats:
    """The least that any other plan adds to each agent's floor, or NaN where that is not known."""
    reach, tangents = margins.reach, margins.tangents
    links = reach.curves.priced_links()
    if not links.matroid.has_own_exchanges:
        return np.full(len(margins.agents), np.nan)
    has_fillers = (reach.candidates.required > reach.curves.count("builds"))[links.agent]
    charge: Floats = np.where(margins.has_choice, tangents.cost_rate, 0)[links.agent] * links.price
    weight, pays = weigh(links.default, links.upgraded, charge)
    basis, threshold = links.thresholds(weight)
    is_chosen = np.zeros(len(weight), np.bool_)
    is_chosen[basis] = pays[basis]
    deviation = deviations(links.default, links.upgraded, charge, threshold, has_fillers)
    deviation -= 2.0**-46 * np.where(weight < np.inf, weight, 0)
    deviation[~(has_fillers | (links.upgraded < links.default)) | np.isnan(deviation)] = np.inf
    nearest = np.maximum(reduce_within(np.minimum, deviation, links.offsets, np.inf), 0)
    is_base = count_within(is_chosen != margins.base_links(links.offsets), links.offsets) == 0
    return np.where(is_base, np.where(nearest > 0, tangents.slope * nearest, 0), np.nan)
