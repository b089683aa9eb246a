"""`ReadEdges`: from files to checked Arrow tables."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

import apache_beam as beam
import pyarrow as pa

from mmup_core.errors import InputError
from mmup_core.problem.statement import Problem
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile, Portion, share_out
from mmup_pipeline.files.spill import scratch_folder
from mmup_pipeline.reading.agents_file import Agents, load_agents
from mmup_pipeline.reading.bad_rows import with_notes_hidden
from mmup_pipeline.reading.budget_kinds import BudgetRequests, for_all_kinds
from mmup_pipeline.reading.description import SIDE_FILES, InputDescription, TableCopy
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_groups import RowGroups
from mmup_pipeline.reading.side_files import Deferred, SideFile
from mmup_pipeline.reading.side_rows import Locks
from mmup_pipeline.runtime import progress
from mmup_pipeline.runtime.coders import Pickled, TableHint
from mmup_pipeline.runtime.workers import Work, in_workers
from mmup_pipeline.tables.base import copy_rows
from mmup_pipeline.tables.detect import names_a_table, table_source
from mmup_pipeline.tables.kafka import KafkaSource


class ReadInput(beam.PTransform):
    """`ReadEdges`, for an input that is described already.

    Args:
        description: The input.
        agents: Where its agents' values came from, if it may serve another kind of budget.
    """

    def __init__(self, description: Deferred[InputDescription], agents: Agents = None) -> None:
        super().__init__()
        self.description, self.requests, self._agents = description, BudgetRequests(), agents
        self.files: list[InputFile] = []
        """The files that it found when it was applied."""
        self.tables: beam.PCollection | None = None
        """Its output."""

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        """List the files here, and read them on the workers."""
        described = self.description.value
        self.files = described.list_files()
        tasks = begin | "Tasks" >> beam.Create([Pickled(task) for task in share_out(self.files)])
        self._reader = described.reader()
        read = as_requested(
            self.requests, begin.pipeline, lambda: partial(read_task, self._readers())
        )
        self.tables = tasks | "Read" >> read.with_output_types(TableHint())
        return self.tables

    def finder(self) -> Callable[[pa.Table], RowGroups | None] | None:
        """A function that finds the row groups from which one of its `tables` was read.

        It is None if the files are read in several ways, for several kinds of budget.
        """
        reader, *others = self._readers()
        files = {file.path: file for file in self.files}
        return None if others else partial(RowGroups.find, reader, files)

    def _readers(self) -> list[EdgeReader]:
        options = (replace(self._reader.options, budget_columns=k) for k in self.requests.kinds)
        return [replace(self._reader, options=way) for way in options] or [self._reader]


def as_requested(
    requests: BudgetRequests, pipeline: beam.Pipeline, work: Callable[[], Work]
) -> beam.ParDo:
    """A step like `in_workers`. Whenever a kind of budget is requested, `work` remakes it."""
    step = in_workers(pipeline, work())
    requests.listeners.append(lambda: setattr(step.fn.work, "value", work()))
    return step


def agents_of(read: ReadInput, problem: Problem) -> pa.Table:
    """The values of single agents that a transform was given, with the columns for a problem."""
    described = read.description.value
    options = described.options.under(problem)
    return described.agents if options == described.options else load_agents(read._agents, options)


class ReadEdges(ReadInput):
    """Reads an inventory into Arrow tables of up to about a million rows, in no order.

    The tables have the inventory's columns in fixed types, and columns whose names begin with `_`
    that say where each row came from and, for a bad one, what is wrong. `ComputeCurves` reports
    those, so keep them if you change the tables in between.

    Args:
        inputs: Files, folders or globs, in any format that `mmup plan` reads. Or one table or
            database, which is copied to the pipeline's `temp_location`, or else to a temporary
            folder, when the transform is applied. `WritePlan` keeps that copy with its run.
        columns: Maps a column's name here to its name in the files.
        matroid: The kind of matroid of every agent that has none of its own.
        agents: The agents file, or a table like it. `AllocateUpgrades` takes the weights, penalties
            and bounds from here, unless it is given `agents` itself.
        locks: The locks file, or a table like it, for the `ComputeCurves` that follows.
        agent_from_filename: Each file is one agent, named by the file's stem.
        agent_from_folder: A file's folder names its agent.
        decimal: `point` or `comma`, for files whose numbers, such as 1,200, leave it in doubt.
        empty: Further spellings of an empty cell, such as `n/a`.
        allow_worse: An upgraded cost above the default means that the link cannot be upgraded.
        sheet: The sheet of a workbook, or the layer of a GeoPackage, where several could be meant.
            If it is a list of names, all of those are read.
        output: A job's output folder that lies among the inputs, and is to be passed over.
        in_service: The column that says which links are in service, as in `status=closed`.
        switchable: Likewise, or `all`: the links that the plan may put into or take out of service.
        asset: The column in which a site's rows share a value if they are upgrades of one link.
        sources: The sources file, or a table like it, for the `ComputeCurves` that follows.
        regions: The regions file, or a table like it, for the `AllocateUpgrades` that follows.
        query: With a database, the SELECT that gives the links.
        table_version: The version of a Delta table, or the id of an Iceberg table's snapshot.
    """

    def __init__(
        self,
        inputs: storage.Location | Sequence[storage.Location],
        *,
        columns: Mapping[str, str] | None = None,
        matroid: str = "graphic",
        agents: Agents = None,
        locks: Locks = None,
        agent_from_filename: bool = False,
        agent_from_folder: bool = False,
        decimal: str | None = None,
        empty: Sequence[str] = (),
        allow_worse: bool = False,
        sheet: str | Sequence[str] | None = None,
        output: storage.Location | None = None,
        in_service: str | None = None,
        switchable: str | None = None,
        asset: str | None = None,
        sources: SideFile = None,
        regions: SideFile = None,
        query: str | None = None,
        table_version: int | None = None,
    ) -> None:
        arguments = locals()
        side = {name: arguments[name] for name in SIDE_FILES}
        several = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        given = [os.fspath(location) for location in several]
        paths, options = [p for p in given if not names_a_table(p)], ReadOptions.among(arguments)
        describe = partial(InputDescription.of, paths, options, side, output)
        super().__init__(Deferred(describe, *side.values()), agents)
        of_table = vars(options) | {"query": query, "table_version": table_version}
        self._find_table = partial(table_source, given, of_table)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        """Copy any table here, and read the files on the workers."""
        if isinstance(source := self._find_table(), KafkaSource):
            raise InputError("ReadEdges cannot read a topic; give its sites to UpdatePlan instead")
        if source:
            folder, state = scratch_folder(begin.pipeline, None), source.open()
            paths = copy_rows(state.batches, (f"{folder}/{n}.parquet" for n in count()).__next__)
            copy = TableCopy.of(source, state, paths)
            self.description.value = self.description.value.with_table(copy)
        return super().expand(begin)


def read_task(readers: Sequence[EdgeReader], packed: Pickled) -> Iterator[pa.Table]:
    """The tables of one task of `share_out`, with a reader for each kind of budget."""
    task: list[Portion] = packed.open()
    readings = {r.options.budget_columns: with_notes_hidden(r.read(task)) for r in readers}
    for table in for_all_kinds(readings):
        progress.count("rows_read", len(table))
        yield table
    progress.count("bytes_read", sum(portion.file.size // portion.parts for portion in task))
