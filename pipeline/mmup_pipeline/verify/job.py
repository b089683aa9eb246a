"""The job.

read the inputs and the tables → bucket by agent → check agents (parallel) → combine → verdict
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import apache_beam as beam
import pyarrow as pa

from mmup_core.certificate.whole_plan import PlanProof
from mmup_core.errors import InputError
from mmup_core.output.schemas import SCHEMAS
from mmup_pipeline.files import storage
from mmup_pipeline.reading.agents_file import load_agents
from mmup_pipeline.runs.reader import read_batches
from mmup_pipeline.runtime import progress
from mmup_pipeline.verify.buckets import Piece, bucket_count, deal
from mmup_pipeline.verify.check import INPUT, TERMS, check_bucket
from mmup_pipeline.verify.stated_problem import RunSettings, StatedProblem

_REFUSAL = "refusal"
"""Bad input travels as data, under this tag: an exception would be retried."""


def build(pipeline: beam.Pipeline, problem: StatedProblem, scratch: str) -> None:
    """Add the job to a pipeline. It leaves its verdict in `scratch`."""
    run_settings, counts = problem.run_settings, progress_folder(scratch)
    buckets = bucket_count(run_settings.figures.get("edges"))
    files = [(table, path) for table in SCHEMAS for path in problem.run.files(table)]
    files += [(TERMS, path) for path in problem.agents_files]
    claims = (
        pipeline
        | "Tables" >> beam.Create(files)
        | "DealTables"
        >> beam.FlatMap(_deal_file, run_settings, buckets, scratch).with_outputs(
            _REFUSAL, main="ok"
        )
    )
    pieces = [claims.ok]  # (bucket, Piece)
    if read := problem.read_edges():
        rows = pipeline | read
        rows | "CountRows" >> beam.ParDo(progress.CountProgressFn(counts, 1, "rows read", len))
        pieces.append(rows | "DealInputs" >> beam.FlatMap(_deal_input, buckets, scratch))
    tallies = (
        pieces
        | "Pieces" >> beam.Flatten()
        | "Buckets" >> beam.GroupByKey()
        | "Check" >> beam.FlatMap(_check, run_settings).with_outputs(_REFUSAL, main="ok")
    )
    tallies.ok | "CountAgents" >> beam.ParDo(
        progress.CountProgressFn(counts, 2, "agents checked", _checked)
    )
    refusals = [claims[_REFUSAL], tallies[_REFUSAL]] | "Refusals" >> beam.Flatten()
    (
        tallies.ok
        | "Combine" >> beam.CombineGlobally(_MergeFn(run_settings))
        | "Conclude" >> beam.Map(_conclude, beam.pvalue.AsList(refusals), scratch)
    )


def progress_folder(scratch: str) -> str:
    """Where the workers say how far they are."""
    return storage.join(scratch, "progress")


def refutations(scratch: str) -> list[str]:
    """The verdict of a job that has ended: what is false. If nothing is, the plan is proved.

    Raises:
        InputError: A table or an input cannot be read.
    """
    verdict = json.loads(storage.read_bytes(storage.join(scratch, "verdict.json")))
    if _REFUSAL in verdict:
        raise InputError(verdict[_REFUSAL])
    return list(verdict["refutations"])


def _deal_input(rows: pa.Table, buckets: int, scratch: str) -> Iterator[Any]:
    yield from deal(rows, INPUT, buckets, scratch)


def _deal_file(
    file: tuple[str, str], run_settings: RunSettings, buckets: int, scratch: str
) -> Iterator[Any]:
    table, path = file
    try:
        for rows in (
            [load_agents(path, run_settings.options)]
            if table == TERMS
            else read_batches(table, path, SCHEMAS[table].names)
        ):
            yield from deal(rows, table, buckets, scratch)
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))


def _check(bucket: tuple[int, Iterable[Piece]], run_settings: RunSettings) -> Iterator[Any]:
    try:
        yield check_bucket(bucket[1], run_settings)
    except InputError as error:
        yield beam.pvalue.TaggedOutput(_REFUSAL, str(error))


def _checked(tally: PlanProof) -> int:
    return tally.counts["agents"] + tally.counts["refuted"]


class _MergeFn(beam.CombineFn):
    """Sums, maxima and unions over agents, and so associative."""

    def __init__(self, run_settings: RunSettings) -> None:
        self._run_settings = run_settings

    def create_accumulator(self) -> PlanProof:
        return PlanProof(self._run_settings.figures, self._run_settings.objective)

    def add_input(self, total: PlanProof, part: PlanProof) -> PlanProof:
        total.merge(part)
        return total

    def merge_accumulators(self, parts: Iterable[PlanProof]) -> PlanProof:
        total = self.create_accumulator()
        for part in parts:
            total.merge(part)
        return total

    def extract_output(self, total: PlanProof) -> PlanProof:
        return total


def _conclude(tally: PlanProof, refusals: Sequence[str], scratch: str) -> None:
    verdict = {_REFUSAL: min(refusals)} if refusals else {"refutations": tally.refutations()}
    storage.write_bytes(storage.join(scratch, "verdict.json"), json.dumps(verdict).encode())
