"""What exports hold beside links is passed over, and nothing that might be a link is."""

import gzip
import math

import networkx as nx
import pyarrow.parquet as pq
import pytest

from inventories import put, read, refusal, table_of

HEADER = "agent,source,target,default_cost,upgraded_cost\n"
BODY = "north,A,B,7.5,4\nnorth,B,C,6,5\nnorth,A,C,9,\n"
CLEAN = HEADER + BODY
NAMES = ["source", "target", "default_cost", "upgraded_cost"]
LINKS = [("A", "B", 7.5, 4), ("A", "C", 9, None), ("B", "C", 6, 5)]


@pytest.fixture
def links(tmp_path):
    return lambda text, **how: read(put(tmp_path / "a.csv", text), names=NAMES, **how)


@pytest.fixture
def refused(tmp_path):
    return lambda text, **how: refusal(put(tmp_path / "a.csv", text), **how)


@pytest.mark.parametrize(
    "last",
    [
        *("(3 rows)", "(3 rows),,,,", "\n(3 rows affected)\n\nCompletion time: 2025-01-01T10:00"),
        *("(1,003 rows)", "(3 Zeilen)", "3 rows selected.", "3 rows in set (0.00 sec)"),
        *("Exported on 1 May 2025", "Page 1 of 1", "*** End of report ***"),
        *("-----,------,---,----,---", "==========", "-----+-----+-----"),
        *("Total,,,22.5,9", "TOTAL:,,,22.5,", "Grand Total,,,1,2", "north Total,,,22.5,9"),
        *(",,Sum,22.5,9", "north,Subtotal,,22.5,9", ",,,22.5,9"),
        *("Total,1 site,3 links,22.5,9", "Total,-,-,22.5,9", "northnorthnorth,ABA,BCC,22.5,9"),
    ],
)
def test_what_is_no_link_is_passed_over(links, last):
    assert links(CLEAN + last) == LINKS


@pytest.mark.parametrize(
    "last",
    [
        *("north", "nor", "north,A", "north,,,22.5,9", ",,,21,9", "Total,A,,21,9"),
        *(
            "Total,A,B,1,1\nTotal,,,5,3",
            "north,Total,C,1,1\nnorth,Total,,5,3",
            "(3 rows),A,B,,",
            "north,Depot Total,,3,1",
            "12 Row Street;C;D;5;1",
        ),
    ],
)
def test_what_might_be_a_link_is_refused(refused, last):
    assert "a.csv, row " in refused(CLEAN + last)


def test_a_site_may_be_called_total(links):
    assert len(links(CLEAN + "Total,A,B,7,1\n")) == 4
    assert len(links(HEADER + "Total,A,B,1,1\nTotal,B,C,2,1\nTotal,A,C,3,1\n")) == 3


def test_a_title_may_look_like_json(links):
    assert links('{"export": 1}\n' + CLEAN) == LINKS


def test_tables_as_a_database_draws_them(links):
    rows = [f"| {' | '.join(line.split(','))} |\n" for line in CLEAN.splitlines()]
    rule = "+-------+---+---+---+---+\n"
    assert links("".join([rule, rows[0], rule, *rows[1:], rule, "3 rows in set\n"])) == LINKS


def test_a_totals_row_in_parquet(tmp_path):
    rows = [("n", "1", 1, 2, 5.0, 1.0), ("Total", None, None, None, 5.0, 1.0)]
    pq.write_table(table_of(rows), tmp_path / "a.parquet")
    assert read(tmp_path) == [("n", "1", "1", "2", 5, 1)]


@pytest.mark.parametrize(
    ("seven", "cell", "meant"),
    [
        ("$7.50", " $ -   ", 0),
        ("7.50 €", "- €", 0),
        (" 7.50 ", " -   ", 0),
        (" 100 ", " -   ", 0),
        (" 1 ", " - ", 0),
        ("$7.50", "-", None),
        ("7.5", " - ", None),
        ("7.5", "NaN", None),
    ],
)
def test_a_dash_is_zero_only_in_an_accounting_format(links, seven, cell, meant):
    assert links(f"{HEADER}n,A,B,800,{seven}\nn,B,C,6,{cell}\n")[1] == ("B", "C", 6, meant)


def test_single_quotes_in_a_column_that_is_not_read(links):
    text = HEADER.replace("\n", ",line\n") + BODY.replace("\n", ",'LINESTRING(1 2,3 4)'\n")
    assert links(text) == LINKS


def test_files_beside_the_links_are_passed_over_in_one_line(mmup, tmp_path):
    for name, content in {
        "links.csv": CLEAN + "(3 rows)\n",
        "links.prj": 'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.25]]]',
        "links.csvt": "String,String,String,Real,Real",
        "links.cpg": "UTF-8",
        "manifest": '{"entries": [{"url": "links.csv"}]}',
        "export-manifest.csv": "file,rows\nlinks.csv,3\n",
        "part-00000-1f2e.csv": "",
        "part-00001.csv.gz": gzip.compress(b""),
        "000000_0": "",
        "more-manifest.csv": HEADER + "south,X,Y,2,1\n",
    }.items():
        put(tmp_path / "in" / name, content)
    result = mmup("plan", tmp_path / "in", "--budget", 1, "--output", tmp_path / "out", "--strict")
    assert "for 2 sites with 4 links" in result.stdout, result.stderr
    (note,) = (line for line in result.stderr.splitlines() if "passed over" in line)
    assert f"an empty part file ({tmp_path}/in/000000_0)" in note
    assert note.endswith("and 6 more")
    assert mmup("verify", tmp_path / "out").returncode == 0


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("oslo.csv", ""),
        ("part-00000.parquet", ""),
        ("north-part2.csv", ""),
        ("east-manifest.csv", CLEAN.replace("default_cost", "cost")),
        ("manifest.csv", BODY),
        ("manifest.csv", "site,from,to,km\neast,A,B,5\n"),
        ("links.json", '[{"agent": "a"}]'),
        ("manifest.csv", CLEAN.replace("upgraded_cost", "new")),
    ],
)
def test_a_file_that_might_have_held_links_is_refused(tmp_path, name, content):
    put(tmp_path / "a.csv", CLEAN)
    assert str(put(tmp_path / name, content)) in refusal(tmp_path)


@pytest.mark.parametrize("marker", ["NULL", "null", "NA", "-", "nan"])
def test_a_files_own_marker_of_an_empty_cell_is_no_name(links, refused, marker):
    loose = f"north,A,{marker},1,1\n"
    assert len(links(CLEAN + loose)) == 4
    message = refused(CLEAN.replace("9,", f"9,{marker}") + loose)
    assert "row 5, agent 'north', column target: expected a name, not what this file" in message
    assert "column agent" in refused(f"{HEADER}{marker},A,B,1,{marker}\n")


def test_a_database_null_is_never_a_name(refused, tmp_path):
    assert "column source" in refused(CLEAN + "north,\\N,B,1,1\n")
    pq.write_table(table_of([("n", "\\N", "a", "b", 2, 1)] * 2), tmp_path / "ids.parquet")
    assert [row[1] for row in read(tmp_path / "ids.parquet")] == [None, None]


@pytest.mark.parametrize(("cell", "text"), [("n/a", "n/a"), ("-9999.0", "-9999")])
def test_empty_names_another_spelling(links, refused, cell, text):
    content = CLEAN.replace("9,", f"9,{cell}")
    assert "--empty" in refused(content)
    assert links(content, empty=[text]) == LINKS


def test_allow_worse(links, refused):
    content = CLEAN.replace("9,", "9,9.25")
    assert "default_cost, which is 9 (if such" in refused(content)
    assert refused(content).endswith("add --allow-worse); found '9.25'")
    assert links(content, allow_worse=True) == LINKS


def test_a_folder_names_an_agent(tmp_path):
    for name in "a/north/lines.csv", "a/north/more.csv", "a/south/lines.csv":
        put(tmp_path / name, ",".join(NAMES) + "\nA,B,2,1\n")
    assert "--agent-from-folder" in refusal(tmp_path)
    agents = read(tmp_path, names=["agent"], agent_from_folder=True)
    assert agents == [("north",), ("north",), ("south",)]
    put(tmp_path / "b/north/lines.csv", "")
    assert "would both be agent 'north'" in refusal(tmp_path, agent_from_folder=True)


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph, nx.DiGraph])
def test_graphml_as_networkx_writes_it(tmp_path, kind):
    graph = kind(edge_default={"upgraded_cost": 4.0})
    graph.add_edge("A", "B", default_cost=7.5)
    graph.add_edge("A", "C", default_cost=9.0, upgraded_cost=math.nan)
    graph.add_edge("B", "C", default_cost=6.0, upgraded_cost=5.0)
    nx.write_graphml(graph, tmp_path / "north.graphml")
    assert read(tmp_path, names=NAMES) == LINKS
    assert read(tmp_path, names=["agent"]) == [("north",)] * 3


def test_each_graph_of_a_graphml_file_is_a_site_and_numbered_ids_are_none(tmp_path):
    keys = "".join(f'<key id="{name}"><default>2</default></key>' for name in NAMES[2:])
    graphs = (
        f'<graph id="{n}"><edge id="e{i}" source="A" target="B"/></graph>'
        for i, n in enumerate("ns")
    )
    path = put(tmp_path / "a.graphml", f"<graphml>{keys}{''.join(graphs)}</graphml>")
    assert read(path) == [(site, None, "A", "B", 2, 2) for site in "ns"]


@pytest.mark.parametrize(
    ("content", "fact"),
    [
        ('<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "DOCTYPE"),
        ("<graphml><graph>", "damaged or cut-off GraphML"),
        ('<graphml><graph><edge source="a" target="b"/></graph></graphml>', "no column default"),
        ("<graphml><graph><hyperedge/></graph></graphml>", "hyperedge"),
    ],
)
def test_bad_graphml(refused, content, fact):
    assert fact in refused(content)
