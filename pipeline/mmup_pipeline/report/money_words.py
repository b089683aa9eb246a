"""What the page says in sentences of a budget in money.

Only a plan that is proved optimal may have that word anywhere on its page.
"""

import math

from mmup_core.output.frontier import MARGIN_SHARE, SMALLER_SHARE, row_at
from mmup_core.wording import gap, money_left
from mmup_pipeline.report.spending import Spending
from mmup_pipeline.report.subject import Subject


def paragraphs(subject: Subject) -> dict[str, str]:
    """What follows the opening sentences, by each paragraph's id on the page."""
    spending = subject.spending
    if not spending or not subject.summary["agents"]:
        return {}
    returns = _smaller_plan(subject, spending), _margin(subject, spending)
    texts = {"standing": _standing(subject, spending), "margin": " ".join(filter(None, returns))}
    return {name: text for name, text in texts.items() if text}


def left_over(subject: Subject, spending: Spending) -> list[str]:
    """What is not spent, if anything."""
    left, money = money_left(spending.limit, spending.plan.spend), subject.units.money
    return [f"Of a budget of {money(spending.limit)}, {money(left)} is left over."] if left else []


def _standing(subject: Subject, spending: Spending) -> str:
    """That the plan is optimal, or else how far from the best it may be."""
    objective, units = subject.objective, subject.units
    choice = f"choice of upgrades for up to {units.money(spending.limit)}, {subject.within},"
    if spending.is_optimal:
        scope = f"{' for the worst site' * subject.is_about_worst}{subject.among_plans}"
        return f"The plan is optimal{scope}: no other {choice} gives a lower {objective}."
    _, after, bound = spending.plan
    distance = gap(subject.summary["objective_before"], after, bound)
    if bound is not None:
        distance += f": no {choice} gives a {objective} below {units.objective(bound)}"
    return f"The plan is not proved to be the best. It is {distance}."


def _smaller_plan(subject: Subject, spending: Spending) -> str | None:
    """What about half of the money would buy, as far as floats can say."""
    objective, units = subject.objective, subject.units
    spend, reached, _ = row_at(spending.frontier, SMALLER_SHARE)
    if reached is None or not 0 < spend < spending.plan.spend:
        return None
    other = f"For {units.money(spend)}, another plan reaches"
    if reached == spending.plan.objective:
        return f"{other} the same {objective}."
    return (
        f"{other} a {objective} of {units.objective(reached)}, "
        f"where this one reaches {units.objective(spending.plan.objective)}."
    )


def _margin(subject: Subject, spending: Spending) -> str | None:
    """The gain over the best plan for a little less, which lies between a real plan and a bound."""
    objective, units = subject.objective, subject.units
    spend, after, _ = spending.plan
    less = row_at(spending.frontier, 1 - MARGIN_SHARE)
    if less.spend == spend or less.objective is None or after is None:
        return None
    last = float(money_left(spend, less.spend))
    opening = f"The last {units.money(last)} that is spent"
    most, least = less.objective - after, max((less.bound or 0) - after, 0)
    if most <= 0:
        use = ": it goes to the next worst sites" if subject.is_about_worst else ""
        return f"{opening} does not lower the {objective}{use}."
    sentence = f"{opening} lowers the {objective} by {units.objective_between(least, most)}."
    before = subject.summary["objective_before"]
    if before is None or not less.spend:
        return sentence

    # Rates are for a round amount that is near the margin's own size.
    amount = 10.0 ** math.floor(math.log10(last))
    rate = units.objective_between(least * (amount / last), most * (amount / last))
    average = units.objective((before - after) * (amount / spend))
    return (
        f"{sentence} For each {units.money(amount)} that is {rate}, "
        f"against {average} for the whole plan."
    )
