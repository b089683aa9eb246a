"""Text files as people save them give the rows that were meant, or a message that says why not."""

import bz2
import codecs
import gzip
import re

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pytest

from inventories import HEADER, ROWS, put, read, refusal, table_of
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.formats import decoding

BODY = """\
007,1,NA,Zürich,1234.5,0.35
007,2,Zürich,St. Gallen,1200,
7,1,01,1,inf,2.125
7,2,1,null,9,0
"""
CLEAN = HEADER + BODY
GERMAN = re.sub(r"(?<=\d)\.", ",", CLEAN.replace(",", ";")).replace(";12", ";1.2")


@pytest.fixture(params=[decoding.PIECE_BYTES, 7], ids=["whole", "in pieces"])
def save(request, tmp_path, monkeypatch):
    """Write a file. Each test runs again with every row cut across the pieces that are read."""
    monkeypatch.setattr(decoding, "PIECE_BYTES", request.param)
    return lambda content: put(tmp_path / "links.csv", content)


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "windows-1252")},
    "utf-16-be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "excel unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(GERMAN.encode("windows-1252")),
    "gzip members": gzip.compress(HEADER.encode()) + gzip.compress(BODY.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", "|"),
    "german": GERMAN,
    "french": GERMAN.replace(";1.2", ";1\u202f2"),
    "swiss": CLEAN.replace(",", ";").replace(";12", ";1'2"),
    "thousands": CLEAN.replace("1234.5", '"1,234.50"').replace("1200", '"1,200"'),
    "dollars": CLEAN.replace("1234.5", '"$1,234.50"').replace(",9,", ",$9,"),
    "euros": GERMAN.replace("234,5", "234,50 €"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "sep line": "sep=;\r\n" + GERMAN,
    "title": 'Links, by site; 2024\n"As of, say,\nMay",,,,,\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "blank rows": CLEAN.replace("\n", "\n  \n,,\n"),
    "begins as a bitmap does": "BMU," + HEADER + re.sub(r"(?m)^(?=.)", "x,", BODY),
    "padded": CLEAN.replace(",", " ,\u00a0 "),
    "padded quotes": re.sub(r"[^,\n]+", r' "\g<0>" ', CLEAN),
    "headers": "Agent,Edge ID,SOURCE,target ,Default Cost,upgraded-cost\n" + BODY,
    "trailing commas": HEADER + BODY.replace("\n", ",\n"),
    "trailing comma in the header": HEADER.replace("\n", ",\n") + BODY,
    "other columns": "note,note," + HEADER + re.sub(r"(?m)^(?=.)", '5" duct,"a,\n""b""",', BODY),
    "spark quotes": "note," + HEADER + re.sub(r"(?m)^(?=.)", r'"5\\" duct, \\\\",', BODY),
    "backslashes": "note," + HEADER + re.sub(r"(?m)^(?=.)", r'"C:\\",', BODY),
    "accent apart": CLEAN.replace("ü", "u\u0308", 1),
    "joined files": CLEAN.replace("\n7,1", "\n\ufeff" + HEADER + "7,1"),
    **{
        f"null as {n}": CLEAN.replace(",\n", f",{n}\n")
        for n in ("NULL", r"\N", '""', "nan", *"-–—")
    },
    "null as NA, from R": CLEAN.replace(",NA,", ',"NA",').replace(",\n", ",NA\n"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling(save, spelling):
    assert read(save(SPELLINGS[spelling])) == ROWS


def test_each_writer(tmp_path):
    table = table_of(ROWS)
    pyarrow.csv.write_csv(table, tmp_path / "arrow.csv")
    table.to_pandas().to_csv(tmp_path / "pandas.csv.gz")
    table.to_pandas().to_csv(tmp_path / "pandas.txt", sep=";", decimal=",", encoding="utf-16")
    pl.from_arrow(table).write_csv(tmp_path / "polars.tsv", separator="\t", include_bom=True)
    duckdb.from_arrow(table).write_csv(str(tmp_path / "duckdb"))
    assert [read(path) for path in tmp_path.iterdir()] == [ROWS] * 5


def costs_file(save, delimiter, costs):
    rows = [f'a,{i},x,y,"@",'.replace(",", delimiter).replace("@", c) for i, c in enumerate(costs)]
    return save(HEADER.replace(",", delimiter) + "\n".join(rows))


@pytest.mark.parametrize(
    ("delimiter", "costs", "decimal", "meant"),
    [
        (",", ["1.200", "7"], None, [1.2, 7]),
        (",", ["1,200", "7.5"], None, [1200, 7.5]),
        (",", ["1,200", "7,5"], None, [1.2, 7.5]),
        (",", ["1,200", "12,34,567"], None, [1200, 1234567]),
        (",", ["1,200", "7"], "point", [1200, 7]),
        (",", ["1,200", "7"], "comma", [1.2, 7]),
        (",", ["1.200", "7.5"], "comma", [1.2, 7.5]),
        (";", ["1.200", "0,125"], None, [1200, 0.125]),
        (";", ["1.200", "1.000.000"], None, [1200, 1e6]),
        (";", ["1.200", "1,5E+03"], None, [1200, 1500]),
        (";", ["1.200", "0.125"], None, [1.2, 0.125]),
        ("\t", ["1.200", "7"], "comma", [1200, 7]),
    ],
)
def test_the_whole_file_decides_the_decimal_mark(save, delimiter, costs, decimal, meant):
    assert [row[4] for row in read(costs_file(save, delimiter, costs), decimal=decimal)] == meant


@pytest.mark.parametrize(
    ("delimiter", "costs", "fact"),
    [
        (",", ["7", "1,200"], "row 3: default_cost '1,200' may be 1200 or"),
        (";", ["7", "1.200"], "--decimal"),
        ("\t", ["7", "1.200"], "--decimal"),
        (",", ["1.125", "2.375", "1,5"], "--decimal"),
        (",", ["1.5", "2.5", "1,5"], "row 4, agent 'a', column default_cost: expected a number"),
        (",", ["1.5", "2.5", "1,5", "1,200"], "found '1,200'"),
        (";", ["1,5", "2,5", "1.5"], "with a decimal comma"),
        (",", ["$5", "$6", "€7"], "found '€7'"),
        *((",", ["1.5", bad], f"found {bad!r}") for bad in ["1e999", "1,23,4", "1 2", "5%", "$"]),
    ],
)
def test_a_number_in_doubt_is_refused(save, delimiter, costs, fact):
    assert fact in refusal(costs_file(save, delimiter, costs))


def test_rows_are_numbered_as_a_spreadsheet_shows_them(save):
    content = f'Title\n\n{HEADER}a,1,"two\nlines",y,1,\n\na,2,x,y,-1,\n \na,3,x\na,4,x,y,-1,\n'
    for end in ("\n", "\r\n", "\r"):
        message = refusal(save(content.replace("\n", end)))
        assert re.findall(r"row (\d+)", message) == ["6", "8", "9"]


REFUSED = {
    "row 6: expected 6 cells, as in the header; found 5: '7,3,a,b,1'": CLEAN + "7,3,a,b,1",
    "row 6: expected 6 cells, as in the header; found 7": CLEAN + "7,3,a,b,1,200,5\n",
    "row 2: a quote is never closed": HEADER + '7,3,a,b,1,"0\n' + BODY,
    "row 6: a quote is never closed": CLEAN + '7,3,"a,b,1,0\n7,4,"c,d,1,0\n',
    "row 1: it looks like data": "7,3,a,b,1,0\n" + CLEAN,
    "row 2: it looks like data": "Links\n7,3,a,b,$1 200,\n" + CLEAN,
    "row 3: it looks like data": "Links\ndefault_cost,agent,source,target\n5,north,a,b\n" + CLEAN,
    "row 6: the header is repeated here with its columns in another order": CLEAN
    + "agent,source,target,edge_id,default_cost,upgraded_cost\n8,a,b,1,2,1\n",
    "columns 1 ('agent') and 7 ('Agent')": HEADER.replace("\n", ",Agent\n"),
    "--column default_cost=defualt_cost": CLEAN.replace("default", "defualt"),
    "--column 'default_cost=Default cost (ms)'": CLEAN.replace("default_cost", "Default cost (ms)"),
    "the header is missing: the file begins with data, '007,1,NA": BODY,
    "it has from, to, km;": ",from,to,km\n0,238,109,0.58\n",
    "row 151: the header is here, past the limit of 100 rows": "A title\n" * 150 + CLEAN,
    "it is JSON": '[{"agent": "a", "source": "x", "target": "y"}]',
    "it is XML": "<?xml version='1.0'?>\n<links/>",
    "it is an SQLite database": b"SQLite format 3\0" + bytes(100),
    "it is a shapefile": b"\0\0\x27\x0a" + bytes(100),
    "compressed with bzip2": bz2.compress(CLEAN.encode()),
    "it is binary": b"\x03\0\0\0\x01\0\x07\0" * 20,
    "cells in single quotes": CLEAN + "7,3,'a,b',c,2,1\n",
    "no column upgraded_cost": HEADER[:-5],
    "it is empty": " \n\n",
    "0 bytes": "",
    "Truncated": gzip.compress(CLEAN.encode())[:-9],
    "not text in UTF-16": CLEAN.encode("utf-16")[:-1],
    "line 2 is not text in UTF-8": codecs.BOM_UTF8 + CLEAN.encode("windows-1252"),
    "mixes encodings": CLEAN.encode() + "8,1,Zürich,b,1,0\n".encode("windows-1252"),
    "or is cut off": (CLEAN + "8,1,b,é").encode()[:-1],
    "another code page": CLEAN.replace("Zürich", "Москва").encode("windows-1251"),
    "with NUL characters": CLEAN + "\0" * 100,
    "Excel workbook": b"PK\x03\x04" + bytes(100),
}


@pytest.mark.parametrize("fact", REFUSED)
def test_a_file_that_cannot_be_trusted_is_refused(save, fact):
    assert fact in refusal(save(REFUSED[fact]))


def test_a_quote_in_a_name_is_the_same_from_spark(save):
    for name in ('"5"" \\"', r'"5\" \\"'):
        assert read(save(f"{HEADER}{name},1,a\\b,b,2,1\n"))[0][:3] == ('5" \\', "1", "a\\b")


def test_numbered_nodes_that_pandas_wrote_as_floats_at_one_end_are_refused(tmp_path):
    rows = [("a", "1", 1, 2.0, 5, 1), ("a", "2", 2, 3.0, 5, 1)]
    table_of(rows).to_pandas().to_csv(tmp_path / "a.csv")
    assert "written like 2.0 and the other like 2" in refusal(tmp_path)


def test_a_renamed_column_must_be_there_even_if_it_is_optional(save):
    assert "no column circuit; it has agent," in refusal(
        save(CLEAN), columns={"edge_id": "circuit"}
    )


def test_renamed_columns_may_swap_and_may_pick_among_look_alikes(save):
    path = save("Agent,agent,source,target,default_cost,upgraded_cost\nx,y,a,b,2,1\n")
    columns = {"agent": "Agent", "source": "target", "target": "source"}
    assert read(path, columns=columns) == [("x", None, "b", "a", 2, 1)]


@pytest.mark.parametrize("start", ["", CLEAN, CLEAN + '"'], ids=["header", "row", "quote"])
def test_an_endless_row_is_refused_at_the_limit(tmp_path, start):
    member = gzip.compress(b"x" * limits.ROW_LENGTH)
    path = put(tmp_path / "links.csv.gz", gzip.compress(start.encode()) + member * 2)
    assert re.search(r"row [16]: it is longer than .*limit", refusal(path))


def test_endless_misfits_are_cut_short(tmp_path):
    assert "1,001 faults" in refusal(put(tmp_path / "links.csv", HEADER + "a,b\n" * 5000))


@pytest.mark.parametrize(
    ("cell", "slots"),
    [
        *((cell, ["a", "007"]) for cell in ['["a", "007"]', "['a' '007']", "{a,007}", "a; 007"]),
        ("Mon AM|Tue PM", ["Mon AM", "Tue PM"]),
        ('["a, b", "\\u00e9"]', ["a, b", "é"]),
        ("1 2", ["1", "2"]),
        ("a", ["a"]),
        ("[]", []),
        ("", []),
        *((cell, None) for cell in ["a b", "[a, b", "a,,b", "[a, null]", "[[a]]"]),
    ],
)
def test_lists(tmp_path, cell, slots):
    quoted = cell.replace('"', '""')
    path = put(tmp_path / "a.csv", HEADER.replace("source,target", "slots") + f'a,1,"{quoted}",2,1')
    if slots is None:
        assert "column slots: expected a list" in refusal(path, matroid="transversal")
    else:
        assert read(path, names=["slots"], matroid="transversal") == [(slots,)]


def test_whole_numbers_in_text_are_exact(tmp_path):
    start = "agent;edge_id;default_cost;upgraded_cost;capacity;vector\na;1;2,5;1;1.000;"
    path = put(tmp_path / "a.csv", start + f"[{2**53 + 1}, -1, 2.0]")
    assert read(path, names=["vector"], matroid="linear") == [([2**53 + 1, -1, 2],)]
    assert read(path, names=["capacity"], matroid="uniform") == [(1000,)]
    assert "column vector" in refusal(put(path, start + f"[{2**63}]"), matroid="linear")


def test_thousands_without_quotes_do_not_spill_into_an_empty_last_cell(tmp_path):
    path = put(tmp_path / "links.csv", HEADER + "a,1,x,y,900,300\na,2,x,y,12,000,\n")
    assert "row 3: expected 6 cells, as in the header; found 7" in refusal(path)
    plain = read(put(tmp_path / "plain.csv", HEADER + "a,1,x,y,900,300\na,2,x,y,9,3\n"))
    assert read(put(path, HEADER + "a,1,x,y,900,300,\na,2,x,y,9,3,\n")) == plain
    assert read(put(path, HEADER + "a,1,x,y,900,300\na,2,x,y,9,3,\n")) == plain
    assert read(put(path, HEADER + "a,1,x,y,900,300,\na,2,x,y,9,3,\n(2 rows)\n")) == plain


def test_thousands_without_quotes_do_not_spill_where_every_row_has_room_for_them(tmp_path):
    path, with_comma = tmp_path / "links.csv", HEADER.replace("\n", ",\n")
    put(path, HEADER + "a,1,x,y,45,000,\na,2,x,y,12,500,\n")
    assert "row 2: expected 6 cells, as in the header; found 7" in refusal(path)
    put(path, with_comma + "a,1,x,y,900,300\na,2,x,y,12,000,800\n")
    assert "row 3: expected 6 cells, as in the header; found 7" in refusal(path)
    put(path, with_comma + "a,1,x,y,900,300,a remark\na,2,x,y,9,3,\n(2 rows)\n")
    assert [row[-2:] for row in read(path)] == [(900, 300), (9, 3)]


@pytest.mark.parametrize(
    ("kind", "column", "cell"),
    [("binary", "vector", "101"), ("transversal", "slots", "[1 2 ... 9]")],
)
def test_bits_with_no_gaps_and_a_list_that_numpy_cut_short_are_refused(
    tmp_path, kind, column, cell
):
    path = put(
        tmp_path / "a.csv", f"agent,edge_id,default_cost,upgraded_cost,{column}\na,1,2,1,{cell}\n"
    )
    assert f"row 2, agent 'a', column {column}: expected a list" in refusal(path, matroid=kind)


def test_shift_jis_is_not_taken_for_windows_1252(tmp_path):
    path = put(tmp_path / "links.csv", CLEAN.replace("Zürich", "サケ").encode("cp932"))
    assert "line 2 is not Windows-1252" in refusal(path)
