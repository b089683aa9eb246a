"""Runs that no planner would make, for `mmup verify` to judge."""

import copy
import json
import math
import shutil
import zlib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from drivers import agent_table, rows_of, terms_of
from mmup_core.output.schemas import schemas_for
from mmup_core.problem.statement import Problem
from mmup_pipeline.runs.summary import COPY_KEY, copied_keys
from oracles import INF
from proofs import planned, verdict_on

LINK_NAME = "edge_id", "source", "target"


def true_run(problem):
    return planned(rows_of(problem), terms_of(problem))


def with_allocation(problem, counts):
    """A run that gives each agent so many upgrades, in the best order, with every figure true."""
    pinned = [
        {"agent": agent, **terms, "min_upgrades": counts[agent], "max_upgrades": counts[agent]}
        for agent, terms in problem.terms.items()
    ]
    run = planned(
        rows_of(problem), Problem(problem.budget, problem.objective, agents=agent_table(pinned))
    )
    for row in run["agents"]:
        row.update(problem.terms[row["agent"]])
    for row in run["plan"]:
        row["required"] = row["step"] <= min(problem.allowed(row["agent"]))

    def place(row):
        agent, step = row["agent"], row["step"]
        if row["required"]:
            return (-INF, 0, agent, step)
        before, after = (
            problem.value(agent, problem.sites[agent].delta[t]) for t in (step - 1, step)
        )
        return (
            (after - before, 0, agent, step)
            if problem.objective == "sum"
            else (-before, after, agent, step)
        )

    run["plan"].sort(key=place)
    return renumbered(problem, run)


def renumbered(problem, run):
    """The run with ranks and objectives that are true of its plan's rows, as they now stand."""
    required = run["summary"]["required_upgrades"] = sum(row["required"] for row in run["plan"])
    costs = {agent: site.delta[0] for agent, site in problem.sites.items()}
    for rank, row in enumerate(run["plan"], 1):
        costs[row["agent"]] = problem.sites[row["agent"]].delta[row["step"]]
        objective = problem.score(costs)[0]
        is_shown = rank >= required and abs(objective) < 2**1024
        row.update(rank=rank, objective_after=float(objective) if is_shown else None)
    return run


def refutations(rows, terms, run):
    """What the proof says of a run, without Beam."""
    return verdict_on(rows, terms, run).refutations


def judge(problem, run):
    return refutations(rows_of(problem), terms_of(problem), run)


def changed(run, table, index, **cells):
    """A copy of a run with other cells in one row."""
    run = copy.deepcopy(run)
    run[table][index].update(cells)
    return run


def nudge_a_figure(rng, rows, run):
    """By a few of its last bits, on either side of the tolerance."""
    row = rng.choice(rng.choice([run["plan"], run["agents"], run["curves"], [run["summary"]]]))
    name = rng.choice([name for name, value in row.items() if isinstance(value, float)] or [None])
    if name:
        row[name] += (
            rng.choice([-1, 1]) * rng.choice([1, 3, 5, 7, 9, 70, 900]) * math.ulp(row[name])
        )


def nudge_an_objective(rng, rows, run):
    name, row = "objective_after", rng.choice([*run["plan"], run["summary"]])
    if row[name] is not None:
        row[name] *= 1 + rng.choice([-1, 1]) * rng.choice([4, 8, 10, 12, 100, 3000]) * 2**-53


def other_link(rng, rows, row):
    return rng.choice([other for other in rows if other["agent"] == row["agent"]])


def upgrade_another_link(rng, rows, run):
    row = rng.choice(run["plan"])
    row.update(other_link(rng, rows, row))
    row["default_cost"] = None if row["default_cost"] == INF else row["default_cost"]


def replace_another_link(rng, rows, run):
    row = rng.choice(run["plan"])
    other = rng.choice([other_link(rng, rows, row), dict.fromkeys(LINK_NAME)])
    row.update({f"replaces_{name}": other.get(name) for name in LINK_NAME})


def keep_another_link(rng, rows, run):
    row = rng.choice(run["basis"])
    other = other_link(rng, rows, row)
    cost = other["upgraded_cost" if row["upgraded"] else "default_cost"]
    row.update({name: other.get(name) for name in LINK_NAME}, cost=cost)


def swap(rng, rows, names):
    first, second = rng.choice(rows), rng.choice(rows)
    for name in names:
        first[name], second[name] = second[name], first[name]


def swap_within_a_site(rng, rows, run):
    agent = rng.choice(run["plan"])["agent"]
    replaced = [f"replaces_{name}" for name in LINK_NAME]
    names = rng.choice([replaced, [*LINK_NAME, "default_cost", "upgraded_cost", *replaced]])
    swap(rng, [row for row in run["plan"] if row["agent"] == agent], names)


def swap_neighbours(rng, rows, run):
    start = rng.randrange(len(run["plan"]))
    swap(rng, run["plan"][start : start + 3], rng.choice([["rank"], ["rank", "objective_after"]]))


RANDOM_FORGERIES = [
    nudge_a_figure,
    nudge_an_objective,
    upgrade_another_link,
    replace_another_link,
    keep_another_link,
    swap_within_a_site,
    swap_neighbours,
]
"""Each changes a run in place, given the input's rows. Some changes leave it true."""


def load(output):
    """The newest run of an output folder, as lists of rows and a summary."""
    folder = Path(output, "latest")
    summary = json.loads((folder / "summary.json").read_text())
    tables = schemas_for(*["money"] * ("spend_limit" in summary))
    return {name: pq.read_table(folder / name).to_pylist() for name in tables} | {
        "summary": summary
    }


def store(output, run):
    """Write a run over the newest one, with each table's rows reversed and dealt to two files.

    As a careful forger would, it makes any checksums match.
    """
    folder = Path(output, "latest")
    schemas = schemas_for(*["money"] * ("frontier" in run))
    for name in schemas.keys() & run.keys():
        for file in (folder / name).iterdir():
            file.unlink()
        for part in range(2):
            rows = pa.Table.from_pylist(run[name][::-1][part::2], schemas[name])
            pq.write_table(rows, folder / name / f"{part}.parquet")
    summary = run["summary"]
    if "files" in summary:
        (path,) = (folder / "summary").iterdir()
        copied = {COPY_KEY: json.dumps(copied_keys(summary))}
        pq.write_table(pq.read_table(path).replace_schema_metadata(copied), path)
        summary = summary | {"files": files_of(folder)}
    (folder / "summary.json").write_text(json.dumps(summary))


def files_of(run):
    """What a summary should say of the files that a run has now."""
    return [
        {
            "path": path.relative_to(run).as_posix(),
            "size": path.stat().st_size,
            "rows": pq.read_metadata(path).num_rows,
            "checksum": f"crc32:{zlib.crc32(path.read_bytes()):08x}",
        }
        for path in sorted(run.glob("*/*.parquet"))
    ]


def as_released(output):
    """Take from each run of an output folder what the first two releases did not write."""
    for path in Path(output).glob("runs/*/summary.json"):
        added = "files", "mmup_version", "duration_seconds", "notes"
        summary = json.loads(path.read_text())
        path.write_text(json.dumps({key: summary[key] for key in summary if key not in added}))
        shutil.rmtree(path.with_name("summary"))


def add_a_stray_copy(path):
    shutil.copy2(path, path.with_stem(f"{path.stem} copy"))


def lose_a_row(path):
    pq.write_table(pq.read_table(path)[:-1], path)


def flip_a_bit(path, byte=40):
    data = bytearray(path.read_bytes())
    data[byte] ^= 1
    path.write_bytes(data)
