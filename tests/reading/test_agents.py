"""The agents file goes through the same readers as the edges."""

import pandas as pd
import pyarrow as pa
import pytest

from inventories import put
from mmup_core.errors import InputError
from mmup_pipeline.reading.agents_file import load_agents
from mmup_pipeline.reading.options import ReadOptions

MEANT = [("007", 1.5, "power:2", None), ("7", None, None, 1000)]


def values(agents, **options):
    table = load_agents(agents, ReadOptions(**options)).select(
        ["agent", "weight", "penalty", "max_upgrades"]
    )
    return [tuple(row.values()) for row in table.to_pylist()]


def test_a_spreadsheet(tmp_path):
    text = (
        "Sites\r\n\r\nSite;Weight;Penalty;Max Upgrades;Region\r\n7;;;1.000;x\r\n 007;1,5;power:2;;"
    )
    assert (
        values(put(tmp_path / "a.csv", text.encode("utf-16")), columns={"agent": "site"}) == MEANT
    )


def test_pandas_whose_integers_with_gaps_are_floats(tmp_path):
    frame = pd.DataFrame(MEANT, columns=["agent", "weight", "penalty", "max_upgrades"])
    frame.to_csv(tmp_path / "a.csv")
    frame.set_index("agent").to_parquet(tmp_path / "a.parquet")
    assert values(tmp_path / "a.csv", columns={"agent": "site"}) == MEANT
    assert values(tmp_path / "a.parquet") == values(pa.table(frame)) == MEANT


def test_r_whose_empty_cells_are_na(tmp_path):
    text = 'agent,weight,penalty,max_upgrades,matroid\n"007",1.5,power:2,NA,NA\n"7",NA,NA,1000,NA\n'
    assert values(put(tmp_path / "a.csv", text)) == MEANT


def test_a_header_alone_lists_nobody(tmp_path):
    assert values(put(tmp_path / "a.csv", "agent,weight\n")) == []


@pytest.mark.parametrize(
    ("text", "fact"),
    [
        ("agent,wieght,penalty\na,2,\n", "column 'wieght' looks like weight"),
        ("agent,weight,max\na,2,3\n", "column 'max' looks like max_upgrades"),
        ("agent,importance\na,2\n", "expected any of weight"),
        ("site,weight\na,2\n", "no column agent; it has site, weight"),
        ("agent,weight\na,2\nb,3\na,2\n", "row 4, agent 'a', column agent: expected once"),
        ("agent,weight\n,2\n", "row 2, column agent"),
        ("agent,weight\na,nan\n", "row 2, agent 'a', column weight"),
        ("agent,weight\na,1,5\n", "row 2: expected 2 cells"),
        ("agent;weight\na;1,125\n", "--decimal"),
        ("agent,matroid\na,tree\n", "row 2, agent 'a', column matroid"),
        (f"agent,min_upgrades\na,{2**53 + 1}\n", "row 2, agent 'a', column min_upgrades"),
        ("agent,penalty\n" + "".join(f"{i},x{i}\n" for i in range(25)), "and 15 more"),
        ("agent,min_upgrades,max_upgrades\na,2,\nb,2,1\n", "row 3, agent 'b', column min_upgrades"),
        ("", "0 bytes"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, fact):
    with pytest.raises(InputError, match=r"a\.csv") as refusal:
        load_agents(put(tmp_path / "a.csv", text))
    assert fact in str(refusal.value)
