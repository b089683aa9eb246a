"""A new kind of side file is only its description, and is read as the agents and the locks are."""

import json

import numpy as np
import pyarrow as pa
import pytest

from inventories import HEADER, put
from mmup_core.errors import Fault, InputError
from mmup_pipeline.reading.agents_file import load_agents, notes_on
from mmup_pipeline.reading.bad_rows import is_bad
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import KEY, Column, SideFormat
from mmup_pipeline.reading.side_rows import load_locks, load_sources
from workbooks import workbook


def negative(name, values):
    yield Fault(np.asarray(values.fill_null(0)) < 0, name, "expected 0 or more")


DEPOTS = SideFormat("depots", {"depot": KEY, "crews": Column(pa.int64(), check=negative)})


def depots(tmp_path, text):
    rows = DEPOTS.load(put(tmp_path / "depots.csv", text), ReadOptions())
    return rows.filter(~is_bad(rows)).select(["depot", "crews"]).to_pydict()


def test_a_file_and_a_table_give_the_same_rows(tmp_path):
    meant = {"depot": ["007", "north"], "crews": [1000, None]}
    assert depots(tmp_path, "Title\n\nCrews;Depot\n1 000;007\nNA;north\n") == meant
    table = pa.table({"Depot": ["007", "north"], "crews": [1000.0, None]})
    assert DEPOTS.load(table, ReadOptions()).select(list(meant)).to_pydict() == meant


@pytest.mark.parametrize(
    ("text", "fact"),
    [
        ("yard,crews\na,1\n", "depots.csv: no column depot; it has yard, crews"),
        ("depot,crews\n,1\n", "row 2, column depot: expected a name; found nothing"),
        ("depot,crews\na,1\nb,many\n", "row 3, column crews: expected a whole number"),
        ("depot,crews\na,-1\n", "row 2, column crews: expected 0 or more; found '-1'"),
    ],
)
def test_a_fault_names_its_place(tmp_path, text, fact):
    with pytest.raises(InputError) as refusal:
        depots(tmp_path, text)
    assert fact in str(refusal.value)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("load", "header", "data"),
    [
        (load_locks, "agent,edge_id,lock", ["aachen", "L1", "Out"]),
        (load_sources, "agent,node", ["aachen", "hub"]),
        (load_agents, "agent,weight,penalty,min_upgrades,max_upgrades", ["aachen", 2]),
        (load_agents, "agent,penalty", ["aachen", "power:2"]),
    ],
)
def test_a_row_that_is_sorted_above_the_header_is_not_lost(tmp_path, suffix, load, header, data):
    def saved(above):
        path, names = tmp_path / f"side.{suffix}", header.split(",")
        rows = [above, names, data + [""] * (len(names) - len(data))]
        if suffix == "xlsx":
            return workbook(path, Side=rows)
        return put(path, "".join(",".join(map(str, row)) + "\n" for row in rows))

    assert len(load(saved(["Phase 2"]), ReadOptions())) == 1
    with pytest.raises(InputError, match="row 1: it looks like data, but is above the header"):
        load(saved(data), ReadOptions())


def test_a_region_may_be_called_na_unless_the_file_writes_empty_numbers_so(tmp_path):
    def regions(weight):
        path = put(tmp_path / "agents.csv", f"agent,region,weight\na,NA,{weight}\nb,EU,2\n")
        return load_agents(path, ReadOptions(budget_columns=frozenset({"region"})))[
            "region"
        ].to_pylist()

    assert regions("1") == ["NA", "EU"]
    assert regions("NA") == [None, "EU"]


def test_a_value_that_comes_from_a_folder_gets_a_note(tmp_path):
    (folder := tmp_path / "max_upgrades=3").mkdir()
    agents = load_agents(put(folder / "agents.csv", "agent,weight\na,2\n"))
    assert agents["max_upgrades"].to_pylist() == [3]
    (note,) = notes_on(agents)
    assert "from the name of a folder" in note


def test_a_doubtful_number_in_the_regions_file_gets_a_note(mmup, tmp_path):
    links = put(tmp_path / "links.csv", HEADER[:-1] + ",price,region\na,1,x,y,9,3,5,north\n")
    regions = put(tmp_path / "regions.csv", "region,max_spend\nnorth,300.000\n")
    said = mmup("plan", links, "--spend", 9, "--regions", regions, "--output", tmp_path / "out")
    assert said.returncode == 0, said.stderr
    (note,) = json.loads((tmp_path / "out/latest/summary.json").read_text())["notes"]
    assert "regions.csv" in note
