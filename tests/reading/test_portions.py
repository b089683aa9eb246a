"""A text file that is read in portions gives what it gives when it is read from its start."""

import gzip
import os
import random
from itertools import product

import numpy as np
import pyarrow as pa
import pytest

from inventories import HEADER, put, read, whole_rows
from mmup_core.columnar.arrow import CODED_TEXT, TEXT
from mmup_core.columnar.threads import map_in_threads
from mmup_pipeline.files import listing
from mmup_pipeline.reading.blocks import Block, row_numbers
from mmup_pipeline.reading.cells import convert
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.formats import decoding, delimited, delimited_parts
from mmup_pipeline.reading.formats.delimited import Header
from mmup_pipeline.reading.formats.delimited_parts import PlainRows
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.numbers import EMPTY_MARKERS, PLAIN, Style, StyleSigns
from mmup_pipeline.reading.options import COMMON, ReadOptions

ODD_CELLS = [
    *EMPTY_MARKERS,
    *(f'"{marker}"' for marker in EMPTY_MARKERS),
    *["", '""', " ", " a", "a ", '" a"', '"a" ', ' "a"', '"a, "', "a\tb", "Total", "7.0", "007"],
    *["Zürich", "Zu\u0308rich", "\u00a0a", "a\u3000", "\ufeffa", "a\x1f", "a\x85", "a\0"],
    *['"a\nb"', '"a\r\nb"', "a\rb", '"a""b"', '6" pipe', '"a', '"a"b', r'"a\"b"', "'a,b'"],
    *["1.234", '"1,234"', '"1,5"', "1,5", "$5", "1e999", "-3", "-3.50", "inf", "5 ", " - ", "+5"],
]
ODD_LINES = ["", ",,,,,", "---,---,---,---,---,---,---", "(6 rows)", "Total,,,,9,,", "a,b", "----"]


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(decoding, "PIECE_BYTES", 256)
    monkeypatch.setattr(listing, "TASK_BYTES", 500)


def tables_of(path, **options):
    """The tables of each task, read by several threads."""
    description = InputDescription.of(path, ReadOptions(**options))
    reader, tasks = description.reader(), listing.share_out(description.list_files())
    return map_in_threads(lambda task: list(reader.read(task)), tasks, 3)


def outcome(path, **options):
    """Every row, fault and note, with its number."""
    found = [row for task in tables_of(path, **options) for t in task for row in t.to_pylist()]
    return sorted(str(sorted((k, v) for k, v in row.items() if v is not None)) for row in found)


def assert_as_from_the_start(path, monkeypatch, **options):
    in_portions = outcome(path, **options)
    with monkeypatch.context() as patch:
        patch.setattr(delimited_parts.Survey, "style", lambda self, file: None)
        patch.setattr(Style, "is_bare", False)
        patch.setattr(listing, "TASK_BYTES", 1 << 30)
        assert in_portions == outcome(path, **options)


def links(count):
    return [f"s{i // 9},{i},n{i % 5},n{i % 7},{i + 2}.5,1.25\n" for i in range(count)]


def random_file(rng):
    delimiter, end = rng.choice(",,,;\t|"), rng.choice(["\n", "\r\n"])
    mark = "." if delimiter == "," else rng.choice(".,")
    digits, quote = rng.choice([0, 1, 3, 3, 9]), rng.choice(["", '"'])
    none = rng.choice(["", "", "NA", "-"])
    table = [[*HEADER.strip().split(","), "note"]]
    for i in range(rng.choice([2, 40, 60])):
        names = [f"{quote}{name}{quote}" for name in (f"s{i // 9}", i, f"n{i % 5}", f"n{i % 7}")]
        costs = [f"{rng.uniform(low, low + 9):.{digits}f}".replace(".", mark) for low in (20, 1)]
        table.append([*names, costs[0], rng.choice([costs[1], none]), rng.choice(["", "old"])])
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        rng.choice(table[1:])[rng.randrange(7)] = rng.choice(ODD_CELLS)
    lines = list(map(delimiter.join, table))
    for _ in range(rng.choice([0, 0, 1, 2])):
        line = rng.choice([*ODD_LINES, lines[0]]).replace(",", delimiter)
        lines.insert(rng.randint(1, len(lines)), line)
    title = rng.choice([[], [], ["Réseau 2024", ""]])
    text = end.join(title + lines) + rng.choice([end, end, "", "\r", end * 2])
    encoding = rng.choice(["utf-8"] * 8 + ["utf-8-sig"] * 2 + ["windows-1252", "utf-16"])
    return text.encode(encoding, "replace")


@pytest.mark.parametrize("seed", range(150))
def test_an_awkward_file_gives_the_same_rows_numbers_and_faults(seed, tmp_path, monkeypatch):
    rng = random.Random(seed)
    path = put(tmp_path / "links.csv", random_file(rng))
    assert_as_from_the_start(path, monkeypatch, decimal=rng.choice([None, None, "point", "comma"]))


@pytest.mark.parametrize("cell", ODD_CELLS)
def test_one_odd_cell_is_read_alike_in_any_column(cell, tmp_path, monkeypatch):
    for column in 0, 2, 4, 5:
        lines, cells = links(40), ["s9", "x", "a", "b", "9", "1"]
        lines[1] = "s0,y,a,b,9,NA\n"
        cells[column] = cell
        lines[30] = ",".join(cells) + "\n"
        assert_as_from_the_start(put(tmp_path / "a.csv", HEADER + "".join(lines)), monkeypatch)


WHOLE_FILE_FAULTS = {
    "ends made floats": "".join(f"s,{i},{i}.0,{i + 1},9,1\n" for i in range(90)),
    "too many misfits": "".join(line + "a,b\n" for line in links(90)),
    "an unclear mark": "".join(f's,{i},a,b,"1,234",1\n' for i in range(90)),
    "a quote left open": "".join(links(50)) + '"' + "".join(links(50)),
    "a cell over many blocks": 's,"' + "".join(links(50)) + '",a,b,9,1\n' + "".join(links(50)),
}


@pytest.mark.parametrize("name", WHOLE_FILE_FAULTS)
def test_what_concerns_the_whole_file_is_judged_once(name, tmp_path, monkeypatch):
    for module in delimited, delimited_parts:
        monkeypatch.setattr(module, "MOST_UNPARSED", 50)
    path = put(tmp_path / "links.csv", HEADER + WHOLE_FILE_FAULTS[name])
    assert_as_from_the_start(path, monkeypatch)
    assert not any(tables_of(path)[1:])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("agent=s0/links.csv", HEADER + "".join(links(90))),
        ("links.csv", HEADER.replace("agent", "site") + "".join(links(90))),
        ("links.csv", HEADER.replace("source", "from") + "".join(links(90))),
        ("links.csv", "".join(links(90))),
        ("links.csv", gzip.compress((HEADER + "".join(links(400))).encode(), mtime=0)),
        ("links.csv", (HEADER + "".join(links(90))).encode() + b"s,x,Z\xfcrich,b,9,1\n"),
    ],
    ids=["another folder", "no agent", "no source", "no header", "gzip", "late Windows-1252"],
)
def test_other_files_are_read_and_refused_alike(name, content, tmp_path, monkeypatch):
    assert_as_from_the_start(put(tmp_path / name, content), monkeypatch)


def test_every_task_reads_its_share_though_some_rows_are_untidy(tmp_path):
    lines = links(200)
    lines[100] = ' s11 ,"1""00",a,b,$9,1\n'
    path = put(tmp_path / "links.csv", "Links\n" + HEADER + "".join(lines))
    tasks = tables_of(path)
    assert len(tasks) > 5
    assert all(tasks)
    assert tasks[0][0]["source"].type == CODED_TEXT
    numbers = [n for task in tasks for table in task for n in table["_row"].to_pylist()]
    assert numbers == whole_rows(path)[1] == list(range(3, 203))


def test_a_file_that_is_rewritten_with_its_size_and_time_is_surveyed_anew(tmp_path):
    text = HEADER + "".join(links(90))
    status = put(path := tmp_path / "links.csv", text).stat()
    read(path)
    put(tmp_path / "new", text.replace(",n1,", ", n,")).replace(path)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert {row[2] for row in read(path)} == {"n", "n0", "n2", "n3", "n4"}


def test_the_compiled_pass_judges_a_number_as_the_patterns_do():
    plain = PlainRows(Header(list(COMMON), ";", [], 0), WantedColumns(COMMON, {}))
    parts = ["", "-"], ["", "0", "1", "012", "123", "1234"], ["", ".", ","]
    numbers = map("".join, product(*parts, ["", "23", "234", "2345"], ["", "e", "E-3", "e5"]))
    judged = 0
    for cell in [*numbers, *EMPTY_MARKERS, "inf", "Inf"]:
        if found := plain.survey(pa.py_buffer(f"a;1;{cell}\n".encode())):
            expected = StyleSigns()
            expected.add(Block(pa.table({"x": [cell]}), row_numbers(1, 1)), ["x"])
            assert found[1] == StyleSigns.merge([expected]), cell
            judged += 1
    assert judged > 300


@pytest.mark.parametrize("cell", ["", "nan", "inf", "1e999", " 1", "NA", "-", "0x1", "+1", "1."])
def test_bare_numbers_are_converted_as_any_others(cell):
    cells = pa.array(["2.5"] * 200 + [cell], TEXT)
    bare = convert(cells, pa.float64())
    tidied = convert(cells, pa.float64(), PLAIN._replace(markers=frozenset(["NA"])))
    assert str(bare.values[-1]) == str(tidied.values[-1])
    assert np.array_equal(bare.bad, tidied.bad)
