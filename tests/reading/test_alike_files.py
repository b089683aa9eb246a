"""A small Parquet file that follows one like it gives just what it would give if read alone."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from inventories import COLUMNS, ROWS, put, read, refusal, table_of
from mmup_core.errors import InputError
from mmup_pipeline.files.listing import Portion
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.formats import detect, parquet
from mmup_pipeline.reading.formats.parquet import ParquetSource
from mmup_pipeline.reading.formats.source import OpenFile
from mmup_pipeline.reading.options import ReadOptions

FIRST, SECOND = ROWS[:2], ROWS[2:]
TOTAL = ("Total", None, None, None, 11.0, None)
NUMBERED = [("7", "1", "a", "b", 2.0, 1.0), ("7", "2", "b", "c", 9.0, None)]


def writing(table, **options):
    return lambda path: pq.write_table(table, path, **options)


def damaged(old, new, **options):
    def write(path):
        pq.write_table(table_of(NUMBERED), path, compression="none", **options)
        assert old in path.read_bytes()
        put(path, path.read_bytes().replace(old, new, 1))

    return write


def outcome(*inputs, **options):
    try:
        return read(*inputs, **options)
    except InputError as error:
        return str(error)


SECOND_FILES = {
    "alike": writing(table_of(SECOND)),
    "columns in another order": writing(table_of(SECOND).select(COLUMNS[::-1])),
    "costs as text": writing(table_of(NUMBERED, default_cost=pa.string())),
    "two row groups": writing(table_of(SECOND), row_group_size=1),
    "a delta encoding": writing(
        table_of(SECOND), use_dictionary=False, column_encoding={"source": "DELTA_BYTE_ARRAY"}
    ),
    "a row of totals": writing(table_of([*NUMBERED, TOTAL])),
    "a bad row": writing(table_of([*NUMBERED, ("7", "3", "a", "c", -1.0, None)])),
    "no default_cost": writing(table_of(SECOND).drop_columns("default_cost")),
    "no source": writing(table_of(SECOND).drop_columns("source")),
    "another beginning": damaged(b"PAR1", b"PAR2"),
    "no UTF-8": damaged(b"\x01\x00\x00\x00c", b"\x01\x00\x00\x00\xff"),
    "a wrong checksum": damaged(
        np.float64(9).tobytes(), np.float64(8).tobytes(), write_page_checksum=True
    ),
    "empty": lambda path: put(path, ""),
    "text": lambda path: put(path, "agent,source\n"),
}


@pytest.mark.parametrize("kind", SECOND_FILES)
def test_the_second_file_is_read_or_refused_as_if_alone(kind, tmp_path):
    pq.write_table(table_of(FIRST), tmp_path / "1.parquet")
    SECOND_FILES[kind](tmp_path / "2.parquet")
    alone = outcome(tmp_path / "2.parquet")
    assert outcome(tmp_path) == (alone if isinstance(alone, str) else FIRST + alone)


def test_only_the_first_of_many_has_its_columns_looked_for(tmp_path, monkeypatch):
    rows = [(f"site{i}", "1", "a", "b", 2.0, 2.0) for i in range(5)]
    for row in rows:
        table = table_of([row]).drop_columns("upgraded_cost").append_column("note", [["x"]])
        pq.write_table(table.select(table.schema.names[::-1]), tmp_path / f"{row[0]}.parquet")
    opened, original = [], ParquetSource.__init__
    monkeypatch.setattr(ParquetSource, "__init__", lambda *own: opened.append(original(*own)))
    assert read(tmp_path, columns={"upgraded_cost": "default_cost"}) == rows
    assert len(opened) == 1


def test_a_pandas_index_that_only_the_second_file_has_is_a_column(tmp_path):
    first, second = (table_of(own).drop_columns("edge_id").to_pandas() for own in (FIRST, SECOND))
    first.to_parquet(tmp_path / "1.parquet")
    second.set_axis(pd.RangeIndex(1, 3, name="edge_id")).to_parquet(tmp_path / "2.parquet")
    assert read(tmp_path)[2:] == SECOND


def test_each_file_keeps_its_own_folder_as_its_agent(tmp_path):
    for name in "north", "south":
        path = put(tmp_path / f"agent={name}" / "links.parquet", "")
        pq.write_table(table_of(NUMBERED).drop_columns("agent"), path)
    assert [row[0] for row in read(tmp_path)] == ["north", "north", "south", "south"]
    pq.write_table(table_of(NUMBERED), tmp_path / "agent=north" / "links.parquet")
    assert "its agent is '7', but its folder says 'north'" in refusal(tmp_path)


def test_a_second_file_that_changed_since_it_was_listed_is_refused(tmp_path):
    for name, rows in ("1.parquet", FIRST), ("2.parquet", SECOND):
        pq.write_table(table_of(rows), tmp_path / name)
    description = InputDescription.of(tmp_path, ReadOptions())
    first, second = description.list_files()
    task = [Portion(first), Portion(second._replace(modified=second.modified - 5))]
    assert "it changed" in str([table.to_pylist() for table in description.reader().read(task)])


@pytest.mark.parametrize("kind", SECOND_FILES)
def test_an_odd_file_among_many_changes_nothing_for_the_others(kind, tmp_path):
    rows = [(f"site{i:02}", "1", "a", "b", 2.0 + i, 1.0) for i in range(40)]
    for i, row in enumerate(rows):
        pq.write_table(table_of([row]), tmp_path / f"{i:02}.parquet")
    SECOND_FILES[kind](odd := tmp_path / "07-odd.parquet")
    alone = outcome(odd)
    expected = alone if isinstance(alone, str) else sorted(rows + alone)
    assert outcome(tmp_path) == expected


@pytest.mark.parametrize("odd", ["a delta encoding", "no source", "two row groups", "empty"])
def test_an_odd_file_does_not_slow_the_others(odd, tmp_path, monkeypatch):
    for i in range(20):
        pq.write_table(table_of(NUMBERED), tmp_path / f"{i:02}.parquet")
    SECOND_FILES[odd](tmp_path / "07.parquet")
    description = InputDescription.of(tmp_path, ReadOptions())
    opened, original = [], detect.opened
    monkeypatch.setattr(
        detect, "opened", lambda file, *more: opened.append(file) or original(file, *more)
    )
    list(description.reader().read(list(map(Portion, description.list_files()))))
    assert [Path(file.path).stem for file in opened] == ["00", "07"]


def test_files_that_are_large_once_decoded_are_not_held_together(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "ALIKE_BYTES", 1 << 20)
    rows = [("north", "x" * 600, "a", "b", 2.0, 1.0)] * 1000
    pq.write_table(table_of(rows), path := tmp_path / "links.parquet")
    wanted = InputDescription.of(path, ReadOptions()).reader().wanted
    content = pa.BufferReader(path.read_bytes())
    source = ParquetSource(OpenFile(str(path), content, wanted, ReadOptions(), ExitStack()))
    held = [block for block in source.blocks_of_alike([path.read_bytes()] * 9) if block]
    assert 1 <= len(held) <= 2
