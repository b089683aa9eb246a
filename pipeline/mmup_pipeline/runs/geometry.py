"""Where a run's links lie: the geometry in its input files, in one coordinate system (CRS)."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mmup_core.columnar.arrow import TEXT
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import FILE, text_column
from mmup_pipeline.files import storage
from mmup_pipeline.files.paths import stem
from mmup_pipeline.reading.bad_rows import ROW
from mmup_pipeline.reading.headers import excerpt
from mmup_pipeline.runs.coordinate_systems import (
    crs_name,
    crs_of_srid,
    is_geographic,
    is_same_crs,
    transformed,
)
from mmup_pipeline.runs.geometry_columns import (
    Geometries,
    GeometryFinder,
    declared_crs,
    parse_geometry,
)
from mmup_pipeline.runs.input_rows import NAMES, THREADS, FileRows, InputRows
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.threads import map_in_threads

NO_GEOMETRY = (
    "the input has no geometry: expected GeoParquet, GeoPackage or GeoJSON, "
    "or a column of WKT or WKB, such as LINESTRING (0 0, 1 1)"
)


class Shapes(NamedTuple):
    """The links of some sites, and where they lie."""

    links: pa.Table
    """`agent`, `edge_id`, `source` and `target`, as in `plan`, then the costs and any price."""
    geometry: Geometries
    crs: str | None
    is_geographic: bool
    """Whether the CRS is known, and is of longitude and latitude."""


class Located(NamedTuple):
    """Some geometries in one CRS, which may be unknown."""

    geometry: Geometries
    crs: str | None

    @property
    def is_unplaced(self) -> bool:
        """Whether it has coordinates, and no CRS to say where they lie."""
        return self.crs is None and bool(np.not_equal(self.geometry, np.array(None)).any())


def shapes_of_sites(run: PublishedRun, agents: Collection[str] | None) -> Shapes:
    """Every input link of some of a run's sites, or of all, with its geometry.

    Raises:
        InputError: The inputs have changed, or their geometry is missing or bad.
    """
    inputs = InputRows(run)
    sites = run.read("agents", ["agent"], agents)["agent"].combine_chunks().cast(TEXT)

    def choose(rows: pa.Table) -> pa.Table:
        rows = rows.filter(pc.is_in(rows["agent"], value_set=sites))
        names = {name: text_column(rows, name).cast(pa.string()) for name in NAMES}
        others = ["default_cost", "upgraded_cost", *["price"] * run.is_priced, FILE, ROW]
        return pa.table(names | {name: rows[name] for name in others})

    found = inputs.find(choose)
    numbers = found.numbers_by_file()

    def read(place: int) -> tuple[FileRows, int | None]:
        finder = GeometryFinder()
        return inputs.whole_rows(found.files[place], numbers[place], finder.inspect), finder.place

    places = [place for place, own in enumerate(numbers) if len(own)] or [0]
    geometry, crs = locate(map_in_threads(read, places, THREADS))
    inputs.check_unchanged()
    return Shapes(found.links.drop_columns([FILE, ROW]), geometry, crs, is_geographic(crs))


def locate(files: Sequence[tuple[FileRows, int | None]], given: str | None = None) -> Located:
    """The geometries of some files' rows, end to end, in the first CRS among them.

    Args:
        files: Each file's rows, and the place of its geometry column if it has one.
        given: The CRS of whatever names none. It must agree with any that is named.

    Raises:
        InputError: There is no geometry, some is bad, or it cannot be brought into one CRS.
    """
    if all(place is None for _, place in files):
        raise InputError(NO_GEOMETRY)
    geometry = np.full(sum(len(rows.table) for rows, _ in files), None)
    members: dict[str | None, list[NDArray[np.intp]]] = {}
    paths: dict[str | None, str] = {}
    start, named = 0, None
    for rows, place in files:
        if place is not None:
            own, srids = parse_geometry(rows, place)
            geometry[start : start + len(own)] = own
            of_file = declared_crs(rows.table.field(place)) or _crs_beside(rows.file.path)
            named = named or of_file
            is_given = np.not_equal(own, np.array(None))
            for srid in np.unique(srids[is_given]):
                crs = _crs_of_rows(rows.file.path, of_file, int(srid), given)
                members.setdefault(crs, []).append(start + np.flatnonzero(srids == srid))
                paths.setdefault(crs, rows.file.path)
        start += len(rows.table)
    target, *others = members or [given or named]
    for crs in others:
        if crs is None or target is None:
            raise InputError(
                f"{paths[crs or target]} has geometry in {crs_name(crs or target)}, but "
                f"{paths[None]} has some that names no coordinate system; name it in a .prj file"
            )
        moved = np.concatenate(members[crs])
        geometry[moved] = transformed(geometry[moved], crs, target)
    return Located(geometry, target)


def _crs_of_rows(path: str, of_file: str | None, srid: int, given: str | None) -> str | None:
    """An SRID that is not EPSG's is a database's own, and most often Esri's code."""
    named = (crs_of_srid(srid, "EPSG") if srid else None) or of_file
    if named and of_file and not is_same_crs(named, of_file):
        raise InputError(f"{path} is in {crs_name(of_file)}, but has geometry with SRID {srid}")
    if named and given and not is_same_crs(named, given):
        raise InputError(
            f"--crs {excerpt(given)} contradicts {path}, which is in {crs_name(named)}; "
            "--crs is only for an input that names no coordinate system"
        )
    return given or named or (crs_of_srid(srid, "ESRI") if srid else None)


def _crs_beside(path: str) -> str | None:
    """The CRS in a `.prj` file of the same name."""
    for ending in (".prj", ".PRJ"):
        sidecar = storage.join(path.rpartition("/")[0], stem(path) + ending)
        if storage.exists(sidecar):
            return storage.read_bytes(sidecar).decode("utf-8-sig", "replace").strip() or None
    return None
