"""The units of a page's figures. They are the user's own words, and convert nothing."""

import math
import unicodedata
from collections import Counter
from dataclasses import dataclass
from decimal import Decimal
from typing import TypedDict

import pyarrow as pa

from mmup_core import wording
from mmup_core.errors import InputError
from mmup_core.output.totals import (
    MARGIN_SHARE,
    SMALLER_SHARE,
    FrontierRow,
    Measure,
    before_and_after,
    row_at,
    up_to_plan,
)
from mmup_core.wording import counted, fall, gap, money_left
from mmup_pipeline.report.contents import short
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import Summary, invalid_key


@dataclass(frozen=True)
class Units:
    """The unit of each kind of figure. An empty one leaves a plain number."""

    of_cost: str
    of_money: str
    of_objective: str
    """That of cost, unless weights or penalties make the objective something else."""

    @property
    def currency_leads(self) -> bool:
        """Whether the currency ends in a sign, such as $, which is written before an amount."""
        return bool(self.of_money) and unicodedata.category(self.of_money[-1]) == "Sc"

    def cost(self, value: float | None) -> str:
        """A cost, with its unit."""
        return _number(value, self.of_cost)

    def objective(self, value: float | None) -> str:
        """A value of the objective, with its unit."""
        return _number(value, self.of_objective)

    def objective_between(self, least: float, most: float) -> str:
        """A range of the objective, with its unit."""
        return _followed(wording.between(least, most), self.of_objective)

    def money(self, amount: float | Decimal) -> str:
        """An amount, with its currency.

        >>> Units("", "US$", "").money(2000), Units("", "EUR", "").money(0.5)
        ('US$2,000', '0.50 EUR')
        """
        figure = wording.money(amount)
        return self.of_money + figure if self.currency_leads else _followed(figure, self.of_money)


def _number(value: float | None, unit: str) -> str:
    return _followed(wording.number(value), "" if value is None else unit)


def _followed(figure: str, unit: str) -> str:
    return f"{figure} {unit}" if unit else figure


# A budget in money: what the plan spends, how sure it is, and what less would buy.


class _CountKeys(TypedDict):
    """The key of a summary that only a budget that counts upgrades must have."""

    budget: int


class _MoneyKeys(TypedDict):
    """The keys of a summary that only a budget in money must have."""

    spend_limit: float
    spend: float
    objective_bound: float | None
    optimal: bool


@dataclass(frozen=True)
class Spending:
    """The figures of a run whose budget is money."""

    limit: float
    is_optimal: bool
    plan: FrontierRow
    frontier: pa.Table
    """As `up_to_plan` gives it."""

    @classmethod
    def read(cls, run: PublishedRun) -> "Spending | None":
        """Read the summary's money and `frontier`. A budget that is a count has neither."""
        if key := invalid_key(run.claimed, _MoneyKeys if run.is_priced else _CountKeys):
            raise InputError(f"{run.path} is damaged: summary.json has no valid {key}")
        if not run.is_priced:
            return None
        summary = run.summary
        plan = FrontierRow.of_plan(summary)
        frontier = up_to_plan(run.read("frontier").sort_by("spend"), plan)
        return cls(summary["spend_limit"], summary["optimal"], plan, frontier)


# What the page's sentences are about: a run's figures, and the terms in which to speak of them.


@dataclass(frozen=True)
class Subject:
    """One run, as the sentences need it."""

    summary: Summary
    spending: Spending | None
    counts: Counter[str]
    """As `ListedSites` has them."""
    has_locks: bool
    locked_in: int
    unit: str
    currency: str

    @property
    def objective(self) -> str:
        """What the plan minimises, such as `total weighted cost`."""
        extent = "worst" if self.is_about_worst else "total"
        weighted = " weighted" if self.counts["weighted"] else ""
        return f"{extent}{weighted} {'penalty' if self.counts['penalised'] else 'cost'}"

    @property
    def is_about_worst(self) -> bool:
        """Whether the objective is the worst of several sites. The worst of one is the total."""
        return self.summary["settings"]["objective"] == "max" and self.summary["agents"] != 1

    @property
    def units(self) -> Units:
        """The unit of each kind of figure."""
        is_plain_cost = not (self.counts["weighted"] or self.counts["penalised"])
        return Units(self.unit, self.currency, self.unit if is_plain_cost else "")

    @property
    def among_plans(self) -> str:
        """What must follow any claim that the plan is the best."""
        locks = "the locks of its own sites" if self.summary["skipped_agents"] else "the locks"
        return f" among the plans that respect {locks}" if self.has_locks else ""

    @property
    def within(self) -> str:
        """What limits a plan, besides its budget."""
        return f"within the sites’ bounds{' and the locks' if self.has_locks else ''}"


# What the page says in sentences. They read without its scripts, as in a mail preview.


def headline(subject: Subject) -> str:
    """The answer in one line. headline.js words that of a part of the plan in the same way."""
    summary, spending, units = subject.summary, subject.spending, subject.units
    count = summary["upgrades"]
    if not count and spending:
        return f"Nothing is spent of a budget of {units.money(spending.limit)}"
    if not count and not summary["budget"]:
        return "No budget, so no upgrades"
    if not count:
        return f"No upgrade{' that the locks allow' * subject.has_locks} is worth making"
    upgrades, s = counted(count, "upgrade"), "s" if count == 1 else ""
    if spending:
        upgrades, s = f"Spending {units.money(spending.plan.spend)} on {upgrades}", "s"
    figures: dict[Measure, str] = {"total_cost": "the total cost"}
    if subject.is_about_worst:
        figures = {"worst_cost": "the worst site’s cost", **figures}
    for figure, name in figures.items():
        before, after = before_and_after(summary, figure)
        if before is None and after is not None:
            return f"{upgrades} bring{s} {name} to {units.cost(after)}"
        if before is not None and after is not None and after < before:
            return f"{upgrades} cut{s} {name} by {fall(before, after)}"
    return f"{upgrades} for {counted(summary['agents'], 'site')}"


def meaning_of_cost(summary: Summary, counts: Counter[str]) -> str:
    """What a site's cost is, for the kinds of site that a run has."""
    tree = "cheapest connecting tree: the links that join all of its nodes at the least total cost"
    if summary["disconnected_agents"]:
        tree += ", with one tree for each piece of a site that is in pieces"
    basis = "cheapest basis: as many of its links as its rules allow, at the least total cost"
    if not counts["not_network"]:
        text = f"A site’s cost is that of its {tree}."
    elif counts["not_network"] == summary["agents"]:
        text = f"A site’s cost is that of its {basis}."
    else:
        text = f"A network’s cost is that of its {tree}. Any other site’s is that of its {basis}."
    return f"{text} Its other links do not count. An upgrade lowers the cost of one link."


def opening_sentences(subject: Subject) -> list[str]:
    """The sentences under the headline."""
    summary = subject.summary
    if not summary["agents"]:
        return ["There is no site to plan."]
    inventory = f"{counted(summary['agents'], 'site')} with {counted(summary['edges'], 'link')}"
    costs = [f"Across {inventory}, the total cost {_movement(subject)}."]
    if summary["agents"] > 1:
        name = short(summary["worst_agent_after"] or "")
        worst = f"{name}, at {subject.units.cost(summary['worst_cost_after'])}"
        costs.append(f"The costliest site{' afterwards' * bool(summary['upgrades'])} is {worst}.")
    if subject.spending:
        unspent = left_over(subject, subject.spending)
        use = [*_required(subject, noun="upgrade"), *unspent]
        proved = "that it keeps the budget and the bounds, and that its figures are true"
    else:
        use, proved = _use_of_count(subject), f"it optimal{subject.among_plans}"
    if summary.get("verified"):
        use.append(f"Before the plan was published, an independent check proved {proved}.")
    return [*costs, *use]


def _use_of_count(subject: Subject) -> list[str]:
    """What becomes of a budget that counts upgrades."""
    budget, sentences = subject.summary["budget"] or 0, []
    if subject.summary["upgrades"]:
        sentences.append(
            f"The plan is optimal{subject.among_plans}: no other choice of up to "
            f"{counted(budget, 'upgrade')}, {subject.within}, gives a lower {subject.objective}."
        )
    sentences += _required(subject)
    if left := budget - subject.summary["upgrades"]:
        sentences.append(
            f"Of a budget of {budget:,}, {left:,} {'is' if left == 1 else 'are'} left over: "
            "no further upgrade that is allowed helps."
        )
    return sentences


def _required(subject: Subject, noun: str = "") -> list[str]:
    """How many upgrades are required. Give a `noun` unless the sentence before has one."""
    count, locked = subject.summary["required_upgrades"], subject.locked_in
    if not count:
        return []
    one, many = (f" {noun}", f" {noun}s") if noun else ("", "")
    first = f"The first{one} is" if count == 1 else f"The first {count:,}{many} are"
    if locked == count:
        return [f"{first} locked in."]
    reasons = f": {locked:,} locked in, and the rest" if locked else ","
    return [f"{first} required{reasons} by a site’s minimum or as a new build."]


def _movement(subject: Subject) -> str:
    before, after = before_and_after(subject.summary, "total_cost")
    cost = subject.units.cost
    if after is None:
        return "is too large to show"
    if before is None:
        return f"is {cost(after)}; without the upgrades it has no finite value"
    if before == after:
        return f"stays at {cost(after)}"
    return f"falls from {cost(before)} to {cost(after)}"


# What the page says in sentences of a budget in money.
#
# Only a plan that is proved optimal may have that word anywhere on its page.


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
