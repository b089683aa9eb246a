"""A new kind of side file is only its description, and is read as the agents and the locks are."""

import numpy as np
import pyarrow as pa
import pytest

from inventories import put
from mmup_core.errors import Fault, InputError
from mmup_pipeline.reading.bad_rows import is_bad
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import KEY, Column, SideFormat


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
