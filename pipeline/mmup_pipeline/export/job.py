"""Exporting a run: the formats, what each needs, and the steps from a run to a file."""

import os
from importlib.util import find_spec
from pkgutil import resolve_name
from typing import NamedTuple

from mmup_core.errors import InputError
from mmup_core.wording import counted, how_to_install
from mmup_pipeline.export.orders import GeometryForm, WorkOrders, work_orders
from mmup_pipeline.files import storage
from mmup_pipeline.reading.formats.geometry import is_declared
from mmup_pipeline.reading.side_rows import is_locks_file
from mmup_pipeline.runs.geometry import parse_crs
from mmup_pipeline.runs.publishing import check_destination
from mmup_pipeline.runs.reader import PublishedRun


class ExportFormat(NamedTuple):
    """How one format is written."""

    writer: str
    """What writes work orders to an open file, as `module:function` in this package."""
    geometry: GeometryForm
    extra: str = ""
    """The extra that installs the `modules` that the writer imports."""
    modules: tuple[str, ...] = ()


_GIS = ("pyproj", "shapely")
FORMATS = {
    ".csv": ExportFormat("tables:write_csv", "text"),
    ".xlsx": ExportFormat("workbook:write_workbook", "text", "excel", ("xlsxwriter",)),
    ".parquet": ExportFormat("tables:write_parquet", "columns"),
    ".geojson": ExportFormat("features:write_geojson", "features", "geo", _GIS),
    ".gpkg": ExportFormat("features:write_geopackage", "features", "geo", ("pyogrio", *_GIS)),
}


def export(run: PublishedRun, path: str, crs: str | None = None) -> WorkOrders:
    """Write a run's work orders, whole or not at all, in the format that the path's ending names.

    `crs` is the coordinate system of any geometry that names none.
    """
    ending = _ending_of(path)
    chosen, target = FORMATS[ending], storage.absolute(path)
    if not all(map(find_spec, chosen.modules)):
        raise InputError(
            f"writing {ending} needs {', '.join(chosen.modules)}: {how_to_install(chosen.extra)}"
        )
    check_destination(path, run)
    if is_locks_file(target):
        raise InputError(f"{target} has a column lock, which would be lost; export to another file")
    if crs is not None and chosen.geometry != "text":
        _check_crs(crs)
    orders = work_orders(run, ending == ".csv", chosen.geometry, crs)
    if skipped := run.summary["skipped_agents"]:
        orders.warnings.append(f"the plan leaves out {counted(skipped, 'site')} with bad rows")
    has_columns = chosen.geometry == "columns" and any(map(is_declared, orders.table.schema))
    if crs is not None and not (orders.located or has_columns):
        orders.warnings.append(f"--crs has no effect: this {ending} file has no coordinate system")
    try:
        with storage.create(target) as file:
            resolve_name(f"{__package__}.{chosen.writer}")(orders, file)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error}") from None
    return orders


def _ending_of(path: str) -> str:
    if os.path.isdir(path) or path.endswith("/"):
        raise InputError(f"{path} is a folder; --output names the file itself, such as orders.xlsx")
    for ending in FORMATS:
        if path.lower().endswith(ending):
            return ending
    raise InputError(f"{path}: the ending chooses the format, and is one of {', '.join(FORMATS)}")


def _check_crs(crs: str) -> None:
    system = parse_crs(crs)
    if not (system.is_geographic or system.is_projected or system.is_engineering):
        raise InputError(f"--crs names {system.name}, which is not a coordinate system of a map")
