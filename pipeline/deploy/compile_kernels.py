"""Compile the kernels into the cache, by planning and verifying each kind of problem.

Run it once, as the owner of an install, and no later run has to wait for the compiler.
"""

import sys
import tempfile
from contextlib import chdir
from itertools import product
from pathlib import Path

import numpy as np
import pyarrow as pa

from mmup_core import Transversal, upgrade_curve
from mmup_core.columnar.arrow import TEXT
from mmup_core.columnar.ragged import sums_within
from mmup_core.columnar.short_names import encode_short_names
from mmup_core.matroids import KINDS
from mmup_pipeline.cli import main as mmup

# Each kind finds its own columns here. There are ties, a new build and a link with no upgrade.
_ROWS = """\
agent,edge_id,source,target,capacity,group,slots,vector,default_cost,upgraded_cost,price
a,1,x,y,2,g,"[1]","[1,0]",4,1,2
a,2,y,z,2,g,"[1,2]","[0,1]",4,1,3
a,3,z,x,2,g,"[2]","[1,1]",inf,2,2
b,1,x,y,1,g,"[1]","[1,0]",5,3,2
b,2,y,z,1,h,"[2]","[0,1]",3,,
"""
# For a spend of 5, the best plan is not the greedy one, so the proof too must search.
_KNAPSACK = """\
agent,source,target,default_cost,upgraded_cost,price
a,x,y,9,4,3
a,y,z,7,6,4
b,x,y,5,2,2.5
b,y,z,6,3,2.5
"""
# The last link is a new build, without which its end has no supply.
_OPERATED = """\
agent,source,target,pipe,on,region,default_cost,upgraded_cost,price
a,x,y,1,yes,north,9,4,3
a,x,y,1,yes,north,9,2,4
a,y,z,2,yes,north,7,6,4
a,z,x,3,no,north,5,2,2
a,z,w,4,no,north,inf,3,1
"""
_FILES = {
    "edges.csv": _ROWS,
    "knapsack.csv": _KNAPSACK,
    "operated.csv": _OPERATED,
    "sources.csv": "agent,node\na,x\n",
    "regions.csv": "region,max_spend\nnorth,5\n",
}
_BUDGETS = ("--budget=2", "--spend=5", "--spend=6 --min-upgrades=1 --max-upgrades=2")
_NETWORK = "operated.csv --in-service=on --switchable=all --asset=pipe --sources=sources.csv"
_PLANS = (
    *(
        f"edges.csv {budget} --matroid={kind} --objective={objective}"
        for kind, objective, budget in product(KINDS, ("sum", "max"), _BUDGETS)
    ),
    "knapsack.csv --spend=5",
    f"{_NETWORK} --budget=2",
    f"{_NETWORK} --spend=6 --regions=regions.csv",
)


def main() -> None:
    """Stop at the first command that fails."""
    _compile_those_of_large_sites()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name, text in _FILES.items():
            Path(name).write_text(text)
        for plan in _PLANS:
            if status := mmup(["plan", *plan.split(), "--verify", "--output=out"]):
                sys.exit(status)


def _compile_those_of_large_sites() -> None:
    encode_short_names([pa.array(["x"], TEXT)])
    sums_within(np.zeros(0), np.zeros(1, np.int64))
    elements = np.arange(10_000)
    upgrade_curve(Transversal(elements[:, None]), elements, elements)


if __name__ == "__main__":
    main()
