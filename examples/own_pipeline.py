"""The transforms inside your own Beam pipeline: `python examples/own_pipeline.py out/own`.

It drops the sample's inferred networks on the way in, computes the curves once, and makes two plans
of them. One is published, and the other feeds a step of our own. The sample's topologies are real,
and its costs are modelled.
"""

import sys
from importlib.resources import files
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.options.pipeline_options import PipelineOptions

from mmup_pipeline import AllocateUpgrades, ComputeCurves, ReadEdges, WritePlan

SAMPLE = str(files("mmup_pipeline") / "sample" / "edges.parquet")
BUDGET = 20


def published_maps(links: pa.Table) -> pa.Table:
    """Keep the networks of the Internet Topology Zoo."""
    return links.filter(pc.starts_with(links["agent"].cast(pa.string()), "zoo-"))


def work_orders(sites: pa.Table) -> list[str]:
    """A line for each site that gets an upgrade."""
    busy = sites.filter(pc.field("upgrades") > 0).to_pylist()
    return [f"{site['agent']}: {site['upgrades']} to upgrade" for site in busy]


def main(output: Path) -> None:
    """Publish the plan with the least total, and write work orders for the fairest one."""
    with beam.Pipeline("FnApiRunner", PipelineOptions([])) as pipeline:
        curves = pipeline | ReadEdges(SAMPLE) | beam.Map(published_maps) | ComputeCurves()
        curves | "Least total" >> AllocateUpgrades(BUDGET) | WritePlan(output / "plans")
        (
            curves
            | "Fairest" >> AllocateUpgrades(BUDGET, objective="max")
            | "Sites" >> beam.Map(lambda part: part.agents())
            | beam.FlatMap(work_orders)
            | beam.io.WriteToText(str(output / "orders.txt"), shard_name_template="")
        )
    print(f"The plan with the least total is in {output / 'plans' / 'latest'}. The fairest:")
    print((output / "orders.txt").read_text(), end="")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/own"))
