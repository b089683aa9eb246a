"""Geometry of any form arrives at the right place, and no coordinate system is guessed."""

import json
import sqlite3
from contextlib import closing

import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely

from mmup_core.errors import InputError
from mmup_pipeline.report.link_map import links_of_sites
from mmup_pipeline.runs.geometry import is_geographic, parse_crs
from mmup_pipeline.runs.input_rows import InputRows
from mmup_pipeline.runs.reader import PublishedRun

GRID = "EPSG:27700"
# Two lines from Nelson's Column, in London, on the British National Grid.
LINES = shapely.linestrings([[(530018, 180417), (530018 + east, 180417)] for east in (10, 20)])
NELSON = pytest.approx([-0.12795, 51.50775], abs=3e-4)
WKT, WKB = shapely.to_wkt(LINES).tolist(), shapely.to_wkb(LINES).tolist()
EWKB = shapely.to_wkb(shapely.set_srid(LINES, 27700), hex=True, include_srid=True).tolist()


def geoparquet(table, **described):
    geo = {"primary_column": "route", "columns": {"route": {"encoding": "WKB", **described}}}
    return table.replace_schema_metadata({"geo": json.dumps(geo)})


def on_grid(table):
    return geoparquet(table, crs=pyproj.CRS(GRID).to_json_dict())


def layer(desk, name):
    path, table = desk.folder / name, desk.chain(route=WKB)
    pyogrio.write_arrow(table, path, geometry_name="route", geometry_type="LineString", crs=GRID)
    return path


def with_prj(desk):
    desk.put("links.prj", pyproj.CRS(GRID).to_wkt("WKT1_ESRI"))
    return desk.chain(route=WKT)


NAMED = {
    "EWKT": lambda desk: desk.chain(route=[f"SRID=27700;{text}" for text in WKT]),
    "EWKB in hex": lambda desk: desk.chain(route=EWKB),
    "GeoParquet": lambda desk: on_grid(desk.chain(route=WKB)),
    "prj": with_prj,
    "GeoPackage": lambda desk: layer(desk, "links.gpkg"),
    "GeoJSON": lambda desk: layer(desk, "links.geojson"),
}
UNNAMED = {
    "WKT": lambda desk: desk.chain(route=WKT),
    "WKB": lambda desk: desk.chain(route=WKB),
    "GeoParquet": lambda desk: geoparquet(desk.chain(route=WKB), crs=None),
    "CSV": lambda _: (
        "agent,source,target,default_cost,upgraded_cost,WKT\n"
        f'a,x,y,8,1,"{WKT[0]}"\na,y,z,9,1,"{WKT[1]}"\n'
    ),
}


def collection(desk, *options):
    return json.loads(desk.export("geojson", *options).read_bytes())


def package(desk, *options):
    """The id of a GeoPackage's coordinate system, and its shapes, read without GDAL."""
    with closing(sqlite3.connect(desk.export("gpkg", *options))) as database:
        query = "select column_name, srs_id from gpkg_geometry_columns"
        ((name, system),) = database.execute(query)
        blobs = [blob for (blob,) in database.execute(f"select {name} from upgrades")]
    envelope = [0, 32, 48, 48, 64]
    return system, [b and shapely.from_wkb(b[8 + envelope[b[3] >> 1 & 7] :]) for b in blobs]


def assert_in_london(desk, *options):
    assert package(desk, *options) == (27700, list(LINES[::-1]))
    made = collection(desk, *options)
    assert "crs" not in made
    assert desk.result.stderr == ""
    longer, shorter = (feature["geometry"]["coordinates"] for feature in made["features"])
    assert longer[0] == NELSON
    assert longer[1][0] > shorter[1][0]
    assert not {"route", "WKT", "geometry"} & set(made["features"][0]["properties"])


@pytest.mark.parametrize("form", NAMED)
def test_an_input_that_names_its_system(desk, form):
    desk.plan(NAMED[form](desk))
    assert_in_london(desk)
    assert_in_london(desk, "--crs", GRID)
    assert "contradicts" in desk.refusal("orders.gpkg", "--crs", "EPSG:3857")


@pytest.mark.parametrize("form", UNNAMED)
def test_an_input_that_names_none(desk, form):
    desk.plan(UNNAMED[form](desk))
    assert_in_london(desk, "--crs", GRID)
    assert package(desk) == (-1, list(LINES[::-1]))
    assert "names no coordinate system" in desk.result.stderr
    assert "name it with --crs" in desk.refusal("orders.geojson")
    assert "said to be in EPSG:4326" in desk.refusal("orders.geojson", "--crs", "EPSG:4326")


def test_coordinates_that_could_be_degrees_are_not_said_to_be(desk):
    desk.plan(desk.chain(route=["POINT (100 50)"]))
    made = collection(desk)
    assert (made["crs"], made["features"][0]["geometry"]["coordinates"]) == (None, [100, 50])
    assert "names no coordinate system" in desk.result.stderr
    assert collection(desk, "--crs", "EPSG:4326")["features"] == made["features"]


def test_geoparquet_with_no_word_of_a_system_is_in_degrees_by_its_specification(desk):
    desk.plan(geoparquet(desk.chain(route=[shapely.Point(100, 50).wkb])))
    assert package(desk) == (4326, [shapely.Point(100, 50)])
    assert desk.result.stderr == ""


def test_files_in_two_systems_are_brought_into_the_first(desk):
    desk.put("in/a.parquet", on_grid(desk.chain(route=WKB)))
    point = shapely.Point(NELSON.expected).wkb
    desk.put("in/b.parquet", geoparquet(desk.chain(route=[point], agent=["south"])))
    desk.plan(desk.folder / "in")
    system, shapes = package(desk)
    assert system == 27700
    assert max(shapely.distance(shapes, LINES[0])) < 30
    routes = shapely.from_wkb(pq.read_table(desk.export("parquet"))["route"].to_pylist())
    assert list(routes) == shapes

    desk.put("in/c.parquet", desk.chain(route=WKT, agent=["west"] * 2))
    desk.plan(desk.folder / "in")
    assert "c.parquet has some that names no coordinate system" in desk.refusal("orders.gpkg")


def test_the_tables_keep_the_geometry_too(desk):
    desk.plan(on_grid(desk.chain(route=WKB)))
    assert desk.column("csv", "route") == desk.column("xlsx", "route") == WKT
    table = pq.read_table(desk.export("parquet"))
    assert table["route"].to_pylist() == WKB[::-1]
    described = json.loads(table.schema.metadata[b"geo"])["columns"]["route"]
    assert pyproj.CRS(described["crs"]).to_epsg() == 27700
    desk.export("csv", "--crs", GRID)
    assert "--crs has no effect" in desk.result.stderr


def test_mixed_and_missing_shapes_and_names_that_a_geopackage_uses(desk):
    routes = ["POINT Z (1 2 3)", None, "POLYGON ((0 0, 0 1, 1 1, 0 0))", "LINESTRING EMPTY"]
    desk.plan(desk.chain(route=routes, fid=[7] * 4, geometry=["round"] * 4))
    _, area, _, point = (own["geometry"] for own in collection(desk)["features"])
    assert (area["coordinates"], point["coordinates"]) == (
        [[[0, 0], [1, 1], [0, 1], [0, 0]]],
        [1, 2, 3],
    )
    assert "no geometry for 2 upgrades" in desk.result.stderr
    assert package(desk)[1] == [None, shapely.from_wkt(routes[2]), None, shapely.Point(1, 2, 3)]
    assert {(row["fid"], row["geometry"]) for row in desk.rows("gpkg")} == {(7, "round")}


@pytest.mark.parametrize(
    ("route", "options", "words"),
    [
        (["High Street", "Low Street"], [], "the input has no geometry"),
        ([WKT[0], "LINESTRING (1 2,"], [], "links.parquet, row 2, column wkt: expected points"),
        (["POINT (inf 1)"], [], "row 1, column wkt: expected points"),
        (["CIRCULARSTRING (0 0, 1 1, 2 0)"], [], "it has arcs"),
        (WKT, ["--crs", "EPSG:0"], "'EPSG:0' is not a known coordinate system"),
        (WKT, ["--crs", "EPSG:5701"], "not a coordinate system of a map"),
    ],
)
def test_bad_geometry_is_refused(desk, route, options, words):
    desk.plan(desk.chain(wkt=route))
    assert words in desk.refusal("orders.gpkg", *options)


def test_proj_is_kept_off_the_network():
    parse_crs.cache_clear()
    pyproj.network.set_network_enabled(True)
    try:
        parse_crs("EPSG:4326")
        assert not pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(False)


def test_the_shapes_of_some_sites_are_of_all_their_links(desk):
    points = shapely.points([(1, 2), (3, 4), (5, 6)])
    route = pa.array(shapely.to_wkb(points))
    desk.plan(geoparquet(desk.chain(route=route, agent=["a", "b", "a"])), "--budget", 1)
    run = PublishedRun.open(desk.folder / "out")
    links, located = links_of_sites(InputRows(run), pa.array(["a"]))
    assert links.select(range(4)).to_pylist() == [
        {"agent": "a", "edge_id": None, "source": "n0", "target": "n1"},
        {"agent": "a", "edge_id": None, "source": "n2", "target": "n3"},
    ]
    assert (list(located.geometry), is_geographic(located.crs)) == (list(points[::2]), True)
    assert list(links_of_sites(InputRows(run), pa.array(["a", "b"]))[1].geometry) == list(points)
    (desk.folder / "links.parquet").unlink()
    with pytest.raises(InputError, match="has gone"):
        links_of_sites(InputRows(run), pa.array(["a"]))
