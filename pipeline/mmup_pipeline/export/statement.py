"""What an export says of its plan, alike in the terminal, the workbook and a file's metadata."""

from mmup_core.output.totals import before_and_after
from mmup_core.wording import counted, gap
from mmup_pipeline.export.orders import WorkOrders
from mmup_pipeline.runs.summary import Summary


def has_gap(summary: Summary) -> bool:
    """Whether a better plan may exist. Only a budget in money can leave that open."""
    return not summary.get("optimal", True)


def quality(summary: Summary) -> str:
    """How good the plan is. One that is not known to be the best has its gap stated."""
    settings = summary["settings"]
    is_about_worst = summary["budget"] is None and settings["objective"] == "max"
    scope = " for the worst site" if is_about_worst else ""
    scope += ", among the plans that respect the locks" if settings.get("has_locks") else ""
    if has_gap(summary):
        distance = gap(*before_and_after(summary, "objective"), summary["objective_bound"])
        return f"A better plan may exist{scope}. The gap: this one is {distance}."
    return f"Optimal{scope}: no plan within the budget and the sites' limits has a lower objective."


def checking(summary: Summary) -> str:
    """What `--verify` has shown. With money, that is the figures and a bound, and no more."""
    if not summary.get("verified"):
        return "The run was made without --verify, which checks a plan independently."
    if summary["budget"] is not None:
        return "Proved by --verify, without the solver."
    return (
        "Its figures, and a bound on the best plan, were proved by --verify. "
        "Any claim beyond that bound rests on the planner's search."
    )


def description(orders: WorkOrders) -> str:
    """One paragraph, for the metadata of a file."""
    summary = orders.run.summary
    title = f"{counted(len(orders.table), 'upgrade')} from mmup run {summary['run_id']}."
    notes = [f"Note: {warning}." for warning in orders.warnings]
    return " ".join([title, quality(summary), checking(summary), *notes])
