"""Planning an inventory, exporting it, and reading the export with other people's readers."""

import csv
import json
import sqlite3
from contextlib import closing

import duckdb
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest


def _read_csv(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _read_workbook(path):
    header, *rows = openpyxl.load_workbook(path)["Upgrades"].values
    return [dict(zip(header, row, strict=True)) for row in rows]


def _read_parquet(path):
    with duckdb.connect() as database:
        return _records(database.execute("select * from read_parquet(?)", [str(path)]))


def _read_geojson(path):
    return [feature["properties"] for feature in json.loads(path.read_bytes())["features"]]


def _read_geopackage(path):
    with closing(sqlite3.connect(path)) as database:
        return _records(database.execute("select * from upgrades"))


def _records(cursor):
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


READERS = {
    "csv": _read_csv,
    "xlsx": _read_workbook,
    "parquet": _read_parquet,
    "geojson": _read_geojson,
    "gpkg": _read_geopackage,
}


class Desk:
    """A user's folder. The run is in `out`, and its exports are called `orders`."""

    def __init__(self, mmup, folder):
        self.mmup, self.folder, self.result = mmup, folder, None

    def chain(self, **columns):
        """A path of links with these columns of the user's. The last link saves the most."""
        count = len(next(iter(columns.values())))
        own = {
            "agent": ["north"] * count,
            "source": [f"n{i}" for i in range(count)],
            "target": [f"n{i + 1}" for i in range(count)],
            "default_cost": [10.0 + i for i in range(count)],
            "upgraded_cost": [5.0] * count,
        }
        return pa.table(own | columns)

    def put(self, name, content):
        """Write text as it is, and a table as Parquet."""
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            path.write_bytes(content.encode())
        else:
            pq.write_table(content, path)
        return path

    def plan(self, inventory, *options):
        """Plan a path, or text or a table. With no budget among the options, all is upgraded."""
        if isinstance(inventory, str | pa.Table):
            name = "links.csv" if isinstance(inventory, str) else "links.parquet"
            inventory = self.put(name, inventory)
        budget = () if {"--budget", "--spend"} & set(options) else ("--budget", 1000)
        result = self.mmup("plan", inventory, *budget, *options, "--output", self.folder / "out")
        assert result.returncode == 0, result.stderr

    def export(self, ending, *options):
        """The path of a new export."""
        path = self.folder / f"orders.{ending}"
        self.result = self.mmup("export", self.folder / "out", "--output", path, *options)
        assert self.result.returncode == 0, self.result.stderr
        return path

    def rows(self, ending, *options):
        """The rows of a new export."""
        return READERS[ending](self.export(ending, *options))

    def column(self, ending, name):
        """One column of the export of a `chain`, in the order of the input."""
        return [row[name] for row in reversed(self.rows(ending))]

    def refusal(self, name, *options):
        """Why an export is refused. It must leave the folder as it was."""
        before = self._contents()
        result = self.mmup("export", self.folder / "out", "--output", self.folder / name, *options)
        assert (result.returncode, result.stdout) == (2, ""), result.stderr
        assert self._contents() == before
        return result.stderr

    def _contents(self):
        return {path: path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}


@pytest.fixture
def desk(mmup, tmp_path):
    return Desk(mmup, tmp_path)
