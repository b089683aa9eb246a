"""The files of a run: its Parquet tables and its summary."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmup_core.allocation.chosen import ChosenLinks
from mmup_core.columnar.arrow import decode_dictionaries, repeated
from mmup_core.output.ranking import rank_upgrades
from mmup_core.output.rows import BATCH_TABLES, totals_of, upgrade_rows
from mmup_core.output.schemas import SCHEMAS
from mmup_core.output.totals import Totals
from mmup_pipeline.files import storage
from mmup_pipeline.planning.review import Review
from mmup_pipeline.reading.description import InputRecord
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runs.summary import FORMAT_VERSIONS, Outcome, PlanRequest, Settings, Summary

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
class WrittenPart:
    """What the end of a run needs from each part. It holds none of the part's links."""

    upgrades: pa.Table
    totals: Totals
    rejected_rows: int
    skipped_agents: int

    @classmethod
    def of(cls, chosen: ChosenLinks, rejected: pa.Table) -> "WrittenPart":
        """The record of some agents' links, and of the bad rows in their range of names."""
        skipped = len(pc.unique(rejected["agent"]).drop_null())
        upgrades = upgrade_rows(chosen)
        upgrades = decode_dictionaries(upgrades, len(upgrades))
        return cls(upgrades, totals_of(chosen), len(rejected), skipped)


def table_file(name: str, number: int) -> tuple[str, str]:
    """The folder and name of one file of a table. The names sort as the numbers do."""
    return name, f"part-{number:06d}.parquet"


def write_table(run: Run, name: str, number: int, rows: pa.Table) -> None:
    """Write one file of a table. Writing it again replaces it."""
    rows = rows.select(SCHEMAS[name].names)
    if name in _WITH_RUN_ID:
        rows = rows.append_column("run_id", repeated(run.id, len(rows)))
    rows = decode_dictionaries(rows, len(rows))
    repeating = [field.name for field in rows.schema if pa.types.is_dictionary(field.type)]
    with (
        storage.create(storage.join(run.staged, *table_file(name, number)), run.scratch) as file,
        pq.ParquetWriter(file, rows.schema, use_dictionary=repeating, **_PARQUET) as writer,
    ):
        writer.write_table(rows)
        if may_be_null := [column for column in rows.schema.names if column in _NULLABLE_INTEGERS]:
            writer.add_key_value_metadata({"pandas": _as_integers(may_be_null)})


def _as_integers(columns: Sequence[str]) -> str:
    """A hint to pandas, which would read these as floats in just those runs that have a null."""
    described = [
        {"name": name, "field_name": name, "pandas_type": "int64", "numpy_type": "Int64"}
        for name in columns
    ]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": described})


def write_part(run: Run, number: int, chosen: ChosenLinks, rejected: pa.Table) -> WrittenPart:
    """Write the tables of some agents, but for `plan`, whose ranks need all of them."""
    for name, rows_of in BATCH_TABLES.items():
        write_table(run, name, number, rows_of(chosen))
    if len(rejected):
        write_table(run, "rejected", number, rejected)
    return WrittenPart.of(chosen, rejected)


def finish(
    run: Run,
    parts: Sequence[WrittenPart],
    request: PlanRequest,
    source: InputRecord | None,
    review: Review,
) -> Outcome:
    """Write `plan` and the summary. `source` is None for rows that came from no files."""
    terms, totals = request.terms, sum((part.totals for part in parts), Totals())
    plan = rank_upgrades([part.upgrades for part in parts], totals.after, terms.objective)
    if len(plan) != totals.upgrades:
        raise RuntimeError(f"{totals.upgrades} upgrades were allocated, but {len(plan)} ranked")
    write_table(run, "plan", 0, plan)
    rejected_rows = sum(part.rejected_rows for part in parts)
    if not rejected_rows:
        write_table(run, "rejected", 0, SCHEMAS["rejected"].empty_table())
    required = pc.sum(plan["required"], min_count=0).as_py()
    reading: Mapping[str, object] = source["settings"] if source else {}
    checking = {"skip_bad_agents": request.skip_bad_agents, **vars(request.strictness)}
    summary: Summary = {
        "format_version": max(FORMAT_VERSIONS),
        "run_id": run.id,
        "created_at": run.created_at,
        **totals.figures(terms.budget, terms.objective),
        "required_upgrades": required,
        "skipped_agents": sum(part.skipped_agents for part in parts),
        "rejected_rows": rejected_rows,
        "warnings": review.warnings,
        "settings": cast(Settings, {**terms.record(), **reading, **checking}),
        "inputs": source["inputs"] if source else [],
        "agents_files": source["agents_files"] if source else [],
    }
    text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
    storage.write_bytes(storage.join(run.staged, "summary.json"), text.encode(), run.scratch)
    top = plan.slice(required if required < len(plan) else 0, _TOP_UPGRADES).to_pylist()
    return Outcome(summary=summary, top=top, passed_over=review.passed_over)
