"""A file's rows with all their columns, as an export or a map needs them."""

import datetime
import json

import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

from inventories import HEADER, ROWS, put, read_tables, table_of, whole_rows

LINE = shapely.LineString([(0, 0), (1, 2)]).wkb


def test_text_has_every_column_and_the_row_numbers_of_the_links(tmp_path):
    header = HEADER.replace("agent", "Agent").replace("\n", ", Note ,Note,\n")
    body = 'a,1,x,y,2,1,"two\nlines", 007,\n\n' + header + "a,2,y,z,3,,,b\n"
    path = put(tmp_path / "year=2026/agent=a/links.csv", "A title\n" + header + body)
    table, numbers = whole_rows(path)
    assert numbers == [3, 6] == read_tables(path)[0]["_row"].to_pylist()
    assert table.schema.names[:1] + table.schema.names[6:] == ["Agent", "Note", "Note", "", "year"]
    assert [column.to_pylist() for column in table.columns[5:]] == [
        ["1", None],
        ["two\nlines", None],
        ["007", "b"],
        [None, None],
        ["2026", "2026"],
    ]


def test_parquet_keeps_its_types_across_row_groups(tmp_path):
    given = table_of(ROWS).append_column("laid", pa.array([datetime.date(1970, 5, 1)] * 4))
    given = given.append_column("crew", pa.array([{"size": 3, "names": ["a"]}] * 4))
    pq.write_table(given, tmp_path / "a.parquet", row_group_size=3)
    table, numbers = whole_rows(tmp_path)
    assert table.to_pylist() == given.to_pylist()
    assert numbers == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("stated", "crs"),
    [({}, b"OGC:CRS84"), ({"crs": None}, None), ({"crs": {"id": 1}}, b'{"id": 1}')],
)
def test_geoparquet_declares_its_geometry(tmp_path, stated, crs):
    geo = {"primary_column": "route", "columns": {"route": {"encoding": "WKB", **stated}}}
    given = table_of(ROWS).append_column("route", pa.array([LINE] * 4, pa.large_binary()))
    pq.write_table(given.replace_schema_metadata({"geo": json.dumps(geo)}), tmp_path / "a.parquet")
    table, _ = whole_rows(tmp_path)
    assert table["route"].to_pylist() == [LINE] * 4
    notes = table.field("route").metadata
    assert (notes[b"geometry"], notes.get(b"crs")) == (b"wkb", crs)


def test_graphml_attributes_have_the_types_of_their_keys(tmp_path):
    graph = nx.Graph()
    graph.add_edge(1, 2, default_cost=2.5, upgraded_cost=1, buried=True, code="007")
    graph.add_edge(2, 3, default_cost=3, upgraded_cost=2, buried=False)
    nx.write_graphml(graph, tmp_path / "oslo.graphml")
    table, numbers = whole_rows(tmp_path)
    assert numbers == [1, 2]
    assert table.to_pydict() == {
        "source": ["1", "2"],
        "target": ["2", "3"],
        "default_cost": [2.5, 3.0],
        "upgraded_cost": [1, 2],
        "buried": [True, False],
        "code": ["007", None],
    }
