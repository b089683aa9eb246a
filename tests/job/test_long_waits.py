"""A site that will take long is named first."""

import pytest

from inventories import put
from mmup_pipeline import solving

HEADER = "agent,edge_id,source,target,vector,slots,default_cost,upgraded_cost,price\n"


@pytest.mark.parametrize(
    ("limit", "value", "options"),
    [
        ("SLOW_LINEAR_RANK", 3, ["--matroid", "linear", "--budget", 1]),
        ("SLOW_BINARY_ELEMENTS_BY_RANK", 12, ["--matroid", "binary", "--budget", 1]),
        ("SLOW_TRANSVERSAL_ELEMENTS", 4, ["--matroid", "transversal", "--budget", 1]),
    ],
)
def test_only_a_site_past_the_limit_is_named_and_its_input_is_not_doubted(
    mmup, tmp_path, monkeypatch, caplog, limit, value, options
):
    rows = [
        f'{agent},e{i},hub,n{i},"[1,{i % 2},{i // 2}]","[""s{i}""]",9,{i},{i + 1}\n'
        for agent, size in (("large", 4), ("small", 2))
        for i in range(size)
    ]
    monkeypatch.setattr(solving, limit, value)
    path = put(tmp_path / "in.csv", HEADER + "".join(rows))
    result = mmup("plan", path, *options, "--strict", "--output", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    (line,) = (line for line in caplog.messages if "may take minutes" in line)
    assert line.startswith("site 'large' may take")
