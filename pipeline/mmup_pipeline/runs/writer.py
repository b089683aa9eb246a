"""The files of a run: its Parquet tables and its summary."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.arrow import decode_dictionaries, repeated
from mmup_core.output.frontier import MARGIN_SHARE, SMALLER_SHARE, FrontierRow, row_at, up_to_plan
from mmup_core.output.ranking import rank_upgrades
from mmup_core.output.rows import BATCH_TABLES, curve_row_count, totals_of, upgrade_rows
from mmup_core.output.schemas import SCHEMAS, published_columns
from mmup_core.output.totals import Totals
from mmup_core.spending.bounds import Proof
from mmup_pipeline.files import storage
from mmup_pipeline.reading.bad_rows import NO_REJECTED
from mmup_pipeline.reading.description import InputRecord
from mmup_pipeline.runs.publishing.base import SUMMARY, Manifest
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runs.summary import Outcome, PlanRequest, Settings, Summary, summary_bytes
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.solving.review import Review

_WITH_RUN_ID = ("plan", "agents")
_NULLABLE_INTEGERS = ("nodes", "components", "max_upgrades", "row")
_PARQUET = {
    "store_schema": False,  # Without Arrow's own schema, every reader takes text for plain strings.
    "write_statistics": ["agent", "rank", "run_id"],
    "compression": "snappy",
    "write_batch_size": 1 << 15,
    "max_rows_per_page": 1 << 17,
}
_TOP_UPGRADES = 5


@dataclass(frozen=True)
class PartTotals:
    """What the end of a run needs from each part. It holds none of the part's other links."""

    upgrades: pa.Table
    totals: Totals
    rows: Counter[str]
    """How many rows each table should have for this part."""
    skipped_agents: int

    @classmethod
    def of(cls, chosen: ChosenLinks, rejected: pa.Table) -> "PartTotals":
        """The record of some agents' links, and of the bad rows in their range of names."""
        upgrades, totals, curves = upgrade_rows(chosen), totals_of(chosen), chosen.curves
        rows = Counter(
            plan=totals.upgrades,
            agents=totals.agents,
            curves=curve_row_count(chosen),
            basis=int(curves.count("swaps").sum()),
            rejected=len(rejected),
        )
        skipped = len(pc.unique(rejected["agent"]).drop_null())
        return cls(decode_dictionaries(upgrades, len(upgrades)), totals, rows, skipped)


def table_file(name: str, number: int) -> str:
    """The path within a run of one file of a table. The names sort as the numbers do."""
    return f"{name}/part-{number:06d}.parquet"


def write_table(run: Run, name: str, number: int, rows: pa.Table) -> dict[str, str]:
    """Stage one file of a table. Returns its entry of the run's manifest."""
    path = run.new_file(".parquet")
    rows = rows.select(published_columns(name, rows).names)
    if name in _WITH_RUN_ID:
        rows = rows.add_column(len(SCHEMAS[name]), "run_id", repeated(run.id, len(rows)))
    rows = decode_dictionaries(rows, len(rows))
    repeating = [field.name for field in rows.schema if pa.types.is_dictionary(field.type)]
    with (
        storage.create(path) as file,
        pq.ParquetWriter(file, rows.schema, use_dictionary=repeating, **_PARQUET) as writer,
    ):
        writer.write_table(rows)
        if may_be_null := [column for column in rows.schema.names if column in _NULLABLE_INTEGERS]:
            writer.add_key_value_metadata({"pandas": _as_integers(may_be_null)})
    return {table_file(name, number): path}


def _as_integers(columns: Sequence[str]) -> str:
    """A hint to pandas, which would read these as floats in just those runs that have a null."""
    described = [
        {"name": name, "field_name": name, "pandas_type": "int64", "numpy_type": "Int64"}
        for name in columns
    ]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": described})


def write_part(run: Run, number: int, chosen: ChosenLinks, rejected: pa.Table) -> dict[str, str]:
    """Stage the tables of some agents, but for `plan`, whose ranks need all of them."""
    files = write_table(run, "rejected", number, rejected) if len(rejected) else {}
    for name, rows_of in BATCH_TABLES.items():
        files |= write_table(run, name, number, rows_of(chosen))
    return files


def check_row_counts(run: Run, files: Manifest, parts: Sequence[PartTotals]) -> None:
    """Raise a `JobError` unless each table's files hold as many rows as the parts add up to."""
    tables = {path: name.partition("/")[0] for name, path in files.items() if "/" in name}
    found, expected = Counter[str](), sum((part.rows for part in parts), Counter[str]())
    try:
        for table, rows in zip(
            tables.values(), storage.map_requests(_rows_in, tables), strict=True
        ):
            found[table] += rows
    except FileNotFoundError:  # Workers can outlive their launcher, which clears the staging.
        raise JobError(f"files of run {run.id} were removed before it could be published") from None
    for table in SCHEMAS:
        if found[table] != expected[table]:
            raise JobError(
                f"{table} has {found[table]:,} rows, but should have {expected[table]:,}"
            )


def _rows_in(path: str) -> int:
    with storage.open_file(path) as file:
        return int(pq.read_metadata(file).num_rows)


def finish(
    run: Run,
    parts: Sequence[PartTotals],
    request: PlanRequest,
    source: InputRecord | None,
    review: Review,
    proof: Proof | None,
) -> tuple[dict[str, str], Outcome]:
    """Stage `plan`, the summary and any `frontier`. `source` is None if no files were read."""
    terms, totals = request.terms, sum((part.totals for part in parts), Totals())
    plan = rank_upgrades([part.upgrades for part in parts], totals.after, terms.objective)
    files = write_table(run, "plan", 0, plan) | {SUMMARY: run.new_file(".json")}
    rejected_rows = sum(part.rows["rejected"] for part in parts)
    if not rejected_rows:
        files |= write_table(run, "rejected", 0, NO_REJECTED)
    frontier = proof and proof.frontier(totals.after.objective(terms.objective))
    if frontier:
        files |= write_table(run, "frontier", 0, frontier)
    required = pc.sum(plan["required"], min_count=0).as_py()
    reading: Mapping[str, object] = source["settings"] if source else {}
    checking = {"skip_bad_agents": request.skip_bad_agents, **vars(request.strictness)}
    summary: Summary = {
        "format_version": 2 if terms.is_priced or terms.has_locks else 1,
        "run_id": run.id,
        "created_at": run.created_at,
        **totals.figures(terms, proof),
        "required_upgrades": required,
        "skipped_agents": sum(part.skipped_agents for part in parts),
        "rejected_rows": rejected_rows,
        "warnings": review.warnings,
        "notes": [*request.notes, *review.notes],
        "verified": False,
        "settings": cast(Settings, {**terms.record(), **reading, **checking}),
        "inputs": source["inputs"] if source else [],
        "agents_files": source["agents_files"] if source else [],
        "locks_files": source.get("locks_files", []) if source else [],
    }
    if not terms.has_locks:
        del summary["locks_files"]
    storage.write_bytes(files[SUMMARY], summary_bytes(summary))
    top = plan.slice(required if required < len(plan) else 0, _TOP_UPGRADES).to_pylist()
    less = []
    if frontier:
        rows = up_to_plan(frontier, FrontierRow.of_plan(summary))
        less = [row_at(rows, share)._asdict() for share in (SMALLER_SHARE, 1 - MARGIN_SHARE)]
    return files, Outcome(summary=summary, top=top, less=less)
