"""Work orders: the rows of a plan joined to their rows in the input, and what is said of them."""

from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import finite, floats
from mmup_core.columnar.ragged import Bools, Ints
from mmup_core.errors import InputError, on_one_line
from mmup_core.output.answer import answer_to_question, savings_by_cause
from mmup_core.output.schemas import SCHEMAS
from mmup_core.output.totals import Quality
from mmup_core.wording import counted, how_to_install, number
from mmup_pipeline.export.columns import InputColumn, NumberSurvey, input_columns
from mmup_pipeline.reading.formats.geometry import (
    declared_crs,
    details_of,
    geometry_field,
    is_declared,
)
from mmup_pipeline.reading.side_rows import ACTION, NAMES
from mmup_pipeline.runs.geometry import Located, locate
from mmup_pipeline.runs.input_rows import FoundLinks, InputRows, PlanMatcher, switching_rows
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.recorded import InputsChangedError
from mmup_pipeline.runs.summary import Summary

GeometryForm = Literal["text", "columns", "features"]
"""How a format holds geometry: as WKT, as columns with a CRS, or as one shape to each row."""


@dataclass(frozen=True)
class WorkOrders:
    """What is exported.

    Attributes:
        run: The run that they are of.
        table: One row to an upgrade, in order of rank, and then one to each switching step. It has
            the plan's columns, and then the input's.
        located: Each row's geometry, for a format of features.
        warnings: What the user should know of the export. A writer may add to them.
    """

    run: PublishedRun
    table: pa.Table
    located: Located | None = None
    warnings: list[str] = field(default_factory=list)

    def contents(self) -> str:
        """How many rows of each kind there are."""
        upgrades = self.run.summary["upgrades"]
        steps = f" and {counted(len(self.table) - upgrades, 'switching step')}"
        return counted(upgrades, "upgrade") + steps * ("in_service" in self.run.features)

    def description(self) -> str:
        """One paragraph on the plan and the export, for the metadata of a file."""
        summary = self.run.summary
        title = f"{self.contents()} from mmup run {summary['run_id']}."
        notes = [f"Note: {warning}." for warning in self.warnings]
        return " ".join([title, *findings(summary), quality(summary), checking(summary), *notes])


def work_orders(
    run: PublishedRun, keeps_text: bool, form: GeometryForm, crs: str | None
) -> WorkOrders:
    """A run's work orders. If its inputs are no longer to be had, they have only the plan's part.

    Args:
        run: The run.
        keeps_text: Whether numbers in text files stay as they are written.
        form: How the geometry is wanted.
        crs: The CRS of any geometry that names none.
    """
    # As in the published table, the columns of money and of locks follow `run_id`.
    names = dict.fromkeys([*SCHEMAS["plan"].names, "run_id", *run.schemas["plan"].names])
    plan = run.read("plan", list(names)).sort_by("rank")
    switching = run.switching()
    if "in_service" in run.features:
        plan = _with_switching(run, plan, switching)
    reason = "the run names no input files"
    if run.summary["inputs"]:
        try:
            return _joined(run, plan, switching, keeps_text, form, crs)
        except InputsChangedError as error:
            reason = str(error)
    lack = ", with no geometry" if form == "features" else ""
    warning = f"only the plan's own columns are exported{lack}: {on_one_line(reason)}"
    located = Located(np.full(len(plan), None), crs) if form == "features" else None
    return WorkOrders(run, plan, located, [warning])


def _with_switching(run: PublishedRun, plan: pa.Table, switching: pa.Table) -> pa.Table:
    """The upgrades, and then the switching steps, which may depend on them."""
    steps = switching.rename_columns({"action": ACTION})
    steps = steps.append_column("run_id", pa.repeat(run.summary["run_id"], len(steps)))
    if "regions" in run.features:
        sites = run.read("agents", ["agent", "region"])
        region = sites["region"].take(pc.index_in(steps["agent"], sites["agent"]))
        steps = steps.append_column("region", region)
    upgrades = plan.append_column(ACTION, pa.repeat("upgrade", len(plan)))
    return pa.concat_tables([upgrades, steps], promote_options="default")


def _find_links(inputs: InputRows, plan: pa.Table, switching: pa.Table) -> tuple[FoundLinks, Ints]:
    """The links that have work, and the place among them of each upgrade and each switching step.

    A link that is upgraded and then connected has both.
    """
    matchers = [PlanMatcher(plan), *[PlanMatcher(switching.select(NAMES))] * bool(len(switching))]

    def may_have_work(rows: pa.Table) -> Bools:
        places = np.concatenate([matcher.alike(rows)[0] for matcher in matchers])
        return np.bincount(places, minlength=len(rows)) > 0

    found = inputs.find(may_have_work)
    upgrade = matchers[0].plan_rows(found.links)
    step = switching_rows(switching, found.links, upgrade >= 0)
    kept = np.flatnonzero((upgrade >= 0) | (step >= 0))
    order = np.concatenate(
        [np.argsort(row)[np.count_nonzero(row < 0) :] for row in (upgrade[kept], step[kept])]
    )
    if lacking := len(plan) + len(switching) - len(order):
        raise InputsChangedError(
            f"the inputs have changed since the run: they lack {lacking:,} of the plan's links"
        )
    return found._replace(links=found.links.take(kept)), order


def _joined(
    run: PublishedRun,
    plan: pa.Table,
    switching: pa.Table,
    keeps_text: bool,
    form: GeometryForm,
    crs: str | None,
) -> WorkOrders:
    inputs = InputRows(run)
    found, order = _find_links(inputs, plan[: len(plan) - len(switching)], switching)
    # The table `switching` has no costs.
    cost = finite(floats(found.links["default_cost"])[order])
    cost = pc.coalesce(plan["default_cost"], cost)
    plan = plan.set_column(plan.schema.names.index("default_cost"), "default_cost", cost)
    surveys: dict[int, NumberSurvey | None] = {}

    def survey_numbers(place: int, block: pa.Table) -> None:
        if place not in surveys and not keeps_text:
            surveys[place] = NumberSurvey.of(found.tables[place].file, inputs.reader)
        if survey := surveys.get(place):
            survey.inspect(block)

    # A file with no upgrade is opened too, so that the columns do not depend on the budget.
    files = inputs.whole_rows(found, range(len(found.tables)), survey_numbers)
    table, located, warnings = plan, None, []
    for column in input_columns(files, plan.schema.names, inputs.reader.wanted, form != "features"):
        values = column.values(surveys)
        described = pa.field(column.name, values.type)
        if all(map(is_declared, fields := column.fields())):
            systems = list(dict.fromkeys(map(declared_crs, fields)))
            if form == "columns" and (crs or len(systems) > 1):
                values, systems[0] = _in_one_crs(column, crs)
            elif len(systems) > 1:
                warnings.append(f"the column {column.name} has each file's own coordinate system")
            details, *others = set(map(details_of, fields))
            if others and form == "columns":
                warnings.append(
                    f"the files differ in the edges or the epoch of {column.name}, "
                    "so the export states neither"
                )
            described = geometry_field(column.name, systems[0], "" if others else details)
        table = table.append_column(described, values.take(order))
    if form == "features":
        geometry, common_crs = locate(files, crs)
        located = Located(geometry[order], common_crs)
        if missing := np.count_nonzero(~located.has_geometry):
            noun = "work order" if len(switching) else "upgrade"
            warnings.append(f"the input has no geometry for {counted(int(missing), noun)}")
    return WorkOrders(run, table, located, warnings)


def _in_one_crs(column: InputColumn, crs: str | None) -> tuple[pa.ChunkedArray, str | None]:
    """A declared column of geometry as WKB in one CRS, and that CRS."""
    if not find_spec("shapely"):
        raise InputError(
            f"giving {column.name} one coordinate system needs shapely: {how_to_install('geo')}"
        )
    import shapely

    files = [f._replace(geometry_place=column.places.get(n)) for n, f in enumerate(column.files)]
    geometry, common = locate(files, crs)
    return pa.chunked_array([shapely.to_wkb(geometry, flavor="iso")], pa.binary()), common


# What an export says of its plan, alike in the terminal, the workbook and a file's metadata.


def findings(summary: Summary) -> list[str]:
    """The answer to a target or a payback, and what switching saves, where the run has those."""
    answer = answer_to_question(summary, summary["settings"].get("target"))
    today = savings_by_cause(summary)
    return [f"{answer}."] * bool(answer) + [f"Today's total cost is {today}."] * bool(today)


def quality(summary: Summary) -> str:
    """How good the plan is. One that is not known to be the best has its gap stated."""
    settings = summary["settings"]
    is_about_worst = summary["budget"] is None and settings["objective"] == "max"
    scope = " for the worst site" if is_about_worst and "target" not in summary else ""
    scope += ", among the plans that respect the locks" if settings.get("has_locks") else ""
    if not (stated := Quality.of(summary)).is_optimal:
        return f"A better plan may exist{scope}. The gap: this one is {stated.gap}."
    regions = " and the regions'" if settings.get("has_regions") else ""
    limits = f"the sites'{regions} limits"
    if "target" in summary:
        return f"Optimal{scope}: no smaller budget reaches the target within {limits}."
    if "payback" in summary:
        ceiling = "" if summary["spend_limit"] is None else "the budget and "
        net = f"objective + spend / {number(summary['payback'])}"
        return f"Optimal{scope}: no plan within {ceiling}{limits} has a lower {net}."
    return f"Optimal{scope}: no plan within the budget and {limits} has a lower objective."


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
