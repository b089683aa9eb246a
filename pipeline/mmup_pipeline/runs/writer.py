"""The files of a run: its Parquet tables and its summary."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmup_core.columnar.arrow import combine_chunks, decode_dictionaries, repeated
from mmup_core.output.ranking import rank_upgrades
from mmup_core.output.rows import PlanRows
from mmup_core.output.schemas import SCHEMAS
from mmup_core.output.totals import Totals
from mmup_core.problem.terms import Terms
from mmup_pipeline.files import storage
from mmup_pipeline.runs.staging import Run

FORMAT_VERSION = 1
NO_INPUTS: Mapping[str, Any] = {"settings": {}, "inputs": [], "agents_files": []}
"""The record of rows that came from no files."""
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
_UNKNOWN_AGENTS = 100


@dataclass(frozen=True)
class Written:
    """What the end of a run needs from each part. Its size is bounded by the part's upgrades."""

    upgrades: pa.Table
    totals: Totals
    listed: bytes
    """One bit for each row of the agents file: whether this part has met that agent."""
    rejected_rows: int
    skipped_agents: int

    @classmethod
    def of(cls, share: PlanRows, rejected: pa.Table) -> "Written":
        """The record of a share, and of the bad rows in its range of agents."""
        skipped = combine_chunks(pc.unique(rejected["agent"]).drop_null().cast(pa.large_string()))
        met = pa.concat_arrays([share.candidates.curves.names, skipped])
        listed = pc.is_in(share.candidates.terms.agents["agent"], value_set=met).to_numpy()
        bits = np.packbits(listed).tobytes()
        upgrades = share.upgrades()
        upgrades = decode_dictionaries(upgrades, len(upgrades))
        return cls(upgrades, share.totals(), bits, len(rejected), len(skipped))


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


def write_share(run: Run, number: int, share: PlanRows, rejected: pa.Table) -> Written:
    """Write the tables of some agents, but for `plan`, whose ranks need all of them."""
    write_table(run, "agents", number, share.agents())
    write_table(run, "curves", number, share.curves())
    write_table(run, "basis", number, share.basis())
    if len(rejected):
        write_table(run, "rejected", number, rejected)
    return Written.of(share, rejected)


def finish(
    run: Run, parts: Sequence[Written], terms: Terms, record: Mapping[str, Any]
) -> dict[str, Any]:
    """Write `plan` and the summary. Returns the summary and the top upgrades, for the console.

    `record` holds what the summary says of the inputs, and `settings` beyond the terms.
    """
    totals = sum((part.totals for part in parts), Totals())
    plan = rank_upgrades([part.upgrades for part in parts], totals.after, terms.objective)
    if len(plan) != totals.upgrades:
        raise RuntimeError(f"{totals.upgrades} upgrades were allocated, but {len(plan)} ranked")
    write_table(run, "plan", 0, plan)
    rejected_rows = sum(part.rejected_rows for part in parts)
    if not rejected_rows:
        write_table(run, "rejected", 0, SCHEMAS["rejected"].empty_table())
    met = np.bitwise_or.reduce([np.frombuffer(part.listed, np.uint8) for part in parts])
    unknown = terms.agents["agent"].filter(np.unpackbits(met, count=len(terms.agents)) == 0)
    required = pc.sum(plan["required"], min_count=0).as_py()
    summary = {
        "format_version": FORMAT_VERSION,
        "run_id": run.id,
        "created_at": run.created_at,
        **totals.summary(terms.budget, terms.objective),
        "required_upgrades": required,
        "skipped_agents": sum(part.skipped_agents for part in parts),
        "rejected_rows": rejected_rows,
        **record,
        "settings": terms.settings() | record["settings"],
    }
    text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
    storage.write_bytes(storage.join(run.staged, "summary.json"), text.encode(), run.scratch)
    return {
        "summary": summary,
        "top": plan.slice(required if required < len(plan) else 0, _TOP_UPGRADES).to_pylist(),
        "unknown_agents": unknown[:_UNKNOWN_AGENTS].to_pylist(),
        "unknown_agent_count": len(unknown),
    }
