"""Side files: small tables, such as the agents and the locks, that are given beside the links.

A `SideFormat` describes one kind: its columns, their types, and its rules. That is all it takes to
read such a file in any format, with the same messages as for the links. For example:

>>> sources = SideFormat("sources", {"agent": KEY, "node": KEY})
>>> sources.load(pa.table({"Agent": ["paris"], "node": [7]}), ReadOptions())["node"].to_pylist()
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

from mmup_core.columnar.arrow import TEXT, concat, empty_table, repeated
from mmup_core.errors import Fault, InputError
from mmup_core.problem.agent_rows import FILE
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile, Portion, list_files
from mmup_pipeline.reading import bad_rows
from mmup_pipeline.reading.blocks import NOTED, PASSED_OVER, Finding, UnreadableError
from mmup_pipeline.reading.cells import convert, is_among, is_null, null_unless
from mmup_pipeline.reading.edges import with_origin
from mmup_pipeline.reading.formats import detect
from mmup_pipeline.reading.formats.source import OpenFile, has_links
from mmup_pipeline.reading.headers import WantedColumns, column_list
from mmup_pipeline.reading.hive import with_folders
from mmup_pipeline.reading.numbers import Style
from mmup_pipeline.reading.options import ReadOptions, columns_for

SideFile: TypeAlias = storage.Location | Sequence[storage.Location | InputFile] | pa.Table | None
"""A file, a glob or several, or a table with the same columns. An `InputFile` is a run's copy."""

FILE_NUMBER = "_lock_file"
"""The column that says which file has a row, from 0 in the order given. Checkpoints store it."""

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
    sign: str | None = None
    """A regular expression. A row above the header with such a value here is data, not a title."""


KEY = Column(if_empty="refuse")
"""A column of names that every row must fill."""


def word(values: pa.Array, style: Style, _: str) -> pa.Array:
    """The `tidy` of a column that holds one of a few words, which may be in any case."""
    return pc.utf8_lower(style.without_empty(values))


def name_or_empty(values: pa.Array, style: Style, _: str) -> pa.Array:
    """The `tidy` of a column of names, in which `NA` and the like may be real names.

    Such a word counts as an empty cell only if the file also writes it for an empty number.
    """
    return null_unless(values, ~is_among(values, style.no_names()))


@dataclass(frozen=True)
class SideFormat:
    """What one kind of side file holds.

    Attributes:
        name: What messages call it, as in "the table of locks".
        columns: Its columns, in the order in which a row's faults are looked for.
        needs_one_of: Sets of optional columns, of which a file must have at least one whole.
        check_header: Given the wanted columns, a file's path, our names of the columns that it has,
            and its own header, this raises an `UnreadableError` if they break a further rule.
        check_rows: The faults that concern several columns or several rows. It is given the rows of
            all the files, with every column.
        distinctive: A sheet or a layer with none of these columns is not the one that is meant. By
            default they are all but the first.
    """

    name: str
    columns: Mapping[str, Column]
    needs_one_of: Sequence[Sequence[str]] = ()
    check_header: Callable[[WantedColumns, str, list[str], list[str]], None] | None = None
    check_rows: Callable[[pa.Table], Iterable[Fault]] = lambda _: ()
    distinctive: Sequence[str] = ()

    def wanted(self, options: ReadOptions) -> WantedColumns:
        """Its columns, which a file may also have under the names that the links have for them."""
        types = {name: column.type for name, column in self.columns.items()}
        distinctive = self.distinctive or list(types)[1:]
        signs = {name: column.sign for name, column in self.columns.items() if column.sign}
        return WantedColumns(
            types, options.columns, is_side_file=True, distinctive=distinctive, signs=signs
        )

    def load(self, given: SideFile, options: ReadOptions) -> pa.Table:
        """The rows of a table or of any number of files, with every column, and `FILE_NUMBER`.

        Notes on the files are among them, as rows that are marked.

        Raises:
            InputError: A file cannot be read, or lacks a column, or a row is bad.
        """
        wanted = self.wanted(options)
        if isinstance(given, pa.Table):
            parts = [self._rows_of_table(given, wanted, options)]
        else:
            parts = [self._rows_of_file(file, wanted, options) for file in files_of(given)]
        tables = [
            rows.append_column(FILE_NUMBER, [np.full(len(rows), number, np.int32)])
            for number, part in enumerate(parts)
            for rows in part
        ]
        no_rows = empty_table({"agent": TEXT, **wanted.types, FILE_NUMBER: pa.int32()})
        rows = concat([no_rows, *tables])
        bad_rows.raise_faults(bad_rows.mark(rows, self.check_rows(rows)))
        return rows

    def _rows_of_file(
        self, file: InputFile, wanted: WantedColumns, options: ReadOptions
    ) -> Iterator[pa.Table]:
        try:
            for cells in detect.CellReader(wanted, options).read(Portion(file)):
                own = {"agent", *cells.block.table.schema.names}
                cells = cells._replace(block=with_folders(cells.block, file.path, wanted))
                self._check_header(wanted, file.path, cells.block.table.schema.names, cells.found)
                findings = [found for found in cells.block.findings if found.kind != PASSED_OVER]
                findings += bad_rows.style_findings(cells.style)
                findings += [
                    Finding(NOTED, "a column is read from the name of a folder", name=name)
                    for name in set(cells.block.table.schema.names) - own
                ]
                yield from bad_rows.finding_rows(file.path, findings)
                yield from self._converted(with_origin([cells]), cells.style, file.path)
        except UnreadableError as error:
            yield bad_rows.file_fault(file.path, error.reason, error.row)

    def _rows_of_table(
        self, given: pa.Table, wanted: WantedColumns, options: ReadOptions
    ) -> Iterator[pa.Table]:
        title = f"the table of {self.name}"
        try:
            places = wanted.places(given.schema.names)
            self._check_header(wanted, title, list(places), given.schema.names)
        except UnreadableError as error:
            raise InputError(f"{title}: {error.reason}") from None
        origin = {FILE: repeated(title, len(given)), bad_rows.ROW: np.arange(len(given)) + 1}
        cells = pa.table({name: given.column(place) for name, place in places.items()} | origin)
        return self._converted(cells, options.style(), title)

    def _converted(self, cells: pa.Table, style: Style, path: str) -> Iterator[pa.Table]:
        """Cells under our names, as rows in the columns' types with the bad ones marked."""
        columns, faults, notes = {}, [], []
        keep = np.ones(len(cells), np.bool_)
        for name in filter(cells.schema.names.__contains__, self.columns):
            column = self.columns[name]
            values, bad, expected = convert(cells[name], column.type, style)
            columns[name] = values = column.tidy(values, style, path) if column.tidy else values
            others = {f"whose {name} is {v}": is_among(values, [v]) for v in column.passed_over}
            if column.if_empty == "pass over":
                others[f"with no {name}"] = is_null(values) & ~bad
            for which, is_other in others.items():
                rows = cells[bad_rows.ROW].filter(is_other & keep).to_pylist()
                notes += [Finding(PASSED_OVER, f"a row {which}", row) for row in rows]
                keep &= ~is_other
            bad = is_null(values) if column.if_empty == "refuse" else bad
            faults.append(Fault(bad, name, column.expected or f"expected {expected}"))
            faults += column.check(name, values) if column.check else ()
        # Marked rows are grouped by their agent, even where they name none.
        agent = columns.get("agent", pa.nulls(len(cells), TEXT)).fill_null(bad_rows.NO_AGENT)
        origin = {name: cells[name] for name in bad_rows.ORIGIN if name in cells.schema.names}
        yield bad_rows.mark(pa.table(columns | {"agent": agent} | origin), faults, cells).filter(
            keep
        )
        yield from bad_rows.finding_rows(path, notes)

    def _check_header(
        self, wanted: WantedColumns, path: str, present: list[str], found: list[str]
    ) -> None:
        needed = [name for name, column in self.columns.items() if column.if_empty != "allow"]
        missing = [name for name in needed if name not in present]
        if self.needs_one_of and not any(map(set(present).issuperset, self.needs_one_of)):
            missing.append(", or ".join(map(" and ".join, self.needs_one_of)))
        if missing:
            raise UnreadableError(f"no column {', '.join(missing)}; it has {column_list(found)}")
        if self.check_header:
            self.check_header(wanted, path, present, found)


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


def has_links_too(file: InputFile, options: ReadOptions) -> bool:
    """Whether a side file is a workbook or a GeoPackage that also has a table of links."""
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
