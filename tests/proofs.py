"""The proof of a run whose tables are lists of rows, without Beam."""

import pyarrow as pa

from drivers import plan_tables
from mmup_core.curves.table import compute_curves
from mmup_core.output.schemas import ALL_SCHEMAS, schemas_for
from mmup_core.proof.findings import Regions, Statement
from mmup_core.proof.rows import check_sites
from mmup_core.proof.sites import ASSET, CLAIMS, INPUT, PROMISED, REGION, TERMS, Sites
from mmup_core.proof.tolerances import limit_in_units
from mmup_core.proof.verdict import conclude, condensed
from oracles import element_table

SCHEMAS = schemas_for("money", "locks")


def priced_table(rows):
    prices = pa.array([row["price"] for row in rows], pa.float64())
    return element_table(rows).append_column("price", prices)


def as_lists(tables):
    """The result of `plan_tables`, as `judged` takes it."""
    run = {name: rows.to_pylist() for name, rows in vars(tables).items() if name != "summary"}
    required = sum(row["required"] for row in run["plan"])
    counts = {"required_upgrades": required, "skipped_agents": 0, "rejected_rows": 0}
    return run | {"summary": tables.summary | counts}


def planned(rows, problem):
    """The planner's own run."""
    table = element_table(rows) if problem.spend is None else priced_table(rows)
    return as_lists(plan_tables([compute_curves(table)], problem))


def verdict_on(rows, problem, run, **options):
    """The verdict on a run of a `Problem`."""
    listed = {row["agent"]: row for row in problem.agents.to_pylist()}
    names = "penalty", "min_upgrades", "max_upgrades", "max_spend"
    defaults = {"weight": 1.0} | {name: getattr(problem, name) for name in names}
    terms = {
        agent: defaults | {n: v for n, v in listed.get(agent, {}).items() if v is not None}
        for agent in {row["agent"]: None for row in rows}
    }
    return judged(rows, terms, problem.objective, run, **options)


def judged(rows, terms, objective, run, parts=1, effort=1, payback=None, target=None, regions=None):
    """The verdict on a run, given each site's terms, with the sites dealt into some parts."""
    summary, limit = run["summary"], None
    if "frontier" in run:
        limit = limit_in_units(summary["spend_limit"], target is not None)
    statement = Statement(summary, objective, {}, limit, payback, target, Regions.of(regions))
    schemas = schemas_for(
        "money", "locks", "payback" if payback else "", "" if regions is None else "regions"
    )
    kinds = {row["agent"]: row.get("matroid", "graphic") for row in rows}

    def read(part):
        names = set(list(terms)[part::parts])
        own = [row for row in rows if row["agent"] in names]
        links = element_table(own) if limit is None else priced_table(own)
        for name, kind in (PROMISED, pa.bool_()), (ASSET, pa.string()), (REGION, pa.string()):
            if name in own[0]:
                links = links.append_column(name, pa.array([row[name] for row in own], kind))
        listed = [terms[name] | {"agent": name, "matroid": kinds[name]} for name in names]
        tables = {INPUT: links, TERMS: pa.Table.from_pylist(listed, SCHEMAS["agents"])}
        for name in CLAIMS:
            own = [row for row in run[name] if row["agent"] in names or row["agent"] not in terms]
            tables[name] = pa.Table.from_pylist(own, schemas[name])
        return Sites(tables, {}, statement.regions.names)

    found = [check_sites(read(part), statement) for part in range(min(parts, len(terms)))]
    found = [condensed(some, statement) for some in found]
    frontier, of_regions = (
        pa.Table.from_pylist(run.get(name, []), ALL_SCHEMAS[name])
        for name in ("frontier", "regions")
    )
    return conclude(statement, found, read, frontier, effort, of_regions)
