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

from mmup_core.columnar.arrow import TEXT, floats
from mmup_core.columnar.ragged import Bools, Floats, Ints, offsets_of
from mmup_core.columnar.threads import map_in_threads
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import FILE
from mmup_core.problem.money import to_amounts, to_units
from mmup_core.problem.operation import ASSET, IN_SERVICE, STATE, SWITCHABLE
from mmup_pipeline.files.bundles import is_of_topic, read_bundle
from mmup_pipeline.files.listing import InputFile, Portion, share_out
from mmup_pipeline.reading.bad_rows import ROW, SECTION, Faults, is_bad, rejected_rows, unreadable
from mmup_pipeline.reading.blocks import Section, UnreadableError
from mmup_pipeline.reading.cells import plain_text
from mmup_pipeline.reading.side_rows import NAMES
from mmup_pipeline.runs.geometry import FileRows, GeometryFinder
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.recorded import InputsChangedError, RecordedInput
from mmup_pipeline.runtime.workers import usable_cores

_THREADS = min(usable_cores(), 4)
"""Each thread holds one block of rows, so their number bounds the memory."""
_FIGURES = ("default_cost", "upgraded_cost", "price")
_TEXTS = (*NAMES, "action")
_LARGEST_DICTIONARY = 10_000
_WITHOUT_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


class PlanMatcher:
    """Tells which row of `plan` a link of the input has become.

    A plan records no row numbers. It has each link's agent, id, ends, costs and price. Links that
    agree in all of those are alike to the planner, so any one of them will do, but each only once.

    Args:
        plan: Some rows of `plan`, or of any table that has some of those columns.
    """

    def __init__(self, plan: pa.Table) -> None:
        # The rows are put in groups of those that are alike, by refining one column at a time.
        self._steps: list[tuple[str, pa.Array, pa.Array]] = []
        groups = np.zeros(len(plan), np.int64)
        for name in filter(plan.schema.names.__contains__, (*_FIGURES, *_TEXTS)):
            values = _comparable(plan, name).dictionary_encode(null_encoding="encode")
            pairs = groups * len(values.dictionary) + values.indices.to_numpy()
            refined = pa.array(pairs, pa.int64()).dictionary_encode()
            groups = refined.indices.to_numpy().astype(np.int64)
            self._steps.append((name, values.dictionary, refined.dictionary))
        self._by_group = np.argsort(groups, kind="stable")
        self._starts = offsets_of(np.bincount(groups))

    def plan_rows(self, links: pa.Table, preference: Floats | None = None) -> Ints:
        """For each of some checked links, its place in the plan, or -1 if it is not there.

        Where more links are alike than the plan has, those with the least `preference` are taken,
        and then the first. By default a fixed link comes first, and then one in service.

        >>> plan = pa.table({"source": ["b", "a"], "default_cost": [None, 2.0]})
        >>> links = pa.table({"source": ["a", "a", "b"], "default_cost": [2.0, 2.0, np.inf]})
        >>> PlanMatcher(plan).plan_rows(links).tolist()
        [1, -1, 0]
        """
        places, (left, groups) = np.full(len(links), -1), self.alike(links)
        if preference is None and STATE in links.schema.names:
            state = links[STATE].to_numpy()
            preference = 2.0 * (state & IN_SERVICE == 0) + (state & SWITCHABLE != 0)
        order = np.lexsort([groups] if preference is None else [preference[left], groups])
        group = groups[order]
        slot = self._starts[group] + np.arange(len(group)) - np.searchsorted(group, group)
        is_needed = slot < self._starts[group + 1]
        places[left[order][is_needed]] = self._by_group[slot[is_needed]]
        return places

    def alike(self, links: pa.Table) -> tuple[Ints, Ints]:
        """The places of all the links that are like a row of the plan, and that row's group."""
        left, groups = np.arange(len(links)), pa.array(np.zeros(len(links), np.int64))
        for name, values, pairs in self._steps:  # Most links drop out at the first step.
            codes = pc.index_in(_comparable(links, name), value_set=values, skip_nulls=False)
            refined = pc.index_in(pc.add(pc.multiply(groups, len(values)), codes), value_set=pairs)
            is_left = np.asarray(refined.is_valid())
            links, left = links.filter(is_left), left[is_left]
            groups = refined.drop_null().cast(pa.int64())
        return left, groups.to_numpy()


def switching_rows(switching: pa.Table, links: pa.Table, is_upgraded: Bools) -> Ints:
    """For each of some checked links, its place in the table `switching`, or -1.

    That table has only names. Of parallel links with no id, a plan connects the cheapest of those
    that it may connect, and disconnects the dearest of those that it may disconnect.
    """
    if not len(switching):
        return np.full(len(links), -1)
    state, default = links[STATE].to_numpy(), floats(links["default_cost"])
    cost = np.where(is_upgraded, floats(links["upgraded_cost"]), default)
    is_off = (state & IN_SERVICE == 0) & (default < np.inf)
    # A new build can be disconnected only once it is done, and so has a name of its own.
    preference = np.where(is_off, cost, np.where(default < np.inf, -cost, np.inf))
    if ASSET in links.schema.names:  # An asset has one step, however many rows it has.
        by_cost = np.argsort(cost, kind="stable")
        by_cost = by_cost[np.asarray(links[ASSET].is_valid())[by_cost]]
        keys = pa.table({name: plain_text(links, name) for name in (*NAMES, ASSET)}).take(by_cost)
        firsts = keys.append_column("place", [by_cost]).group_by(keys.schema.names, False)
        preference[np.setdiff1d(by_cost, firsts.aggregate([("place", "first")])[-1])] = np.inf
    actions = pa.array(["disconnect", "connect"], TEXT)
    action = actions.take(pa.array(is_off.astype(np.int8), mask=state & SWITCHABLE == 0))
    return PlanMatcher(switching).plan_rows(links.append_column("action", action), preference)


def _comparable(rows: pa.Table, name: str) -> pa.Array:
    """A column of the plan or of checked links, in a form that is the same for both."""
    if name in _TEXTS:
        return plain_text(rows, name)
    values = floats(rows[name])
    values = to_amounts(to_units(values)) if name == "price" else values
    # The plan has null for an infinite cost. Adding 0 turns -0 into 0, which Arrow hashes apart.
    return pa.array(np.where(np.isnan(values), np.inf, values) + 0.0)


class InputTable(NamedTuple):
    """An input file, or one sheet or layer of it, since each of those numbers its own rows."""

    file: InputFile
    sheet: str | None


class FoundLinks(NamedTuple):
    """Some of the input's links."""

    links: pa.Table
    """Their names, costs, and any price, state and asset, in order of file and row. `_file` is a
    place in `tables`, and `_row` the row's number there."""
    tables: list[InputTable]
    """Every table that has links, whether or not any of them was chosen."""


class InputRows:
    """The input files of a run, as they were when it read them.

    Attributes:
        reader: How it read them.
        sources: The rows of its sources file, if it had one.

    Raises:
        InputsChangedError: They are no longer so.
        InputError: The run names no files.
    """

    def __init__(self, run: PublishedRun) -> None:
        try:
            self._recorded = RecordedInput(run)
            self._recorded.check_unchanged()
        except InputsChangedError:
            # These are often edited for the next phase, and no link's row depends on them.
            claimed = {**run.claimed, "locks_files": [], "regions_files": []}
            self._recorded = RecordedInput(replace(run, claimed=claimed))
            self._recorded.check_unchanged()
        description = self._recorded.description()
        self._files, self.reader = description.list_files(), description.reader()
        self.sources = description.sources

    def find(self, is_chosen: Callable[[pa.Table], Bools]) -> FoundLinks:
        """The good links that `is_chosen` picks from each table of checked rows."""

        def search(task: Sequence[Portion]) -> list[tuple[pa.Table, list[str], str | None]]:
            return [
                (_plain_links(rows.filter(is_chosen(rows))), _paths_of(rows), _sheet_of(rows))
                for rows in self._good_rows(task)
            ]

        tasks = map_in_threads(search, share_out(self._files), _THREADS)
        if not (parts := [part for task in tasks for part in task]):
            raise InputError("the input files of the run have no links")
        # Tasks, and the rows within each, are in order of path and then of sheet.
        seen = dict.fromkeys((path, sheet) for _, paths, sheet in parts for path in paths)
        places = {source: place for place, source in enumerate(seen)}
        chosen = []
        for links, paths, sheet in parts:
            numbers = pa.array([places[path, sheet] for path in paths], pa.int32())
            numbers = numbers.take(pc.index_in(links[FILE], value_set=pa.array(paths, TEXT)))
            chosen.append(links.drop_columns(FILE).append_column(FILE, numbers))
        links = pa.concat_tables(chosen).sort_by([(FILE, "ascending"), (ROW, "ascending")])
        files = {file.path: file for listed in self._files for file in _files_in(listed)}
        return FoundLinks(links, [InputTable(files[path], sheet) for path, sheet in seen])

    def whole_rows(
        self,
        found: FoundLinks,
        places: Sequence[int],
        inspect: Callable[[int, pa.Table], None] | None = None,
    ) -> list[FileRows]:
        """The rows of the links that were found, with all their columns.

        Args:
            found: The links.
            places: Which of its tables to read.
            inspect: It is shown a table's place and each of its blocks, up to the last link that
                was found there, and at least the first block.
        """
        ends = np.searchsorted(found.links[FILE].to_numpy(), np.arange(1, len(found.tables)))
        numbers_by_table = np.split(found.links[ROW].to_numpy(), ends)

        def read(place: int) -> FileRows:
            (file, sheet), numbers = found.tables[place], numbers_by_table[place]
            reader = replace(self.reader, options=replace(self.reader.options, sheet=sheet))
            parts, count, finder = [], 0, GeometryFinder()
            try:
                for block in reader.read_whole(file):
                    finder.inspect(table := _recast(block.table, _without_views))
                    if inspect:
                        inspect(place, table)
                    rows = table.take(np.flatnonzero(np.isin(block.rows.to_numpy(), numbers)))
                    parts.append(_recast(rows, _without_large_dictionary))
                    if (count := count + len(rows)) == len(numbers):
                        whole = _end_to_end(parts)
                        return FileRows(file.path, whole, numbers, finder.place, file.location)
                raise UnreadableError("some of its rows could not be read whole")
            except UnreadableError as error:
                self._recorded.check_unchanged()
                where = file.path if error.row is None else f"{file.path}, row {error.row}"
                raise InputError(f"{where}: {error.reason}") from None

        files = map_in_threads(read, places, _THREADS)
        self._recorded.check_unchanged()
        return files

    def _good_rows(self, task: Sequence[Portion]) -> Iterator[pa.Table]:
        for rows in self.reader.read(task):
            if (bad := is_bad(rows)).any():
                if len(faults := unreadable(rejected_rows(rows))):
                    self._recorded.check_unchanged()
                    Faults.of(faults).check()
                rows = rows.filter(~bad)
            if len(rows):
                yield rows


def _files_in(file: InputFile) -> list[InputFile]:
    """The messages of a topic's bundle, or else just the file."""
    if is_of_topic(file.path):
        return file.as_files(read_bundle(file.path, file.location))
    return [file]


def _paths_of(rows: pa.Table) -> list[str]:
    return list(pc.unique(rows[FILE]).to_pylist())


def _sheet_of(rows: pa.Table) -> str | None:
    """The sheet or the layer of a table of checked rows, which never mixes two."""
    return Section.decoded(rows[SECTION][0].as_py()).name if SECTION in rows.schema.names else None


def _plain_links(rows: pa.Table) -> pa.Table:
    """Checked rows in the same columns and types, whichever their file had or suggested."""
    present = rows.schema.names
    figures = {name: rows[name] for name in (*_FIGURES, STATE, ROW) if name in present}
    texts = [*NAMES, FILE, *[ASSET] * (ASSET in present)]
    return pa.table({name: plain_text(rows, name) for name in texts} | figures)


def _recast(table: pa.Table, new_type: Callable[[pa.ChunkedArray], pa.DataType | None]) -> pa.Table:
    """A table in which each column that is given a new type has that."""
    for place, (field, column) in enumerate(zip(table.schema, table.columns, strict=True)):
        if kind := new_type(column):
            table = table.set_column(place, field.with_type(kind), column.cast(kind))
    return table


def _without_views(column: pa.ChunkedArray) -> pa.DataType | None:
    """Arrow cannot take rows of its view types. An extension type may not be hashable."""
    is_extension = isinstance(column.type, pa.BaseExtensionType)
    return None if is_extension else _WITHOUT_VIEWS.get(column.type)


def _without_large_dictionary(column: pa.ChunkedArray) -> pa.DataType | None:
    """A dictionary would keep the values of all the rows that were not taken."""
    chunks = column.chunks if pa.types.is_dictionary(column.type) else ()
    is_large = any(len(chunk.dictionary) > _LARGEST_DICTIONARY for chunk in chunks)
    return column.type.value_type if is_large else None


def _end_to_end(parts: Sequence[pa.Table]) -> pa.Table:
    """Blocks of one file, of which only some may have kept a column's dictionary."""
    by_column = zip(*(part.schema for part in parts), strict=True)
    schema = pa.schema(min(f, key=lambda f: pa.types.is_dictionary(f.type)) for f in by_column)
    return pa.concat_tables(part if part.schema == schema else part.cast(schema) for part in parts)
