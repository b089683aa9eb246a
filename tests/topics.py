"""Sites to send to a topic, and checks on the runs that are made of it."""

import json
import zlib

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from benchmarks.inputs import Inventory
from drivers import TABLES


def survey(site, version=0):
    """A site's rows, which differ with each version."""
    seed = zlib.crc32(f"{site} {version}".encode())
    rows = Inventory(sites=1, nodes=6, edges=10, seed=seed, prices=(1, 9)).table()
    return rows.set_column(0, "agent", [[site] * len(rows)])


def surveys(sites, version=0):
    return {site: survey(site, version) for site in sites}


def as_csv(rows):
    pyarrow.csv.write_csv(rows, file := pa.BufferOutputStream())
    return file.getvalue().to_pybytes()


def summary(run):
    return json.loads((run / "summary.json").read_text())


def tables(run):
    """A run's tables, without its name."""
    found = {name: pq.read_table(run / name).to_pylist() for name in TABLES}
    return {name: [row | {"run_id": 0} for row in rows] for name, rows in found.items()}


def batch_tables(mmup, folder, sites, *options):
    """The tables that `mmup plan` makes of some sites' rows in a plain Parquet file."""
    pq.write_table(pa.concat_tables(sites.values()), folder / "batch.parquet")
    done = mmup("plan", folder / "batch.parquet", *options, "--output", folder / "batch")
    assert done.returncode == 0, done.stderr
    return tables(folder / "batch/latest")
