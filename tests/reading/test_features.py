"""GeoPackage and GeoJSON give their features as rows, and name the feature of a fault."""

import datetime
import gzip
import json
import math
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import openpyxl
import pyarrow as pa
import pyogrio
import pytest
import shapely

import mocks
from inventories import (
    COLUMNS,
    HEADER,
    ROWS,
    notes,
    put,
    read,
    read_tables,
    refusal,
    table_of,
    whole_rows,
)
from mmup_pipeline.files import storage
from mmup_pipeline.reading.blocks import UnreadableError

LINE = shapely.LineString([(10.5, 59.25), (10.75, 60)])
FINITE = [row for row in ROWS if row[4] < math.inf]
LINK = dict(zip(COLUMNS, ["oslo", 1, "a", "b", 5, 2], strict=True))


def layer(path, table=None, name="links", crs="EPSG:4326", **options):
    """Have GDAL write a table, or `FINITE`, in the format of the path's ending."""
    table = table_of(FINITE) if table is None else table
    table = table.append_column("geom", pa.array([LINE.wkb] * len(table)))
    shape = {"geometry_name": "geom", "geometry_type": "LineString", "crs": crs}
    pyogrio.write_arrow(table, path, layer=name, **shape, **options)
    return path


def altered(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)
    return path


def collection(path, *changes, geometry=LINE.__geo_interface__, **members):
    """GeoJSON with a feature for each change to `LINK`."""
    features = [
        {"type": "Feature", "geometry": geometry, "properties": LINK | {"edge_id": number} | change}
        for number, change in enumerate(changes, 1)
    ]
    return put(path, json.dumps({"type": "FeatureCollection", **members, "features": features}))


def geometry_of(path):
    table, _ = whole_rows(path)
    (field,) = (field for field in table.schema if b"geometry" in (field.metadata or {}))
    return shapely.from_wkb(table[field.name][0].as_py()), field.metadata.get(b"crs")


@pytest.fixture
def gpkg(tmp_path):
    return tmp_path / "links.gpkg"


@pytest.fixture
def geojson(tmp_path):
    return tmp_path / "links.geojson"


@pytest.mark.parametrize("ending", [".gpkg", ".geojson"])
def test_what_gdal_writes_is_read_under_any_name(tmp_path, ending):
    path = layer(tmp_path / f"st.louis{ending}")
    assert read(path) == FINITE
    assert read_tables(path, agent_from_filename=True)[0]["agent"][0].as_py() == "st.louis"
    assert geometry_of(path)[0] == LINE
    assert read(path.rename(tmp_path / "export!1.zip")) == FINITE
    assert [own.name for own in tmp_path.iterdir()] == ["export!1.zip"]


@pytest.mark.parametrize("ending", [".gpkg", ".geojson"])
def test_names_that_look_like_dates_or_numbers_stay_as_written(tmp_path, ending):
    rows = [("2026-01-02", str(2**62 + 1), "12:30:00", "1.10", 2.0, 1.0)]
    assert read(layer(tmp_path / f"a{ending}", table_of(rows, edge_id=pa.int64()))) == rows


def test_the_layer_with_the_columns_is_found_and_several_need_a_choice(gpkg):
    layer(gpkg, pa.table({"agent": ["7"], "weight": [2]}), "sites")
    assert read(layer(gpkg), agents=gpkg) == FINITE
    layer(gpkg, table_of(FINITE[:1]), "planned")
    assert "the layers 'links', 'planned' could each be meant; add --sheet" in refusal(gpkg)
    assert read(gpkg, sheet="planned") == FINITE[:1]
    assert "it has no layer 'pipes', only 'links', " in refusal(gpkg, sheet="pipes")


def test_a_fault_names_the_layer_and_the_id_of_the_feature(gpkg):
    layer(gpkg, SPATIAL_INDEX="NO")
    altered(gpkg, "UPDATE links SET fid = 40, default_cost = -1 WHERE fid = 2")
    assert f"{gpkg}, layer 'links', feature 40, agent '007', column default_cost" in refusal(gpkg)
    assert whole_rows(gpkg)[1] == [1, 3, 40]


@pytest.mark.parametrize(("column", "value"), [("upgraded_cost", "'fast'"), ("edge_id", "1.5")])
def test_a_cell_that_does_not_fit_its_column_is_not_taken_for_a_number(gpkg, column, value):
    layer(gpkg, table_of(FINITE, edge_id=pa.int64()), SPATIAL_INDEX="NO")
    altered(gpkg, f"UPDATE links SET {column} = {value} WHERE fid = 3")
    assert f"layer 'links', feature 3: column {column} is for " in refusal(gpkg)


def test_an_empty_text_in_a_numeric_column_is_no_free_upgrade(gpkg):
    layer(gpkg, table_of(FINITE).drop_columns("upgraded_cost"), SPATIAL_INDEX="NO")
    altered(
        gpkg, "ALTER TABLE links ADD upgraded_cost NUMERIC; UPDATE links SET upgraded_cost = ''"
    )
    assert "feature 1: column upgraded_cost is for numbers; found ''" in refusal(gpkg)


def test_other_columns_keep_what_gdal_would_drop_or_take_for_zero(gpkg, capfd):
    altered(
        layer(gpkg, table_of(FINITE[:2]), SPATIAL_INDEX="NO"),
        "ALTER TABLE links ADD size REAL; ALTER TABLE links ADD depth NUMERIC;"
        "ALTER TABLE links ADD street VARCHAR(9);"
        "UPDATE links SET size = iif(fid = 1, 'large', 2.5), depth = iif(fid = 1, '', 3),"
        " street = 'High'",
    )
    with ThreadPoolExecutor(1) as other_thread:
        table, _ = other_thread.submit(whole_rows, gpkg).result()
    assert table.select(["size", "depth", "street"]).to_pydict() == {
        "size": ["large", "2.5"],
        "depth": [None, 3],
        "street": ["High", "High"],
    }
    assert capfd.readouterr().err == ""


def test_a_coded_column_gives_its_codes(gpkg):
    altered(
        layer(gpkg, table_of(FINITE, edge_id=pa.int32())),
        "CREATE TABLE gpkg_data_columns"
        " (table_name, column_name, name, title, description, mime_type, constraint_name);"
        "CREATE TABLE gpkg_data_column_constraints (constraint_name, constraint_type, value,"
        " min, min_is_inclusive, max, max_is_inclusive, description);"
        "INSERT INTO gpkg_data_columns (table_name, column_name, constraint_name)"
        " VALUES ('links', 'edge_id', 'codes');"
        "INSERT INTO gpkg_data_column_constraints (constraint_name, constraint_type, value,"
        " description) VALUES ('codes', 'enum', '1', 'first'), ('codes', 'enum', '2', NULL);",
    )
    assert read(gpkg) == FINITE
    assert whole_rows(gpkg)[0]["edge_id"].to_pylist() == [1, 2, 2]


@pytest.mark.parametrize("formula", ["(10 * 0.01) VIRTUAL", "(ST_MinY(geom) - 59.25 + 0.1)"])
def test_a_generated_column_is_read(gpkg, formula):
    layer(gpkg, table_of(FINITE).drop_columns("upgraded_cost"), SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(gpkg)) as database:
        database.create_function("ST_MinY", 1, len, deterministic=True)
        database.executescript(f"ALTER TABLE links ADD upgraded_cost REAL AS {formula}")
    assert read(gpkg) == [(*row[:5], 0.1) for row in FINITE]


def without(path, name, **more):
    properties = {column: cell for column, cell in LINK.items() if column != name} | more
    features = [{"type": "Feature", "properties": properties}]
    return put(path, json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.mark.parametrize("columns", [frozenset(), frozenset(["price"])])
def test_geojson_with_no_upgraded_cost_has_no_upgrades(geojson, columns):
    without(geojson, "upgraded_cost")
    assert read(geojson, budget_columns=columns) == [("oslo", "1", "a", "b", 5, None)]
    assert "none of them can be upgraded" in notes(geojson, budget_columns=columns)
    assert "no column upgraded_cost" in refusal(without(geojson, "upgraded_cost", new_cost=2))


def test_a_missing_default_cost_says_how_to_write_a_new_build(geojson):
    advice = 'for a new build write inf, which in GeoJSON is the text "inf"'
    assert advice in refusal(collection(geojson, {}, {"default_cost": None}))
    assert advice in refusal(without(geojson, "default_cost"))
    assert read(collection(geojson, {"default_cost": "inf"}))[0][4] == math.inf


def test_the_key_of_a_layer_may_be_the_id(gpkg):
    layer(gpkg, table_of(FINITE).drop_columns("edge_id"), FID="pipe")
    assert [row[1] for row in read(gpkg, columns={"edge_id": "pipe"})] == ["1", "2", "3"]


def test_a_table_with_no_geometry_and_costs_as_text(gpkg):
    rows = [("a", "1", "x", "y", "1.234,5", "0,5")]
    pyogrio.write_arrow(table_of(rows), gpkg, layer="links")
    assert read(gpkg) == [("a", "1", "x", "y", 1234.5, 0.5)]
    assert whole_rows(gpkg)[0].schema.names == ["fid", *COLUMNS]


def test_a_view_is_never_run(gpkg):
    altered(
        layer(gpkg),
        "CREATE VIEW current AS SELECT * FROM links;"
        "INSERT INTO gpkg_contents (table_name, data_type) VALUES ('current', 'attributes');",
    )
    assert "layer 'current': it is a view" in refusal(gpkg, sheet="current")
    assert read(gpkg, sheet="links") == FINITE


def test_a_geopackage_is_refused_while_it_has_edits_in_its_log(gpkg, tmp_path):
    with closing(sqlite3.connect(layer(gpkg, SPATIAL_INDEX="NO"))) as gis:
        gis.executescript("PRAGMA journal_mode = WAL; SELECT * FROM links")
        assert read(tmp_path) == FINITE
        gis.executescript("DELETE FROM links WHERE fid = 3")
        assert "links.gpkg-wal; close it first" in refusal(tmp_path)
    assert read(tmp_path) == FINITE[:2]


def test_a_cut_off_file_is_refused(gpkg, geojson):
    for path in layer(gpkg), layer(geojson):
        assert "damaged or cut-off" in refusal(put(path, path.read_bytes()[:-200]))


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("crs", ["EPSG:27700", None])
def test_the_system_of_a_geopackage(gpkg, crs):
    assert geometry_of(layer(gpkg, crs=crs))[1] == (crs and crs.encode())


@pytest.mark.parametrize("srs", [0, -1])
def test_an_undefined_system_is_unknown(gpkg, srs):
    altered(layer(gpkg), f"UPDATE gpkg_geometry_columns SET srs_id = {srs}")
    assert geometry_of(gpkg) == (LINE, None)


def test_the_system_of_geojson(geojson, tmp_path):
    named = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::27700"}}
    assert geometry_of(collection(geojson, {})) == (LINE, b"OGC:CRS84")
    assert geometry_of(collection(geojson, {}, crs=named))[1] == b"urn:ogc:def:crs:EPSG::27700"
    collection(geojson, {}, geometry=LINE.__geo_interface__ | {"crs": named})
    assert geometry_of(geojson)[1] == b"urn:ogc:def:crs:EPSG::27700"
    other = put(tmp_path / "other.prj", "+proj=longlat +datum=WGS84")
    linked = {"type": "link", "properties": {"href": other.as_uri(), "type": "proj4"}}
    for crs in None, linked:
        assert geometry_of(collection(geojson, {}, crs=crs)) == (LINE, None)


def test_a_geometry_may_be_empty_but_not_unreadable(geojson):
    collection(geojson, {}, geometry={"type": "Point", "coordinates": []})
    assert whole_rows(geojson)[0]["geometry"].null_count == 1
    collection(geojson, {}, geometry={"type": "Point", "coordinates": "Oslo"})
    with pytest.raises(UnreadableError, match="feature 1: its geometry is not valid"):
        whole_rows(geojson)


def test_a_file_that_points_to_another_is_not_followed(gpkg, tmp_path):
    source = f"<SrcDataSource>{layer(tmp_path / 'real.gpkg')}</SrcDataSource>"
    vrt = f"<OGRVRTDataSource><OGRVRTLayer name='links'>{source}</OGRVRTLayer></OGRVRTDataSource>"
    assert "it is XML" in refusal(put(gpkg, vrt))


def test_each_property_is_read_by_its_own_type(geojson):
    changes = {"source": 7, "default_cost": 2.125}, {"source": 7.0, "default_cost": "3,5"}
    collection(
        geojson, *changes, {"source": 10**20, "default_cost": math.inf, "upgraded_cost": None}
    )
    assert [(row[2], *row[4:]) for row in read(geojson)] == [
        ("7", 2.125, 2),
        ("7", 3.5, 2),
        (str(10**20), math.inf, None),
    ]
    message = refusal(collection(geojson, {}, {"upgraded_cost": True}))
    assert f"{geojson}, feature 2, agent 'oslo', column upgraded_cost: expected a number" in message
    put(geojson, collection(geojson, {}).read_text().replace(": 5", ": 1e400"))
    assert "column default_cost: expected a number" in refusal(geojson)


def test_lists_ids_of_features_and_compression(geojson):
    feature = {"type": "Feature", "id": "p1", "properties": LINK | {"slots": ["a, b", "c"]}}
    text = json.dumps({"features": [feature], "type": "FeatureCollection"})
    put(geojson, gzip.compress(text.encode("utf-8-sig")))
    options = {"matroid": "transversal", "columns": {"edge_id": "id"}}
    assert read(geojson, names=["edge_id", "slots"], **options) == [("p1", ["a, b", "c"])]


def test_whole_rows_keep_their_types(gpkg, geojson):
    laid = [datetime.date(1970, 5, 1)] * len(FINITE)
    table, _ = whole_rows(layer(gpkg, table_of(FINITE).append_column("laid", pa.array(laid))))
    assert table["laid"].to_pylist() == laid
    collection(geojson, {"km": 1, "tags": {"a": 1}, "old": True}, {"km": 2.5, "laid": "1970-05-01"})
    table, numbers = whole_rows(geojson)
    assert numbers == [1, 2]
    assert table.drop_columns([*COLUMNS, "geometry"]).to_pydict() == {
        "km": [1.0, 2.5],
        "tags": ['{"a": 1}', None],
        "old": [True, None],
        "laid": [None, "1970-05-01"],
    }


def test_json_about_the_data_is_still_passed_over(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    put(tmp_path / "links.csv", HEADER + "a,1,x,y,2,1\n")
    collection(tmp_path / "links_metadata.json", {})
    assert read(tmp_path) == [("a", "1", "x", "y", 2.0, 1.0)]


def sheet(path):
    book = openpyxl.Workbook()
    for row in COLUMNS, *FINITE:
        book.active.append(row)
    book.save(path)
    return path


FORMATS = {
    ".xlsx": (sheet, "python_calamine", "excel"),
    ".gpkg": (layer, "pyogrio", "geo"),
    ".geojson": (layer, "pyogrio", "geo"),
}


@pytest.mark.parametrize("ending", FORMATS)
def test_a_missing_extra_is_said_once(mmup, tmp_path, monkeypatch, ending):
    write, module, extra = FORMATS[ending]
    folder = put(tmp_path / "in/0.csv", HEADER + "a,1,x,y,fast,1\n").parent
    for name in "ab":
        write(folder / f"{name}{ending}")
    monkeypatch.setitem(sys.modules, module, None)
    result = mmup("plan", folder, "--budget", 1, "--output", tmp_path / "out")
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    advice = f"run pip install '.[{extra}]', or use 'FILE.whl[{extra}]'"
    assert line.endswith(f": in a checkout of mmup, {advice}")
    assert str(folder) not in line


def test_from_an_object_store(tmp_path, monkeypatch):
    with mocks.serving("s3") as port:
        mocks.use(monkeypatch, "s3", port)
        for ending, (write, _, _) in FORMATS.items():
            path = f"s3://bucket/links{ending}"
            storage.write_bytes(path, write(tmp_path / f"links{ending}").read_bytes())
            for size in 1 << 20, 0:  # A large object is read from a copy on the disk.
                with monkeypatch.context() as patch:
                    patch.setattr("mmup_pipeline.reading.formats.detect.SMALL_OBJECT_BYTES", size)
                    assert read(path) == FINITE
                    assert len(whole_rows(path)[0]) == len(FINITE)
