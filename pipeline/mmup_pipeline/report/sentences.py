"""What the page says in sentences. They read without its scripts, as in a mail preview.

`RunInWords` has what is said of any run. Its two subclasses add what depends on the kind of budget.
Only a plan that is proved optimal may have that word anywhere on its page.
"""

import math
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any, TypedDict

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core import wording
from mmup_core.errors import InputError
from mmup_core.output.answer import savings_by_cause, unused_links_hint, unused_reserve
from mmup_core.output.totals import Measure, Quality, before_and_after, smaller_plans, up_to_plan
from mmup_core.wording import counted, fall, money_left
from mmup_pipeline.report.contents import short
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import invalid_key

_TREE = "cheapest connecting tree: the links that join all of its nodes at the least total cost"
_BASIS = "cheapest basis: as many of its links as its rules allow, at the least total cost"
_OPERATED = (
    "A site’s cost is that of the links that it has in service. Those that cannot be switched "
    "always count. Of the switchable links and the new builds, it uses the cheapest that connect "
    "the rest."
)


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


class _CountKeys(TypedDict):
    """The key of a summary that only a budget that counts upgrades must have."""

    budget: int


class _MoneyKeys(TypedDict):
    """The keys of a summary that only a budget in money must have."""

    spend_limit: float | None
    spend: float
    objective_bound: float | None
    optimal: bool


def in_words(run: PublishedRun, unit: str, currency: str) -> "RunInWords":
    """The words for a run, with the user's `unit` of cost and `currency`, which may be empty."""
    kind, keys = (_MoneyInWords, _MoneyKeys) if run.is_priced else (_CountInWords, _CountKeys)
    if key := invalid_key(run.claimed, keys):
        raise InputError(f"{run.path} is damaged: summary.json has no valid {key}")
    return kind(run, unit, currency)


class RunInWords(ABC):
    """One run, and the terms in which to speak of it.

    Attributes:
        budget_kind: `count` or `money`, which also names the page's script for that kind.
        tables: The tables that only this kind of page has.
        counts: How many sites have each trait, as in `ListedSites`. The caller fills it in.
        locked_in: How many upgrades are locked in.
        is_about_worst: Whether the objective is the worst of several sites. That of one is the sum.
        among_plans: What must follow any claim that the plan is the best.
        within: What limits a plan, besides its budget.
        regions: The rows of the table `regions`, if the run has one.
        is_operated: Whether it was told which links are in service.
        has_switches: Whether the plan may switch any of them.
        switching: The rows of the table `switching`, if the run has one.
    """

    budget_kind: str

    def __init__(self, run: PublishedRun, unit: str, currency: str) -> None:
        self.summary, self.has_locks = run.summary, run.has_locks
        self._unit, self._currency = unit, currency
        self.tables: dict[str, pa.Table] = {}
        self.counts: Counter[str] = Counter()
        batches = run.batches("plan", ["locked"]) if self.has_locks else ()
        self.locked_in = sum(pc.sum(rows["locked"]).as_py() or 0 for rows in batches)
        is_max = self.summary["settings"]["objective"] == "max"
        self.is_about_worst = is_max and self.summary["agents"] != 1
        locks = "the locks of its own sites" if self.summary["skipped_agents"] else "the locks"
        self.among_plans = f" among the plans that respect {locks}" if self.has_locks else ""
        self.regions = list(run.regions().values())
        limits = ["the regions’ limits"] * bool(self.regions) + ["the locks"] * self.has_locks
        self.within = " and ".join(["within the sites’ bounds", *limits])
        self.is_operated = "in_service" in run.features
        self.has_switches, self.switching = (
            "switchable" in self.summary["settings"],
            run.switching(),
        )

    @property
    def objective(self) -> str:
        """What the plan minimises, such as `total weighted cost`."""
        extent = "worst" if self.is_about_worst else "total"
        weighted = " weighted" if self.counts["weighted"] else ""
        return f"{extent}{weighted} {'penalty' if self.counts['penalised'] else 'cost'}"

    @property
    def units(self) -> Units:
        """The unit of each kind of figure."""
        is_plain_cost = not (self.counts["weighted"] or self.counts["penalised"])
        return Units(self._unit, self._currency, self._unit if is_plain_cost else "")

    def facts(self) -> dict[str, Any]:
        """What the page's scripts need, to speak in the same terms."""
        units = asdict(self.units) | {"currency_leads": self.units.currency_leads}
        names = (
            "objective",
            "has_locks",
            "among_plans",
            "is_operated",
            "has_switches",
            "switching_first",
        )
        options = {key: self.summary.get(key) for key in ("total_cost_today", "target", "payback")}
        options["has_sources"] = "has_sources" in self.summary["settings"]
        options["switching_steps"] = len(self.switching)
        return {**self.counts, **options, "units": units} | {n: getattr(self, n) for n in names}

    def headline(self) -> str:
        """The answer in one line. headline.js words that of a part of the plan in the same way."""
        summary, asked = self.summary, self.summary["settings"].get("target")
        if asked is not None:
            goal = f"A {self.objective} of {self.units.objective(summary['target'])}"
            goal = f"A cut of {asked}" if isinstance(asked, str) else goal
            steps = f", with {counted(len(self.switching), 'switching step')}"
            return f"{goal} needs {self._least_budget()}{steps * bool(self.switching)}"
        effect = self._effect()
        return (
            self.switching_first + effect[0].lower() + effect[1:]
            if self.switching_first
            else effect
        )

    @property
    def switching_first(self) -> str:
        """How a headline begins, so that the upgrades get no credit for what switching does."""
        today, before = self.summary.get("total_cost_today"), self.summary["total_cost_before"]
        if today is None or before is None or wording.number(today) == wording.number(before):
            return ""
        if today < before:
            return "Once switching has connected what is cut off today, "
        return f"Switching alone saves {self.units.cost(today - before)}; beyond that, "

    @abstractmethod
    def _effect(self) -> str:
        """What the upgrades do, as a headline."""

    @abstractmethod
    def _least_budget(self) -> str:
        """What it takes to reach the target."""

    def opening_sentences(self) -> list[str]:
        """The sentences under the headline."""
        summary = self.summary
        if not summary["agents"]:
            return ["There is no site to plan."]
        inventory = f"{counted(summary['agents'], 'site')} with {counted(summary['edges'], 'link')}"
        costs = [f"Across {inventory}, the total cost {self._movement()}."]
        if today := savings_by_cause(summary, self.units.cost):
            costs[-1] = f"Across {inventory}, the total cost today is {today}."
            costs.append(f"With the plan, it is {self.units.cost(summary['total_cost_after'])}.")
        if summary["agents"] > 1:
            name = short(summary["worst_agent_after"] or "")
            worst = f"{name}, at {self.units.cost(summary['worst_cost_after'])}"
            costs.append(
                f"The costliest site{' afterwards' * bool(summary['upgrades'])} is {worst}."
            )
        use, proved = self._use_of_budget()
        if summary.get("verified"):
            use.append(f"Before the plan was published, an independent check proved {proved}.")
        return [*costs, *use]

    def question(self) -> list[str]:
        """How the plan stands against any target or payback."""
        summary, objective = self.summary, self.units.objective
        if "target" not in summary:
            return []
        goal, asked = objective(summary["target"]), summary["settings"]["target"]
        if isinstance(asked, str):
            when = "today" if self.is_operated else "before"
            start = summary["objective_today"] if self.is_operated else summary["objective_before"]
            goal += f", which is {asked} below the {objective(start)} of {when}"
        reached = objective(summary["objective_after"])
        return [f"The target is a {self.objective} of {goal}. The plan reaches {reached}."]

    def unused_links(self) -> str | None:
        """That the trees leave existing links unused, if the run has no links in service."""
        hint = unused_links_hint(self.summary, self.units.cost)
        return hint and f"{hint[0].upper()}{hint[1:]}."

    def aim(self) -> str:
        """What the plan makes least, in words that the name of the objective follows."""
        is_count = self.budget_kind == "count"
        budget = "Each upgrade has a price, and the budget is money."
        budget = "The budget counts upgrades." if is_count else budget
        if "target" in self.summary:
            return f"{budget} The aim is the least budget that meets a target for the"
        if "payback" in self.summary:
            years = wording.number(self.summary["payback"])
            return f"Each upgrade has a price. The aim is the lowest sum of spend / {years} and the"
        return f"{budget} {'The plan minimises the' if is_count else 'The aim is the lowest'}"

    def paragraphs(self) -> dict[str, str]:
        """What follows the opening sentences, by each paragraph's id on the page."""
        return {}

    def meaning_of_cost(self) -> str:
        """What a site's cost is, for the kinds of site that the run has."""
        tree = _TREE
        if self.summary["disconnected_agents"]:
            tree += ", with one tree for each piece of a site that is in pieces"
        if not self.counts["not_network"]:
            text = f"A site’s cost is that of its {tree}."
        elif self.counts["not_network"] == self.summary["agents"]:
            text = f"A site’s cost is that of its {_BASIS}."
        else:
            text = (
                f"A network’s cost is that of its {tree}. Any other site’s is that of its {_BASIS}."
            )
        text = _OPERATED if self.is_operated else f"{text} Its other links do not count."
        if "has_sources" in self.summary["settings"]:
            text += " Its sources count as joined to each other."
        return f"{text} An upgrade lowers the cost of one link."

    @abstractmethod
    def _use_of_budget(self) -> tuple[list[str], str]:
        """The sentences on what becomes of the budget, and the words for what `--verify` proves."""

    def _effect_of(self, subject: str, is_singular: bool) -> str:
        """A headline that says what its `subject`, such as "3 upgrades", does to the cost."""
        figures: dict[Measure, str] = {"total_cost": "the total cost"}
        if self.is_about_worst:
            figures = {"worst_cost": "the worst site’s cost", **figures}
        for figure, name in figures.items():
            before, after = before_and_after(self.summary, figure)
            if before is None and after is not None:
                return f"{subject} bring{'s' * is_singular} {name} to {self.units.cost(after)}"
            if before is not None and after is not None and after < before:
                return f"{subject} cut{'s' * is_singular} {name} by {fall(before, after)}"
        return f"{subject} for {counted(self.summary['agents'], 'site')}"

    def _required(self, noun: str = "") -> list[str]:
        """How many upgrades are required. Give a `noun` unless the sentence before has one."""
        count, locked = self.summary["required_upgrades"], self.locked_in
        if not count:
            return []
        one, many = (f" {noun}", f" {noun}s") if noun else ("", "")
        first = f"The first{one} is" if count == 1 else f"The first {count:,}{many} are"
        if locked == count:
            return [f"{first} locked in."]
        reasons = f": {locked:,} locked in, and the rest" if locked else ","
        whose = (
            "a site’s or a region’s" if any(r["min_upgrades"] for r in self.regions) else "a site’s"
        )
        return [f"{first} required{reasons} by {whose} minimum or as a new build."]

    def _movement(self) -> str:
        (before, after), cost = before_and_after(self.summary, "total_cost"), self.units.cost
        if after is None:
            return "is too large to show"
        if before is None:
            return f"is {cost(after)}; without the upgrades it has no finite value"
        if before == after:
            return f"stays at {cost(after)}"
        return f"falls from {cost(before)} to {cost(after)}"


class _CountInWords(RunInWords):
    budget_kind = "count"

    def _least_budget(self) -> str:
        return counted(budget, "upgrade") if (budget := self.summary["budget"]) else "no upgrade"

    def _effect(self) -> str:
        if count := self.summary["upgrades"]:
            return self._effect_of(counted(count, "upgrade"), is_singular=count == 1)
        if not self.summary["budget"]:
            return "No budget, so no upgrades"
        return f"No upgrade{' that the locks allow' * self.has_locks} is worth making"

    def _use_of_budget(self) -> tuple[list[str], str]:
        budget, sentences = self.summary["budget"] or 0, []
        if self.summary["upgrades"]:
            sentences.append(
                f"The plan is optimal{self.among_plans}: no other choice of up to "
                f"{counted(budget, 'upgrade')}, {self.within}, gives a lower {self.objective}."
            )
            if "target" in self.summary:
                sentences.append("No smaller budget reaches the target.")
        sentences += self._required()
        if left := budget - self.summary["upgrades"]:
            sentences.append(
                f"Of a budget of {budget:,}, {left:,} {'is' if left == 1 else 'are'} left over: "
                "no further upgrade that is allowed helps."
            )
        return sentences, f"it optimal{self.among_plans}"


class _MoneyInWords(RunInWords):
    budget_kind = "money"

    def __init__(self, run: PublishedRun, unit: str, currency: str) -> None:
        super().__init__(run, unit, currency)
        self._limit, self._spend = self.summary["spend_limit"], self.summary["spend"]
        # A row of `frontier` is for a budget, which must also cover what is reserved and not spent.
        self._reserve = unused_reserve(self.regions)
        own = {**self.summary, "spend": float(Decimal(str(self._spend)) + self._reserve)}
        self.tables["frontier"] = up_to_plan(run.read("frontier").sort_by("spend"), own)
        self._half, self._nearly_all = smaller_plans(self.tables["frontier"])

    def facts(self) -> dict[str, Any]:
        amounts = {
            "spend": self._spend,
            "spend_limit": self._limit,
            "unused_reserve": float(self._reserve),
        }
        has_reserves = any(region["reserved_spend"] for region in self.regions)
        return super().facts() | amounts | {"has_reserves": has_reserves}

    def headline(self) -> str:
        if "payback" not in self.summary:
            return super().headline()
        count, spend = self.summary["upgrades"], self.units.money(self._spend)
        bought = f"{spend} on {counted(count, 'upgrade')}" if count else "nothing"
        return f"For a payback of {wording.number(self.summary['payback'])}, spend {bought}"

    def _least_budget(self) -> str:
        least, most = map(self.units.money, (self.summary["spend_bound"], self._limit or 0))
        return most if self.summary["optimal"] else f"between {least} and {most}"

    def question(self) -> list[str]:
        if "payback" not in self.summary:
            return super().question()
        before, after = before_and_after(self.summary, "objective")
        in_years = "If the costs are yearly, a payback is in years."
        if before is None or after is None or before <= after:
            return [in_years]
        together = (
            f"The upgrades lower the {self.objective} by {self.units.objective(before - after)}, "
            f"so together they pay back in {wording.number(self._spend / (before - after))}."
        )
        return [together, in_years]

    def _effect(self) -> str:
        if not (count := self.summary["upgrades"]):
            return f"Nothing is spent of a budget of {self.units.money(self._limit or 0)}"
        spending = f"Spending {self.units.money(self._spend)} on {counted(count, 'upgrade')}"
        return self._effect_of(spending, is_singular=True)

    def paragraphs(self) -> dict[str, str]:
        if not self.summary["agents"]:
            return {}
        margin = " ".join(filter(None, (self._smaller_plan(), self._margin())))
        return {"standing": self._standing()} | ({"margin": margin} if margin else {})

    def _use_of_budget(self) -> tuple[list[str], str]:
        sentences, money = self._required(noun="upgrade"), self.units.money
        if self._limit is not None and (left := money_left(self._limit, self._spend)):
            sentences.append(f"Of a budget of {money(self._limit)}, {money(left)} is left over.")
            if self._reserve:
                sentences.append(f"Of that, {money(self._reserve)} is reserved for regions.")
        return sentences, "that it keeps the budget and the bounds, and that its figures are true"

    def _standing(self) -> str:
        """That the plan is optimal, or else how far from the best it may be."""
        objective, units, quality = self.objective, self.units, Quality.of(self.summary)
        if "target" in self.summary:
            least = units.money(self.summary["spend_bound"])
            proved = f"no budget below {least} reaches the target, {self.within}."
            if quality.is_optimal:
                return f"The budget is optimal{self.among_plans}: {proved}"
            return f"The budget is not proved to be the least. It is {quality.gap}: {proved}"
        if "payback" in self.summary:
            objective = (
                f"net cost ({objective} + spend / {wording.number(self.summary['payback'])})"
            )
        ceiling = "" if self._limit is None else f" for up to {units.money(self._limit)}"
        choice = f"choice of upgrades{ceiling}, {self.within},"
        if quality.is_optimal:
            scope = f"{' for the worst site' * self.is_about_worst}{self.among_plans}"
            return f"The plan is optimal{scope}: no other {choice} gives a lower {objective}."
        distance, bound = quality.gap, quality.bound
        if bound is not None:
            distance += f": no {choice} gives a {objective} below {units.objective(bound)}"
        return f"The plan is not proved to be the best. It is {distance}."

    def _smaller_plan(self) -> str | None:
        """What about half of the money would buy, as far as floats can say."""
        objective, units = self.objective, self.units
        (spend, reached, _), after = self._half, self.summary["objective_after"]
        if reached is None or not 0 < spend < self._spend:
            return None
        other = (
            f"For {'a budget of ' * bool(self._reserve)}{units.money(spend)}, another plan reaches"
        )
        if reached == after:
            return f"{other} the same {objective}."
        return (
            f"{other} a {objective} of {units.objective(reached)}, "
            f"where this one reaches {units.objective(after)}."
        )

    def _margin(self) -> str | None:
        """The gain over the best plan for a little less: between a real plan's and a bound's."""
        objective, units = self.objective, self.units
        spend, after, less = self._spend, self.summary["objective_after"], self._nearly_all
        if self._reserve or less.spend == spend or less.objective is None or after is None:
            return None
        last = float(money_left(spend, less.spend))
        opening = f"The last {units.money(last)} that is spent"
        most, least = less.objective - after, max((less.bound or 0) - after, 0)
        if most <= 0:
            use = ": it goes to the next worst sites" if self.is_about_worst else ""
            return f"{opening} does not lower the {objective}{use}."
        sentence = f"{opening} lowers the {objective} by {units.objective_between(least, most)}."
        before = self.summary["objective_before"]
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
