"""A user's streaming pipeline: each file AGENT@VERSION.parquet in a folder is a snapshot."""

import sys
from pathlib import Path

import apache_beam as beam
import pyarrow.parquet as pq
from apache_beam.io.fileio import MatchContinuously
from apache_beam.options.pipeline_options import PipelineOptions

from mmup_pipeline import Snapshot, UpdatePlan


def snapshot(file):
    agent, version = Path(file.path).stem.split("@")
    return Snapshot(agent, int(version), pq.read_table(file.path))


if __name__ == "__main__":
    folder, budget, output, *flags = sys.argv[1:]
    flags += ["--streaming", "--finish_bundle_before_checkpointing"]
    with beam.Pipeline(options=PipelineOptions(flags)) as pipeline:
        files = pipeline | MatchContinuously(f"{folder}/*.parquet", interval=1)
        files | beam.Map(snapshot) | UpdatePlan(int(budget), output=output)
