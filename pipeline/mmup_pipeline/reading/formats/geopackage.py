"""GeoPackage files, as one row to a feature of one layer.

GDAL is given a private copy, so that it leaves no files beside the input and follows none that are
there. Views and virtual tables, which can run without end or read other files, are taken out of it.
"""

import os
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from mmup_pipeline.files import storage
from mmup_pipeline.reading import blocks
from mmup_pipeline.reading.blocks import Block, Finding, Section, UnreadableError
from mmup_pipeline.reading.formats.geometry import gdal_errors, geometry_field, with_geometry
from mmup_pipeline.reading.formats.mixed import MixedColumn
from mmup_pipeline.reading.formats.source import Choice, Headers, OpenFile, Source, choose
from mmup_pipeline.reading.headers import excerpt

_SQLITE = b"SQLite format 3\0"
_APPLICATION = slice(68, 72)
_APPLICATIONS = (b"GPKG", b"GP10", b"GP11")
_AS_ARROW = {"return_fids": True, "use_pyarrow": True, "batch_size": blocks.BATCH_ROWS // 16}
_MOST_MISFITS = 1000
_LAST_EPSG = 32_767  # Some writers call Esri's higher codes EPSG too.


def is_geopackage(file: OpenFile) -> bool:
    """Whether a file begins as a GeoPackage does."""
    start = bytes(file.content.read_at(min(_APPLICATION.stop, file.content.size()), 0))
    return start.startswith(_SQLITE) and start[_APPLICATION] in _APPLICATIONS


def layer_headers(file: OpenFile) -> Headers:
    """The columns of each layer."""
    return _Copy.of(file).headers


def layer_sources(file: OpenFile) -> list["GeopackageSource"]:
    """The layers that are to be read."""
    blocks.require("pyogrio")
    if not file.is_copy:
        _refuse_unsaved(file.path)
    copy = _Copy.of(file)
    return [GeopackageSource(file, copy, choice) for choice in choose(copy.headers, file, "layer")]


class _Copy(NamedTuple):
    """A private copy of a GeoPackage, which lasts as long as the file is open."""

    address: str
    """What GDAL is given. It names the driver, so that no other is tried."""
    database: sqlite3.Connection
    headers: Headers

    @classmethod
    def of(cls, file: OpenFile) -> "_Copy":
        keep = file.resources.enter_context
        path = os.path.join(keep(tempfile.TemporaryDirectory(prefix="mmup-")), "input.gpkg")
        with open(path, "wb") as copy:
            storage.copy_content(file.content, copy)
        database = keep(closing(sqlite3.connect(path, check_same_thread=False)))
        keep(blocks.damaged_if("GeoPackage", sqlite3.Error))  # For as long as the file is open.
        return cls(f"GPKG:{path}", database, _headers(database))


class GeopackageSource(Source):
    """The wanted columns of one layer. A row's number is the feature's id, as a GIS shows it."""

    section: Section

    def __init__(self, file: OpenFile, copy: _Copy, choice: Choice) -> None:
        import pyogrio

        self._address, self._database = copy.address, copy.database
        self._layer, self._findings = choice
        self.section = Section("layer", self._layer)
        self._keep_only_tables()
        self._declared = dict(self._ask("SELECT name, upper(type) FROM pragma_table_xinfo(?)"))
        with gdal_errors("GeoPackage"):
            about = pyogrio.read_info(self._address, layer=self._layer)
        # A column may be declared with any word, so GDAL is asked which type it reads each as.
        self._kinds = dict(zip(about["fields"], about["ogr_types"], strict=True))
        super().__init__(file, copy.headers[self._layer])
        texts = [ours for ours, name in self.theirs.items() if self._kinds.get(name) == "OFTString"]
        self.text_numbers = [name for name in file.wanted.numeric() if name in texts]

    def blocks(self) -> Iterator[Block]:
        misfits = self._misfits()
        findings, theirs = [*misfits.values(), *self._findings], list(self.theirs.values())
        for table, rows in self._batches(theirs, has_geometry=False):
            if missing := [name for name in theirs if name not in table.schema.names]:
                raise self.section.error(f"column {missing[0]} has a type that GeoPackage lacks")
            block = Block(table.select(theirs).rename_columns(list(self.theirs)), rows, findings)
            yield block.keeping(pc.invert(pc.is_in(rows, pa.array(misfits, pa.int64()))))
            findings = []

    def whole_blocks(self) -> Iterator[Block]:
        """The feature's id is among the columns. SQLite gives those that GDAL drops or misreads."""
        shapes = [geometry_field(*system) for system in self._systems().items()]
        unfit = [name for name in self._kinds if self._unfit(name)[1]]
        stored = cache(self._stored)
        for table, rows in self._batches(None, has_geometry=True):
            columns = dict(zip(table.schema.names, table.columns, strict=True))
            read = {name.casefold() for name in columns}
            for name in unfit + [other for other in self.found if other.casefold() not in read]:
                numbers, cells = stored(name)
                columns[name] = cells.take(pc.index_in(rows, numbers))
            yield Block(with_geometry(pa.table(columns), shapes), rows)

    def _batches(
        self, columns: Sequence[str] | None, has_geometry: bool
    ) -> Iterator[tuple[pa.Table, pa.Array]]:
        import pyogrio.raw

        wanted = {"layer": self._layer, "columns": columns, "read_geometry": has_geometry}
        with ExitStack() as stack:
            with gdal_errors("GeoPackage"):
                opening = pyogrio.raw.open_arrow(self._address, **wanted, **_AS_ARROW)
                about, reader = stack.enter_context(opening)
            while True:
                with gdal_errors("GeoPackage"):
                    if (batch := next(reader, None)) is None:
                        return
                batch.validate(full=True)
                table = pa.Table.from_arrays(batch.columns, batch.schema.names)
                yield table, batch.column(about["fid_column"] or 0)

    def _ask(self, query: str) -> list[Any]:
        return self._database.execute(query, [self._layer]).fetchall()

    def _keep_only_tables(self) -> None:
        if not self._ask("SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE AND rootpage"):
            raise self.section.error("it is a view, which is not read; export it as a layer")
        self._database.executescript(
            "PRAGMA writable_schema = ON;"
            "DELETE FROM sqlite_master WHERE NOT coalesce(rootpage, 0);"
            "PRAGMA writable_schema = RESET;"
        )
        # For a column with a list of codes, GDAL would give each code's description, or null.
        self._database.executescript("DROP TABLE IF EXISTS gpkg_data_column_constraints")

    def _misfits(self) -> dict[int, Finding]:
        """The fault of each row with a wanted cell that does not fit its column's type."""
        found: dict[int, Finding] = {}
        for ours, theirs in self.theirs.items():
            expected, cells = self._unfit(theirs)
            for row, value in cells:
                reason = f"column {theirs} is for {expected}; found {excerpt(str(value))!r}"
                reason += "; correct it, or set it to NULL if it is empty"
                found.setdefault(row, self.section.fault(reason, row, ours))
        return found

    def _unfit(self, name: str) -> tuple[str, list[tuple[int, object]]]:
        """What a column is for, and the first cells that are something else, with their rows.

        SQLite lets any cell hold anything, and GDAL would read 'fast' as 0, and 1.5 as 1.
        """
        expected, test = _test_of(self._kinds.get(name), self._declared[name])
        query = f"{self._cells(name)} WHERE cell NOT NULL AND NOT ({test}) LIMIT {_MOST_MISFITS}"
        try:
            return expected, self._database.execute(query).fetchall()
        except sqlite3.OperationalError as error:
            if "unknown function" not in str(error):
                raise
            return expected, []  # It is generated by a function that only GDAL has, as ST_Length.

    def _stored(self, name: str) -> tuple[pa.Array, pa.Array]:
        """The rows' numbers, and a column's cells in the one type that holds them all."""
        found = self._database.execute(self._cells(name)).fetchall()
        cells = [cell.hex() if isinstance(cell, bytes) else cell for _, cell in found]
        return pa.array([row for row, _ in found]), MixedColumn(cells).typed()

    def _cells(self, name: str) -> str:
        """The query for a column's cells, as `cell`, and their rows."""
        columns = f"_rowid_ AS place, {_identifier(name)} AS cell"
        return f"SELECT * FROM (SELECT {columns} FROM {_identifier(self._layer)})"

    def _systems(self) -> dict[str, str | None]:
        """The layer's column of geometry, if it has one, and its CRS, unless that is undefined."""
        if not _has_table(self._database, "gpkg_geometry_columns"):
            return {}
        rows = self._ask(
            "SELECT column_name, organization, organization_coordsys_id, definition, srs_name "
            "FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id) "
            "WHERE table_name = ? COLLATE NOCASE"
        )
        return {column: _crs(*system) for column, *system in rows}


def _crs(organization: object, code: object, definition: object, name: object) -> str | None:
    if str(organization).upper() == "EPSG" and isinstance(code, int) and 0 < code <= _LAST_EPSG:
        return f"EPSG:{code}"
    is_undefined = any(str(text).lower().startswith("undefined") for text in (definition, name))
    return definition if isinstance(definition, str) and not is_undefined else None


def _test_of(kind: str | None, declared: str) -> tuple[str, str]:
    """What a column of a type of GDAL's holds, and the SQL that tells whether a `cell` is such."""
    bits = {"BOOLEAN": 2, "TINYINT": 16, "SMALLINT": 16, "MEDIUMINT": 32}.get(declared, 64)
    if kind in ("OFTInteger", "OFTInteger64"):
        within = f"cell BETWEEN {-(2 ** (bits - 1))} AND {2 ** (bits - 1) - 1}"
        return f"whole numbers of type {declared}", f"typeof(cell) = 'integer' AND {within}"
    if kind == "OFTReal":
        return "numbers", "typeof(cell) IN ('integer', 'real')"
    if kind in ("OFTDate", "OFTDateTime"):
        return "dates", "typeof(cell) = 'text' AND date(cell) NOT NULL"
    return "anything", "1"


def _headers(database: sqlite3.Connection) -> dict[str, list[str]]:
    if not _has_table(database, "gpkg_contents"):
        raise UnreadableError(f"it is an SQLite database; {blocks.EXPECTED_FORMATS}")
    layers = "SELECT table_name FROM gpkg_contents WHERE data_type NOT IN ('tiles') ORDER BY 1"
    headers = {}
    for (name,) in database.execute(layers).fetchall():
        with suppress(sqlite3.OperationalError):  # A view may need functions that only GDAL has.
            columns = database.execute("SELECT name FROM pragma_table_xinfo(?)", [name])
            headers[name] = [column for (column,) in columns]
    return headers


def _has_table(database: sqlite3.Connection, name: str) -> bool:
    query = "SELECT 1 FROM sqlite_master WHERE name = ? AND type = 'table' AND rootpage"
    return bool(database.execute(query, [name]).fetchone())


def _identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _refuse_unsaved(path: str) -> None:
    """While a GIS has the file open, its latest edits may be only in a log beside it."""
    if storage.is_local(path):
        for log in (f"{storage.real_path(path)}-{ending}" for ending in ("wal", "journal")):
            with suppress(FileNotFoundError):
                if storage.info(log).size:
                    raise UnreadableError(f"some of its edits may be only in {log}; close it first")
