"""`ReadEdges`: from files to checked Arrow tables."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam
import pyarrow as pa

from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import Listing, Portion, list_files, share_out
from mmup_pipeline.reading.agents_file import Agents, load_agents
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.runtime import counters
from mmup_pipeline.runtime.coders import Pickled


class ReadEdges(beam.PTransform):
    """Reads an inventory into Arrow tables of up to about a million rows, in no order.

    The tables have the inventory's columns in fixed types, and columns whose names begin with `_`
    that say where each row came from and, for a bad one, what is wrong. `ComputeCurves` reports
    those, so keep them if you change the tables in between.

    Args:
        inputs: Files, folders or globs, of Parquet, CSV or TSV.
        columns: Maps a column's name here to its name in the files.
        matroid: The kind of matroid of every agent that has none of its own.
        agents: The agents file, or a table like it, where its `matroid` column matters.
        agent_from_filename: Each file is one agent, named by the file's stem.
        decimal: `point` or `comma`, for files whose numbers, such as 1,200, leave it in doubt.
        output: A job's output folder that lies among the inputs, and is to be passed over.
    """

    def __init__(
        self,
        inputs: storage.Location | Sequence[storage.Location],
        *,
        columns: Mapping[str, str] | None = None,
        matroid: str = "graphic",
        agents: Agents = None,
        agent_from_filename: bool = False,
        decimal: str | None = None,
        output: storage.Location | None = None,
    ) -> None:
        super().__init__()
        several = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        self._inputs = [storage.absolute(given) for given in several]
        self._agents_files = (
            list_files([storage.absolute(agents)]) if isinstance(agents, str | os.PathLike) else []
        )
        self._agents = load_agents(agents, columns, decimal)
        kinds = self._agents.select(["agent", "matroid"]).drop_null()
        self._reader = EdgeReader(dict(columns or {}), matroid, kinds, agent_from_filename, decimal)
        folder = None if output is None else storage.absolute(output)
        self._listing = Listing(self._inputs, folder, agent_from_filename, self._agents_files)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        """List the files here, and read them on the workers."""
        self._listing = self._listing._replace(files=self._listing.current())
        tasks = begin | "Tasks" >> beam.Create(
            [Pickled(task) for task in share_out(self._listing.files)]
        )
        return tasks | "Read" >> beam.FlatMap(_read, self._reader).with_output_types(pa.Table)

    def _record(self) -> dict[str, Any]:
        """What was read and how, for a run's summary."""
        return {
            "settings": {
                "inputs": self._inputs,
                "columns": dict(self._reader.renamed),
                "matroid": self._reader.matroid,
                "agent_from_filename": self._reader.agent_from_filename,
                "decimal": self._reader.decimal,
            },
            "inputs": [file.record() for file in self._listing.files],
            "agents_files": [file.record() for file in self._agents_files],
        }


def _read(packed: Pickled, reader: EdgeReader) -> Iterator[pa.Table]:
    task: list[Portion] = packed.open()
    for table in reader.read(task):
        counters.add("rows_read", len(table))
        yield table
    counters.add("bytes_read", sum(portion.file.size // portion.parts for portion in task))
