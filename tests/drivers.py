"""Ways to run the planner from a test, and to read what it wrote."""

import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq

from mmup_core.curves.table import compute_curves
from mmup_core.output.rows import batch_tables, rank_upgrades, totals_of, upgrade_rows
from mmup_core.output.schemas import with_published_types
from mmup_core.output.totals import Totals
from mmup_core.problem.statement import Problem
from mmup_core.spending.allocator import allocator_for
from oracles import edge_table

TABLES = ("plan", "agents", "curves", "basis", "rejected")
OF_ONE_RUN = ("run_id", "created_at", "duration_seconds", "files")
"""The keys of a summary that differ between two runs of one plan."""
AGENT_SCHEMA = pa.schema(
    {
        "agent": pa.string(),
        "weight": pa.float64(),
        "penalty": pa.string(),
        "min_upgrades": pa.int64(),
        "max_upgrades": pa.int64(),
    }
)


def agent_table(agents):
    return pa.Table.from_pylist(agents, AGENT_SCHEMA)


def terms_of(problem):
    agents = agent_table(problem.agents) if problem.agents else None
    return Problem(problem.budget, problem.objective, agents=agents, **problem.defaults)


def rows_of(problem):
    return [row for site in problem.sites.values() for row in site.rows.values()]


def plan_tables(batches, terms):
    """The steps of the job, one after another in this process, on one or more batches of curves."""
    chosen, proof = allocator_for(terms).allocate(batches)
    totals = sum(map(totals_of, chosen), Totals())
    plan = rank_upgrades(list(map(upgrade_rows, chosen)), totals.after, terms.objective)
    tables = {
        name: pa.concat_tables(with_published_types(name, rows(c)) for c in chosen).sort_by("agent")
        for name, rows in batch_tables(terms).items()
    }
    summary = totals.figures(terms, proof)
    if terms.regions is not None:
        tables["regions"] = totals.regions.table(terms)
    if terms.is_priced:
        tables["frontier"] = proof.frontier(totals.after.objective(terms.objective))
    return SimpleNamespace(plan=with_published_types("plan", plan), **tables, summary=summary)


def plan_rows(rows, budget, **terms):
    """Plan in this process, without Beam."""
    return plan_tables([compute_curves(edge_table(rows))], Problem(budget, **terms))


def plan_problem(problem):
    return plan_tables([compute_curves(edge_table(rows_of(problem)))], terms_of(problem))


def read_run(output):
    """The newest run under `output`: its tables, with the plan in rank order, and its summary."""
    run = Path(output) / "latest"
    tables = {name: pq.read_table(run / name) for name in TABLES}
    optional = [name for name in ("frontier", "switching", "regions") if (run / name).exists()]
    tables |= {name: pq.read_table(run / name) for name in optional}
    tables["plan"] = tables["plan"].sort_by("rank")
    return SimpleNamespace(**tables, summary=json.loads((run / "summary.json").read_text()))


def run_command(*args, cwd=None):
    """Run `mmup ARGS` as a process of its own."""
    command = [sys.executable, "-m", "mmup_pipeline", *map(str, args)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300)
