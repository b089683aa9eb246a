"""Finding some of a run's links in its input files, and reading all the columns of their rows.

That takes two passes, and each keeps only what is asked for. The first reads the planner's own
columns, checked, to learn the links' row numbers. The second reads those rows whole.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, floats
from mmup_core.columnar.ragged import Floats, Ints
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import FILE, text_column
from mmup_core.problem.money import to_amounts, to_units
from mmup_pipeline.files.listing import InputFile, Portion, share_out
from mmup_pipeline.reading.bad_rows import ROW, SECTION, Faults, is_bad, rejected_rows, unreadable
from mmup_pipeline.reading.blocks import Section, UnreadableError
from mmup_pipeline.reading.edges import read_whole
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.recorded import InputsChangedError, RecordedInput
from mmup_pipeline.runtime.workers import usable_cores
from mmup_pipeline.threads import map_in_threads

THREADS = min(usable_cores(), 4)
"""Each thread holds one block of rows, so their number bounds the memory."""
NAMES = ("agent", "edge_id", "source", "target")
_LARGEST_DICTIONARY = 10_000
_WITHOUT_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


class FileRows(NamedTuple):
    """Some rows of one input file, with all its columns, in its own names and types."""

    file: InputFile
    table: pa.Table
    numbers: Ints
    """The rows' numbers in the file, rising."""


class InputTable(NamedTuple):
    """An input file, or one sheet or layer of it, since each of those numbers its own rows."""

    file: InputFile
    sheet: str | None


class FoundLinks(NamedTuple):
    """Some of the input's links."""

    links: pa.Table
    """In order of file and row. `_file` is a place in `files`, and `_row` a row's number there."""
    files: list[InputTable]
    """Every table that has links, whether or not any of them was chosen."""

    def numbers_by_file(self) -> list[Ints]:
        """For each of `files`, the numbers of the links' rows."""
        ends = np.searchsorted(self.links[FILE].to_numpy(), np.arange(1, len(self.files)))
        return np.split(self.links[ROW].to_numpy(), ends)


class InputRows:
    """The input files of a run, as they were when it read them.

    Raises:
        InputsChangedError: They are no longer so.
        InputError: The run names no files.
    """

    def __init__(self, run: PublishedRun) -> None:
        try:
            self._recorded = RecordedInput(run)
            self.check_unchanged()
        except InputsChangedError:
            if not run.has_locks:
                raise
            # The locks are often edited for the next phase, and no link's row depends on them.
            self._recorded = RecordedInput(replace(run, claimed={**run.claimed, "locks_files": []}))
            self.check_unchanged()
        description = self._recorded.description()
        self._files, self.reader = description.list_files(), description.reader()

    def check_unchanged(self) -> None:
        """Raise an `InputsChangedError` unless the files are still as the run found them."""
        self._recorded.check_unchanged()

    def find(self, choose: Callable[[pa.Table], pa.Table]) -> FoundLinks:
        """The good rows that `choose` keeps of each table of checked rows.

        It must give the same columns each time, with `_file` and `_row` among them.
        """

        def search(task: Sequence[Portion]) -> list[tuple[pa.Table, list[str], str | None]]:
            return [
                (_with_plain_text(choose(rows)), pc.unique(rows[FILE]).to_pylist(), _sheet_of(rows))
                for rows in self._good_rows(task)
            ]

        tasks = map_in_threads(search, share_out(self._files), THREADS)
        parts = [part for task in tasks for part in task]
        if not parts:
            raise InputError("the input files of the run have no links")
        sheets: dict[str, dict[str | None, None]] = {}
        for _, paths, sheet in parts:
            for path in paths:
                sheets.setdefault(path, {})[sheet] = None
        files = [InputTable(file, own) for file in self._files for own in sheets.get(file.path, ())]
        places = {(file.path, sheet): place for place, (file, sheet) in enumerate(files)}
        tables = []
        for chosen, paths, sheet in parts:
            own = pa.array([places[path, sheet] for path in paths], pa.int32())
            own = own.take(pc.index_in(chosen[FILE], value_set=pa.array(paths, TEXT)))
            tables.append(chosen.set_column(chosen.schema.names.index(FILE), FILE, own))
        links = pa.concat_tables(tables)
        return FoundLinks(links.sort_by([(FILE, "ascending"), (ROW, "ascending")]), files)

    def whole_rows(
        self, source: InputTable, numbers: Ints, inspect: Callable[[pa.Table], None]
    ) -> FileRows:
        """The rows of a file that have these rising numbers.

        `inspect` is shown every block up to the last of those rows, and at least the first block.
        """
        file, options = source.file, replace(self.reader.options, sheet=source.sheet)
        parts, count = [], 0
        try:
            for block in read_whole(file, options, self.reader.wanted):
                table = _without_views(block.table)
                inspect(table)
                places = np.flatnonzero(np.isin(block.rows.to_numpy(), numbers))
                parts.append(_without_large_dictionaries(table.take(places)))
                if (count := count + len(places)) == len(numbers):
                    return FileRows(file, _end_to_end(parts), numbers)
        except UnreadableError as error:
            self.check_unchanged()
            place = file.path if error.row is None else f"{file.path}, row {error.row}"
            raise InputError(f"{place}: {error.reason}") from None
        self.check_unchanged()
        raise InputError(f"{file.path}: some of its rows could not be read whole")

    def _good_rows(self, task: Sequence[Portion]) -> Iterator[pa.Table]:
        for rows in self.reader.read(task):
            if (bad := is_bad(rows)).any():
                faults = unreadable(rejected_rows(rows))
                if len(faults):
                    self.check_unchanged()
                    Faults.of(faults).check()
                rows = rows.filter(~bad)
            if len(rows):
                yield rows


def comparable(figures: Floats) -> pa.Array:
    """Costs or prices in a form that is the same for `plan` and for checked rows."""
    # The plan has null for an infinite cost. Adding 0 turns -0 into 0, which Arrow hashes apart.
    return pa.array(np.where(np.isnan(figures), np.inf, figures) + 0.0)


def count_earlier(groups: Ints) -> Ints:
    """For each row, how many before it are of its group. That tells links that are alike apart.

    >>> count_earlier(np.array([7, 2, 7, 7, 2])).tolist()
    [0, 0, 1, 2, 1]
    """
    order = np.argsort(groups, kind="stable")
    earlier = np.empty(len(groups), np.int64)
    earlier[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return earlier


def _sheet_of(rows: pa.Table) -> str | None:
    """The sheet or the layer of a table of checked rows, which never mixes two."""
    return Section.decoded(rows[SECTION][0].as_py()).name if SECTION in rows.schema.names else None


def _with_plain_text(rows: pa.Table) -> pa.Table:
    """Checked rows have their names in dictionaries or not, as their file suggested."""
    columns = [own.cast(TEXT) if pa.types.is_dictionary(own.type) else own for own in rows.columns]
    return pa.table(columns, rows.schema.names)


def _without_views(table: pa.Table) -> pa.Table:
    """Arrow cannot take rows of its view types."""
    for place, field in enumerate(table.schema):
        if isinstance(field.type, pa.BaseExtensionType):  # These may not be hashable.
            continue
        if plain := _WITHOUT_VIEWS.get(field.type):
            table = table.set_column(place, field.with_type(plain), table[place].cast(plain))
    return table


def _without_large_dictionaries(table: pa.Table) -> pa.Table:
    """A dictionary would keep the values of all the rows that were not taken."""
    for place, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type) and any(
            len(chunk.dictionary) > _LARGEST_DICTIONARY for chunk in table[place].chunks
        ):
            plain = field.type.value_type
            table = table.set_column(place, field.with_type(plain), table[place].cast(plain))
    return table


def _end_to_end(parts: Sequence[pa.Table]) -> pa.Table:
    """Blocks of one file, of which only some may have kept a column's dictionary."""
    fields = [
        min((part.field(place) for part in parts), key=lambda f: pa.types.is_dictionary(f.type))
        for place in range(parts[0].num_columns)
    ]
    schema = pa.schema(fields)
    return pa.concat_tables(part if part.schema == schema else part.cast(schema) for part in parts)


# Which row of the input each row of `plan` came from.
#
# A plan records no row numbers. It has each link's agent, id, ends, costs and price, and rows that
# agree in all of those are alike to the planner, so any one of them will do, but each only once.


_FIGURES = ("default_cost", "upgraded_cost", "price")
_GROUP = "group"


class UnmatchedError(InputError):
    """The input files lack a link of the plan."""


class Matches(NamedTuple):
    """The input rows of a plan."""

    found: FoundLinks
    order: Ints
    """For each row of the plan, the place of its link in `found`."""


def match_plan(plan: pa.Table, inputs: InputRows) -> Matches:
    """The input row of each row of a plan."""
    groups = _PlanGroups(plan)
    found = inputs.find(groups.members_among)
    links = found.links.filter(groups.is_needed(found.links[_GROUP].to_numpy()))
    if (lacking := len(plan) - len(links)) > 0:
        raise UnmatchedError(
            f"the inputs have changed since the run: they lack {lacking:,} of the plan's links"
        )
    order = np.empty(len(plan), np.int64)
    by_group = np.argsort(links[_GROUP].to_numpy(), kind="stable")
    order[np.argsort(groups.of_plan, kind="stable")] = by_group
    return Matches(found._replace(links=links), order)


class _PlanGroups:
    """The plan's rows, in groups of those that are alike.

    Groups are refined one column at a time, so that most of the input's rows drop out early.
    """

    def __init__(self, plan: pa.Table) -> None:
        self._steps: list[tuple[str, pa.Array, pa.Array]] = []
        groups = np.zeros(len(plan), np.int64)
        for name in (*_FIGURES, *NAMES):
            if name in plan.schema.names:
                values = _compared(plan, name).dictionary_encode(null_encoding="encode")
                pairs = groups * len(values.dictionary) + values.indices.to_numpy()
                refined = pa.array(pairs, pa.int64()).dictionary_encode()
                groups = refined.indices.to_numpy().astype(np.int64)
                self._steps.append((name, values.dictionary, refined.dictionary))
        self.of_plan: Ints = groups
        self._sizes = np.bincount(groups)

    def members_among(self, rows: pa.Table) -> pa.Table:
        """The group, file and row number of those checked rows that the plan may need."""
        groups = pa.array(np.zeros(len(rows), np.int64))
        for name, values, pairs in self._steps:
            codes = pc.index_in(_compared(rows, name), value_set=values, skip_nulls=False)
            refined = pc.index_in(pc.add(pc.multiply(groups, len(values)), codes), value_set=pairs)
            rows, groups = rows.filter(refined.is_valid()), refined.drop_null().cast(pa.int64())
            if not len(rows):
                break
        members = rows.select([FILE, ROW]).append_column(_GROUP, groups)
        return members.filter(self.is_needed(groups.to_numpy()))

    def is_needed(self, groups: Ints) -> pa.Array:
        """Which rows are among the first of their group, as many as the plan has of it."""
        return pa.array(count_earlier(groups) < self._sizes[groups], pa.bool_())


def _compared(rows: pa.Table, name: str) -> pa.Array:
    """A column of the plan or of checked rows, in a form that is the same for both."""
    if name in NAMES:
        return combine_chunks(text_column(rows, name).cast(TEXT))
    values = floats(rows[name])
    return comparable(to_amounts(to_units(values)) if name == "price" else values)
