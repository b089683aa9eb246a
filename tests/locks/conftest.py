import pytest

from inventories import put

LINKS = """\
agent,edge_id,source,target,default_cost,upgraded_cost,price
north,n1,a,b,10,4,30
north,n2,b,c,8,7,10
north,n3,a,c,20,9.5,10
north,n4,c,d,5,,
south,s1,a,b,30,22,50
south,s2,b,c,12,9,20
south,s3,c,b,40,35,5
"""


@pytest.fixture
def plan(mmup, tmp_path, monkeypatch):
    """Plan `links.csv` into `out`, under the rows of a locks file if any are given."""
    monkeypatch.chdir(tmp_path)
    put(tmp_path / "links.csv", LINKS)

    def run(*options, locks=None, header="agent,edge_id,lock"):
        if locks is not None:
            put(tmp_path / "locks.csv", "\n".join([header, *locks, ""]))
            options += "--locks", "locks.csv"
        budget = () if {"--budget", "--spend"} & set(options) else ("--budget", 2)
        return mmup("plan", "links.csv", "--output", "out", *budget, *options)

    return run
