"""Side files: small tables, such as the agents and the locks, that are given beside the links.

A `SideFormat` describes one kind: its columns, their types, and its rules. That is all it takes to
read such a file in any format, with the same messages as for the links. For example:

>>> sources = SideFormat("sources", {"agent": KEY, "node": KEY})
>>> sources.of_table(pa.table({"Agent": ["paris"], "node": [7]}), ReadOptions())["node"].to_pylist()
['7']
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat, repeated
from mmup_core.errors import Fault, InputError
from mmup_core.problem.agent_rows import FILE
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile, Portion, list_files
from mmup_pipeline.reading import bad_rows
from mmup_pipeline.reading.blocks import PASSED_OVER, UNPARSED, Finding, UnreadableError
from mmup_pipeline.reading.cells import convert, is_among, is_null
from mmup_pipeline.reading.edges import with_origin
from mmup_pipeline.reading.formats import detect
from mmup_pipeline.reading.formats.source import OpenFile, has_links
from mmup_pipeline.reading.headers import WantedColumns, column_list
from mmup_pipeline.reading.hive import with_folders
from mmup_pipeline.reading.numbers import Style
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import columns_for

SideFile: TypeAlias = storage.Location | Sequence[storage.Location | InputFile] | pa.Table | None
"""A file, a glob or several, or a table with the same columns. An `InputFile` is a run's copy."""

T = TypeVar("T")


class Column(NamedTuple):
    """One column of a side file."""

    type: pa.DataType = TEXT
    if_empty: Literal["allow", "refuse", "pass over"] = "allow"
    """What becomes of a row that leaves it empty. Unless that is allowed, a file must have it."""
    tidy: Callable[[pa.Array, Style, str], pa.Array] | None = None
    """The values as they are meant, from the converted cells and their file's style and path."""
    check: Callable[[str, pa.Array], Iterable[Fault]] | None = None
    """The faults of its values, given the column's name and those values."""
    expected: str | None = None
    """The reason for a cell that is not of its type, where the usual one would mislead."""
    passed_over: tuple[str, ...] = ()
    """The values that show a row to be about something else, so that it is passed over."""


KEY = Column(if_empty="refuse")
"""A column of names that every row must fill."""


def word(values: pa.Array, style: Style, _: str) -> pa.Array:
    """The `tidy` of a column that holds one of a few words, which may be in any case."""
    return pc.utf8_lower(style.without_empty(values))


@dataclass(frozen=True)
class SideFormat:
    """What one kind of side file holds.

    Attributes:
        name: What messages call it, as in "the table of locks".
        columns: Its columns, in the order in which a row's faults are looked for.
        needs_one_of: Sets of optional columns, of which a file must have at least one whole.
        check_header: Given a file's path, our names of the columns that it has, and its own header,
            this raises an `UnreadableError` if they break a further rule.
        check_rows: The faults that concern several columns of a row.
        telling: A sheet or a layer with none of these columns is not the one that is meant. By
            default they are all but the first.
    """

    name: str
    columns: Mapping[str, Column]
    needs_one_of: Sequence[Sequence[str]] = ()
    check_header: Callable[[str, list[str], list[str]], None] | None = None
    check_rows: Callable[[pa.Table], Iterable[Fault]] | None = None
    telling: Sequence[str] = ()

    def wanted(self, options: ReadOptions) -> WantedColumns:
        """Its columns, which a file may also have under the names that the links have for them."""
        types = {name: column.type for name, column in self.columns.items()}
        telling = self.telling or list(types)[1:]
        return WantedColumns(types, options.columns, is_side_file=True, telling=telling)

    def read(self, file: InputFile, options: ReadOptions) -> Iterator[pa.Table]:
        """A file's rows, with the bad ones marked, and rows that stand for its faults and notes."""
        wanted, path = self.wanted(options), file.path
        try:
            for cells in detect.CellReader(wanted, options).read(Portion(file)):
                cells = cells._replace(block=with_folders(cells.block, path, wanted))
                self._check_header(path, cells.block.table.schema.names, cells.found)
                findings = [found for found in cells.block.findings if found.kind != PASSED_OVER]
                yield from bad_rows.finding_rows(
                    path, findings + bad_rows.style_findings(cells.style)
                )
                yield self.converted(with_origin([cells]), cells.style, path)
        except UnreadableError as error:
            yield from bad_rows.finding_rows(path, [Finding(UNPARSED, error.reason, error.row)])

    def rows_of(self, given: SideFile, options: ReadOptions) -> list[pa.Table]:
        """As `read`, for a table or for any number of files."""
        if isinstance(given, pa.Table):
            return [self.of_table(given, options)]
        return [rows for file in files_of(given) for rows in self.read(file, options)]

    def of_table(self, given: pa.Table, options: ReadOptions) -> pa.Table:
        """As `read`, for a table in memory. An `InputError` says if it lacks a column."""
        title = f"the table of {self.name}"
        try:
            places = self.wanted(options).places(given.schema.names)
            self._check_header(title, list(places), given.schema.names)
        except UnreadableError as error:
            raise InputError(f"{title}: {error.reason}") from None
        origin = {FILE: repeated(title, len(given)), bad_rows.ROW: np.arange(len(given)) + 1}
        cells = pa.table({name: given.column(place) for name, place in places.items()} | origin)
        return self.converted(cells, options.style(), title)

    def converted(self, cells: pa.Table, style: Style, path: str = "") -> pa.Table:
        """Cells under our names, as rows in the columns' types, with the bad ones marked."""
        columns, faults, notes = {}, [], []
        keep = np.ones(len(cells), np.bool_)
        for name in filter(cells.schema.names.__contains__, self.columns):
            column = self.columns[name]
            values, bad, expected = convert(cells[name], column.type, style)
            columns[name] = values = column.tidy(values, style, path) if column.tidy else values
            if column.if_empty == "pass over":
                keep &= ~(is_empty := is_null(values) & ~bad)
                rows = cells[bad_rows.ROW].filter(is_empty).to_pylist()
                notes += [Finding(PASSED_OVER, f"a row with no {name}", row) for row in rows]
            for value in column.passed_over:
                keep &= ~(is_other := is_among(values, [value]) & keep)
                rows = cells[bad_rows.ROW].filter(is_other).to_pylist()
                notes += [Finding(PASSED_OVER, f"a row whose {name} is {value}", n) for n in rows]
            bad = is_null(values) if column.if_empty == "refuse" else bad
            faults.append(Fault(bad, name, column.expected or f"expected {expected}"))
            faults += column.check(name, values) if column.check else ()
        faults += self.check_rows(pa.table(columns)) if self.check_rows else ()
        # Marked rows are grouped by their agent, even where they name none.
        agent = columns.get("agent", pa.nulls(len(cells), TEXT)).fill_null(bad_rows.NO_AGENT)
        origin = {name: cells[name] for name in bad_rows.ORIGIN if name in cells.schema.names}
        marked = bad_rows.mark(pa.table(columns | {"agent": agent} | origin), faults, cells)
        return concat([marked.filter(keep), *bad_rows.finding_rows(path, notes)])

    def _check_header(self, path: str, present: list[str], found: list[str]) -> None:
        needed = [name for name, column in self.columns.items() if column.if_empty != "allow"]
        missing = [name for name in needed if name not in present]
        if self.needs_one_of and not any(map(set(present).issuperset, self.needs_one_of)):
            missing.append(", or ".join(map(" and ".join, self.needs_one_of)))
        if missing:
            raise UnreadableError(f"no column {', '.join(missing)}; it has {column_list(found)}")
        if self.check_header:
            self.check_header(path, present, found)


def paths_of(given: SideFile) -> list[str]:
    """Some locations as absolute paths. A table has none."""
    return [one.path if isinstance(one, InputFile) else one for one in each_of(given)]


def each_of(given: SideFile) -> list[str | InputFile]:
    """The absolute paths, or the copies, that are given."""
    if given is None or isinstance(given, pa.Table):
        return []
    several = [given] if isinstance(given, str | os.PathLike) else given
    return [one if isinstance(one, InputFile) else storage.absolute(one) for one in several]


def files_of(given: SideFile) -> tuple[InputFile, ...]:
    """The files that are there now, in the order given. One that is given twice comes last."""
    found = ([one] if isinstance(one, InputFile) else list_files([one]) for one in each_of(given))
    files = [file for listed in found for file in listed]
    return tuple(reversed(dict.fromkeys(reversed(files))))


class Deferred(Generic[T]):
    """A `value` for which files are read: at once, or if one is in a bucket, on first use.

    A transform may be made before its pipeline, whose options say how to reach the bucket.
    """

    def __init__(self, make: Callable[[], T], *files: SideFile) -> None:
        self._make = make
        if all(storage.is_local(path) for given in files for path in paths_of(given)):
            self.value = make()

    @cached_property
    def value(self) -> T:
        """What `make` returns."""
        return self._make()


def without_links(side_files: Sequence[InputFile], options: ReadOptions) -> list[InputFile]:
    """The side files that are to be passed over where they lie among the inputs.

    A workbook or a GeoPackage that holds links too is not among them.
    """
    return [file for file in side_files if not _has_links(file, options)]


def _has_links(file: InputFile, options: ReadOptions) -> bool:
    with suppress(UnreadableError, OSError, pa.ArrowException):  # Reading it will say so.
        return _look_for_links(file, tuple(options.columns.items()), options.sheets)
    return False


@lru_cache(maxsize=64)  # A watcher asks at every scan.
def _look_for_links(
    file: InputFile, renamed: tuple[tuple[str, str], ...], sheets: tuple[str, ...]
) -> bool:
    wanted = WantedColumns(columns_for(["graphic"]), dict(renamed))
    with storage.open_file(file.location, file.size) as content, ExitStack() as resources:
        opened = OpenFile(file.path, content, wanted, ReadOptions(), resources)
        return has_links(detect.section_headers(opened), wanted, sheets)
