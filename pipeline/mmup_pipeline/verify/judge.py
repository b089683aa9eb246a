"""Running the proof of a run, and saying what it has proved and what it has not."""

from collections.abc import Callable, Iterator, Mapping
from decimal import ROUND_FLOOR, Context
from functools import partial
from typing import Any

from mmup_core.errors import InputError
from mmup_core.proof.money_claims import Bound
from mmup_core.proof.tolerances import HULL_TOLERANCE, OPTIMAL_TOLERANCE, TOLERANCE
from mmup_core.proof.verdict import Verdict
from mmup_core.wording import counted, gap, money, printable
from mmup_pipeline.runs.proving import Judgement
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime.beam_options import new_pipeline
from mmup_pipeline.verify import job
from mmup_pipeline.verify.stated_problem import StatedProblem

_ROUNDING_DOWN = Context(prec=12, rounding=ROUND_FLOOR)


def judge(problem: StatedProblem, prove: Callable[[], Verdict]) -> Verdict:
    """The verdict that `prove` gives, if it is about the run's own inputs and a whole run.

    Raises:
        InputError: A file cannot be read, the inputs are not those of the run, or the run is
            damaged in a way that the proof does not refute.
    """
    touched, verdict = problem.touched_files(), prove()
    if (since := problem.touched_files()) != touched:
        paths = sorted({path for path, _ in since.items() ^ touched.items()})
        raise problem.changed([f"{path} was modified during this check" for path in paths])
    refutations = list(map(printable, verdict.refutations))
    if damage := problem.run.damage:
        if not refutations:
            raise InputError(damage)
        refutations.append(printable(damage))
    if touched:  # An edit that keeps the size cannot be told from a copy.
        changes = [f"{path} has been modified, though its size is the same" for path in touched]
        holds = "is still optimal" if verdict.status == "optimal" else "still holds"
        standing = f"does not hold: {refutations[0]}" if refutations else holds
        raise problem.changed(changes, f"As they are now, the run {standing}")
    return verdict._replace(refutations=refutations)


def judge_staged(
    folder: str, *, output: str, beam_options: Mapping[str, Any], workers: int | None
) -> Judgement:
    """Check a run that is yet to be published in `output`."""
    pipeline = new_pipeline(beam_options, workers)
    problem = StatedProblem(PublishedRun.open(folder, even_if_damaged=True))
    verdict = judge(problem, partial(job.prove, pipeline, problem, output))
    return Judgement(verdict.refutations, how_good(problem.run.claimed, verdict))


def verdict_lines(run: PublishedRun, verdict: Verdict) -> Iterator[str]:
    """A title, and then a line for each refutation, or for each kind of claim that is proved."""
    summary = run.claimed
    if verdict.refutations:
        yield from ["Refuted:", *verdict.refutations]
        return
    upgrades, sites, links = (int(summary[name]) for name in ("upgrades", "agents", "edges"))
    yield (
        f"Proved {how_good(summary, verdict)}: {counted(upgrades, 'upgrade')} for "
        f"{counted(sites, 'site')} with {counted(links, 'link')}"
    )
    terms = f"[{summary['settings']['objective']}, {summary['settings']['penalty']}]"
    tolerance = f"Tolerance  rounding may change a cost or a saving by {TOLERANCE:.1g} of itself"
    if verdict.bound:
        yield from _of_money(summary, verdict.status == "optimal", verdict.bound, terms)
        tolerance += f" ({HULL_TOLERANCE:.2g} in curves and frontier)"
        tolerance += f"; a better plan must gain {OPTIMAL_TOLERANCE:.0e} of the objective"
    else:
        yield "Feasible   every upgrade is in the input, and the budget and every limit are kept"
        yield "True       every cost, saving and tree, and the summary, follow from the input"
        if summary["settings"].get("target") is not None:
            target = _figure(summary["target"])
            yield f"Target     the plan reaches {target}, and no smaller budget does"
        yield f"Optimal    no plan within the budget of {summary['budget']:,} is better  {terms}"
        if (least := int(summary["required_upgrades"])) < upgrades:
            budgets = f"from {least:,} to {upgrades:,}"
            yield f"Prefixes   for each budget b {budgets}, the first b rows are an optimal plan"
    yield from _of_options(summary["settings"])
    if run.has_locks and summary["skipped_agents"]:
        yield (
            "Locks      those of the sites that are left out are not kept; the others are, and "
            "only plans that keep them are compared"
        )
    elif run.has_locks:
        yield "Locks      every lock is kept, and only plans that keep them all are compared"
    if summary["rejected_rows"]:
        yield (
            f"Left out   {counted(int(summary['skipped_agents']), 'site')}, for "
            f"{counted(int(summary['rejected_rows']), 'row')} confirmed as bad"
        )
    yield tolerance


def how_good(summary: Mapping[str, Any], verdict: Verdict) -> str:
    """How good a run is proved to be, such as `optimal` or within a gap."""
    if verdict.status != "bounded" or not (bound := verdict.bound):
        return verdict.status
    before, after = summary["objective_before"], summary["objective_after"]
    if summary["settings"].get("target") is not None:
        return gap(None, summary["spend_limit"], bound.least_spend, "budget")
    if payback := summary["settings"].get("payback"):
        return gap(before, after + summary["spend"] / payback, bound.lowest, _measure(summary))
    return gap(before, after, bound.lowest)


def _of_options(settings: Mapping[str, Any]) -> Iterator[str]:
    if settings.get("in_service"):
        yield "In service today's cost is true, and every fixed link is kept"
        yield "Switching  the steps lead from today's links to the plan's, and none is needless"
    if settings.get("asset"):
        yield "Assets     each asset counts once, and at most one of its rows is upgraded"
    if settings.get("has_sources"):
        unless = ", except locked builds that close a loop" * bool(settings.get("has_locks"))
        yield f"Sources    they count as joined, and new builds go outward from them{unless}"
    if settings.get("has_regions"):
        yield "Regions    every limit is kept, and only plans that keep them all are compared"


def _measure(summary: Mapping[str, Any]) -> str:
    """What the run minimises within its limit."""
    payback = summary["settings"].get("payback")
    return f"objective + spend / {_figure(payback)}" if payback else "objective"


def _figure(value: float) -> str:
    return f"{value:,.12g}"


def _of_money(
    summary: Mapping[str, Any], is_optimal: bool, bound: Bound, terms: str
) -> Iterator[str]:
    settings, limit, measure = summary["settings"], summary["spend_limit"], _measure(summary)
    of_limit, within = (
        "" if limit is None else f" {word} {money(limit)}" for word in ("of", "within")
    )
    yield (
        "Feasible   every upgrade is in the input, every limit is kept, and it spends "
        f"{money(summary['spend'])}{of_limit}"
    )
    yield "True       every cost, price, saving, tree and curve follows from the input"
    yield "No waste   dropping any optional upgrade would leave its site worse off"
    label, claim = "Optimal   " if is_optimal else "Bound     ", "that no plan is better"
    if settings.get("target") is not None:
        key, claim = "spend_bound", "that nothing cheaper reaches the target"
        yield f"Target     the plan reaches {_figure(summary['target'])}"
        if bound.least_spend is not None:
            least = money(limit if is_optimal else bound.least_spend)
            yield f"{label} no budget below {least} reaches the target  {terms}"
    else:
        key = "net_bound" if settings.get("payback") else "objective_bound"
        if is_optimal:
            yield f"{label} no plan{within} has a lower {measure}  {terms}"
        elif bound.lowest is not None:
            lowest = _figure(float(_ROUNDING_DOWN.create_decimal(bound.lowest)))
            in_measure = f" in {measure}" if settings.get("payback") else ""
            yield f"{label} no plan{within} is below {lowest}{in_measure}  {terms}"
    if not bound.is_claim_proved and summary[key] is not None:
        claim = claim if summary["optimal"] else f"the run's own bound of {_figure(summary[key])}"
        yield f"Not proved {claim}: the search ran out of --effort, or of memory"
    counts = {"objective": bound.open_objectives, "bound": bound.open_bounds}
    if figures := " and ".join(counted(count, name) for name, count in counts.items() if count):
        rows = counted(bound.frontier_rows, "row")
        yield f"Not proved {figures} in the frontier's {rows}: that rests on the planner's search"
