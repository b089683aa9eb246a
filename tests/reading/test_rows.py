"""The checks on rows, which callers' own tables go through too."""

import pyarrow as pa
import pytest

from inventories import ROWS, put, read, read_tables, refusal, table_of
from mmup_core.problem.agent_rows import AgentRows
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.bad_rows import rejected_rows
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import check_rows

MIXED = """\
agent,edge_id,source,target,capacity,default_cost,upgraded_cost
net,,a,b,10 Gb/s,2,1
pool,1,a,b,1,2,1
"""
KINDS = pa.table({"agent": ["pool"], "matroid": ["uniform"]})


def buffers(table):
    return [b and b.address for column in table.columns for b in column.chunk(0).buffers()]


def test_clean_rows_are_not_copied_again():
    once = check_rows(table_of(ROWS), ReadOptions())
    assert buffers(check_rows(once, ReadOptions())) == buffers(once)


@pytest.mark.parametrize("more", ["", ",2,a,b,1,2,1\npool,2,a,b,x,2,1\nnet,,a,,,2,3\n"])
@pytest.mark.parametrize("agents", [None, KINDS])
def test_checking_again_changes_nothing_whatever_the_default_kind(tmp_path, more, agents):
    (once,) = read_tables(put(tmp_path / "a.csv", MIXED + more), agents=agents)
    assert check_rows(once, ReadOptions(matroid="linear")).to_pylist() == once.to_pylist()
    assert len(rejected_rows(once)) == (0 if not more else 3 if agents else 2)


def test_each_kind_reads_only_its_own_columns(tmp_path):
    names = ["agent", "matroid", "source", "capacity"]
    rows = read(put(tmp_path / "a.csv", MIXED), names=names, agents=KINDS)
    assert rows == [("net", "graphic", "a", None), ("pool", "uniform", None, 1)]


def test_a_file_needs_only_the_columns_of_its_own_agents(tmp_path):
    for agent in ("net", "pool"):
        text = f"agent,source,target,default_cost,upgraded_cost\n{agent},a,b,2,1\n"
        put(tmp_path / f"{agent}.csv", text)
    assert refusal(tmp_path, agents=KINDS).startswith(
        f"{tmp_path}/pool.csv: no column edge_id, cap"
    )


def test_a_dictionary_may_repeat_a_name_or_hold_a_null():
    chunk = pa.DictionaryArray.from_arrays([0, 1, 2, 3], ["a", None, "a", ""])
    for chunks in ([chunk], [chunk[:2], pa.DictionaryArray.from_arrays([1, 0], ["", "a"])]):
        rows = check_rows(
            table_of(ROWS).set_column(2, "source", pa.chunked_array(chunks)), ReadOptions()
        )
        assert rows["source"].to_pylist() == ["a", None, "a", None]
        assert rows["source"].chunk(0).dictionary.to_pylist() == ["a"]
        assert rejected_rows(rows)["column"].to_pylist() == ["source"] * 2


@pytest.mark.parametrize("kind", ["uniform", "tree"])
def test_an_agent_has_one_known_kind(kind):
    table = table_of(ROWS).append_column("capacity", pa.array([1] * 4))
    table = table.append_column("matroid", pa.array([None, kind, "uniform", "uniform"]))
    good, rejected = check_agents(AgentRows.group(check_rows(table, ReadOptions())))
    assert good.agents.to_pylist() == ["7"]
    assert rejected.select(["agent", "column"]).to_pylist() == [
        {"agent": "007", "column": "matroid"}
    ]
