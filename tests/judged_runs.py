"""Runs of the sites in `networks`, planned and proved in this process from the same files."""

import copy
import csv
import math
import os
from dataclasses import replace
from functools import cached_property

import pyarrow as pa
import pytest

from drivers import plan_tables
from mmup_core.columnar.arrow import concat
from mmup_core.curves.table import compute_curves
from mmup_core.output.schemas import ALL_SCHEMAS
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.statement import Problem
from mmup_core.proof.findings import Regions, Statement
from mmup_core.proof.sites import INPUT, TERMS
from mmup_core.proof.tolerances import limit_in_units
from mmup_core.proof.verdict import conclude, condensed
from mmup_pipeline.files.listing import share_out
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.verify.buckets import Bucket, with_coded_sites
from mmup_pipeline.verify.stated_problem import RunSettings
from networks import Network
from proofs import as_lists

SEEDS = [
    pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 4))
    for seed in range(int(os.environ.get("MMUP_SEEDS", 60)))
]


def site_of(agent, links, sources=(), **options):
    """A site from lines such as `e1 a b 5 1 off switch pipe=p lock=in`. A dash is no cost."""
    rows = []
    for line in links.strip().splitlines():
        edge_id, source, target, default, upgraded, *words = line.split()
        row = {"agent": agent, "edge_id": edge_id, "source": source, "target": target}
        row["default_cost"] = math.inf if default == "-" else float(default)
        row["upgraded_cost"] = None if upgraded == "-" else float(upgraded)
        row |= {"status": "off" if "off" in words else "on", "has_switch": "switch" in words}
        row |= {"pipe": None, "lock": None, "price": None if upgraded == "-" else 1}
        rows.append(row | dict(word.split("=") for word in words if "=" in word))
    return Network(rows, list(sources), options)


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list({name: None for row in rows for name in row}))
        writer.writeheader()
        writer.writerows(rows)
    return str(path)


class Case:
    """A problem in files. `agents` and `regions` are lists of rows, and `terms` are settings."""

    def __init__(self, folder, sites, agents=(), regions=(), **terms):
        folder.mkdir(exist_ok=True)
        rows, self.terms = [row for site in sites for row in site.rows], terms
        self.operation = sites[0].options
        side = {"agents": agents, "regions": regions}
        side["locks"] = [{n: r[n] for n in ("agent", "edge_id", "lock")} for r in rows if r["lock"]]
        side["sources"] = [
            {"agent": s.rows[0]["agent"], "node": n} for s in sites for n in s.sources
        ]
        self.side = {n: write_rows(folder / f"{n}.csv", some) for n, some in side.items() if some}
        links = [{name: cell for name, cell in row.items() if name != "lock"} for row in rows]
        self.links = write_rows(folder / "links.csv", links)

    def command(self, output):
        """The arguments of `mmup plan` or `mmup watch`."""
        given = (self.terms | self.operation | self.side).items()
        options = [(f"--{name.replace('_', '-')}", v) for name, v in given if v is not None]
        return [self.links, "--output", output, *(word for option in options for word in option)]

    @cached_property
    def read(self):
        problem = Problem(**self.terms)
        options = ReadOptions.among(self.operation).under(problem)
        found = InputDescription.of(self.links, options, self.side)
        portions = [portion for task in share_out(found.list_files()) for portion in task]
        rows = [*found.reader().read(portions), *found.side_rows]
        flags = {f"has_{name}": name in self.side for name in ("locks", "sources")}
        known = {"agents": found.agents, "regions": found.regions, "operation": options.operation}
        return replace(problem, **flags, **known), found.options, rows

    def plan(self):
        """The planner's run, with each table as a list of rows."""
        problem, _, rows = self.read
        sound, bad = check_agents(AgentRows.group(concat(rows)))
        assert len(sound.rows) == len(rows[0]), bad.to_pylist()
        return as_lists(plan_tables([compute_curves(sound)], problem))

    def verdict(self, run, parts=1):
        """The verdict on a run, with the sites dealt into some parts."""
        problem, options, rows = self.read
        summary, limit = run["summary"], None
        if problem.is_priced:
            limit = limit_in_units(summary["spend_limit"], problem.target is not None)
        statement = Statement(
            summary,
            problem.objective,
            problem.to_summary() | {"weight": 1.0, "matroid": "graphic", "skip_bad_agents": False},
            limit,
            problem.payback,
            problem.target,
            Regions.of(problem.regions),
            "in_service" in self.operation,
        )
        tables = {n: pa.Table.from_pylist(run[n], ALL_SCHEMAS[n]) for n in run if n != "summary"}
        whole = {name: tables.pop(name) for name in ("frontier", "regions") if name in tables}
        pieces = [*((INPUT, some) for some in rows), (TERMS, problem.agents), *tables.items()]
        settings = RunSettings(statement, options, {"plan": ["locked"] * problem.has_locks}, False)
        names = sorted(set(rows[0]["agent"].to_pylist()))

        def bucket(part):
            wanted = set(names[part::parts])
            own = (
                (name, table.filter([agent in wanted for agent in table["agent"].to_pylist()]))
                for name, table in pieces
                if len(table)
            )
            return Bucket([(n, with_coded_sites(table)) for n, table in own if table], settings)

        found = [condensed(bucket(part).check(), statement) for part in range(parts)]
        return conclude(statement, found, lambda part: bucket(part).sites, **whole)

    def refutation(self, run):
        verdict = self.verdict(run)
        assert verdict.status == "refuted"
        return "\n".join(verdict.refutations)


def edited(run, table, where=None, **cells):
    """A copy of a run with other cells in its summary, or in the rows that have those `where`."""
    run = copy.deepcopy(run)
    rows = [run[table]] if table == "summary" else run[table]
    rows = [row for row in rows if (where or {}).items() <= row.items()]
    assert rows
    for row in rows:
        row.update(cells)
    return run
