"""What is said of a run that nothing refutes: what was proved, and what was not."""

from collections.abc import Iterator, Mapping
from decimal import ROUND_FLOOR, Context
from typing import Any, cast

from mmup_core.certificate.claims import TOLERANCE
from mmup_core.certificate.priced.corners import SEARCH_BITS
from mmup_core.certificate.priced.search_claims import Findings
from mmup_core.wording import counted, gap, money
from mmup_pipeline.runs.reader import PublishedRun

_ROUNDING_DOWN = Context(prec=12, rounding=ROUND_FLOOR)


def proved_lines(run: PublishedRun, findings: Mapping[str, Any]) -> list[str]:
    """A title, and then a line for each kind of claim."""
    summary = run.claimed
    tolerance = f"Tolerance  rounding only: {float(TOLERANCE):.1g} of each cost or saving itself"
    if run.is_priced:
        lines = list(_of_money(summary, cast(Findings, findings)))
        tolerance += f"; {2.0**-SEARCH_BITS:.2g} in curves and frontier"
    else:
        lines = list(_of_count(summary))
    if run.has_locks and summary["skipped_agents"]:
        lines.append(
            "Locks      those of the sites that are left out are not kept; the others are, and "
            "only plans that keep them are compared"
        )
    elif run.has_locks:
        lines.append(
            "Locks      every lock is kept, and only plans that keep them all are compared"
        )
    if summary["rejected_rows"]:
        lines.append(
            f"Left out   {counted(int(summary['skipped_agents']), 'site')}, for "
            f"{counted(int(summary['rejected_rows']), 'row')} confirmed as bad"
        )
    return [*lines, tolerance]


def _of_count(summary: Mapping[str, Any]) -> Iterator[str]:
    budget = summary["budget"]
    upgrades, least = int(summary["upgrades"]), int(summary["required_upgrades"])
    yield f"Proved optimal: {_size(summary)}"
    yield "Feasible   every upgrade is in the input, and every bound and the budget are kept"
    yield "True       every cost, saving and basis, and the summary, follow from the input"
    yield f"Optimal    no plan within the budget of {budget:,} is better  {_terms(summary)}"
    if least < upgrades:
        budgets = f"from {least:,} to {upgrades:,}"
        yield f"Prefixes   the first b rows are optimal for budget b, {budgets}"


def _of_money(summary: Mapping[str, Any], findings: Findings) -> Iterator[str]:
    limit, bound = money(summary["spend_limit"]), findings["bound"]
    # A run that does not claim to be optimal is never called so: its gap is stated, even if 0.
    is_optimal = findings["is_optimal"] and summary["optimal"]
    if is_optimal:
        proved = "optimal"
    elif summary["objective_after"] is None or bound is None:
        proved = "feasible"
    else:
        proved = gap(summary["objective_before"], summary["objective_after"], bound)
    yield f"Proved {proved}: {_size(summary)}"
    yield (
        "Feasible   every upgrade is in the input, every bound is kept, and it spends "
        f"{money(summary['spend'])} of {limit}"
    )
    yield "True       every cost, price, saving, basis and curve follows from the input"
    yield "No waste   without any one optional upgrade, its site would be worse off"
    if is_optimal:
        yield f"Optimal    no plan within {limit} has a lower objective  {_terms(summary)}"
    elif bound is not None:
        lowest = f"{float(_ROUNDING_DOWN.create_decimal(bound)):,.12g}"
        yield f"Bound      no plan within {limit} is below {lowest}  {_terms(summary)}"
    for claim in _open_claims(summary, findings):
        yield f"Not proved {claim}: that rests on the planner's search"


def _open_claims(summary: Mapping[str, Any], findings: Findings) -> Iterator[str]:
    if not findings["is_bound_proved"]:
        if summary["optimal"]:
            yield "that no plan is better"
        else:
            yield f"the run's own bound of {summary['objective_bound']:,.12g}"
    counts = {"objective": findings["open_objectives"], "bound": findings["open_bounds"]}
    if figures := " and ".join(counted(count, name) for name, count in counts.items() if count):
        yield f"{figures} in the frontier's {counted(findings['frontier_rows'], 'row')}"


def _size(summary: Mapping[str, Any]) -> str:
    upgrades, sites, links = (int(summary[name]) for name in ("upgrades", "agents", "edges"))
    return (
        f"{counted(upgrades, 'upgrade')} for {counted(sites, 'site')} with {counted(links, 'link')}"
    )


def _terms(summary: Mapping[str, Any]) -> str:
    return f"[{summary['settings']['objective']}, {summary['settings']['penalty']}]"
