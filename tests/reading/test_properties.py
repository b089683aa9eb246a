"""One table gives one plan however it is spelled, and no bytes give anything but a clear error."""

import csv
import gzip
import io
import math
import tempfile
from decimal import Decimal
from pathlib import Path

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers import plan_tables
from inventories import COLUMNS, HEADER, ROWS, put, read_table, table_of
from mmup_core.curves.table import compute_curves
from mmup_core.errors import InputError
from mmup_core.penalties.kinds import parse_penalty
from mmup_core.problem.statement import Problem
from mmup_pipeline.reading.agents_file import load_agents

NAMES = ["7", "007", "12", "7.0", "NA", "null", "Zürich", "a,b;c\td", 'say "x"', "two\nlines", "#1"]


@st.composite
def inventories(draw):
    names = st.sampled_from(draw(st.sampled_from([NAMES, ["1", "2", "30", "400"]])))
    cents = st.integers(0, 999_999)
    rows = []
    for number in range(draw(st.integers(1, 12))):
        low, high = sorted([draw(cents) / 100, draw(cents) / 100])
        costs = draw(st.sampled_from([(high, low)] * 3 + [(high, None), (math.inf, low)]))
        rows.append((draw(names), str(number), draw(names), draw(names), *costs))
    return rows


def as_text(draw, rows):
    delimiter, marks = draw(st.sampled_from(",;\t")), draw(st.sampled_from([".,", ",.", ", "]))
    form, pad = draw(st.sampled_from([".2f", ",.2f"])), draw(st.sampled_from(["", " "]))
    order = draw(st.permutations(range(len(COLUMNS))))
    header = draw(st.sampled_from([COLUMNS, [name.replace("_", " ").title() for name in COLUMNS]]))

    def cell(value):
        if isinstance(value, float):
            value = format(value, form).translate(str.maketrans(".,", marks))
        return f"{pad}{value or ''}{pad}"

    out = io.StringIO()
    writer = csv.writer(
        out,
        delimiter=delimiter,
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows(draw(st.sampled_from([[], [["Links, 2024"], []]])))
    for row in [header, *rows]:
        writer.writerow(cell(row[place]) for place in order)
        writer.writerows(draw(st.sampled_from([[], [], [[]], [[""] * len(row)]])))
    data = out.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return gzip.compress(data) if draw(st.booleans()) else data


def as_parquet(draw, rows, path):
    columns = {}
    for name, cells in zip(COLUMNS, zip(*rows, strict=True), strict=True):
        if name.endswith("cost"):
            kinds = [pa.float64(), pa.float32(), pa.string()]
            kinds += [] if math.inf in cells else [pa.decimal128(12, 4)]
            cells = [None if cell is None else str(Decimal(str(cell))) for cell in cells]
        else:
            kinds = [pa.string(), pa.large_string(), pa.string_view()]
            kinds += [pa.dictionary(pa.int32(), pa.string())]
            if all(cell.isdigit() and cell == str(int(cell)) for cell in cells):
                kinds += [pa.int16(), pa.uint64(), pa.float64()]
        columns[name] = pa.array(cells, pa.string()).cast(draw(st.sampled_from(kinds)))
    table = pa.table(columns).select(draw(st.permutations(COLUMNS)))
    match draw(st.sampled_from(["pyarrow", "pandas", "polars", "duckdb"])):
        case "pyarrow":
            pq.write_table(table, path, row_group_size=draw(st.integers(1, 5)))
        case "pandas":
            table.to_pandas().set_index("agent").to_parquet(path)
        case "polars":
            pl.from_arrow(table).write_parquet(path)
        case "duckdb":
            duckdb.from_arrow(table).write_parquet(str(path))


def plan_of(rows):
    tables = plan_tables([compute_curves(rows)], Problem(20))
    return [getattr(tables, name).to_pylist() for name in ("plan", "agents", "basis")]


@given(inventories(), st.data())
def test_one_table_spelled_many_ways_gives_one_plan(rows, data):
    draw = data.draw
    shuffled = draw(st.permutations(rows))
    cut = draw(st.integers(0, len(rows)))
    with tempfile.TemporaryDirectory() as folder:
        for name, part in {"a": shuffled[:cut], "b": shuffled[cut:]}.items():
            if part and draw(st.booleans()):
                as_parquet(draw, part, Path(folder, name))
            else:
                put(Path(folder, name), as_text(draw, part))
        assert plan_of(read_table(folder)) == plan_of(table_of(rows, upgraded_cost=pa.float64()))


def parquet_bytes():
    out = io.BytesIO()
    table = table_of(ROWS).append_column("slots", pa.array([["a"], [], ["a", "b"], ["c"]]))
    pq.write_table(table, out, compression="none", row_group_size=3, store_schema=False)
    return out.getvalue()


@st.composite
def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 3))):
        data[draw(st.integers(0, len(data) - 1))] = draw(st.integers(0, 255))
    return bytes(data)


FULL_HEADER = HEADER.replace("\n", ",slots,vector,capacity,weight,penalty\n")
PIECES = [*"\",;\t\r\n \\[]'\ufeff\x00é$-.e", "1", "234", "9" * 30, "inf", "nan", "agent", "exp:"]
CELLS = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)
LINES = st.lists(CELLS | st.just("1"), min_size=11, max_size=11).map(",".join)
TEXTS = st.lists(LINES, max_size=3).map(lambda lines: (FULL_HEADER + "\n".join(lines)).encode())
STARTS = [b"", b"PAR1", b"\x1f\x8b", b"\xff\xfe", b"\xef\xbb\xbf", HEADER.encode()]
BYTES = st.builds(bytes.__add__, st.sampled_from(STARTS), st.binary())


@pytest.mark.parametrize(
    "contents", [BYTES, TEXTS, damaged(parquet_bytes())], ids=["any", "text", "parquet"]
)
@settings(max_examples=max(150, settings().max_examples))
@given(data=st.data())
def test_any_bytes_give_rows_or_a_clear_error(contents, data):
    matroid = data.draw(st.sampled_from(["graphic", "transversal", "linear", "uniform"]))
    with tempfile.TemporaryDirectory() as folder:
        path = put(Path(folder, "input"), data.draw(contents))
        for reader in (lambda: read_table(path, matroid=matroid), lambda: load_agents(path)):
            try:
                reader().validate(full=True)
            except InputError as error:
                message = str(error)
            else:
                continue
            assert str(path) in message
            assert len(message) < 10_000


WORDS = ["linear", "power", "exp", "over", "piecewise", *":=,.-e 0129", "1e308", "nan", "inf", "٣"]


@settings(max_examples=max(300, settings().max_examples))
@given(st.text() | st.lists(st.sampled_from(WORDS)).map("".join), st.sampled_from(["", *WORDS[:5]]))
def test_any_text_gives_a_penalty_or_a_clear_error(text, kind):
    spec = f"{kind}:{text}" if kind else text
    try:
        values = parse_penalty(spec).value(pa.array([0.0, 1.0, 2.0]).to_numpy()).tolist()
    except InputError as error:
        message = str(error)
    else:
        assert values[0] <= values[1] <= values[2]
        return
    assert message.startswith("penalty ")
