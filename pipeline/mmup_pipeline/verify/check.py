"""Checking the agents of one bucket."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import pyarrow as pa

from mmup_core.certificate.agent_claims import Claims
from mmup_core.certificate.tally import ProofTally
from mmup_core.columnar.arrow import concat
from mmup_core.problem.agent_rows import AgentRows
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.bad_rows import Faults, split_notes, unreadable
from mmup_pipeline.verify.buckets import Piece, split_by_agent
from mmup_pipeline.verify.stated_problem import RunSettings

INPUT, TERMS = "input", "terms"
"""The names, beside those of the output tables, of the inventory and the agents file."""

_BAD = "bad"


def check_bucket(pieces: Iterable[Piece], run_settings: RunSettings) -> ProofTally:
    """Check every agent that the input or any table names.

    Raises:
        InputError: An input file cannot be read.
    """
    parts = defaultdict(list)
    for piece in pieces:
        parts[piece.table].append(piece.read())
    tables = {name: concat(rows) for name, rows in parts.items()}
    if INPUT in tables:
        bad, _ = split_notes(check_agents(AgentRows.group(tables[INPUT]))[1])
        Faults.of(unreadable(bad)).check()
        tables[_BAD] = bad.drop_columns("agent").append_column("agent", bad["agent"].fill_null(""))
        tables[INPUT] = tables[INPUT].select([n for n in tables[INPUT].schema.names if n[0] != "_"])
    agents: defaultdict[str, dict[str, pa.Table]] = defaultdict(dict)
    for table, rows in tables.items():
        for name, own in split_by_agent(rows).items():
            agents[name][table] = own
    tally = run_settings.new_tally()
    for name in sorted(agents):
        _check_agent(tally, name, agents[name], run_settings)
    return tally


def _check_agent(
    tally: ProofTally, name: str, tables: dict[str, pa.Table], run_settings: RunSettings
) -> None:
    def rows(table: str) -> list[dict[str, Any]]:
        return list(tables[table].to_pylist()) if table in tables else []

    bad = rows(_BAD)
    planned = [table for table in Claims._fields if table in tables]
    if bad and (planned or not run_settings.skip_bad_agents):
        tally.refute(name, f"it could not have been planned: {_place(bad[0])}: {bad[0]['reason']}")
    elif false := _places(rows("rejected")) - _places(bad):
        tally.refute(name, f"rejected lists {min(false)}, which is not a bad row of that agent")
    elif unlisted := _places(bad) - _places(rows("rejected")):
        tally.refute(name, f"rejected does not list its bad row: {min(unlisted)}")
    elif bad:
        tally.counts.update(skipped_agents=bool(name), rejected_rows=len(bad))
    elif INPUT in tables and name:  # The rows of no agent are only notes, by now.
        own = {
            n: v for row in rows(TERMS) for n, v in row.items() if v is not None and n != "agent"
        }
        claims = Claims(*map(rows, Claims._fields))
        tally.check_agent(
            name, tables[INPUT].to_pydict(), run_settings.defaults._replace(**own), claims
        )
    elif planned:
        tally.refute(name, f"it is in {', '.join(planned)}, but not in the input")


def _places(rejected: Iterable[dict[str, Any]]) -> Counter[str]:
    return Counter(map(_place, rejected))


def _place(row: dict[str, Any]) -> str:
    return f"{row['file']}, row {row['row']}, column {row['column']}"
