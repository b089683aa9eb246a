"""The compiled encoding of short names, against Arrow's."""

import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from drivers import plan_tables
from mmup_core.columnar.arrow import TEXT
from mmup_core.columnar.short_names import encode_short_names
from mmup_core.curves.table import compute_curves
from mmup_core.problem import agent_rows
from mmup_core.problem.statement import Problem
from oracles import edge_table
from strategies import random_rows

names = st.lists(
    st.text("\0\1aé", max_size=7) | st.text("ab", min_size=14, max_size=16), max_size=9
)


@given(names, names, st.integers(1, 70))
def test_names_get_arrows_codes_unless_one_is_long(first, second, repeats):
    columns = [pa.array(["skipped", *own * repeats], TEXT)[1:] for own in (first, second)]
    encoded = encode_short_names(columns)
    if any(len(name.encode()) > 15 for name in first + second):
        assert encoded is None
    else:
        assert encoded.equals(pa.concat_arrays(columns).dictionary_encode())


def test_names_with_one_hash_are_not_taken_for_one():
    """With no name repeated, the table is four fifths full, so that many share a slot."""
    distinct = pa.array([f"{'node-of-'[: i % 9]}{i}" for i in range(50_000)], TEXT)
    assert encode_short_names([distinct]).indices.to_pylist() == list(range(50_000))
    assert encode_short_names([distinct] * 2).indices.to_pylist() == list(range(50_000)) * 2


def test_a_plan_is_the_same_either_way(monkeypatch):
    rows = edge_table(random_rows(0, agents=5, nodes=30, edges=90))
    rows = rows.cast(pa.schema(f.with_type(TEXT) if f.type == "string" else f for f in rows.schema))
    plans = []
    for least in 0, 10**9:
        monkeypatch.setattr(agent_rows, "MANY_LINKS", least)
        batch = agent_rows.AgentRows.group(rows).with_coded_ends()
        plans.append(vars(plan_tables([compute_curves(batch)], Problem(40))))
    assert plans[0] == plans[1]
