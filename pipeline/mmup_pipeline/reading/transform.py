"""`ReadEdges`: from files to checked Arrow tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import apache_beam as beam
import pyarrow as pa

from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile, Portion, share_out
from mmup_pipeline.reading.agents_file import Agents, load_agents
from mmup_pipeline.reading.bad_rows import with_notes_hidden
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.reading.locks_file import Locks
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import Deferred
from mmup_pipeline.runtime import progress
from mmup_pipeline.runtime.coders import Pickled, TableHint
from mmup_pipeline.runtime.workers import Shared, in_workers


class ReadInput(beam.PTransform):
    """`ReadEdges`, for an input that is described already."""

    def __init__(self, description: Deferred[InputDescription]) -> None:
        super().__init__()
        self._input = description
        self._files: list[InputFile] = []
        self._reads: list[beam.ParDo] = []

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        """List the files here, and read them on the workers."""
        self._files = self._input.value.list_files()
        tasks = begin | "Tasks" >> beam.Create([Pickled(task) for task in share_out(self._files)])
        read = in_workers(begin.pipeline, partial(_read, self._input.value.reader()))
        self._reads.append(read)
        return tasks | "Read" >> read.with_output_types(TableHint())


class ReadEdges(ReadInput):
    """Reads an inventory into Arrow tables of up to about a million rows, in no order.

    The tables have the inventory's columns in fixed types, and columns whose names begin with `_`
    that say where each row came from and, for a bad one, what is wrong. `ComputeCurves` reports
    those, so keep them if you change the tables in between.

    Args:
        inputs: Files, folders or globs, in any format that `mmup plan` reads.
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
    ) -> None:
        options = ReadOptions(
            columns or {},
            matroid,
            agent_from_filename,
            decimal,
            agent_from_folder,
            empty,
            allow_worse,
            sheet,
        )
        describe = partial(InputDescription.of, inputs, options, agents, output, locks)
        super().__init__(Deferred(describe, agents, locks))
        self._agents = agents


class AddLocks(beam.PTransform):
    """Adds the rows of some locks to checked tables of links, to be grouped with them."""

    def __init__(self, locks: Sequence[pa.Table]) -> None:
        super().__init__()
        self._locks = locks

    def expand(self, tables: beam.PCollection) -> beam.PCollection:
        """Tables to tables."""
        shared = Shared(self._locks, tables.pipeline)
        locks = (
            tables.pipeline
            | "Once" >> beam.Impulse()
            | "Locks"
            >> beam.FlatMap(lambda _, own: own.value, shared).with_output_types(TableHint())
        )
        return [tables, locks] | "Both" >> beam.Flatten()


def read_prices(read: ReadEdges) -> None:
    """Have a transform that was applied already read `price` too, and the agents' `max_spend`.

    Only a later transform is told that the budget is money. With a count, those are not read.
    """
    described = read._input.value
    options = replace(described.options, is_priced=True)
    read._input.value = replace(
        described, options=options, agents=load_agents(read._agents, options)
    )
    for step in read._reads:
        step.fn.work.value = partial(_read, read._input.value.reader())


def input_of(read: ReadEdges) -> tuple[InputDescription, list[InputFile]]:
    """What a transform reads, and the files that it found when it was applied.

    This is no method, since every method of a transform is part of the released interface.
    """
    return read._input.value, read._files


def _read(reader: EdgeReader, packed: Pickled) -> Iterator[pa.Table]:
    task: list[Portion] = packed.open()
    for table in with_notes_hidden(reader.read(task)):
        progress.count("rows_read", len(table))
        yield table
    progress.count("bytes_read", sum(portion.file.size // portion.parts for portion in task))
