"""Sentences about a whole plan that the terminal, the report and Python all say."""

import math
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any

from mmup_core.output.totals import Figures
from mmup_core.wording import counted, money, money_left, number


def answer_to_question(figures: Figures, target: float | str | None) -> str | None:
    """The answer, if a target or a payback was asked about. `target` is as it was given.

    >>> answer_to_question({"target": 90, "budget": 12}, "10%")
    'A cut of 10% needs 12 upgrades, to reach an objective of 90'
    """
    if figures.get("payback") is not None:
        start = f"With a payback of {number(figures['payback'])}"
        if not figures["upgrades"] and figures["optimal"]:
            return f"{start}, no upgrade that is allowed pays for itself"
        before, after = figures["objective_before"], figures["objective_after"]
        text = f"{start}, the plan spends {money(figures['spend'])}"
        text += f" on {counted(figures['upgrades'], 'upgrade')}"
        if before is None or after is None or before <= after:
            return text
        together = number(figures["spend"] / (before - after))
        return f"{text}, which saves {number(before - after)} and so pays back in {together}"
    if target is None:
        return None
    if figures["budget"] is not None:
        needed = counted(figures["budget"], "upgrade")
    elif figures["optimal"]:
        needed = money(figures["spend_limit"]) if figures["spend_limit"] else "no money"
    else:
        needed = f"between {money(figures['spend_bound'])} and {money(figures['spend_limit'])}"
    goal = f"objective of {number(figures['target'])}"
    if isinstance(target, str):
        return f"A cut of {target} needs {needed}, to reach an {goal}"
    return f"An {goal} needs {needed}"


def spent(figures: Figures) -> str:
    """With money, what a plan spends, and of how much if it had a limit."""
    limit = figures["spend_limit"]
    return money(figures["spend"]) + ("" if limit is None else f" of {money(limit)}")


def savings_by_cause(figures: Figures, cost: Callable[[float], str] = number) -> str | None:
    """With links in service: the total cost today, what switching saves, and what upgrades save.

    >>> savings_by_cause({"total_cost_today": 38, "total_cost_before": 8, "total_cost_after": 4})
    '38; switching alone saves 30, and the upgrades save 4'
    """
    if "total_cost_today" not in figures:
        return None
    today, before, after = (figures[f"total_cost_{when}"] for when in ("today", "before", "after"))
    if before is None:
        return f"{cost(today)}; switching alone cannot connect every site, which takes new builds"
    switching = f"switching alone saves {cost(today - before)}, and "
    if math.isclose(today, before, rel_tol=1e-12):
        may_switch = "switchable" in figures["settings"]
        switching = (
            "switching alone saves nothing, and " if may_switch else "no link is switchable, and "
        )
    elif before > today:
        switching = f"switching adds {cost(before - today)} to connect what is cut off today, and "
    return f"{cost(today)}; {switching}the upgrades save {cost(max(before - after, 0))}"


def region_against_limits(row: Mapping[str, Any]) -> str:
    """A row of `regions`: what the region gets, and its limits."""
    share = counted(row["upgrades"], "upgrade")
    share += "" if row["spend"] is None else f" for {money(row['spend'])}"
    forms = {"min_upgrades": "at least {}", "reserved_spend": "{} reserved"}
    forms |= dict.fromkeys(("max_upgrades", "max_spend"), "at most {}")
    limits = [
        form.format(money(row[name])) for name, form in forms.items() if row[name] is not None
    ]
    return f"{share} ({', '.join(limits) or 'no limit'})"


def unused_reserve(regions: Iterable[Mapping[str, Any]]) -> Decimal:
    """The money that is reserved for some rows of `regions`, and that they do not spend."""
    left = (money_left(row["reserved_spend"] or 0, row["spend"]) for row in regions)
    return sum((amount for amount in left if amount > 0), Decimal(0))


def unused_links_hint(figures: Figures, cost: Callable[[float], str] = number) -> str | None:
    """Without links in service: that the cheapest trees may not be the networks as they are run."""
    if not (count := figures.get("unused_links")):
        return None
    return (
        f"the plan assumes that each site uses only its cheapest tree. That leaves "
        f"{counted(count, 'existing link')} unused, at a cost of {cost(figures['unused_cost'])} "
        "that is not counted. If such links stay in service, say which with --in-service"
    )
