"""The batch job.

read and check → group by agent → curves (parallel) → allocate (one combine) → write → publish
"""

from argparse import Namespace

import apache_beam as beam

from mmup_pipeline.batch.allocate import AllocateUpgrades
from mmup_pipeline.batch.compute import ComputeCurves, CurveBatch
from mmup_pipeline.batch.write import WritePlan, add_notes
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.transform import ReadEdges
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runtime.progress import CountProgressFn


def build(pipeline: beam.Pipeline, options: Namespace, run: Run) -> beam.PCollection:
    """Add the job to a pipeline, with the options of `mmup plan`."""
    reading = ReadOptions.among(vars(options)).record()
    read = ReadEdges(
        options.inputs, agents=options.agents, locks=options.locks, output=run.output, **reading
    )
    compute = ComputeCurves(skip_bad_agents=options.skip_bad_agents, scratch=run.scratch)
    allocate = AllocateUpgrades(
        options.budget,
        objective=options.objective,
        penalty=options.penalty,
        min_upgrades=options.min_upgrades,
        max_upgrades=options.max_upgrades,
        spend=options.spend,
        max_spend=options.max_spend,
        effort=options.effort,
        on_refusal=run.refuse,
    )
    write = WritePlan(
        run, source=read, keep_runs=options.keep_runs, strict=options.strict, accept=options.accept
    )
    add_notes(write, options.notes)

    rows = pipeline | read  # Arrow tables of checked rows, in no order
    curves = rows | compute  # the curves of a range of agents
    parts = curves | allocate  # each range's part of the plan
    path = parts | write  # the path of the published run

    rows | "CountRows" >> beam.ParDo(CountProgressFn(run.progress, 1, "rows read", len))
    curves | "CountAgents" >> beam.ParDo(
        CountProgressFn(run.progress, 2, "agents solved", _agents_in)
    )
    return path


def _agents_in(batch: CurveBatch) -> int:
    return batch.agents
