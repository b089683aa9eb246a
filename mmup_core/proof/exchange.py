"""Why a plan with a count is optimal, and so is each of its prefixes.

Each site's steps are worth less and less, since its curve and its penalty are convex. So a plan is
optimal exactly when no step that it leaves outranks one that it takes, and it leaves none that
helps while there is budget. For `sum`, a step is worth its gain. For `max`, it is worth its site's
`F`, and of steps from equal values the one that leaves less is better: that makes the worst site
as good as it can be, then the second worst, and so on.

Regions keep this so. A region's minimum must be met by its own best steps, and a step that a full
region leaves competes only with the steps up to the one that fills that region.

Every figure is an interval, and one step outranks another only by more than both.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from mmup_core.proof.arrays import ABSENT, NO_BOUND, Ints, Mask, Records, running_least, sums_by
from mmup_core.proof.curves import best_next
from mmup_core.proof.faults import shown
from mmup_core.proof.findings import Statement
from mmup_core.proof.penalties import Interval, Penalties
from mmup_core.proof.replay import upgrades_of
from mmup_core.proof.sites import Inventory, site_of


def rank(steps: Records, penalties: Penalties, objective: str, values: Sequence[Interval]) -> Mask:
    """Fill in what ranks some steps, which are in order of site and step.

    `values` are `F` before each step, `F` after it, and its gain.

    Returns:
        Two rows: which steps surely lower `F`, and which may.
    """
    # The planner never ranks a step above its site's step before, so that may lower its bound.
    site, (before, after, gain) = steps["site"].copy(), values
    group = np.where(steps["required"] & ~steps["forced"], -1, site)
    gains = gain.keys()
    worth = gains if objective == "sum" else before.keys()
    gains[0], worth[0] = running_least(group, gains[0]), running_least(group, worth[0])
    # A step that floats cannot tell from the one before may have been ranked as that one.
    is_first = np.diff(group, prepend=-1) != 0
    can_tie = is_first | (worth[1] < np.roll(worth[0], 1))
    if objective == "sum":
        can_tie &= penalties.takes_all(site, before, after)
    is_filler = steps["forced"] & ~(gains[1] > 0)  # Any step that helps outranks such a one.
    worth, can_tie = np.where(is_filler, -math.inf, worth), can_tie & ~is_filler
    steps["gain"], steps["worth"], steps["left"] = gain.plain.T, worth.T, after.keys().T
    steps["tie"] = math.nan
    steps["tie"][can_tie] = penalties.tie_keys(site[can_tie], steps["costs"][can_tie, 0]).T
    return np.asarray(gains > 0)


def steps_that_matter(steps: Records, region: Ints) -> Records:
    """The steps that are taken, and the best that each region leaves. `region` has each step's."""
    is_left, best = steps["rank"] == NO_BOUND, np.full(region.max(initial=0) + 2, -math.inf)
    np.maximum.at(best, region[is_left], steps["worth"][is_left, 0])
    is_tied = ~np.isnan(steps["tie"][:, 0]) & (steps["worth"][:, 1] >= best[region])
    return steps[~is_left | is_tied | (steps["worth"][:, 0] == best[region])]


def count_faults(
    steps: Records, region: Ints, statement: Statement, inventory: Inventory
) -> Iterator[str]:
    """What is false of a plan's allocation and its order, given all `STEP`s by rank.

    `region` has each step's.
    """
    taken, describe = int(np.sum(steps["rank"] < NO_BOUND)), partial(_text, inventory)
    budget, until = statement.summary["budget"], steps["rank"].copy()
    if taken > budget:
        yield f"the plan has {taken:,} upgrades, but the budget is {budget:,}"
    counts = sums_by(region[:taken], 1, len(statement.regions.most))
    last_rank = np.zeros_like(counts)
    np.maximum.at(last_rank, region[:taken], steps["rank"][:taken])
    until[taken:] = np.where(counts >= statement.regions.most, last_rank, NO_BOUND)[region[taken:]]

    may_move = np.flatnonzero((steps["forced"] | ~steps["required"]) & (region != ABSENT))
    may_move = may_move[np.lexsort([~steps["forced"][may_move], region[may_move]])]
    is_forced = steps["forced"][may_move]
    exchange = "give up {}, and take {}".format
    if pair := _last_outranked(steps[may_move], is_forced, ~is_forced, region[may_move]):
        yield f"a region's minimum is not met in the best way: {exchange(*map(describe, pair))}"
    if taken < budget and len(left := steps[until == NO_BOUND]):
        yield (
            f"the plan leaves {budget - taken:,} of the budget unspent, but it would be better "
            f"with {describe(left[np.argmax(left['worth'][:, 0])])}"
        )
    order = np.argsort(until, kind="stable")
    steps = steps[order[~steps["required"][order]]]
    is_left, together = steps["rank"] == NO_BOUND, np.zeros(len(steps), np.int64)
    # Going backwards, the first step that is outranked is its site's last.
    if pair := _last_outranked(steps, ~is_left, is_left, together):
        yield f"the allocation is not optimal: {exchange(*map(describe, pair))}"
    elif pair := _last_outranked(steps, ~is_left, ~is_left, together):
        yield (
            f"the plan up to rank {pair[0]['rank']} is not optimal: {describe(pair[1])} should "
            f"come before {describe(pair[0])}"
        )


def _last_outranked(
    steps: Records, is_judged: Mask, is_rival: Mask, run: Ints
) -> tuple[Records, ...]:
    """The last of some steps that a later rival outranks, and the best such rival.

    Steps are rivals only within a `run` of equal numbers.
    """
    worth, left, tie = steps["worth"], steps["left"], steps["tie"]
    strength = np.where(is_rival, worth[:, 0], -math.inf)
    is_beaten = -running_least(run[::-1].copy(), -strength[::-1])[::-1] > worth[:, 1]

    tied = np.flatnonzero(~np.isnan(tie[:, 0]))[::-1]
    tied = tied[np.lexsort([*tie[tied].T, run[tied]])]
    keys = np.column_stack([tie[tied], run[tied]])
    group: Ints = np.full(len(steps), ABSENT)
    group[tied] = np.cumsum((np.diff(keys, axis=0, prepend=math.nan) != 0).any(axis=1))
    weakness = np.where(is_rival, left[:, 1], math.inf)
    loses_tie = np.zeros(len(steps), np.bool_)
    loses_tie[tied] = running_least(group[tied], weakness[tied]) < left[tied, 0]

    for i in np.flatnonzero(is_judged & (is_beaten | loses_tie))[-1:]:
        order, among = (-strength, run) if is_beaten[i] else (weakness, group)
        return steps[i], steps[i + np.argmin(np.where(among == among[i], order, math.inf)[i:])]
    return ()


def _text(inventory: Inventory, step: Records) -> str:
    sites, site = inventory.locate(step["site"])
    matroid, plan = site_of(sites.batch, site), upgrades_of(sites, site)
    is_taken = step["step"] <= len(plan)
    link = plan["link"][step["step"] - 1] if is_taken else best_next(matroid, plan, NO_BOUND)[0]
    gain, after = (f"{np.mean(step[name]):.12g}" for name in ("gain", "after"))
    change = "F beyond floats" if gain == "inf" else f"F down by {gain} to {after}"
    return (
        f"step {step['step']} of agent {sites.names[site].as_py()!r} ({sites.label(site, link)}: "
        f"cost {' -> '.join(map(shown, step['costs']))}, {change})"
    )
