"""Dates and shapes, as Spark, DuckDB and a GIS write them, are the same in work orders."""

import json
import sqlite3
from contextlib import closing
from datetime import date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

from inventories import whole_rows
from mmup_pipeline.export.columns import as_text, plain_column
from mmup_pipeline.reading.blocks import UnreadableError

A, B, C = ({"x": float(x), "y": float(y)} for x, y in [(1, 2), (3, 4), (3, 2)])


def geoparquet(table, **described):
    geo = {"primary_column": "route", "columns": {"route": described}}
    return table.replace_schema_metadata({"geo": json.dumps(geo)})


def test_the_far_dates_of_spark(desk):
    days, path = [datetime(9999, 12, 31), datetime(1, 1, 1)], desk.folder / "links.parquet"
    pq.write_table(desk.chain(until=days), path, use_deprecated_int96_timestamps=True)
    assert whole_rows(path)[0]["until"].to_pylist() == days


@pytest.mark.parametrize(
    "kind", [pa.date32(), pa.timestamp("us"), pa.timestamp("ns"), pa.timestamp("ms", "Europe/Oslo")]
)
def test_infinite_dates_are_words(kind):
    end = 2 ** (kind.bit_width - 1) - 1
    cells = pa.array([end, -end, -end - 1, None, 0], f"int{kind.bit_width}").view(kind)
    *words, day = as_text(plain_column(pa.field("d", kind), pa.chunked_array([cells]))).to_pylist()
    assert (words, day[:10]) == (["infinity", "-infinity", "-infinity", None], "1970-01-01")


def test_an_infinite_date_in_the_formats_that_have_dates(desk):
    desk.plan(desk.chain(until=pa.array([2**31 - 1, 0], pa.date32()), wkt=["POINT (1 2)"] * 2))
    for ending in "xlsx", "gpkg":
        assert desk.column(ending, "until") == ["infinity", str(date(1970, 1, 1))]


@pytest.mark.parametrize(
    ("encoding", "cell", "wkt"),
    [
        ("point", A | {"z": 5.0}, "POINT Z (1 2 5)"),
        ("linestring", [A, B], "LINESTRING (1 2, 3 4)"),
        ("multipoint", [A, B], "MULTIPOINT (1 2, 3 4)"),
        ("multilinestring", [[A, B], [B, C]], "MULTILINESTRING ((1 2, 3 4), (3 4, 3 2))"),
        ("polygon", [[A, B, C, A]], "POLYGON ((1 2, 3 4, 3 2, 1 2))"),
        ("multipolygon", [[[A, B, C, A]]], "MULTIPOLYGON (((1 2, 3 4, 3 2, 1 2)))"),
    ],
)
def test_the_native_encodings_of_geoparquet(desk, encoding, cell, wkt):
    path = desk.put("links.parquet", geoparquet(desk.chain(route=[None, cell]), encoding=encoding))
    shapes = shapely.from_wkb(whole_rows(path)[0]["route"].to_pylist())
    assert shapes.tolist() == [None, shapely.from_wkt(wkt)]


@pytest.mark.parametrize("cell", [[A], [[A, B]], [1.5], 7])
def test_a_native_column_that_is_not_as_it_declares(desk, cell):
    path = desk.put("links.parquet", geoparquet(desk.chain(route=[cell]), encoding="linestring"))
    with pytest.raises(UnreadableError, match="column route does not hold the linestrings"):
        whole_rows(path)


def test_geoparquet_keeps_its_edges_and_its_epoch(desk):
    details = {"edges": "spherical", "epoch": 2021.5}
    desk.plan(geoparquet(desk.chain(route=[[A, B]]), encoding="linestring", **details))
    orders = pq.read_table(desk.export("parquet", "--crs", "OGC:CRS84"))
    described = json.loads(orders.schema.metadata[b"geo"])["columns"]["route"]
    assert described == {"encoding": "WKB", "geometry_types": [], **details}
    assert shapely.from_wkb(orders["route"][0].as_py()).wkt == "LINESTRING (1 2, 3 4)"


def test_geojson_is_cut_at_the_antimeridian(desk):
    cut = {
        "LINESTRING (179 0, -179 2)": "MULTILINESTRING ((179 0, 180 1), (-180 1, -179 2))",
        "LINESTRING Z (-179 0 0, 179 0 4)": (
            "MULTILINESTRING Z ((-179 0 0, -180 0 2), (180 0 2, 179 0 4))"
        ),
        "MULTILINESTRING ((179 0, -179 0), (5 5, 6 6))": (
            "MULTILINESTRING ((179 0, 180 0), (-180 0, -179 0), (5 5, 6 6))"
        ),
        "POLYGON ((179 0, -179 0, -179 1, 179 1, 179 0))": (
            "MULTIPOLYGON (((179 0, 180 0, 180 1, 179 1, 179 0)), "
            "((-180 0, -179 0, -179 1, -180 1, -180 0)))"
        ),
    }
    whole = ["MULTIPOINT (179 0, -179 0)", "LINESTRING (-100 0, 0 0, 100 0)", None]
    desk.plan(desk.chain(wkt=[*cut, *whole]))
    features = json.loads(desk.export("geojson", "--crs", "EPSG:4326").read_bytes())["features"]
    found = [own["geometry"] and shapely.geometry.shape(own["geometry"]) for own in features[::-1]]
    expected = shapely.normalize(shapely.from_wkt([*cut.values(), *whole]))
    assert shapely.to_wkt(shapely.normalize(found)).tolist() == shapely.to_wkt(expected).tolist()


def test_an_srid_that_is_not_of_epsg_is_of_esri_unless_told_otherwise(desk):
    desk.plan(desk.chain(wkt=["SRID=102003;POINT (0 0)"]))
    for options, place in ((), [-96, 37.5]), (("--crs", "EPSG:5070"), [-96, 23]):
        (feature,) = json.loads(desk.export("geojson", *options).read_bytes())["features"]
        assert feature["geometry"]["coordinates"] == pytest.approx(place, abs=1e-4)


@pytest.mark.skipif(not hasattr(shapely, "has_m"), reason="This Shapely has no measures")
@pytest.mark.parametrize("wkt", ["POINT M (1 2 3)", "LINESTRING ZM (0 0 1 5, 1 1 2 6)"])
def test_a_geopackage_keeps_measures_and_prints_nothing(desk, recwarn, wkt):
    desk.plan(desk.chain(wkt=[f"SRID=4326;{wkt}"]))
    (row,) = desk.rows("gpkg")
    assert row["geometry"].endswith(shapely.to_wkb(shapely.from_wkt(wkt), flavor="iso"))
    printed = [str(own.message) for own in recwarn if own.category is RuntimeWarning]
    assert (desk.result.stderr, printed) == ("", [])
    with closing(sqlite3.connect(desk.folder / "orders.gpkg")) as database:
        assert database.execute("SELECT m FROM gpkg_geometry_columns").fetchall() == [(1,)]


def test_a_geopackage_holds_only_so_many_columns(desk):
    desk.plan(desk.chain(wkt=["POINT (1 2)"], **{f"c{n}": [n] for n in range(1983)}))
    assert "holds 1,998 columns, and the work orders have 1,999" in desk.refusal("orders.gpkg")
