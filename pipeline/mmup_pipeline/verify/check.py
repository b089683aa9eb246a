"""Checking the agents of one bucket."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.certificate.agent import ProvedAgent
from mmup_core.certificate.agent_claims import Claims, StatedTerms
from mmup_core.certificate.greedy import Columns
from mmup_core.certificate.tally import ProofTally
from mmup_core.columnar.arrow import concat
from mmup_core.fast_proof.columns import INPUT, TERMS
from mmup_core.fast_proof.whole_plan import FastPlanProof
from mmup_core.problem.agent_rows import AgentRows
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.bad_rows import Faults, split_notes, unreadable
from mmup_pipeline.verify.buckets import Piece, split_by_agent
from mmup_pipeline.verify.locks import under_locks, with_promises
from mmup_pipeline.verify.stated_problem import RunSettings

_BAD, _WITH_PROMISES = "bad", "with promises"


def check_bucket(pieces: Iterable[Piece], run_settings: RunSettings) -> ProofTally:
    """Check every agent that the input or any table names.

    Raises:
        InputError: An input file cannot be read.
    """
    pieces = list(pieces)
    tables, tally = _read(pieces, run_settings), run_settings.new_tally()
    if isinstance(tally, FastPlanProof):
        prove = partial(_prove_again, pieces, run_settings)
        tables = tally.screen(tables, run_settings.defaults, prove)
    else:
        tables = tally.screen(tables, run_settings.defaults)
    for name, own in sorted(_by_agent(tables).items()):
        _check_agent(tally, name, own, run_settings)
    return tally


def _read(pieces: Iterable[Piece], run_settings: RunSettings) -> dict[str, pa.Table]:
    """A bucket's tables, and two more of agents for the exact code: bad rows, and promises."""
    parts = defaultdict(list)
    for piece in pieces:
        parts[piece.table].append(piece.read())
    tables = {name: concat(rows) for name, rows in parts.items()}
    if INPUT in tables:
        sound, marked = check_agents(
            AgentRows.group(tables[INPUT]), not run_settings.options.is_old_run
        )
        bad, _ = split_notes(marked)
        Faults.of(unreadable(bad)).check()
        tables[_BAD] = bad.drop_columns("agent").append_column("agent", bad["agent"].fill_null(""))
        links = tables.pop(INPUT)
        if run_settings.has_locks:
            links = under_locks(sound.rows) if sound.rows else sound.rows
        if links:
            tables[INPUT] = links.select([name for name in links.schema.names if name[0] != "_"])
    if run_settings.has_locks:
        tables[_WITH_PROMISES] = with_promises(tables.get(INPUT), tables.get("plan"))
    return tables


def _by_agent(tables: dict[str, pa.Table]) -> dict[str, dict[str, pa.Table]]:
    agents: defaultdict[str, dict[str, pa.Table]] = defaultdict(dict)
    for table, rows in tables.items():
        for name, own in split_by_agent(rows).items():
            agents[name][table] = own
    return agents


def _prove_again(pieces: Iterable[Piece], run_settings: RunSettings, name: str) -> ProvedAgent:
    """The exact proof of an agent that has passed, for a refutation that names one of its links."""
    tables = {
        table: rows.filter(pc.equal(rows["agent"], name))
        for table, rows in _read(pieces, run_settings).items()
    }
    return ProvedAgent(name, *_problem_and_claims(tables, run_settings), run_settings.objective)


def _problem_and_claims(
    tables: dict[str, pa.Table], run_settings: RunSettings
) -> tuple[Columns, StatedTerms, Claims]:
    """One agent's tables, as the exact proof takes them."""
    rows = partial(_rows, tables)
    own = {n: v for row in rows(TERMS) for n, v in row.items() if v is not None and n != "agent"}
    claims = Claims(*map(rows, Claims._fields))
    return tables[INPUT].to_pydict(), run_settings.defaults._replace(**own), claims


def _rows(tables: dict[str, pa.Table], table: str) -> list[dict[str, Any]]:
    return list(tables[table].to_pylist()) if table in tables else []


def _check_agent(
    tally: ProofTally, name: str, tables: dict[str, pa.Table], run_settings: RunSettings
) -> None:
    rows = partial(_rows, tables)
    bad = rows(_BAD)
    listed, found = (_places(own, run_settings.has_moved) for own in (rows("rejected"), bad))
    planned = [table for table in Claims._fields if table in tables]
    if bad and (planned or not run_settings.skip_bad_agents):
        tally.refute(name, f"it could not have been planned: {_place(bad[0])}: {bad[0]['reason']}")
    elif false := listed - found:
        tally.refute(name, f"rejected lists {min(false)}, which is not a bad row of that agent")
    elif unlisted := found - listed:
        tally.refute(name, f"rejected does not list its bad row: {min(unlisted)}")
    elif bad:
        tally.counts.update(skipped_agents=bool(name), rejected_rows=len(bad))
    elif INPUT in tables and name:  # The rows of no agent are only notes, by now.
        tally.check_agent(name, *_problem_and_claims(tables, run_settings))
    elif planned:
        tally.refute(name, f"it is in {', '.join(planned)}, but not in the input")


def _places(rejected: Iterable[dict[str, Any]], has_moved: bool) -> Counter[str]:
    return Counter(_place(row | {"file": "a file"} if has_moved else row) for row in rejected)


def _place(row: dict[str, Any]) -> str:
    return f"{row['file']}, row {row['row']}, column {row['column']}"
