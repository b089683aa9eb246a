"""Every claim about one agent, as `certificate.priced.agent` checks them, for many at a time."""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.agents import (
    Grouped,
    agents_row_passes,
    are_sound,
    count_nodes,
    has_terms,
    plan_passes,
    put_in_order,
)
from mmup_core.fast_proof.curve import extreme_forests
from mmup_core.fast_proof.forests import rising_order
from mmup_core.fast_proof.links import links_pass, upgraded_links
from mmup_core.fast_proof.priced.hull import find_hull
from mmup_core.fast_proof.priced.problems import (
    MOST_UNITS,
    UNITS,
    describe_problem,
    in_units,
    take_prices,
)
from mmup_core.fast_proof.priced.steps import each_saves_more, follow_upgrades, single_savings
from mmup_core.fast_proof.records import (
    CORNER,
    NULL,
    POINT,
    PRICED_OUTCOME,
    Indices,
    Mask,
    Numbers,
    Rows,
)
from mmup_core.fast_proof.sums import NOTHING, is_surely_close, plus, rounded

_CURVE_SHARE = 2.0**-37
"""Half of the tolerance of `curves`."""
_MOST_WORK = 1e11
"""Following a plan takes its rows times the rank. Beyond this, the exact code's way is faster."""


@kernel
def screen_priced_agents(
    candidates: Mask,
    terms: tuple[Rows, Rows],
    tables: tuple[Grouped, Grouped, Grouped, Grouped, Grouped],
    money: tuple[Rows, Rows, Rows, Rows],
    limit: float,
    unspent: float,
    node_count: int,
) -> tuple[Rows, Rows, Rows, Rows, Numbers]:
    """Each agent's `PRICED_OUTCOME` and `POINT`s, its `MONEY` by step, its `CORNER`s and prices.

    `terms` has `TERMS` and `PRICED_TERMS`. `tables` has the input, `agents`, `plan`, `curves` and
    `basis`, and `money` the `MONEY` of the first four. The corners are in the places of the agent's
    rows of `curves`, and prices are in units.
    """
    links, agents, plan, curves, basis = tables
    outcomes = np.zeros(len(candidates), PRICED_OUTCOME)
    points = np.zeros(len(plan[0]) + 2 * len(candidates), POINT)
    paid, corners = money[2].copy(), np.zeros(len(curves[0]), CORNER)
    all_prices = np.zeros(len(links[0]))
    trees, last_seen_in = np.empty((3, node_count), np.int32), np.full(node_count, -1, np.int32)
    for a in range(len(candidates)):
        own_links, row = links[0][links[1][a] : links[1][a + 1]], agents[1][a]
        if not (candidates[a] and agents[1][a + 1] == row + 1 and are_sound(own_links)):
            continue
        prices, outcome = all_prices[links[1][a] : links[1][a + 1]], outcomes[a]
        start, end = plan[1][a], plan[1][a + 1]
        stated, own_paid = plan[0][start:end], paid[start:end]
        own_plan, steps = stated.copy(), stated["step"]
        first, last = curves[1][a], curves[1][a + 1]
        outcome["passed"] = (
            take_prices(own_links, money[0][links[1][a] :], prices, outcome)
            and has_terms(agents[0][row], terms[0][a])
            and _has_max_spend(money[1][row]["max_spend"], terms[1][a]["max_spend"], outcome)
            and put_in_order(stated, steps, 1, own_plan, np.zeros(len(steps)))
            and put_in_order(money[2][start:end], steps, 1, own_paid, np.zeros(len(steps)))
            and _plan_passes(
                own_links,
                prices,
                count_nodes(own_links, last_seen_in, a),
                terms[1][a]["flat_until"],
                (agents[0][row : row + 1], money[1][row : row + 1]),
                (own_plan, own_paid),
                basis[0][basis[1][a] : basis[1][a + 1]],
                unspent,
                trees,
                outcome,
                points[start + 2 * a : end + 2 * a + 2],
            )
            and describe_problem(own_links, prices, limit, trees[0], outcome)
            and _curves_pass(
                find_hull(own_links, prices, math.inf, trees[0]),
                curves[0][first:last],
                money[3][first:last],
                corners[first:last],
            )
        )
    return outcomes, points, paid, corners, all_prices


@inline
def _has_max_spend(stated: float, asked: float, outcome: Rows) -> bool:
    """Whether `agents` has the limit that was asked for, which goes to the outcome in units."""
    if math.isnan(asked):
        outcome["max_spend"] = math.inf
        return math.isnan(stated)
    outcome["max_spend"] = units = in_units(asked)
    return asked >= 0 and units < MOST_UNITS and is_surely_close(stated, units / UNITS)


@kernel
def _plan_passes(
    links: Rows,
    prices: Numbers,
    nodes: int,
    flat_until: float,
    agents_row: tuple[Rows, Rows],
    plan_rows: tuple[Rows, Rows],
    basis: Rows,
    unspent: float,
    trees: Indices,
    outcome: Rows,
    points: Rows,
) -> bool:
    """Check `plan`, `basis` and `agents`. The first and the last come with their `MONEY`.

    The row of `agents` is known to have the terms that were asked for.
    """
    row, row_money, (plan, paid) = agents_row[0][0], agents_row[1][0], plan_rows
    by_default, parents = rising_order(links["default_cost"].copy()), trees[0]
    today, at_best = extreme_forests(links, by_default, parents)
    rank, count = len(at_best), len(plan)
    builds = rank - len(today)
    required = max(row["min_upgrades"], builds)
    most = count + 1 if row["max_upgrades"] == NULL else row["max_upgrades"]
    upgrades = upgraded_links(links, by_default, plan)
    if not required <= count <= min(most, len(upgrades)) or count * rank > _MOST_WORK:
        return False
    is_lean, forest, step_savings = follow_upgrades(
        links, today, upgrades, builds, required, parents
    )
    spend = prices[upgrades].sum()
    if not is_lean or spend > outcome["max_spend"]:
        return False

    best, affordable = 0.0, (0.0, 0.0)
    further = single_savings(links, forest, trees)
    dearest = min(unspent, outcome["max_spend"] - spend) if count < most else -1
    for e in range(len(links)):
        best = max(best, further[e, 0])
        if prices[e] <= dearest and (further[e, 0], further[e, 1]) > affordable:
            affordable = further[e, 0], further[e, 1]
    outcome["extra_high"], outcome["extra_low"] = affordable
    outcome["builds"], outcome["required"] = builds, required
    outcome["disconnected"] = nodes - rank > 1

    # As a curve: the cost after each row, then what one more upgrade saves, and last the floor.
    costs, savings = np.zeros((count + 3, 3)), np.zeros(count + 3)
    total = floor = NOTHING
    for i in range(rank):
        total, floor = plus(total, forest[i]["cost"]), plus(floor, at_best[i]["cost"])
    costs[-1, 0], costs[-1, 1], costs[-1, 2] = floor
    savings[count + 1], rise = best, flat_until - rounded(total)
    for t in range(count, builds - 1, -1):
        point = points[t]
        costs[t, 0], costs[t, 1], costs[t, 2] = total
        point["high"], point["middle"], point["low"] = total
        point["cost"] = plan[t - 1]["agent_cost_after"] if t else row["cost_before"]
        if t > builds:
            savings[t] = step_savings[t - 1, 0]
            total = plus(plus(total, savings[t]), step_savings[t - 1, 1])
    up_to_rank = np.zeros(rank + 1)
    for t in range(1, count + 1):
        points[t]["rank"] = plan[t - 1]["rank"]
        points[t]["objective_after"] = plan[t - 1]["objective_after"]
        price, money = prices[upgrades[t - 1]], paid[t - 1]
        if not (is_surely_close(money["price"], price / UNITS) and money["spend_after"] >= 0):
            return False
        money["price"] = price
        if savings[t]:
            if t > builds + 1 and not savings[t - 1]:  # `links_pass` takes idle steps to be last.
                return False
            up_to_rank[t] = savings[t]
    curve = builds, costs, savings
    return (
        is_surely_close(row_money["spend"], spend / UNITS)
        and (rise <= 0 or each_saves_more(links, upgrades, required, rise, parents))
        and plan_passes(plan, curve, required)
        and agents_row_passes(row, curve, count, len(links), nodes, rank)
        and links_pass(links, by_default, plan, basis, builds, costs, up_to_rank, parents)
    )


@kernel
def _curves_pass(hull: Rows, curves: Rows, money: Rows, corners: Rows) -> bool:
    """Whether the rows are all the corners of the hull, which are copied to `corners`."""
    spends = money["spend"].copy()
    if len(hull) == 0 or len(hull) != len(curves):
        return False
    for spend in spends:
        if not spend >= 0:
            return False
    before = 0.0
    for place, i in enumerate(rising_order(spends)):
        row, corner = curves[i], hull[place]
        cost = rounded((corner["high"], corner["middle"], corner["low"]))
        is_saving = abs(row["saving"] - corner["saving"]) <= before * _CURVE_SHARE
        if not (
            in_units(spends[i]) == corner["spend"]
            and is_surely_close(spends[i], corner["spend"] / UNITS)
            and row["upgrades"] == corner["upgrades"]
            and abs(row["cost"] - cost) <= cost * _CURVE_SHARE
            and (is_saving if place else math.isnan(row["saving"]))
        ):
            return False
        corners[place], before = corner, cost
    return True
