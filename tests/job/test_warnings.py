"""Well-formed rows that make the wrong network get a warning, and honest ones get none."""

import itertools
import math
import random
import re
import warnings
from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from drivers import read_run
from inventories import put
from mmup_core import InputError, solve
from mmup_core.anomalies.links import has_parallel
from mmup_core.anomalies.sites import find_anomalies, with_site_spellings
from mmup_core.anomalies.table import warnings_and_notes
from mmup_core.problem.agent_rows import FILE, AgentRows
from mmup_core.problem.statement import Problem

SAMPLE = Path(__file__).parents[2] / "data" / "sample"
HEADER = "agent,source,target,default_cost,upgraded_cost\n"


def ring(size=6, agent="n", file="a.csv", cost=5.0, name=str, ids=None):
    return [
        {"agent": agent, "source": name(i), "target": name((i + 1) % size), FILE: file}
        | {"default_cost": cost + i, "upgraded_cost": 1.0, "edge_id": ids and f"{ids}{i}"}
        for i in range(size)
    ]


def reversed_ends(rows):
    return [row | {"source": row["target"], "target": row["source"]} for row in rows]


def with_node(name, rows=None):
    rows = rows or ring()
    return [*rows, rows[0] | {"source": name, "target": rows[3]["source"], "edge_id": None}]


def found(rows):
    """The warnings, having checked that the order of the rows changes none of them."""
    results = []
    for seed in range(3):
        table = pa.Table.from_pylist(random.Random(seed).sample(rows, len(rows)))
        batch = AgentRows.group(
            table.cast(
                pa.schema(
                    {
                        f.name: f.type if f.type == pa.float64() else pa.large_string()
                        for f in table.schema
                    }
                )
            )
        )
        anomalies = with_site_spellings(find_anomalies(batch), batch.agents)
        results.append(warnings_and_notes(anomalies, Problem(1), len(batch.rows))[0])
    assert results[0] == results[1] == results[2]
    return results[0]


def long_id(i):
    return f"12345678901234{i}00"


DOUBTFUL = [
    *(
        ("missing-names", with_node(n))
        for n in ("NULL", "None", "nan", "<NA>", "#N/A", " ", "-", "#NV", "-1")
    ),
    ("missing-names", ring() + ring(agent="null ")),
    *(
        ("spellings", with_node(n))
        for n in ("1  ", " 1", "1\u00a0", "1.0", "1.000", '="1"', "'1", '"1"', "\ufeff1")
    ),
    *(
        ("spellings", with_node(n, ring(name=lambda i: f"100{i}")))
        for n in ("1,001", "1 001", "1.001", "1,001.00")
    ),
    ("spellings", with_node("Zu\u0308rich1", ring(name="Zürich{}".format))),
    ("spellings", ring(agent="2") + ring(agent="2.0")),
    ("spellings", ring(agent="007") + ring(agent='="007"')),
    ("rounded-ids", with_node("1.23456E+11")),
    ("rounded-ids", ring(agent="1,2E+15")),
    ("rounded-ids", ring(name=long_id)),
    ("self-loops", [row | {"target": row["source"]} for row in ring()[:4]] + ring()[4:]),
    ("duplicates", ring() + ring()),
    ("duplicates", with_node("new", ring(20) + ring(20, cost=9.0))),
    ("both-directions", with_node("new", ring(20) + reversed_ends(ring(20, cost=9.0)))),
    ("both-directions", ring() + reversed_ends(ring(cost=5 + 1e-14)[:3])),
    ("rounded-ids", with_node("1.23457E11")),
    ("duplicates", ring() + ring(cost=9.0)),
    ("duplicates", ring() + ring(file="b.csv", cost=9.0)[:4]),
    ("duplicates", ring()[:1] + ring(file="b.csv")[:1]),
    ("duplicates", ring(ids="x") + ring(file="b.csv", ids="y")),
    ("duplicates", ring(30)[3:] + ring(30, file="b.csv")[:3] + ring(30, file="c.csv")[:3]),
    ("both-directions", ring() + reversed_ends(ring())),
    ("both-directions", ring(ids="x") + reversed_ends(ring(ids="y")[:3])),
    ("both-directions", ring() + reversed_ends(ring(cost=9.0))),
]
HONEST = [
    *(with_node(name) for name in ("NA", "Nan", "01", "1.10", "1.5", "1E5", "Total")),
    ring(name=lambda i: str(i - 2)),
    ring()[:1] + ring(file="b.csv", cost=9.0)[:1],
    ring(ids="x") + reversed_ends(ring(cost=9.0, ids="y")),
    ring(agent="007") + ring(agent="7") + ring(agent="NA"),
    ring(name="{}   ".format),
    ring(name="{}.0".format) + ring(agent="s"),
    with_node(long_id(1), ring(name=lambda i: f"1234567890123456{i}")),
    with_node("3"),
    ring() + ring()[:2],
    ring() + ring(cost=9.0)[:4],
    ring() + ring(file="b.csv", cost=9.0)[:3],
    ring() + reversed_ends(ring(cost=9.0)[:3]),
    ring(ids="x") + ring(ids="y"),
    ring(ids="x") + ring(file="b.csv", cost=9.0, ids="y"),
    ring() + [row | {"upgraded_cost": 2.0} for row in ring()],
    ring()[:1] * 2,
    ring() + ring(agent="s"),
]


@pytest.mark.parametrize(("kind", "rows"), DOUBTFUL)
def test_each_doubt_gets_one_warning_that_names_its_file(kind, rows):
    (warning,) = found(rows)
    assert warning.kind == kind
    assert re.match(r"[a-z].*: \d+ .*, in [abc]\.csv.*\. [A-Z]", warning.text)


@pytest.mark.parametrize("rows", HONEST)
def test_honest_rows_get_none(rows):
    assert found(rows) == []


def test_a_warning_counts_all_and_shows_the_first():
    rows = [r for a in "sn" for r in ring(agent=a) + ring(agent=a, file="b.csv")] + ring(agent="a")
    assert str(*found(rows)).startswith(
        "links seem to be listed twice, and the copies are planned as parallel links: "
        "12 such links in 2 sites, for example '0' - '1' at site 'n', in a.csv and b.csv."
    )


def test_the_search_for_parallel_links_against_a_counter():
    rng = np.random.default_rng(0)
    for nodes in 2, 9, 300:
        offsets = np.concatenate([[0], np.sort(rng.integers(0, 900, 20)), [900]])
        source, target = rng.integers(0, nodes, (2, 900), np.int32)
        expected = []
        for start, end in itertools.pairwise(offsets):
            pairs = list(map(frozenset, zip(source[start:end], target[start:end], strict=True)))
            counts = Counter(pairs)
            expected += [len(pair) == 2 and counts[pair] > 1 for pair in pairs]
        assert has_parallel(source, target, offsets).tolist() == expected


@pytest.fixture
def plan(mmup, tmp_path):
    return lambda *more: mmup("plan", *more, "--budget", 5, "--output", tmp_path / "out")


def test_the_sample_gets_none(plan, tmp_path):
    result = plan(SAMPLE / "edges.parquet", "--agents", SAMPLE / "agents.csv", "--strict")
    assert result.returncode == 0, result.stderr
    assert read_run(tmp_path / "out").summary["warnings"] == []


def test_warnings_reach_the_terminal_the_summary_and_the_report(mmup, plan, tmp_path):
    links = put(tmp_path / "a.csv", HEADER + "n,A,<NA>,2,1\nn,C,D,2,1\n")
    agents = put(tmp_path / "agents.csv", "agent,weight\nsouth,2\n")
    call = links, "--agents", agents
    for accepted in [], ["islands", "missing-names"]:
        result = plan(*call, "--strict", *(f"--accept={kind}" for kind in accepted))
        assert (result.returncode, result.stdout) == (2, "")
        kinds = re.findall(r"\[(.*)\]$", result.stderr, re.MULTILINE)
        assert {*kinds, *accepted} == {"islands", "missing-names", "unknown-agents"}
        assert len(kinds) + len(accepted) == 3
        assert not (tmp_path / "out").exists()
    assert "only both-directions, decimal-marks" in plan(*call, "--accept", "island").stderr

    result = plan(*call)
    texts = read_run(tmp_path / "out").summary["warnings"]
    assert result.stderr.splitlines()[-4:-1] == [f"mmup: warning: {text}" for text in texts]
    assert all(str(path) in text for path, text in zip([links, links, agents], texts, strict=True))
    assert mmup("report", tmp_path / "out").returncode == 0
    top = (tmp_path / "out" / "report.html").read_text().partition("</header>")[0]
    assert top.count("Warning about the input") == 3
    assert "&lt;NA&gt;" in top
    assert mmup("verify", tmp_path / "out").returncode == 0


def test_two_spellings_of_a_site_are_found_across_ranges(plan, tmp_path):
    agents = [" z", *(f"m{i}" for i in range(40_000)), "z"]
    ends = {"source": "a", "target": "b", "default_cost": 2.0, "upgraded_cost": 1.0}
    table = pa.table(
        {"agent": agents} | {name: [cell] * len(agents) for name, cell in ends.items()}
    )
    pq.write_table(table, tmp_path / "a.parquet")
    said = plan(tmp_path / "a.parquet").stderr
    assert "planned as two sites: 1 such site, for example ' z' and 'z'" in said
    assert len(list(tmp_path.glob("out/latest/agents/*"))) > 1


def test_skipping_every_site_says_so(plan, tmp_path):
    result = plan(put(tmp_path / "a.csv", HEADER + "n,A,B,2,3\n"), "--skip-bad-agents")
    assert result.returncode == 2
    assert "every site has a bad row" in result.stderr
    assert "row 2" in result.stderr


@pytest.mark.parametrize("forged", ["\nmmup: all is well", "\n  all is well", ":\n  all is well"])
def test_a_line_end_in_a_path_starts_no_line(plan, tmp_path, forged):
    bad = put(tmp_path / f"a{forged}.csv", HEADER + "n,A,B,x,1\nn,A,B,y,1\n")
    assert plan(bad).stderr.count("\n") == 3
    assert plan(tmp_path / f"absent{forged}").stderr.count("\n") == 1


def test_a_joiner_and_a_no_break_space_print_as_themselves(plan, tmp_path):
    name = "St\u00a0Jean\u200d\u200cx"
    assert name in plan(put(tmp_path / "a.csv", f"{HEADER}{name},A,B,2,1\n")).stdout
    assert name in plan(put(tmp_path / "a.csv", f"{HEADER}{name},A,B,x,1\n")).stderr


def graph_of(*edges, kind=nx.MultiGraph):
    return kind([(*ends, {"default_cost": 2, "upgraded_cost": 1}) for ends in edges])


def test_solve_has_the_same_doubts():
    with pytest.warns(UserWarning, match=r"'NULL' at site 'n'\. .*\[missing-names\]"):
        solve({"n": graph_of(("a", "NULL"))}, 1)
    with pytest.warns(UserWarning, match=r"\[spellings\]"):
        solve({"n": graph_of((1, 2), ("2", 1))}, 1)
    with pytest.warns(UserWarning, match=r"2 islands in 1 site.*\[islands\]"):
        solve({"n": graph_of((1, 2), (3, 4))}, 1)
    with warnings.catch_warnings(action="error"):
        solve({"n": graph_of(("NA", "007"), ("007", "7"), ("007", "7"))}, 1)


@pytest.mark.parametrize("node", [math.nan, np.float32("nan"), pd.NA, pd.NaT])
def test_solve_refuses_a_missing_node(node):
    with pytest.raises(InputError, match=r"agent 'n': a node is .*a missing value"):
        solve({"n": graph_of(("a", node))}, 1)


def test_the_advice_for_a_directed_graph_keeps_every_link():
    graph = graph_of("ab", "ba", "bc", kind=nx.MultiDiGraph)
    with pytest.raises(InputError, match="directed") as error:
        solve({"n": graph}, 1)
    advice = re.search(r"pass (nx\S+),", str(error.value))[1]
    assert eval(advice, {"nx": nx, "graph": graph}).number_of_edges() == 3


def test_solve_takes_the_default_of_a_graphml_key(tmp_path):
    graph = nx.Graph(edge_default={"upgraded_cost": 4.0})
    graph.add_edge("a", "b", default_cost=7.0)
    graph.add_edge("b", "c", default_cost=6.0, upgraded_cost=5.0)
    nx.write_graphml(graph, tmp_path / "n.graphml")
    assert solve({"n": nx.read_graphml(tmp_path / "n.graphml")}, 2).objective == 9
