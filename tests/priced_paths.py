"""The two paths of the proof of a budget in money, without Beam."""

import pyarrow as pa
import pytest

from forgery import fits_the_schemas
from mmup_core.certificate.agent_claims import Claims, StatedTerms
from mmup_core.certificate.priced.whole_plan import SpendProof
from mmup_core.fast_proof.columns import INPUT, TERMS
from mmup_core.fast_proof.priced.whole_plan import FastSpendProof
from mmup_core.output.schemas import schemas_for
from oracles import element_table


def priced_table(rows):
    prices = pa.array([row["price"] for row in rows], pa.float64())
    return element_table(rows).append_column("price", prices)


def checked_tally(agents, objective, run):
    """The exact proof, with which the fast one must agree. `agents` has rows and terms by name."""
    exact = SpendProof(run["summary"], objective, run["frontier"])
    for name in agents:
        part = SpendProof(run["summary"], objective, run["frontier"])
        _check_exactly(part, name, *agents[name], run)
        exact.merge(part)
    if fits_the_schemas(run):
        fast = fast_tally(agents, objective, run)
        refutations = exact.refutations()
        assert fast.refutations() == refutations
        if not refutations:
            found, true = fast.findings(), exact.findings()
            del found["slow_agents"]
            # The order of 50-digit sums can decide which float is just below the bound.
            if true["bound"] is not None:
                true["bound"] = pytest.approx(true["bound"], rel=2**-51, abs=1e-40)
            assert found == true
    return exact


def fast_tally(agents, objective, run):
    """The fast proof in two buckets, and the exact one for the agents that it is not sure of."""
    total = FastSpendProof(run["summary"], objective, run["frontier"])
    for names in filter(None, (list(agents)[::2], list(agents)[1::2])):
        terms = [{"agent": name, **agents[name][1]._asdict()} for name in names]
        tables = {
            INPUT: priced_table([row for name in names for row in agents[name][0]]),
            TERMS: pa.Table.from_pylist(terms, schemas_for(True)["agents"]),
        }
        for table in Claims._fields:
            own = [row for row in run[table] if row["agent"] in names]
            tables[table] = pa.Table.from_pylist(own, schemas_for(True)[table])
        part = FastSpendProof(run["summary"], objective, run["frontier"])
        if unsure := part.screen(tables, StatedTerms("graphic", 1.0, "linear", 0, None)):
            for name in unsure[INPUT]["agent"].unique().to_pylist():
                _check_exactly(part, name, *agents[name], run)
        total.merge(part)
    return total


def _check_exactly(tally, name, rows, terms, run):
    claims = Claims(*([row for row in run[t] if row["agent"] == name] for t in Claims._fields))
    tally.check_agent(name, priced_table(rows).to_pydict(), terms, claims)
