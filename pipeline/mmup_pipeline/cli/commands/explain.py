"""`mmup explain`, and what it says of a link."""

import math
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

from mmup_core.curves.operated import FIXED, SWITCHED_OFF, SWITCHED_ON, UNUSABLE
from mmup_core.curves.table import NAMES
from mmup_core.errors import InputError, lines_of
from mmup_core.output.answer import region_against_limits, unused_reserve
from mmup_core.output.totals import Quality
from mmup_core.wording import counted, element, money, money_left, number, upgrade
from mmup_pipeline.cli.messages import TOO_LARGE, comparability, link_names, listed
from mmup_pipeline.explain import Explanation, OtherPlan
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import Summary
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import new_pipeline, runs_locally
from mmup_pipeline.runtime.workers import usable_cores


def run(options: Namespace) -> int:
    """Print why a link is in a run's plan, or is not."""
    if not runs_locally(options.beam):
        raise InputError("explain runs on this machine, so leave out --runner")
    pipeline = new_pipeline(options.beam, options.workers)  # It gives file systems their options.
    published, name = PublishedRun.open(options.folder), (options.edge_id, options.link)
    threads = options.workers or usable_cores()
    found = Explanation(pipeline, published, options.agent, name, threads)
    if options.json:
        console.say_json(_as_json(found))
    else:
        console.say(*_as_text(found))
    return 0


_SAME_OBJECTIVE = 2.0**-40
"""Two objectives that differ by no more than this share differ only by rounding."""
_IN_PLACE = "It could be upgraded only in place of other upgrades in that region."
_COSTS = ("default_cost", "upgraded_cost")


def _as_json(found: Explanation) -> dict[str, Any]:
    """The whole answer, for a program. What is not finite is null."""
    other = found.other if isinstance(found.other, OtherPlan) else None
    answer = {
        **found.link,
        "in_plan": found.row is not None,
        "rank": found.row and found.row["rank"],
        "in_basis": found.is_in_basis,
        "saving": found.saving,
        "threshold": found.threshold.cost,
        "last_saving": found.last and found.last["saving"],
        "objective": found.summary["objective_after"],
        "optimal": Quality.of(found.summary).is_optimal,
        "objective_otherwise": other and other.summary["objective_after"],
        "optimal_otherwise": other and Quality.of(other.summary).is_optimal,
        **comparability(other.changes if other else None),
        "islands": other and other.changes.islands[0],
        "islands_otherwise": other and other.changes.islands[1],
        "added": link_names(other.changes.added) if other else [],
        "dropped": link_names(other.changes.dropped) if other else [],
    }
    settings = found.summary["settings"]
    if "in_service" in settings:
        answer["switching"] = found.switching
    if "asset" in settings:
        answer["alternative"] = found.alternative and {n: found.alternative[n] for n in NAMES}
    if "has_regions" in settings:
        answer["region"] = found.regions.get(found.site["region"])
    if "payback" in found.summary:
        answer["payback"] = found.payback
    name, value = _aim(found.summary)
    key = name.replace(" ", "_")
    answer |= {key: value, f"{key}_otherwise": other and _aim(other.summary)[1]}
    return {name: None if value == math.inf else value for name, value in answer.items()}


def _aim(summary: Summary) -> tuple[str, float | None]:
    """What a run was asked to make least, and its value."""
    if "target" in summary:
        return "least budget", summary.get("spend_limit", summary["budget"])
    quality = Quality.of(summary)
    return quality.measure, quality.after


def _as_text(found: Explanation) -> Iterator[str]:
    """A title, and then a paragraph for each finding."""
    link, row = found.link, found.row
    where = f"in the plan, at rank {row['rank']:,}" if row else "not in the plan"
    yield f"{link['agent']}: {element(link)} is {where}."
    tree = "tree" if found.site["matroid"] == "graphic" else "basis"
    findings = {
        "Link": _costs(found),
        "Saving": _saving(found),
        "Payback": _payback(found),
        tree.capitalize(): _tree(found, f"the site's {tree}"),
        "Switching": _switching(found),
        "Site": _terms(found),
        "Region": _region(found),
        "Last taken": _last(found),
        "Locked out" if row else "Locked in": _otherwise(found),
    }
    for title, lines in findings.items():
        for place, line in enumerate(lines):
            indent = " " * (len(line) - len(line.lstrip()) + 14)
            first = indent if place else f"  {title:<12}"
            yield from textwrap.wrap(
                line.lstrip(),
                100,
                initial_indent=first,
                subsequent_indent=indent,
                break_long_words=False,
                break_on_hyphens=False,
            )


def _costs(found: Explanation) -> Iterator[str]:
    link, row = found.link, found.row
    default, upgraded = link["default_cost"], link["upgraded_cost"]
    now = "It is a new build" if default == math.inf else f"It costs {number(default)}"
    if found.role == UNUSABLE:
        yield "It is out of service and not switchable, so the plan can neither use nor upgrade it."
    elif upgraded is None:
        yield f"{now}, and has no upgraded cost."
    else:
        price = f", for a price of {money(link['price'])}" if "price" in link else ""
        yield f"{now}, and {number(upgraded)} once upgraded{price}."
    if link["lock"]:
        yield f"It has the lock `{link['lock']}`."
    elif row and row["required"]:
        reason = "the site's minimum"
        if found.regions.get(found.site.get("region", ""), {}).get("min_upgrades"):
            reason += " or the region's"
        yield f"It is required, either to connect its site or to meet {reason}."
    if other := found.alternative:
        price = f" for {money(other['price'])}" if "price" in other else ""
        fact = f"the plan has {element(other)}, which costs {number(other['upgraded_cost'])}{price}"
        fact = f"{element(other)} is done" if found.is_done else fact
        yield f"Its asset can have only one upgrade, and {fact}."


def _saving(found: Explanation) -> Iterator[str]:
    if found.saving is None or found.is_done:
        return
    if found.is_only_connection:
        nothing = "No other asset" if "asset" in found.summary["settings"] else "Nothing else"
        yield f"{nothing} can connect the two parts of the site that it joins."
        return
    verb, others = ("saves", "other upgrades") if found.row else ("would save", "upgrades")
    others += " of other assets" * bool(found.alternative)
    if found.saving == math.inf:
        yield f"With only the plan's {others}, part of its site would not be connected."
    else:
        amount = number(found.saving) if found.saving else "nothing"
        yield f"Its upgrade {verb} {amount}, once the plan's {others} are made."
    if found.alternative and found.saving < math.inf:
        saving = found.threshold.saving(*(found.alternative[name] for name in _COSTS))
        yield f"The plan's choice for its asset saves {number(saving) if saving else 'nothing'}."


def _payback(found: Explanation) -> Iterator[str]:
    if (limit := found.summary.get("payback")) is None or (payback := found.payback) is None:
        return
    verb, is_late = "pays" if found.row else "would pay", payback > limit * (1 + _SAME_OBJECTIVE)
    text = f"It {'never pays' if found.row else 'would never pay'} back"
    if payback < math.inf:
        side = "beyond" if is_late else "within"
        text = f"It {verb} back in {number(payback)}, which is {side} the limit of {number(limit)}"
    yield text + (", so the payback keeps it out." if is_late and found.is_passed_over else ".")


def _tree(found: Explanation, tree: str) -> Iterator[str]:
    cost, rival = found.threshold.cost, found.rival and element(found.rival)
    state = f"It is {'in' if found.is_in_basis else 'not in'} {tree}"
    if found.role == UNUSABLE:
        return
    if found.role == FIXED:
        yield "It stays in service, so its cost always counts, whatever loops it makes."
    elif found.is_in_basis and (rival is None or cost == math.inf):
        yield f"{state}, and no existing link could replace it."
    elif found.is_in_basis:
        yield f"{state}. If it cost more than {number(cost)}, {rival} would replace it."
    elif cost == math.inf:
        yield f"{state}, but if it were built it would be used, whatever its cost."
    elif rival is None:
        joins = {"in_service": "links that stay in service", "has_sources": "the site's sources"}
        ways = [way for option, way in joins.items() if option in found.summary["settings"]]
        why = f"its ends are joined already, through {' or '.join(ways)}"
        is_loop = not ways or found.link["source"] == found.link["target"]
        yield f"{state}, and never can be: {'it is a loop' if is_loop else why}."
    elif not cost:
        yield f"{state}, and can never be cheaper than {rival}, which costs nothing."
    else:
        yield f"{state}. If it cost less than {number(cost)}, it would replace {rival}."


def _switching(found: Explanation) -> Iterator[str]:
    if found.role in (SWITCHED_ON, SWITCHED_OFF):
        state = "in" if found.role == SWITCHED_ON else "out of"
        action = f"{found.switching}s it" if found.switching else "does not switch it"
        yield f"It is {state} service today, and the plan {action}."


def _region(found: Explanation) -> Iterator[str]:
    """How its region stands, and which limits of regions are in the way of its upgrade."""
    own = found.regions.get(found.site.get("region", ""))
    if own:
        yield f"Its region, {own['region']}, has {region_against_limits(own)}."
    if not (found.regions and found.is_passed_over and found.saving):
        return
    others = [row for row in found.regions.values() if row is not own]
    if found.summary["budget"] is None:
        # In place of the plan's choice for its asset, it takes only the difference in price.
        price = money_left(found.link["price"], (found.alternative or {}).get("price", 0))
        if own and own["max_spend"] is not None:
            if found.link["price"] > own["max_spend"]:
                yield "The region's limit keeps it out, since its price alone is above that limit."
            elif price > money_left(own["max_spend"], own["spend"]):
                yield f"The region's limit leaves too little for it. {_IN_PLACE}"
        if (limit := found.summary["spend_limit"]) is not None:
            left, reserved = money_left(limit, found.summary["spend"]), unused_reserve(others)
            if left - reserved < price <= left:
                yield (
                    f"The {money(left)} that is left over would pay for it, "
                    f"but {money(reserved)} of that is reserved for other regions."
                )
    elif not found.alternative:
        if own and own["upgrades"] == own["max_upgrades"]:
            yield f"The region's limit leaves no room for it. {_IN_PLACE}"
        elif held := sum(0 < row["upgrades"] == row["min_upgrades"] for row in others):
            yield f"It can take no upgrade from the {counted(held, 'other region')} at a minimum."


def _terms(found: Explanation) -> Iterator[str]:
    """What makes a saving count for more or less than itself, or stops the site from having it."""
    site, summary = found.site, found.summary
    has = counted(site["upgrades"], "upgrade")
    limit = ", the most that it may have" * (site["upgrades"] == site["max_upgrades"])
    yield f"Its site costs {number(site['cost_after'])} after {has}{limit}."
    if site.get("max_spend") is not None:
        yield f"The site spends {money(site['spend'])} of its limit of {money(site['max_spend'])}."
    if (site["weight"], site["penalty"]) != (1, "linear"):
        yield f"The site has the weight {number(site['weight'])} and the penalty {site['penalty']}."
    if summary["settings"]["objective"] == "max":
        yield "The objective is max, so the worst sites come first, whatever an upgrade saves."


def _last(found: Explanation) -> Iterator[str]:
    if (last := found.last) is None:
        yield "The plan has no upgrade beyond those that are required."
        return
    gain = last["objective_gain"]
    differs = gain is not None and number(gain) != number(last["saving"])
    effect = f", which lowers the objective by {number(gain)}" if differs else ""
    yield f"The plan's last upgrade, for comparison: {upgrade(last)}{effect}."


def _otherwise(found: Explanation) -> Iterator[str]:
    if isinstance(other := found.other, str):
        yield f"There is no such plan: {' '.join(map(str.strip, lines_of(other)))}."
        return
    (aim, now), (_, then) = _aim(found.summary), _aim(other.summary)
    if "payback" in found.summary:
        aim += f", objective + spend / {number(found.summary['payback'])},"
    shown: Callable[[float], str] = money if "target" in found.summary else number
    if now is None or then is None or other.changes.differences:
        yield f"The {aim} would be {number(then, TOO_LARGE)}; it is {number(now, TOO_LARGE)}."
    elif abs(then - now) <= abs(now) * _SAME_OBJECTIVE:
        yield f"The {aim} would be the same, {shown(now)}."
    else:
        change = f"{shown(abs(then - now))} {'higher' if then > now else 'lower'}"
        yield f"The {aim} would be {change}: {shown(then)} in place of {shown(now)}."
    if found.is_only_connection and other.changes.differences:
        yield "But without this build the site is in more pieces, so the two are not comparable."
    elif other.changes.differences:
        yield f"But the two are not comparable: {'; '.join(other.changes.differences)}."
    for which, summary in ("The run's", found.summary), ("The other", other.summary):
        if not (quality := Quality.of(summary)).is_optimal:
            yield f"{which} plan is only known to be {quality.gap}."
    for verb, rows in ("add", other.changes.added), ("drop", other.changes.dropped):
        if len(rows):
            yield f"The plan would {verb}:"
            yield from listed(rows)
    if steps := len(other.changes.switching_added) + len(other.changes.switching_dropped):
        yield f"{counted(steps, 'switching step')} would be added or dropped."
