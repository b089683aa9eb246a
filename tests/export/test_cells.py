"""A cell keeps its type where the format has it, and is text where anything would be lost."""

import math
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

HEADER = "agent,source,target,default_cost,upgraded_cost"
NOON = datetime(2024, 2, 29, 12, 30)
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", " =1", "{=1}", "'=1", "a;=1", "#N/A"]

# Each column, and its cell in CSV, a workbook, GeoJSON and a GeoPackage.
TYPED = {
    "code": (pa.array(["007"]), "007", "007", "007", "007"),
    "count": (pa.array([-3], pa.int8()), "-3", -3, -3, -3),
    "long": (pa.array([2**60 + 1]), str(2**60 + 1), str(2**60 + 1), 2**60 + 1, 2**60 + 1),
    "vast": (pa.array([2**63], pa.uint64()), str(2**63), str(2**63), 2**63, str(2**63)),
    "serial": (pa.array([2.0**52 + 1]), str(2**52 + 1), str(2**52 + 1), 2**52 + 1, 2**52 + 1),
    "short": (pa.array([0.1], pa.float32()), "0.1", 0.1, 0.1, 0.1),
    "tiny": (pa.array([-1.5e-9]), "-1.5e-9", -1.5e-9, -1.5e-9, -1.5e-9),
    "endless": (pa.array([-math.inf]), "'-inf", "-inf", "-inf", -math.inf),
    "unknown": (pa.array([math.nan]), "nan", None, None, None),
    "cost": (pa.array([Decimal("-1.50")]), "-1.50", -1.5, "-1.50", "-1.50"),
    "lined": (pa.array([True]), "true", True, True, 1),
    "laid": (pa.array([NOON.date()]), "2024-02-29", datetime(2024, 2, 29), *["2024-02-29"] * 2),
    "old": (pa.array([date(1887, 1, 2)]), *["1887-01-02"] * 4),
    "seen": (pa.array([NOON]), str(NOON), NOON, str(NOON), "2024-02-29T12:30:00.000"),
    "sent": (pa.array([NOON.replace(tzinfo=UTC)]), *[f"{NOON}Z"] * 3, "2024-02-29T12:30:00.000Z"),
    "shift": (pa.array([time(6, 30)]), *["06:30:00"] * 4),
    "takes": (pa.array([timedelta(hours=2)]), *["2:00:00"] * 4),
    "soil": (pa.array(["clay"]).dictionary_encode(), *["clay"] * 4),
    "viewed": (pa.array(["é"], pa.string_view()), *["é"] * 4),
    "parts": (pa.array([[1, 2]]), "[1, 2]", "[1, 2]", [1, 2], "[1, 2]"),
    "owner": (pa.array([{"a": 1}]), '{"a": 1}', '{"a": 1}', {"a": 1}, '{"a": 1}'),
    "bytes": (pa.array([b"\x00\xff"]), "00ff", "00ff", "00ff", b"\x00\xff"),
    "nothing": (pa.nulls(1), "", None, None, None),
}


@pytest.fixture
def typed(desk):
    table = desk.chain(wkt=["POINT (1 2)"], **{name: own[0] for name, own in TYPED.items()})
    desk.plan(table)
    return table


@pytest.mark.parametrize(
    ("place", "ending"), list(enumerate(["csv", "xlsx", "geojson", "gpkg"], 1))
)
def test_each_type_in_each_format(desk, typed, place, ending):
    (row,) = desk.rows(ending)
    assert {name: row[name] for name in TYPED} == {name: own[place] for name, own in TYPED.items()}


def test_parquet_keeps_every_type(desk, typed):
    names = [name for name in TYPED if name not in ("viewed", "unknown", "nothing")]
    given = pq.read_table(desk.folder / "links.parquet", columns=names)
    assert pq.read_table(desk.export("parquet"), columns=names).equals(given)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12", "-3", ""], [12, -3, None]),
        (["12", "-0.25", "1.5e-07"], [12.0, -0.25, 1.5e-7]),
        (["12", "007"], None),
        (["+44", "12"], None),
        (["1.1", "1.10"], None),
        (["12E3", "5"], None),
        (["1234567890123456789", "1"], None),
        (["0.1234567890123456789", "1"], None),
    ],
)
def test_text_becomes_numbers_only_if_nothing_is_lost(desk, cells, expected):
    lines = [f"a,n{i},n{i + 1},{10 + i},1,{cell}\n" for i, cell in enumerate(cells)]
    desk.plan(f"{HEADER},own\n{''.join(lines)}")
    assert desk.column("parquet", "own") == desk.column("xlsx", "own") == (expected or cells)
    assert desk.column("csv", "own") == cells


def test_a_code_among_the_rows_that_are_not_planned_makes_its_column_text(desk):
    desk.plan(f"{HEADER},code\na,x,y,9,,007\na,y,z,9,1,123\n")
    assert desk.column("parquet", "code") == ["123"]


def test_a_decimal_comma(desk):
    desk.plan(f"{HEADER.replace(',', ';')};depth\na;x;y;9,5;1;-1,25\n")
    assert desk.column("xlsx", "depth") == [-1.25]
    assert desk.column("csv", "depth") == ["-1,25"]


def test_no_cell_of_a_csv_file_is_a_formula(desk):
    desk.plan(desk.chain(**{"=head": FORMULAS, "agent": ["=site"] * len(FORMULAS)}))
    assert desk.column("csv", "'=head") == [
        *(f"'{text}" for text in FORMULAS[:6]),
        *("{=1}", "''=1", "a;=1", "#N/A"),
    ]
    assert set(desk.column("csv", "agent")) == {"'=site"}
    assert ',"a;=1"' in desk.export("csv").read_text()  # Some spreadsheets split at semicolons.


def test_no_cell_of_a_workbook_is_a_formula_a_link_or_markup(desk):
    texts = [*FORMULAS, "https://example.com", "<r><t>a</t></r>", "<r>&</r>", 'a "b", c']
    desk.plan(desk.chain(**{"=head": texts, "agent": ["=site"] * len(texts)}))
    assert desk.column("xlsx", "=head") == texts
    book = openpyxl.load_workbook(desk.export("xlsx"))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "b"}
    assert not any(cell.hyperlink for cell in cells)
    assert all(cell.quotePrefix for cell in cells if str(cell.value).startswith("="))
