"""An agent's prices, and what `certificate.priced.agent_problem` works out from them."""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.forests import rising_order
from mmup_core.fast_proof.priced.steps import forest_of
from mmup_core.fast_proof.records import Indices, Numbers, Rows
from mmup_core.fast_proof.sums import NOTHING, plus

UNITS = 10_000
MOST_UNITS = 2.0**53
"""Floats hold every whole number of units below this."""

_LEAST_COST, _MOST_COST = 1e-40, 1e40
"""Within these, no product of a cost and a price loses a bit to the ends of the range of floats."""


@inline
def in_units(amount: float) -> float:
    """As `whole_units`."""
    whole = np.floor(amount)
    return float(whole * UNITS + np.rint((amount - whole) * UNITS))


@kernel
def take_prices(links: Rows, money: Rows, prices: Numbers, outcome: Rows) -> bool:
    """Fill `prices`, and the outcome's `cost_divisor`. False if a figure is out of range."""
    odd_part, power_of_two = 0, math.inf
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
            if not money[e]["price"] >= 0:
                return False
            prices[e] = in_units(money[e]["price"])
    outcome["cost_divisor"] = odd_part * power_of_two if odd_part else 1.0
    return bool(prices.sum() < MOST_UNITS)


@kernel
def describe_problem(
    links: Rows, prices: Numbers, limit: float, parents: Indices, outcome: Rows
) -> bool:
    """Fill in an outcome that has `required` and `max_spend`. False if a sum was too long."""
    costs, least_spend = links["default_cost"].copy(), 0.0
    if outcome["required"]:
        for e in _cheapest_upgrades(links, prices, parents)[: outcome["required"]]:
            costs[e], least_spend = links[e]["upgraded_cost"], least_spend + prices[e]
    total, in_forest = NOTHING, forest_of(links, costs, parents)
    for e in range(len(links)):
        if in_forest[e]:
            total = plus(total, costs[e])
    outcome["high"], outcome["middle"], outcome["low"] = total

    most_spend = max(min(limit, outcome["max_spend"]), least_spend)
    divisor, cheapest = 0, math.inf
    for price in prices:
        if price > most_spend:
            outcome["has_dearer_upgrade"] = True
        elif price:
            divisor, cheapest = math.gcd(int(price), divisor), min(cheapest, price)
    outcome["least_spend"], outcome["most_spend"] = least_spend, most_spend
    outcome["price_divisor"], outcome["cheapest_price"] = divisor, cheapest if divisor else 0
    return not math.isnan(total[2])


@kernel
def _cheapest_upgrades(links: Rows, prices: Numbers, parents: Indices) -> Indices:
    """The cheapest builds that a finite cost needs, and then all other upgrades, by price."""
    weights = np.zeros(len(links))
    for e in range(len(links)):
        if links[e]["default_cost"] == math.inf:
            weights[e] = 1 + prices[e] if links[e]["upgraded_cost"] >= 0 else math.inf
    in_forest, by_price = forest_of(links, weights, parents), rising_order(prices)
    order, size = np.empty(len(links), np.int64), 0
    for is_build in True, False:
        for e in by_price:
            if links[e]["upgraded_cost"] >= 0 and (in_forest[e] and weights[e] > 0) == is_build:
                order[size], size = e, size + 1
    return order[:size]
