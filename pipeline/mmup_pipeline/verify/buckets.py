"""Checking a bucket: some whole sites, with their rows from the inputs and from every table."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, concat, encode_text
from mmup_core.problem import operation
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.locks import DONE, IN, LOCK, OUT
from mmup_core.problem.regions import REGION
from mmup_core.proof import sites
from mmup_core.proof.findings import Findings
from mmup_core.proof.rows import check_sites
from mmup_core.proof.sites import CLAIMS, INPUT, PROMISED, Sites
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.bad_rows import Faults, split_notes, unreadable
from mmup_pipeline.verify.stated_problem import RunSettings


def with_coded_sites(rows: pa.Table) -> pa.Table:
    """Rows in one piece, with a dictionary for `agent`. A row of no site is that of the site ''."""
    agents = encode_text(rows["agent"])
    if agents.null_count:
        agents = encode_text(agents.cast(TEXT).fill_null(""))
    return rows.set_column(rows.schema.get_field_index("agent"), "agent", agents).combine_chunks()


class Bucket:
    """The sites that have no bad row, with their locks carried out, and the bad rows of the others.

    Raises:
        InputError: An input file cannot be read.
    """

    def __init__(self, pieces: Iterable[tuple[str, pa.Table]], settings: RunSettings) -> None:
        parts = defaultdict(list)
        for table, piece in pieces:
            parts[table].append(piece)
        self._settings, self._bad = settings, []
        self._tables = tables = {name: concat(parts.pop(name)) for name in list(parts)}
        if INPUT in tables:
            rows = AgentRows.group(tables.pop(INPUT))
            sound, marked = check_agents(rows, not settings.options.is_old_run)
            bad, _ = split_notes(marked)
            Faults.of(unreadable(bad)).check()
            self._bad = bad.to_pylist()
            if len(sound.rows):
                has_locks = "locked" in settings.columns["plan"]
                links = _with_operation(sound.rows)
                tables[INPUT] = _under_locks(links) if has_locks else links
        self.sites = Sites(tables, settings.statement.defaults, settings.statement.regions.names)

    def check(self) -> Findings:
        """Check every site that the input or any table names."""
        findings = check_sites(self.sites, self._settings.statement)
        bad, listed = dict[str, list[Any]](), dict[str, list[Any]]()
        rejected = self._tables["rejected"].to_pylist() if "rejected" in self._tables else []
        for rows, by_site in (self._bad, bad), (rejected, listed):
            for row in rows:
                by_site.setdefault(row["agent"] or "", []).append(row)
        planned = {name for table in CLAIMS for name in self.sites.rows[table].strays}
        may_skip = self._settings.statement.defaults["skip_bad_agents"]
        for name in bad.keys() | listed.keys():
            true, stated = (self._places(by_site.get(name, ())) for by_site in (bad, listed))
            if name in bad and (name in planned or not may_skip):
                first = bad[name][0]
                reason = f"it could not have been planned: {_place(first)}: {first['reason']}"
            elif false := stated - true:
                reason = f"rejected lists {min(false)}, which is not a bad row of that agent"
            elif unlisted := true - stated:
                reason = f"rejected does not list its bad row: {min(unlisted)}"
            else:
                findings.counts.update(skipped_agents=bool(name), rejected_rows=true.total())
                continue
            findings.counts["refuted"] += name not in findings.refutations
            findings.refutations[name] = reason
        return findings

    def _places(self, rows: Iterable[dict[str, Any]]) -> Counter[str]:
        file = {"file": "a file"} if self._settings.has_moved else {}
        return Counter(_place(row | file) for row in rows)


def _place(row: dict[str, Any]) -> str:
    return f"{row['file']}, row {row['row']}, column {row['column']}"


def _with_operation(links: pa.Table) -> pa.Table:
    """Checked links, with their optional columns as the proof takes them."""
    names = {operation.ASSET: sites.ASSET, operation.SUPPLY: sites.SOURCES, REGION: sites.REGION}
    columns = {names.get(name, name): links[name] for name in links.schema.names}
    if operation.STATE in columns:
        state = links[operation.STATE].to_numpy()
        columns[sites.IN_SERVICE] = state & operation.IN_SERVICE > 0
        columns[sites.SWITCHABLE] = state & operation.SWITCHABLE > 0
    return pa.table(columns)


def _under_locks(links: pa.Table) -> pa.Table:
    """Links with the costs that `done` and `out` leave them, and columns that say which.

    This is the proof's own reading of locks. Only their matching with links is the planner's.
    """
    lock = links[LOCK] if LOCK in links.schema.names else pa.repeat(0, len(links))
    default, upgraded = links["default_cost"], links["upgraded_cost"]
    is_done, is_out = pc.equal(lock, DONE), pc.equal(lock, OUT)
    locked = {
        "default_cost": pc.if_else(is_done, pc.coalesce(upgraded, default), default),
        "upgraded_cost": pc.if_else(pc.or_(is_done, is_out), None, upgraded),
        PROMISED: pc.equal(lock, IN),
        sites.DONE: is_done,
    }
    if sites.IN_SERVICE in links.schema.names:  # A new build is in service once it is done.
        locked[sites.IN_SERVICE] = pc.if_else(pc.is_inf(default), is_done, links[sites.IN_SERVICE])
    return pa.table({name: links[name] for name in links.schema.names} | locked)
