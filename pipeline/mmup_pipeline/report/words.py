"""What the page says in sentences. They read without its scripts, as in a mail preview."""

from collections import Counter

from mmup_core.output.totals import Measure, before_and_after
from mmup_core.wording import counted, fall
from mmup_pipeline.report import money_words
from mmup_pipeline.report.packing import short
from mmup_pipeline.report.subject import Subject
from mmup_pipeline.runs.summary import Summary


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
        left_over = money_words.left_over(subject, subject.spending)
        use = [*_required(subject, noun="upgrade"), *left_over]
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
