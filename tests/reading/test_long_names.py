"""A small Parquet file that repeats a long name is refused before it fills the memory."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from inventories import read_table

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
from inventories import refusal
for path in sys.argv[1:]:
    print(refusal(path, matroid="transversal" if "slots" in path else "graphic"))
"""


def write(path, column, rows, length, is_late=False):
    """Links with one long text in a column, in every row or only in the later half."""
    codes = (np.arange(rows) >= (rows // 2 if is_late else 0)).astype(np.int32)
    long = pa.DictionaryArray.from_arrays(codes, ["a", "x" * length])
    if column == "slots":
        long = pa.ListArray.from_arrays(np.arange(rows + 1), long)
    numbers = np.arange(rows)
    names = dict.fromkeys(["source", "target", "edge_id"], numbers.astype(str))
    costs = {"default_cost": numbers + 2.0, "upgraded_cost": numbers + 1.0}
    table = pa.table({"agent": ["north"] * rows} | names | costs | {column: long})
    path.parent.mkdir(exist_ok=True)
    pq.write_table(table, path, compression="zstd", store_schema=False, write_statistics=False)
    return path


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux keeps to a cap on memory")
def test_a_long_name_in_many_rows_is_refused_under_a_cap_on_memory(tmp_path):
    cases = [
        ("source", 20_000, 900_000),
        ("target", 20_000, 900_000, True),
        ("agent", 100_000, 100_000),
        ("edge_id", 20_000, 900_000),
        ("default_cost", 20_000, 900_000),
        ("slots", 20_000, 900_000),
    ]
    paths = [write(tmp_path / f"{case[0]}.parquet", *case) for case in cases]
    write(tmp_path / "alike/a.parquet", "edge_id", 1, 1)
    paths.append(write(tmp_path / "alike/b.parquet", "edge_id", 9_000, 900_000).parent)
    result = subprocess.run(
        [sys.executable, "-c", CAPPED, *paths],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, result.stderr
    for column, line in zip([*cases, ("edge_id",)], result.stdout.splitlines(), strict=True):
        assert f"the texts in column {column[0]} are over the limit" in line


@pytest.mark.parametrize(("column", "length"), [("source", 1000), ("comment", 900_000)])
def test_names_within_the_limit_and_long_texts_that_are_not_read_pass(tmp_path, column, length):
    assert len(read_table(write(tmp_path / "links.parquet", column, 80_000, length))) == 80_000
