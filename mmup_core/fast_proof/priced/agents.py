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
from mmup_core.fast_proof.priced.steps import follow_upgrades, single_savings
from mmup_core.fast_proof.records import (
    CORNER,
    POINT,
    PRICED_OUTCOME,
    Indices,
    Mask,
    Numbers,
    Rows,
)
from mmup_core.fast_proof.sums import NOTHING, is_surely_close, plus, rounded

MOST_UNITS = 2.0**53
"""Floats hold every whole number of units below this."""

_UNITS = 10_000
_LEAST_COST, _MOST_COST = 1e-40, 1e40
"""Within these, no product of a cost and a price loses a bit to the ends of the range of floats."""
_CURVE_SHARE = 2.0**-37
"""Half of the tolerance of `curves`."""
_MOST_WORK = 1e11
"""Following a plan takes its rows times the rank. Beyond this, the exact code's way is faster."""


@kernel
def screen_priced_agents(
    candidates: Mask,
    terms: Rows,
    tables: tuple[Grouped, Grouped, Grouped, Grouped, Grouped],
    money: tuple[Rows, Rows, Rows, Rows],
    limit: float,
    unspent: float,
    node_count: int,
) -> tuple[Rows, Rows, Rows, Rows]:
    """Each agent's `PRICED_OUTCOME` and `POINT`s, its `MONEY` by step, and its `CORNER`s.

    `tables` has the input, `agents`, `plan`, `curves` and `basis`, and `money` the `MONEY` of the
    first four. The corners are in the places of the agent's rows of `curves`, and prices in units.
    """
    links, agents, plan, curves, basis = tables
    outcomes = np.zeros(len(terms), PRICED_OUTCOME)
    points = np.zeros(len(plan[0]) + 2 * len(terms), POINT)
    paid, corners = money[2].copy(), np.zeros(len(curves[0]), CORNER)
    trees, last_seen_in = np.empty((3, node_count), np.int32), np.full(node_count, -1, np.int32)
    for a in range(len(terms)):
        own_links, row = links[0][links[1][a] : links[1][a + 1]], agents[1][a]
        if not (candidates[a] and agents[1][a + 1] == row + 1 and are_sound(own_links)):
            continue
        prices = np.zeros(len(own_links))
        if not _take_prices(own_links, money[0][links[1][a] :], limit, prices, outcomes[a]):
            continue
        start, end = plan[1][a], plan[1][a + 1]
        stated, own_paid = plan[0][start:end], paid[start:end]
        own_plan, steps = stated.copy(), stated["step"]
        first, last = curves[1][a], curves[1][a + 1]
        outcomes[a]["passed"] = (
            has_terms(agents[0][row], terms[a])
            and put_in_order(stated, steps, 1, own_plan, np.zeros(len(steps)))
            and put_in_order(money[2][start:end], steps, 1, own_paid, np.zeros(len(steps)))
            and _plan_passes(
                own_links,
                prices,
                count_nodes(own_links, last_seen_in, a),
                (agents[0][row : row + 1], money[1][row : row + 1]),
                (own_plan, own_paid),
                basis[0][basis[1][a] : basis[1][a + 1]],
                unspent,
                trees,
                outcomes[a],
                points[start + 2 * a : end + 2 * a + 2],
            )
            and _curves_pass(
                find_hull(own_links, prices, trees[0]),
                curves[0][first:last],
                money[3][first:last],
                corners[first:last],
            )
        )
    return outcomes, points, paid, corners


@inline
def _in_units(amount: float) -> float:
    """As `whole_units`."""
    whole = np.floor(amount)
    return float(whole * _UNITS + np.rint((amount - whole) * _UNITS))


@kernel
def _take_prices(links: Rows, money: Rows, limit: float, prices: Numbers, outcome: Rows) -> bool:
    """Fill `prices`, and the outcome's divisors. False if a figure is out of range."""
    price_divisor, odd_part, power_of_two, cheapest = 0, 0, math.inf, math.inf
    for e in range(len(links)):
        for cost in links[e]["default_cost"], links[e]["upgraded_cost"]:
            if 0 < cost < math.inf:
                if not _LEAST_COST <= cost <= _MOST_COST:
                    return False
                fraction, exponent = math.frexp(cost)
                digits = int(fraction * 2.0**53)
                last_bit = digits & -digits
                power_of_two = min(power_of_two, math.ldexp(float(last_bit), exponent - 53))
                if odd_part != 1:
                    odd_part = math.gcd(odd_part, digits // last_bit)
        if links[e]["upgraded_cost"] >= 0:
            prices[e] = _in_units(money[e]["price"])
            if not (money[e]["price"] >= 0 and prices[e] <= limit):
                return False
            if prices[e]:
                price_divisor = math.gcd(int(prices[e]), price_divisor)
                cheapest = min(cheapest, prices[e])
    outcome["cost_divisor"] = odd_part * power_of_two if odd_part else 1.0
    outcome["price_divisor"], outcome["cheapest"] = price_divisor, cheapest if price_divisor else 0
    return bool(prices.sum() < MOST_UNITS)


@kernel
def _plan_passes(
    links: Rows,
    prices: Numbers,
    nodes: int,
    agents_row: tuple[Rows, Rows],
    plan_rows: tuple[Rows, Rows],
    basis: Rows,
    unspent: float,
    trees: Indices,
    outcome: Rows,
    points: Rows,
) -> bool:
    """Check `plan`, `basis` and `agents`. The first and the last come with their `MONEY`."""
    row, row_money, (plan, paid) = agents_row[0][0], agents_row[1][0], plan_rows
    by_default, parents = rising_order(links["default_cost"].copy()), trees[0]
    today, at_best = extreme_forests(links, by_default, parents)
    rank, count = len(at_best), len(plan)
    upgrades = upgraded_links(links, by_default, plan)
    if len(today) < rank or len(upgrades) < count or count * rank > _MOST_WORK:
        return False
    is_lean, forest, step_savings = follow_upgrades(links, today, upgrades, parents)
    if not is_lean:
        return False

    best, affordable = 0.0, (0.0, 0.0)
    further = single_savings(links, forest, trees)
    for e in range(len(links)):
        best = max(best, further[e, 0])
        if prices[e] <= unspent and (further[e, 0], further[e, 1]) > affordable:
            affordable = further[e, 0], further[e, 1]
    outcome["extra_high"], outcome["extra_low"] = affordable
    outcome["disconnected"] = nodes - rank > 1

    # As a curve: the cost after each row, then what one more upgrade saves, and last the floor.
    costs, savings = np.zeros((count + 3, 3)), np.zeros(count + 3)
    total = floor = NOTHING
    for i in range(rank):
        total, floor = plus(total, forest[i]["cost"]), plus(floor, at_best[i]["cost"])
    costs[-1, 0], costs[-1, 1], costs[-1, 2] = floor
    savings[count + 1], spend = best, 0.0
    for t in range(count, -1, -1):
        point = points[t]
        costs[t, 0], costs[t, 1], costs[t, 2] = total
        point["high"], point["middle"], point["low"] = total
        point["cost"] = plan[t - 1]["agent_cost_after"] if t else row["cost_before"]
        if t:
            point["rank"] = plan[t - 1]["rank"]
            point["objective_after"] = plan[t - 1]["objective_after"]
            savings[t], price, money = step_savings[t - 1, 0], prices[upgrades[t - 1]], paid[t - 1]
            total, spend = plus(plus(total, savings[t]), step_savings[t - 1, 1]), spend + price
            if not (is_surely_close(money["price"], price / _UNITS) and money["spend_after"] >= 0):
                return False
            money["price"] = price
    up_to_rank = np.zeros(rank + 1)
    for t in range(count + 1):
        up_to_rank[t] = savings[t]
    return (
        is_surely_close(row_money["spend"], spend / _UNITS)
        and math.isnan(row_money["max_spend"])
        and plan_passes(plan, (0, costs, savings), 0)
        and agents_row_passes(row, (0, costs, savings), count, len(links), nodes, rank)
        and links_pass(links, by_default, plan, basis, 0, costs, up_to_rank, parents)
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
            _in_units(spends[i]) == corner["spend"]
            and is_surely_close(spends[i], corner["spend"] / _UNITS)
            and row["upgrades"] == corner["upgrades"]
            and abs(row["cost"] - cost) <= cost * _CURVE_SHARE
            and (is_saving if place else math.isnan(row["saving"]))
        ):
            return False
        corners[place], before = corner, cost
    return True
