"""`ReadEdges`: from files to checked Arrow tables."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import apache_beam as beam
import pyarrow as pa

from mmup_core.errors import InputError
from mmup_core.matroids import KINDS
from mmup_pipeline import counters, storage
from mmup_pipeline.reading.agents import Agents, load_agents
from mmup_pipeline.reading.edges import EdgeReader
from mmup_pipeline.reading.listing import InputFile, Portion, list_files, share_out
from mmup_pipeline.reading.rows import check_kind, columns_for


class ReadEdges(beam.PTransform):
    """Reads an inventory into Arrow tables of up to about a million rows, in no order.

    The tables have the inventory's columns in fixed types, and columns whose names begin with `_`
    that say where each row came from and, for a bad one, what is wrong. `ComputeCurves` reports
    those, so keep them if you change the tables in between.

    Args:
        inputs: Files, folders or globs, of Parquet or CSV.
        columns: Maps a column's name here to its name in the files.
        matroid: The kind of matroid of every agent that has none of its own.
        agents: The agents file, or a table like it, where its `matroid` column matters.
        agent_from_filename: Each file is one agent, named by the file's stem.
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
        output: storage.Location | None = None,
    ) -> None:
        super().__init__()
        known = columns_for(list(KINDS))
        if unknown := sorted(set(columns or ()) - set(known)):
            raise InputError(f"there is no column {unknown[0]!r} to read; only {', '.join(known)}")
        several = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        self._inputs = [storage.absolute(given) for given in several]
        self._output = None if output is None else storage.absolute(output)
        self._agents_files = (
            list_files([storage.absolute(agents)]) if isinstance(agents, str | os.PathLike) else []
        )
        kinds = load_agents(agents).select(["agent", "matroid"]).drop_null()
        self._reader = EdgeReader(
            dict(columns or {}), check_kind(matroid), kinds, agent_from_filename
        )
        self._files: list[InputFile] = []

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        """List the files here, and read them on the workers."""
        listed = list_files(self._inputs, self._output)
        self._files = [file for file in listed if file not in self._agents_files]
        tasks = begin | "Tasks" >> beam.Create(share_out(self._files))
        return tasks | "Read" >> beam.FlatMap(_read, self._reader).with_output_types(pa.Table)

    def _record(self) -> dict[str, Any]:
        """What was read and how, for a run's summary."""
        return {
            "settings": {
                "inputs": self._inputs,
                "columns": dict(self._reader.renamed),
                "matroid": self._reader.matroid,
                "agent_from_filename": self._reader.agent_from_filename,
            },
            "inputs": [file.record() for file in self._files],
            "agents_files": [file.record() for file in self._agents_files],
        }


def _read(task: Sequence[Portion], reader: EdgeReader) -> Iterator[pa.Table]:
    for table in reader.read(task):
        counters.add("rows_read", len(table))
        yield table
    counters.add("bytes_read", sum(portion.file.size // portion.parts for portion in task))
