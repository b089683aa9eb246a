"""What the page says in sentences. They read without its scripts, as in a mail preview."""

from collections import Counter

from mmup_core.output.totals import Measure, before_and_after
from mmup_core.wording import counted, fall, money, number
from mmup_pipeline.report import money_words
from mmup_pipeline.report.packing import short
from mmup_pipeline.report.site_tables import LARGEST_TREE
from mmup_pipeline.report.spending import Spending
from mmup_pipeline.runs.summary import Summary


def objective_name(summary: Summary, counts: Counter[str]) -> str:
    """What the plan minimises, such as `total weighted cost`."""
    extent = "total" if summary["settings"]["objective"] == "sum" else "worst"
    weighted = " weighted" if counts["weighted"] else ""
    return f"{extent}{weighted} {'penalty' if counts['penalised'] else 'cost'}"


def headline(summary: Summary, spending: Spending | None) -> str:
    """The answer in one line."""
    count = summary["upgrades"]
    if not count and spending:
        return f"Nothing is spent of a budget of {money(spending.limit)}"
    if not count:
        return "No upgrade is worth making" if summary["budget"] else "No budget, so no upgrades"
    upgrades, s = counted(count, "upgrade"), "s" if count == 1 else ""
    if spending:
        upgrades, s = f"Spending {money(spending.plan.spend)} on {upgrades}", "s"
    figures: dict[Measure, str] = {"total_cost": "the total cost"}
    if summary["settings"]["objective"] == "max":
        figures = {"worst_cost": "the worst site’s cost", **figures}
    for figure, name in figures.items():
        before, after = before_and_after(summary, figure)
        if before is None and after is not None:
            return f"{upgrades} bring{s} {name} to {number(after)}"
        if before is not None and after is not None and after < before:
            return f"{upgrades} cut{s} {name} by {fall(before, after)}"
    return f"{upgrades} for {counted(summary['agents'], 'site')}"


def opening_sentences(summary: Summary, spending: Spending | None, objective: str) -> list[str]:
    """The sentences under the headline."""
    if not summary["agents"]:
        return ["There is no site to plan."]
    inventory = f"{counted(summary['agents'], 'site')} with {counted(summary['edges'], 'link')}"
    worst_agent = short(summary["worst_agent_after"] or "")
    worst = f"{worst_agent}, at {number(summary['worst_cost_after'])}"
    costs = [
        f"Across {inventory}, the total cost {_movement(summary)}.",
        f"The costliest site{' afterwards' if summary['upgrades'] else ''} is {worst}.",
    ]
    if spending:
        use = [*_required(summary, noun="upgrade"), *money_words.left_over(spending)]
        proved = "that it keeps the budget and the bounds, and that its figures are true"
    else:
        use, proved = _use_of_count(summary, objective), "it optimal"
    if summary.get("verified"):
        use.append(f"Before the plan was published, an independent check proved {proved}.")
    return [*costs, *use]


def _use_of_count(summary: Summary, objective: str) -> list[str]:
    """What becomes of a budget that counts upgrades."""
    budget, sentences = summary["budget"] or 0, []
    if summary["upgrades"]:
        sentences.append(
            f"The plan is optimal: no other choice of up to {counted(budget, 'upgrade')}, "
            f"within the sites’ bounds, gives a lower {objective}."
        )
    sentences += _required(summary)
    if left := budget - summary["upgrades"]:
        sentences.append(
            f"Of a budget of {budget:,}, {left:,} {'is' if left == 1 else 'are'} left over: "
            "no further upgrade that is allowed helps."
        )
    return sentences


def _required(summary: Summary, noun: str = "") -> list[str]:
    """How many upgrades are required. Give a `noun` unless the sentence before has one."""
    count = summary["required_upgrades"]
    one, many = (f" {noun}", f" {noun}s") if noun else ("", "")
    first = f"The first{one} is" if count == 1 else f"The first {count:,}{many} are"
    return [f"{first} required, by a site’s minimum or as a new build."] if count else []


def _movement(summary: Summary) -> str:
    before, after = summary["total_cost_before"], summary["total_cost_after"]
    if after is None:
        return "is too large to show"
    if before is None:
        return f"is {number(after)}; without the upgrades it has no finite value"
    if before == after:
        return f"stays at {number(after)}"
    return f"falls from {number(before)} to {number(after)}"


def omissions(summary: Summary, upgrades: int, sites: int, drawn: int, large: int) -> list[str]:
    """What a page leaves out that lists so many upgrades and sites, and draws so many sites.

    `large` sites are too large to draw.
    """
    lines = []
    if upgrades < summary["upgrades"]:
        lines.append(
            f"It lists the first {upgrades:,} of {summary['upgrades']:,} upgrades. "
            "Beyond those, the slider moves in larger steps."
        )
    if sites < summary["agents"]:
        lines.append(
            f"It lists {sites:,} of {summary['agents']:,} sites: the costliest, the first to be "
            "upgraded, and those at a bound. Totals and counts cover every site."
        )
    if drawn < sites:
        lines.append(
            f"It has the tree and the whole curve of {drawn:,} of {summary['agents']:,} sites: "
            "the costliest, the first to be upgraded, and those at a bound. "
            "For the others it has the curve as far as the listed upgrades go."
        )
    if large:
        lines.append(
            f"It draws no tree of more than {LARGEST_TREE:,} links, "
            f"which leaves out that of {counted(large, 'site')}."
        )
    return lines
