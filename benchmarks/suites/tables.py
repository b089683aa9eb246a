"""The standard inventory in Delta, Iceberg and PostgreSQL, against Parquet. It needs the server."""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import pyarrow.dataset
import pyarrow.parquet as pq
from deltalake import convert_to_deltalake

from benchmarks.inputs import Inventory
from benchmarks.jobs import BUDGET, same_plan
from benchmarks.measure import Row, plan, process

sys.path.append(str(Path(__file__).parents[2] / "tests"))
import databases

_REPEATS = 2
_QUERY = "SELECT * FROM links"
_FETCH = """
import sys
from adbc_driver_postgresql import dbapi
with dbapi.connect(sys.argv[1]) as connection, connection.cursor() as cursor:
    cursor.execute(sys.argv[2])
    sum(map(len, cursor.fetch_record_batch()))
"""
_COPY = """
import sys
from mmup_pipeline.tables import base, detect
folder, given, *query = sys.argv[1:]
source = detect.table_source([given], {"query": query[0] if query else None})
base.copy_rows(source.open().batches, (f"{folder}/{n}" for n in range(10**6)).__next__)
"""


def run(folder: Path) -> Iterator[Row]:
    """Each plan has a new output folder, since a version that is kept already is not read again."""
    paths = Inventory().write(folder / "parquet")
    catalog, variables = databases.iceberg_catalog(folder / "lake")
    os.environ.update(variables)

    def tables_of(millions: int) -> dict[str, list[object]]:
        """A Delta and an Iceberg table, which have the inventory's files as often as it takes."""
        (delta := folder / f"delta-{millions}").mkdir()
        files = [delta / f"{number}.parquet" for number in range(millions)]
        for number, file in enumerate(files):
            os.link(paths[number % len(paths)], file)
        convert_to_deltalake(delta)
        iceberg = catalog.create_table(f"net.links{millions}", pq.read_schema(paths[0]))
        iceberg.add_files(list(map(str, files)))
        return {"Delta": [delta], "Iceberg": [f"iceberg://lake/net.links{millions}"]}

    def planned(name: str, given: object, *query: object) -> float:
        shutil.rmtree(output := folder / f"out-{name}", ignore_errors=True)
        seconds = process(plan(given, output, BUDGET, *query)).seconds
        same_plan(folder / "out-Parquet", output)
        return seconds

    def memory_of_copy(words: list[object]) -> float:
        shutil.rmtree(folder / "copy", ignore_errors=True)
        return process([sys.executable, "-c", _COPY, folder / "copy", *words]).gigabytes

    with databases.postgres() as uri:
        databases.to_postgres(uri, pyarrow.dataset.dataset(paths).scanner().to_reader())
        databases.execute(uri, "VACUUM FREEZE links")  # Otherwise the first reader does that work.
        inputs = {"Parquet": [folder / "parquet"], **tables_of(len(paths))}
        inputs["PostgreSQL"] = [uri, "--query", _QUERY]
        rounds = [
            {name: planned(name, *words) for name, words in inputs.items()}
            | {"fetch": process([sys.executable, "-c", _FETCH, uri, _QUERY]).seconds}
            for _ in range(_REPEATS)
        ]
        best = {name: min(seconds[name] for seconds in rounds) for name in rounds[0]}
        yield Row("mmup plan, 10M links in Parquet", best["Parquet"], "s")
        for name in "Delta", "Iceberg":
            yield Row(f"  in {name}", best[name] / best["Parquet"], "x", at_most=2)
        yield Row("a bare fetch of them from PostgreSQL", best["fetch"], "s")
        ratio = best["PostgreSQL"] / (best["fetch"] + best["Parquet"])
        yield Row("  mmup plan, against that and the Parquet job", ratio, "x", at_most=1.5)

        few = tables_of(3) | {"PostgreSQL": [uri, f"{_QUERY} LIMIT 3000000"]}
        many = tables_of(30) | {"PostgreSQL": [uri, " UNION ALL ".join([_QUERY] * 3)]}
        for name in few:
            small, large = memory_of_copy(few[name]), memory_of_copy(many[name])
            yield Row(f"memory to copy 3M links from {name}", small, "GB")
            yield Row("  and ten times as many", large / small, "x", at_most=1.5)
