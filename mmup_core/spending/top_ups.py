"""A quick plan for each agent whose `max_spend` cuts a step: its last corner, and what still fits.

The search finds better ones, but reaches only so many agents. This is done for all, in parallel.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT
from mmup_core.columnar.ragged import Bools, Ints, argmax_within, count_within, offsets_of, owners
from mmup_core.curves.priced_links import PricedLinks
from mmup_core.curves.table import Curves
from mmup_core.matroids import KINDS
from mmup_core.matroids.encoding import flattened
from mmup_core.problem.statement import Problem
from mmup_core.spending.reach import Reach

_MOST_ADDED = 32
_MOST_WITHOUT_EXCHANGES = 256
"""Other kinds of matroid take a greedy pass for each link, to find what each would save."""


def has_top_ups(terms: Problem) -> bool:
    """Whether any agent may be topped up. With `max`, the worst are the few that matter."""
    return terms.objective == "sum" and terms.has_bound("max_spend")


def with_top_ups(curves: Curves, terms: Problem) -> Curves:
    """The curves, with the `top_up` links, and their `top_up_price` and `top_up_saving`."""
    reach, links = Reach(curves, terms), curves.priced_links()
    points, frontier = reach.points, reach.frontier
    is_cut = ~points.is_plan[points.offsets[1:] - 1]
    corners = frontier.offsets[:-1] + np.diff(points.offsets) - 1 - is_cut
    at_corner = frontier.upgraded_at(corners, links.offsets)
    upgraded, saving = at_corner.copy(), np.zeros(len(is_cut))
    room = reach.cap - frontier.spend[corners]
    left = np.minimum(reach.agent_terms.maximum - frontier.upgrades[corners], _MOST_ADDED)
    is_slow = (curves.count("edges") > _MOST_WITHOUT_EXCHANGES) & ~_have_exchanges(curves)
    agents = np.flatnonzero(is_cut & ~is_slow & (left > 0))
    while len(agents):
        own, rows = links.take(agents), links.rows_of(agents)
        savings = own.savings(own.thresholds(own.costs(upgraded[rows]))[1])
        fits = ~upgraded[rows] & (savings > 0) & (own.price <= room[agents][own.agent])
        places = argmax_within(np.where(fits, savings / own.price, -np.inf)[own.order], own.offsets)
        agents, best = agents[places >= 0], own.order[places[places >= 0]]
        upgraded[rows[best]] = True
        room[agents] -= own.price[best]
        saving[agents] += savings[best]
        left[agents] -= 1
        agents = agents[left[agents] > 0]

    added = upgraded & ~at_corner
    counts = count_within(added, links.offsets)
    within = np.flatnonzero(added) - links.offsets[owners(counts)]
    table = curves.agents.append_column(
        "top_up", pa.LargeListArray.from_arrays(offsets_of(counts), within)
    )
    table = table.append_column("top_up_price", pa.array(links.spends(added)))
    return replace(curves, agents=table.append_column("top_up_saving", pa.array(saving)))


def top_up_links(curves: Curves, links: PricedLinks, agents: Ints) -> Ints:
    """The links that top up some agents."""
    offsets, within = flattened(curves.agents["top_up"].take(agents))
    return np.asarray(within.to_numpy() + links.offsets[agents[owners(np.diff(offsets))]])


def _have_exchanges(curves: Curves) -> Bools:
    quick = [name for name, kind in KINDS.items() if kind.has_own_exchanges]
    return np.asarray(pc.is_in(curves.agents["matroid"].cast(TEXT), pa.array(quick, TEXT)))
