"""Work orders: the rows of a plan joined to their rows in the input, and what is said of them."""

from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Literal

import numpy as np
import pyarrow as pa

from mmup_core.errors import InputError, on_one_line
from mmup_core.output.schemas import SCHEMAS
from mmup_core.output.totals import Quality
from mmup_core.wording import counted, how_to_install
from mmup_pipeline.export.columns import InputColumn, NumberSurvey, input_columns
from mmup_pipeline.reading.formats.geometry import (
    declared_crs,
    details_of,
    geometry_field,
    is_declared,
)
from mmup_pipeline.runs.geometry import Located, locate
from mmup_pipeline.runs.input_rows import InputRows, PlanMatcher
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
        table: One row to an upgrade, in order of rank: the plan's columns, then the input's.
        located: Each row's geometry, for a format of features.
        warnings: What the user should know of the export. A writer may add to them.
    """

    run: PublishedRun
    table: pa.Table
    located: Located | None = None
    warnings: list[str] = field(default_factory=list)

    def description(self) -> str:
        """One paragraph on the plan and the export, for the metadata of a file."""
        summary = self.run.summary
        title = f"{counted(len(self.table), 'upgrade')} from mmup run {summary['run_id']}."
        notes = [f"Note: {warning}." for warning in self.warnings]
        return " ".join([title, quality(summary), checking(summary), *notes])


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
    reason = "the run names no input files"
    if run.summary["inputs"]:
        try:
            return _joined(run, plan, keeps_text, form, crs)
        except InputsChangedError as error:
            reason = str(error)
    lack = ", with no geometry" if form == "features" else ""
    warning = f"only the plan's own columns are exported{lack}: {on_one_line(reason)}"
    located = Located(np.full(len(plan), None), crs) if form == "features" else None
    return WorkOrders(run, plan, located, [warning])


def _joined(
    run: PublishedRun, plan: pa.Table, keeps_text: bool, form: GeometryForm, crs: str | None
) -> WorkOrders:
    inputs, matcher = InputRows(run), PlanMatcher(plan)
    found = inputs.find(lambda rows: matcher.plan_rows(rows) >= 0)
    # Each table was matched by itself, so links that are alike may have been found too often.
    places = matcher.plan_rows(found.links)
    found = found._replace(links=found.links.filter(places >= 0))
    order = np.argsort(places[places >= 0])  # For each row of the plan, its place in `found`.
    if lacking := len(plan) - len(order):
        raise InputsChangedError(
            f"the inputs have changed since the run: they lack {lacking:,} of the plan's links"
        )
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
            warnings.append(f"the input has no geometry for {counted(int(missing), 'upgrade')}")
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


def quality(summary: Summary) -> str:
    """How good the plan is. One that is not known to be the best has its gap stated."""
    settings = summary["settings"]
    is_about_worst = summary["budget"] is None and settings["objective"] == "max"
    scope = " for the worst site" if is_about_worst else ""
    scope += ", among the plans that respect the locks" if settings.get("has_locks") else ""
    if not (stated := Quality.of(summary)).is_optimal:
        return f"A better plan may exist{scope}. The gap: this one is {stated.gap}."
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
