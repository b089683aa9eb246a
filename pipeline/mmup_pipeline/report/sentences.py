"""What the page says in sentences. They read without its scripts, as in a mail preview.

`RunInWords` has what is said of any run. Its two subclasses add what depends on the kind of budget.
Only a plan that is proved optimal may have that word anywhere on its page.
"""

import math
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable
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
from mmup_pipeline.report.tables import ListedSites, worst_sites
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


def _joined(opening: str, clause: str) -> str:
    return opening + clause[0].lower() + clause[1:] if opening else clause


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
        sites: The sites that the page lists. The caller fills it in.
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
    sites: ListedSites

    def __init__(self, run: PublishedRun, unit: str, currency: str) -> None:
        self.summary, self.has_locks = run.summary, run.has_locks
        self._unit, self._currency = unit, currency
        self.tables: dict[str, pa.Table] = {}
        batches = run.batches("plan", ["locked"]) if self.has_locks else ()
        self.locked_in = sum(pc.sum(rows["locked"]).as_py() or 0 for rows in batches)
        is_max = self.summary["settings"]["objective"] == "max"
        self.is_about_worst = is_max and self.summary["agents"] > 1
        locks = "the locks of its own sites" if self.summary["skipped_agents"] else "the locks"
        self.among_plans = f" among the plans that respect {locks}" if self.has_locks else ""
        self.regions = list(run.regions().values())
        limits = ["the regions’ limits"] * bool(self.regions) + ["the locks"] * self.has_locks
        self.within = " and ".join(["within the sites’ bounds", *limits])
        self.is_operated = "in_service" in run.features
        self.has_switches = "switchable" in self.summary["settings"]
        self.switching = run.switching()

    @property
    def measure(self) -> str:
        """What counts of one site in the objective, such as `weighted cost`."""
        measure = "penalty" if self.sites.counts["penalised"] else "cost"
        return f"weighted {measure}" if self.sites.counts["weighted"] else measure

    @property
    def objective(self) -> str:
        """What the plan minimises, such as `total weighted cost`."""
        return f"{'worst' if self.is_about_worst else 'total'} {self.measure}"

    @property
    def units(self) -> Units:
        """The unit of each kind of figure."""
        return Units(self._unit, self._currency, self._unit if self.measure == "cost" else "")

    def facts(self) -> dict[str, Any]:
        """What the page's scripts need, to speak in the same terms."""
        terms = "measure", "objective", "among_plans", "switching_first", "worst_first"
        flags = "has_locks", "is_about_worst", "is_operated", "has_switches"
        facts = {name: getattr(self, name) for name in (*terms, *flags)} | dict(self.sites.counts)
        facts |= {key: self.summary.get(key) for key in ("total_cost_today", "target", "payback")}
        facts["units"] = asdict(self.units) | {"currency_leads": self.units.currency_leads}
        facts["has_sources"] = "has_sources" in self.summary["settings"]
        facts["worst_sites"] = self._worst_sites() if self.is_about_worst else None
        return facts | {"switching_steps": len(self.switching)}

    def headline(self) -> str:
        """The answer in one line. figures.js words that of a part of the plan in the same way."""
        summary, asked = self.summary, self.summary["settings"].get("target")
        if asked is not None:
            goal = f"A {self.objective} of {self.units.objective(summary['target'])}"
            goal = f"A cut of {asked}" if isinstance(asked, str) else goal
            steps = f", with {counted(len(self.switching), 'switching step')}"
            return f"{goal} needs {self._least_budget()}{steps * bool(self.switching)}"
        return _joined(self.switching_first, self._effect())

    @property
    def switching_first(self) -> str:
        """How a headline begins, so that the upgrades get no credit for what switching does."""
        today, before = self.summary.get("total_cost_today"), self.summary["total_cost_before"]
        if today is None or before is None or wording.number(today) == wording.number(before):
            return ""
        if today < before:
            return "Once switching has connected what is cut off today, "
        return f"Switching alone saves {self.units.cost(today - before)}; beyond that, "

    @property
    def worst_first(self) -> str:
        """How a headline begins if the aim is to help the worst site, and the upgrades do not."""
        before, after = before_and_after(self.summary, "objective")
        if not self.is_about_worst or before is None:
            return ""
        if before == after and (site := self._beyond_help()):
            return f"The worst site, {site}, cannot be helped, but "
        return f"The worst site’s {self.measure} stays at {self.units.objective(before)}, but "

    def _worst_sites(self) -> list[str]:
        """The worst site before the plan and after it. Under `sum`, those are the costliest."""
        if self.is_about_worst:
            return worst_sites(self.sites.rows)
        return [self.summary["worst_agent_before"] or "", self.summary["worst_agent_after"] or ""]

    def _beyond_help(self) -> str | None:
        """The worst site after the plan, if no budget could lower its cost."""
        [site] = self.sites.rows.filter(pc.field("agent") == self._worst_sites()[1]).to_pylist()
        is_stuck = site["cost_after"] == site["cost_floor"] or site["max_upgrades"] == 0
        return site["agent"] if is_stuck else None

    @abstractmethod
    def _effect(self) -> str:
        """What the upgrades do, as a headline."""

    @abstractmethod
    def _least_budget(self) -> str:
        """What it takes to reach the target."""

    def opening_sentences(self) -> list[str]:
        """What the plan achieves, beginning with what it aims at."""
        summary, units = self.summary, self.units
        if not summary["agents"]:
            return ["There is no site to plan."]
        inventory = f"{counted(summary['agents'], 'site')} with {counted(summary['edges'], 'link')}"
        costs = [f"Across {inventory}, the total cost {self._course('total_cost', units.cost)}."]
        if today := savings_by_cause(summary, units.cost):
            costs = [f"Across {inventory}, the total cost today is {today}."]
            costs.append(f"With the plan, it is {units.cost(summary['total_cost_after'])}.")
        aims = [self._about_worst()] if summary["agents"] > 1 else []
        if not self.is_about_worst and self.measure != "cost":
            aims = [f"The {self.objective} {self._course('objective', units.objective)}."]
        if self.switching_first:  # The figures before the plan are then not today's.
            aims = [_joined("With the best switching, ", aim) for aim in aims]
        if not self.is_about_worst:
            return costs + aims + self._left_over()
        if site := self._beyond_help():
            aims.append(f"No upgrade that is allowed would lower the cost of {site} further.")
        return aims + costs + self._left_over()

    def _about_worst(self) -> str:
        """Which site is worst, or under `sum` costliest. Before the plan, that may be another."""
        key: Measure = "objective" if self.is_about_worst else "worst_cost"
        (was, now), (before, after) = self._worst_sites(), before_and_after(self.summary, key)
        measure, shown = self.measure, self.units.objective
        title = "worst site" if self.is_about_worst else "costliest site"
        title += f" by {measure}" * (measure != "cost")
        if before is None:
            return f"The {title} afterwards is {now}{f', at {shown(after)}' * (after is not None)}."
        if was == now:
            return f"The {title} is {now}, whose {measure} {self._course(key, shown)}."
        return f"The {title} changes: {was} at {shown(before)} → {now} at {shown(after)}."

    def question(self) -> list[str]:
        """How the plan stands against any target or payback."""
        summary, objective = self.summary, self.units.objective
        if "target" not in summary:
            return []
        goal, asked = objective(summary["target"]), summary["settings"]["target"]
        if isinstance(asked, str):
            when = "of today" if self.is_operated else "that it is with no upgrade"
            start = summary["objective_today"] if self.is_operated else summary["objective_before"]
            goal += f", which is {asked} below the {objective(start)} {when}"
        reached = objective(summary["objective_after"])
        return [f"The target is a {self.objective} of {goal}. The plan reaches {reached}."]

    def unused_links(self) -> str | None:
        """That the trees leave existing links unused, if the run has no links in service."""
        return unused_links_hint(self.summary, self.units.cost)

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

    def less_money(self) -> str:
        """What a smaller spend would give, and what the last of the money earns."""
        return ""

    def meaning_of_cost(self) -> str:
        """What a site's cost is, for the kinds of site that the run has."""
        tree, others = _TREE, self.sites.counts["not_network"]
        if self.summary["disconnected_agents"]:
            tree += ", with one tree for each piece of a site that is in pieces"
        text = f"A network’s cost is that of its {tree}. Any other site’s is that of its {_BASIS}."
        if others in (0, self.summary["agents"]):
            text = f"A site’s cost is that of its {_BASIS if others else tree}."
        text = _OPERATED if self.is_operated else f"{text} Its other links do not count."
        if "has_sources" in self.summary["settings"]:
            text += " Its sources count as joined to each other."
        return f"{text} An upgrade lowers the cost of one link."

    @abstractmethod
    def _left_over(self) -> list[str]:
        """The sentences on any budget that is not used."""

    @abstractmethod
    def standing(self) -> tuple[str, str]:
        """How good the plan is: a short verdict, and then what exactly that means."""

    def _effect_of(self, subject: str, s: str) -> str:
        """A headline on what its `subject`, such as "3 upgrades", does. Its verb ends in `s`."""

        def effect(key: Measure, name: str, shown: Callable[[float], str]) -> str | None:
            before, after = before_and_after(self.summary, key)
            if after is None or (before is not None and before <= after):
                return None
            if before is None or after < 0:
                return f"{subject} bring{s} {name} to {shown(after)}"
            return f"{subject} cut{s} {name} by {fall(before, after)}"

        worst = effect("objective", f"the worst site’s {self.measure}", self.units.objective)
        if self.is_about_worst and worst:
            return worst
        if total := effect("total_cost", "the total cost", self.units.cost):
            return _joined(self.worst_first, total)
        return f"{subject} for {counted(self.summary['agents'], 'site')}"

    def required(self) -> str:
        """Why the first upgrades come first, if it is not for what they save."""
        count, locked = self.summary["required_upgrades"], self.locked_in
        first = "The first upgrade is" if count == 1 else f"The first {count:,} upgrades are"
        if locked == count:
            return f"{first} locked in." if count else ""
        whose = "a site’s" + " or a region’s" * any(r["min_upgrades"] for r in self.regions)
        reason = f"there to meet {whose} minimum or to connect a site"
        return f"{first} {f'locked in ({locked:,}), or ' * bool(locked)}{reason}."

    def _course(self, key: Measure, shown: Callable[[float], str]) -> str:
        before, after = before_and_after(self.summary, key)
        if after is None:
            return "is too large to show"
        if before is None:
            return f"is {shown(after)}; without the upgrades it has no finite value"
        if before == after:
            return f"stays at {shown(after)}"
        return f"falls from {shown(before)} to {shown(after)}"


class _CountInWords(RunInWords):
    budget_kind = "count"

    def _least_budget(self) -> str:
        return counted(budget, "upgrade") if (budget := self.summary["budget"]) else "no upgrade"

    def _effect(self) -> str:
        if count := self.summary["upgrades"]:
            return self._effect_of(counted(count, "upgrade"), "s" * (count == 1))
        if not self.summary["budget"]:
            return "No budget, so no upgrades"
        return f"No upgrade{' that the locks allow' * self.has_locks} is worth making"

    def _left_over(self) -> list[str]:
        budget = self.summary["budget"] or 0
        if not (left := budget - self.summary["upgrades"]):
            return []
        unused = f"Of a budget of {budget:,}, {left:,} {'is' if left == 1 else 'are'} left over"
        return [f"{unused}, since no further upgrade that is allowed would help."]

    def standing(self) -> tuple[str, str]:
        choice = f"choice of up to {counted(self.summary['budget'] or 0, 'upgrade')}"
        meaning = f"No other {choice}, {self.within}, gives a lower {self.objective}."
        meaning += " No smaller budget reaches the target." * ("target" in self.summary)
        return f"The plan is optimal{self.among_plans}.", meaning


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
        facts = super().facts() | {"spend": self._spend, "spend_limit": self._limit}
        facts["has_reserves"] = any(region["reserved_spend"] for region in self.regions)
        return facts | {"unused_reserve": float(self._reserve)}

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
            f"so together they have a payback of {wording.number(self._spend / (before - after))}."
        )
        return [together, in_years]

    def _effect(self) -> str:
        if not (count := self.summary["upgrades"]):
            return f"Nothing is spent of a budget of {self.units.money(self._limit or 0)}"
        spending = f"Spending {self.units.money(self._spend)} on {counted(count, 'upgrade')}"
        return self._effect_of(spending, "s")

    def less_money(self) -> str:
        return " ".join(filter(None, (self._smaller_plan(), self._margin())))

    def _left_over(self) -> list[str]:
        if self._limit is None or not (left := money_left(self._limit, self._spend)):
            return []
        money, reserve = self.units.money, self._reserve
        reserved = [f"Of that, {money(reserve)} is reserved for regions."] if reserve else []
        return [f"Of a budget of {money(self._limit)}, {money(left)} is left over.", *reserved]

    def standing(self) -> tuple[str, str]:
        objective, units, quality = self.objective, self.units, Quality.of(self.summary)
        if "target" in self.summary:
            least = units.money(self.summary["spend_bound"])
            proved = f"No budget below {least} reaches the target, {self.within}."
            if quality.is_optimal:
                return f"The budget is optimal{self.among_plans}.", proved
            return f"The budget is not proved to be the least. It is {quality.gap}.", proved
        if payback := self.summary.get("payback"):
            objective = f"net cost ({objective} + spend / {wording.number(payback)})"
        ceiling = "" if self._limit is None else f" for up to {units.money(self._limit)}"
        choice = f"choice of upgrades{ceiling}, {self.within}, gives a"
        if quality.is_optimal:
            scope = f"{' for the worst site' * self.is_about_worst}{self.among_plans}"
            return f"The plan is optimal{scope}.", f"No other {choice} lower {objective}."
        bound = f"No {choice} {objective} below {units.objective(quality.bound)}."
        verdict = f"The plan is not proved to be the best. It is {quality.gap}."
        return verdict, "" if quality.bound is None else bound

    def _smaller_plan(self) -> str | None:
        """What about half of the money would buy, as far as floats can say."""
        objective, units = self.objective, self.units
        (spend, reached, _), after = self._half, self.summary["objective_after"]
        if reached is None or not 0 < spend < self._spend:
            return None
        other = f"For a budget of {units.money(spend)}, another plan reaches"
        if reached == after:
            return f"{other} the same {objective}."
        theirs, ours = units.objective(reached), units.objective(after)
        return f"{other} a {objective} of {theirs}, where this one reaches {ours}."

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
            use = " It goes to the next worst sites." * self.is_about_worst
            return f"{opening} does not lower the {objective}.{use}"

        def earned(share: float) -> str:
            return _followed(wording.between(least * share, most * share), units.of_objective)

        sentence = f"{opening} lowers the {objective} by {earned(1)}."
        if (before := self.summary["objective_before"]) is None or not less.spend:
            return sentence
        # Rates are for a round amount that is near the margin's own size.
        amount = 10.0 ** math.floor(math.log10(last))
        average = units.objective((before - after) * (amount / spend))
        rate = f"Each {units.money(amount)} of that money saves {earned(amount / last)}"
        return f"{sentence} {rate}, while the average over the whole plan is {average}."
