"""What differs between two runs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import encode_text, floats
from mmup_core.errors import InputError
from mmup_core.output.totals import WorstSite
from mmup_core.penalties.kinds import parse_penalties
from mmup_core.penalties.weighted import WeightedPenalties
from mmup_core.wording import counted, quoted
from mmup_pipeline.files import storage
from mmup_pipeline.runs.input_rows import PlanMatcher
from mmup_pipeline.runs.publishing import RUNS
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.staging import whole_runs

_NAME = ["agent", "edge_id", "source", "target"]
_SUM_TOLERANCE = 2.0**-48
"""Two sums of the same costs differ by no more than this share."""


class Comparison(NamedTuple):
    """From one run to another.

    Attributes:
        added: The rows of the second's `plan` whose links the first does not upgrade, by rank.
        dropped: The same, the other way round.
        moved: For each site whose upgrades or final cost differ, the largest change of cost first:
            `agent`, and `upgrades` and `cost` with `_first` and `_second`, null where it is absent.
        islands: How many islands each run's networks have in all. None if it has no network.
        differences: Why their totals are not comparable: the runs connect different things.
        switching_added: The rows of the second's `switching` that the first does not have.
        switching_dropped: The same, the other way round.
        regions: For each region of either run, by name, its rows of `regions` in the two, or None.
    """

    added: pa.Table
    dropped: pa.Table
    moved: pa.Table
    islands: tuple[int | None, ...]
    differences: list[str]
    switching_added: pa.Table
    switching_dropped: pa.Table
    regions: dict[str, list[dict[str, Any] | None]]


def last_two_runs(folder: str) -> tuple[PublishedRun, PublishedRun]:
    """The newest run of an output folder, after the one before it.

    Raises:
        InputError: It is no output folder, or has only one run.
    """
    last, output = PublishedRun.open(folder), storage.absolute(folder)
    parent, _, name = last.path.rpartition("/")
    if storage.real_path(output) == last.path or parent != storage.join(output, RUNS):
        raise InputError(f"{output} is one run; name another, or the output folder of both")
    if not (earlier := [run for run in whole_runs(output) if run < name]):
        raise InputError(f"{output} has only one run; name another to compare it with")
    return PublishedRun.open(storage.join(parent, earlier[-1])), last


def compare_runs(first: PublishedRun, second: PublishedRun) -> Comparison:
    """The upgrades that came and went, and the sites that moved."""
    old, new = first.read("plan"), second.read("plan")
    added, dropped = _not_in(new, old), _not_in(old, new)
    sides = [_sites(first, "first"), _sites(second, "second")]
    sites = sides[0].join(sides[1], "agent", join_type="full outer").sort_by("agent")
    before, after = floats(sites["cost_first"]), floats(sites["cost_second"])
    change = np.abs(after - before)
    turned_over = pa.concat_tables([added.select(["agent"]), dropped.select(["agent"])])["agent"]
    is_same = (change <= _SUM_TOLERANCE * before) & ~np.asarray(
        pc.is_in(sites["agent"], turned_over)
    )
    moved = np.flatnonzero(~is_same)
    shown = ["agent", "upgrades_first", "cost_first", "upgrades_second", "cost_second"]
    moved_sites = sites.select(shown).take(moved[np.argsort(-change[moved], kind="stable")])
    islands = tuple(pc.sum(sites[f"islands_{which}"]).as_py() for which in ("first", "second"))
    differences = [*_differences(sites), *_differences_of_model(first, second)]
    old, new = first.switching(), second.switching()
    steps = _not_in(new, old), _not_in(old, new)
    regions = _regions(first, second)
    return Comparison(added, dropped, moved_sites, islands, differences, *steps, regions)


def worst_sites(*runs: PublishedRun) -> Iterator[WorstSite]:
    """Each run's worst site after its plan: by `F` if any of them minimises that, else by cost."""
    is_max = any(run.summary["settings"]["objective"] == "max" for run in runs)
    for run in runs:
        if not is_max:
            yield WorstSite(run.summary["worst_agent_after"], run.summary["worst_cost_after"] or 0)
            continue
        sites = run.read("agents", ["agent", "cost_after", "weight", "penalty"])
        kinds = parse_penalties(encode_text(sites["penalty"]))
        penalties = WeightedPenalties(floats(sites["weight"]), *kinds)
        yield WorstSite.of(sites["agent"], floats(sites["cost_after"]), penalties)


def _regions(*runs: PublishedRun) -> dict[str, list[dict[str, Any] | None]]:
    by_name = [run.regions() for run in runs]
    return {name: [rows.get(name) for rows in by_name] for name in sorted(set().union(*by_name))}


def _differences_of_model(*runs: PublishedRun) -> Iterator[str]:
    """The options that change which links count in a site's cost, if only one run has them."""
    first, second = (run.summary["settings"] for run in runs)
    options = {"in_service": "--in-service", "has_sources": "--sources"}
    if "in_service" in first and "in_service" in second:  # A tree has one row of an asset anyway.
        options["asset"] = "--asset"
    for name, option in options.items():
        if (name in first) != (name in second):
            yield f"only the {'first' if name in first else 'second'} run has {option}"


def _sites(run: PublishedRun, which: str) -> pa.Table:
    """Each site's figures. Its `size` counts its nodes or, if it is no network, its basis."""
    sites = run.read("agents", ["agent", "upgrades", "cost_after", "components", "nodes"])
    size = sites["nodes"]
    if size.null_count:
        others = sites["agent"].filter(size.is_null()).to_pylist()
        names, counts = pc.value_counts(run.read("basis", ["agent"], others)["agent"]).flatten()
        size = pc.coalesce(size, counts.take(pc.index_in(sites["agent"], names)), 0)
    names = [f"{name}_{which}" for name in ("upgrades", "cost", "islands", "size")]
    return pa.table([*sites.columns[:-1], size], ["agent", *names])


def _differences(sites: pa.Table) -> Iterator[str]:
    def differ(name: str) -> pa.ChunkedArray:
        return pc.not_equal(sites[f"{name}_first"], sites[f"{name}_second"])

    for what, is_so in {
        "only in the first run": sites["upgrades_second"].is_null(),
        "only in the second run": sites["upgrades_first"].is_null(),
        "with a different number of islands": differ("islands"),
        "with a different number of nodes to connect, or of elements in the basis": differ("size"),
    }.items():
        if len(names := sites["agent"].filter(is_so)):
            example = f"{'such as ' * (len(names) > 1)}{quoted(names[0].as_py())}"
            yield f"{counted(len(names), 'site')} {what} ({example})"


def _not_in(plan: pa.Table, other: pa.Table) -> pa.Table:
    """A link is its id and its ends, in either order. Parallel links with no id are counted."""
    return plan.filter(PlanMatcher(_names(other)).plan_rows(_names(plan)) < 0)


def _names(plan: pa.Table) -> pa.Table:
    agent, edge_id, *ends = plan.select(_NAME).columns
    names = [agent, edge_id, pc.min_element_wise(*ends), pc.max_element_wise(*ends)]
    action = {"action": plan["action"]} if "action" in plan.schema.names else {}
    return pa.table(dict(zip(_NAME, names, strict=True)) | action)
