"""The files of a run: its Parquet tables and its summary."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmup_core.allocation.allocator import PlanBounds
from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.arrow import decode_dictionaries, repeated
from mmup_core.output.answer import unused_reserve
from mmup_core.output.rows import curve_row_count, rank_upgrades, totals_of, upgrade_rows
from mmup_core.output.schemas import SCHEMAS, published_columns
from mmup_core.output.switching import switched_links
from mmup_core.output.totals import Totals, smaller_plans, up_to_plan
from mmup_core.problem.statement import Problem
from mmup_pipeline.files import storage
from mmup_pipeline.reading.bad_rows import NO_REJECTED
from mmup_pipeline.reading.description import InputRecord
from mmup_pipeline.runs.keeping import keep_input
from mmup_pipeline.runs.publishing import SUMMARY, Manifest
from mmup_pipeline.runs.reader import checksum
from mmup_pipeline.runs.shrinking import check_shrink
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runs.summary import (
    COPY_KEY,
    SUMMARY_SCHEMA,
    Outcome,
    Summary,
    TableFile,
    copied_keys,
    mmup_version,
    summary_bytes,
)
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.solving import Review, RunPolicy

_WITH_RUN_ID = ("plan", "agents")
_NULLABLE_INTEGERS = ("nodes", "components", "max_upgrades", "row", "budget", "unused_links")
_PARQUET = {
    "store_schema": False,  # Without Arrow's own schema, every reader takes text for plain strings.
    "write_statistics": ["agent", "rank", "run_id"],
    "compression": "snappy",
    "write_batch_size": 1 << 15,
    "max_rows_per_page": 1 << 17,
}
_TOP_UPGRADES, _FIRST_REGIONS = 5, 11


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
        if chosen.problem.operation.in_service:
            rows["switching"] = len(switched_links(chosen))
        skipped = len(pc.unique(rejected["agent"]).drop_null())
        return cls(decode_dictionaries(upgrades, len(upgrades)), totals, rows, skipped)


def table_file(name: str, number: int) -> str:
    """The path within a run of one file of a table. The names sort as the numbers do."""
    return f"{name}/part-{number:06d}.parquet"


SUMMARY_TABLE = table_file("summary", 0)


class StagedFile(NamedTuple):
    """One file of a table: where it is staged, and what the summary will say of it."""

    path: str
    record: TableFile


def write_table(run: Run, name: str, number: int, rows: pa.Table) -> StagedFile:
    """Stage one file of a table."""
    rows = rows.select(published_columns(name, rows).names)
    if name in _WITH_RUN_ID:
        rows = rows.add_column(len(SCHEMAS[name]), "run_id", repeated(run.id, len(rows)))
    return _stage(run, table_file(name, number), decode_dictionaries(rows, len(rows)), {})


def _stage(run: Run, name: str, rows: pa.Table, metadata: Mapping[bytes, str]) -> StagedFile:
    """The file is made in memory, so that its checksum is that of the bytes meant for the disk."""
    repeating = [field.name for field in rows.schema if pa.types.is_dictionary(field.type)]
    nullable = [*_NULLABLE_INTEGERS, *["min_upgrades"] * name.startswith("regions/")]
    if may_be_null := [column for column in rows.schema.names if column in nullable]:
        metadata = {**metadata, b"pandas": _as_integers(may_be_null)}
    buffer = pa.BufferOutputStream()
    with pq.ParquetWriter(buffer, rows.schema, use_dictionary=repeating, **_PARQUET) as writer:
        writer.write_table(rows)
        if metadata:
            writer.add_key_value_metadata(metadata)
    data, path = buffer.getvalue(), run.new_file(".parquet")
    storage.write_bytes(path, data)
    record = TableFile(path=name, size=data.size, rows=len(rows), checksum=checksum([data]))
    return StagedFile(path, record)


def _as_integers(columns: Sequence[str]) -> str:
    """A hint to pandas, which would read these as floats in just those runs that have a null."""
    described = [
        {"name": name, "field_name": name, "pandas_type": "int64", "numpy_type": "Int64"}
        for name in columns
    ]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": described})


def write_summary(
    run: Run, tables: Sequence[StagedFile], outcome: Outcome
) -> tuple[Manifest, Outcome]:
    """Stage the table `summary` and `summary.json`, which lists the files, and so comes last.

    Returns the manifest of the whole run, and the outcome with the summary as it was written.
    """
    summary = outcome["summary"] | {"duration_seconds": run.seconds_so_far}
    row = pa.Table.from_pylist([summary], SUMMARY_SCHEMA)
    table = _stage(run, SUMMARY_TABLE, row, {COPY_KEY: json.dumps(copied_keys(summary))})
    files = sorted([*tables, table], key=lambda file: file.record["path"])
    summary["files"] = [file.record for file in files]
    storage.write_bytes(path := run.new_file(".json"), summary_bytes(summary))
    manifest = {file.record["path"]: file.path for file in files} | {SUMMARY: path}
    return manifest, outcome | {"summary": summary}


def complete(
    run: Run,
    tables: Sequence[StagedFile],
    outcome: Outcome,
    parts: Sequence[PartTotals],
    policy: RunPolicy,
) -> tuple[Manifest, Outcome]:
    """Check some staged tables, and add any copies of the input, and the summary.

    Raises:
        ShrunkError: The input is further below the latest run's than the policy allows.
        InputsChangedError: A file that was to be kept has changed since it was read.
    """
    staged, copies = {file.record["path"]: file.path for file in tables}, cast(Manifest, {})
    _check_row_counts(run, staged, parts)
    if policy.max_shrink:
        check_shrink(run.output, staged, policy.max_shrink)
    if policy.keep_input:
        copies, outcome = keep_input(run, outcome)
    files, outcome = write_summary(run, tables, outcome)
    return {**copies, **files}, outcome


def _check_row_counts(run: Run, files: Manifest, parts: Sequence[PartTotals]) -> None:
    """Raise a `JobError` unless each table's files hold as many rows as the parts add up to."""
    tables = {path: name.partition("/")[0] for name, path in files.items()}
    found, expected = Counter[str](), sum((part.rows for part in parts), Counter[str]())
    try:
        for table, rows in zip(
            tables.values(), storage.map_requests(_rows_in, tables), strict=True
        ):
            found[table] += rows
    except FileNotFoundError:  # Workers can outlive their launcher, which clears the staging.
        raise JobError(f"files of run {run.id} were removed before it could be published") from None
    for table in *SCHEMAS, "switching":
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
    problem: Problem,
    policy: RunPolicy,
    source: InputRecord | None,
    review: Review,
    proof: PlanBounds | None,
) -> tuple[list[StagedFile], Outcome]:
    """Stage the tables that need all parts, and draft the summary for `complete`.

    `source` is None if no files were read.
    """
    totals = sum((part.totals for part in parts), Totals())
    plan = rank_upgrades([part.upgrades for part in parts], totals.after, problem.objective)
    files = [write_table(run, "plan", 0, plan)]
    rejected_rows = sum(part.rows["rejected"] for part in parts)
    if not rejected_rows:
        files.append(write_table(run, "rejected", 0, NO_REJECTED))
    frontier = proof and proof.frontier(totals.after.objective(problem.objective))
    if frontier:
        files.append(write_table(run, "frontier", 0, frontier))
    regions = totals.regions.table(problem)
    if problem.regions is not None:
        files.append(write_table(run, "regions", 0, regions))
    required = pc.sum(plan["required"], min_count=0).as_py()
    reading: Mapping[str, object] = source["settings"] if source else {}
    checking = {name: getattr(policy, name) for name in ("skip_bad_agents", "strict", "accept")}
    summary: dict[str, Any] = {
        "format_version": problem.format_version,
        "run_id": run.id,
        "created_at": run.began.isoformat(timespec="seconds"),
        "mmup_version": mmup_version(),
        "duration_seconds": 0.0,
        **totals.figures(problem, proof),
        "required_upgrades": required,
        "skipped_agents": sum(part.skipped_agents for part in parts),
        "rejected_rows": rejected_rows,
        "warnings": review.warnings,
        "notes": [*policy.notes, *review.notes],
        "verified": False,
        "settings": {**problem.to_summary(), **reading, **checking},
        "inputs": [],
        "agents_files": [],
        **({"locks_files": []} if problem.has_locks else {}),
        **{name: value for name, value in (source or {}).items() if name != "settings"},
        "files": [],
    }
    top = plan.slice(required if required < len(plan) else 0, _TOP_UPGRADES).to_pylist()
    # The rows of `frontier` are budgets, which say little beside a spend that leaves reserves idle.
    is_comparable = frontier and not unused_reserve(regions.to_pylist())
    smaller = smaller_plans(up_to_plan(frontier, summary)) if is_comparable else []
    less = [row._asdict() for row in smaller]
    return files, Outcome(
        summary=cast(Summary, summary),
        top=top,
        less=less,
        worst_sites=[str(site) for site in (totals.worst_before, totals.worst_after) if site.name],
        regions=regions[:_FIRST_REGIONS].to_pylist(),
        switching_steps=sum(part.rows["switching"] for part in parts),
    )
