"""Each release compiles its own kernels, so every test that runs one is marked as slow."""

from functools import cache

import pytest

from inventories import put
from releases import RELEASES, released

SLOW = [pytest.param(commit, marks=pytest.mark.slow) for commit in RELEASES]


@cache
def checked_out(commit):
    checkout = released(commit)
    code = "import mmup_pipeline as package; print(package.__file__)"
    assert checkout.output_of("-c", code).startswith(str(checkout.root))
    return checkout


@pytest.fixture(scope="session", params=SLOW)
def release(request):
    return checked_out(request.param)


@pytest.fixture(scope="session", params=SLOW[:1])
def first_release(request):
    return checked_out(request.param)


@pytest.fixture(scope="session", params=SLOW[1:])
def later_release(request):
    """A release with money, locks, `export`, `explain` and `compare`, which the first lacks."""
    return checked_out(request.param)


@pytest.fixture(scope="session")
def priced(tmp_path_factory):
    """Links with prices, a bad site, and locks of each kind. No two plans are equally good."""
    folder = tmp_path_factory.mktemp("priced")
    header = "agent,edge_id,source,target,default_cost,upgraded_cost,price,street\n"
    sites = {
        "lyon": ["L1,a,b,10,4,300", "L2,b,c,8,7,110", "L3,a,c,20,3.5,420", "L4,c,d,inf,2,50"],
        "nice": ["N1,a,b,30,22,250", "N2,b,c,12,9,130.5", "N3,c,d,9,1.25,270"],
        "pau": ["P1,a,b,17,6,90", "P2,b,c,5,2.75,75", "P3,c,a,40,,"],
        "sete": ["S1,a,b,fast,1,10"],
    }
    for site, rows in sites.items():
        text = "".join(f"{site},{row},Rue {number}\n" for number, row in enumerate(rows))
        put(folder / "sites" / f"{site}.csv", header + text)
    put(folder / "locks.csv", "agent,edge_id,lock\nlyon,L2,in\nnice,N1,out\npau,P1,done\n")
    put(folder / "agents.csv", "agent,weight,max_upgrades\nnice,2,\nlyon,,3\n")
    return folder
