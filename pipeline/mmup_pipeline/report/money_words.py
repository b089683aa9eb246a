"""What the page says in sentences of a budget in money.

Only a plan that is proved optimal may have that word anywhere on its page.
"""

import math

from mmup_core.output.frontier import MARGIN_SHARE, SMALLER_SHARE, row_at
from mmup_core.wording import between, gap, money, money_left, number
from mmup_pipeline.report.spending import Spending
from mmup_pipeline.runs.summary import Summary


def paragraphs(summary: Summary, spending: Spending, objective: str) -> dict[str, str]:
    """What follows the opening sentences, by each paragraph's id on the page."""
    if not summary["agents"]:
        return {}
    returns = _smaller_plan(spending, objective), _margin(summary, spending, objective)
    texts = {
        "standing": _standing(summary, spending, objective),
        "margin": " ".join(filter(None, returns)),
    }
    return {name: text for name, text in texts.items() if text}


def left_over(spending: Spending) -> list[str]:
    """What is not spent, if anything."""
    left = money_left(spending.limit, spending.plan.spend)
    return [f"Of a budget of {money(spending.limit)}, {money(left)} is left over."] if left else []


def _standing(summary: Summary, spending: Spending, objective: str) -> str:
    """That the plan is optimal, or else how far from the best it may be."""
    choice = f"choice of upgrades for up to {money(spending.limit)}, within the sites’ bounds,"
    if spending.is_optimal:
        is_max = summary["settings"]["objective"] == "max"
        scope = " for the worst site" if is_max else ""
        return f"The plan is optimal{scope}: no other {choice} gives a lower {objective}."
    _, after, bound = spending.plan
    distance = gap(summary["objective_before"], after, bound)
    floor = "" if bound is None else f": no {choice} gives a {objective} below {number(bound)}"
    return f"The plan is not proved to be the best. It is {distance}{floor}."


def _smaller_plan(spending: Spending, objective: str) -> str | None:
    """What about half of the money would buy, as far as floats can say."""
    spend, reached, _ = row_at(spending.frontier, SMALLER_SHARE)
    if reached is None or not 0 < spend < spending.plan.spend:
        return None
    if reached == spending.plan.objective:
        return f"For {money(spend)}, another plan reaches the same {objective}."
    return (
        f"For {money(spend)}, another plan reaches a {objective} of {number(reached)}, "
        f"where this one reaches {number(spending.plan.objective)}."
    )


def _margin(summary: Summary, spending: Spending, objective: str) -> str | None:
    """The gain over the best plan for a little less, which lies between a real plan and a bound."""
    spend, after, _ = spending.plan
    less = row_at(spending.frontier, 1 - MARGIN_SHARE)
    if less.spend == spend or less.objective is None or after is None:
        return None
    last = float(money_left(spend, less.spend))
    subject = f"The last {money(last)} that is spent"
    most, least = less.objective - after, max((less.bound or 0) - after, 0)
    if most <= 0:
        is_max = summary["settings"]["objective"] == "max"
        use = ": it goes to the next worst sites" if is_max else ""
        return f"{subject} does not lower the {objective}{use}."
    sentence = f"{subject} lowers the {objective} by {between(least, most)}."
    before = summary["objective_before"]
    if before is None or not less.spend:
        return sentence

    # Rates are for a round amount that is near the margin's own size.
    unit = 10.0 ** math.floor(math.log10(last))
    rate = between(least * (unit / last), most * (unit / last))
    average = number((before - after) * (unit / spend))
    return (
        f"{sentence} For each {money(unit)} that is {rate}, against {average} for the whole plan."
    )
