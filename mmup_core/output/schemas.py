"""The output tables. Their types are those that every BI tool reads."""

from functools import cache

import pyarrow as pa

_TYPES = {"text": pa.string(), "int": pa.int64(), "float": pa.float64(), "bool": pa.bool_()}


def _schema(**columns: str) -> pa.Schema:
    return pa.schema({name: _TYPES[kind] for name, kind in columns.items()})


SCHEMAS = {
    "plan": _schema(
        rank="int",
        agent="text",
        step="int",
        edge_id="text",
        source="text",
        target="text",
        default_cost="float",
        upgraded_cost="float",
        replaces_edge_id="text",
        replaces_source="text",
        replaces_target="text",
        saving="float",
        agent_cost_after="float",
        objective_after="float",
        required="bool",
    ),
    "agents": _schema(
        agent="text",
        matroid="text",
        edges="int",
        nodes="int",
        components="int",
        weight="float",
        penalty="text",
        min_upgrades="int",
        max_upgrades="int",
        upgrades="int",
        cost_before="float",
        cost_after="float",
        cost_floor="float",
        last_saving="float",
        next_saving="float",
    ),
    "curves": _schema(agent="text", upgrades="int", cost="float", saving="float"),
    "basis": _schema(
        agent="text", edge_id="text", source="text", target="text", cost="float", upgraded="bool"
    ),
    "rejected": _schema(
        file="text", row="int", agent="text", column="text", value="text", reason="text"
    ),
}


MONEY_COLUMNS = {
    "plan": _schema(price="float", spend_after="float"),
    "agents": _schema(spend="float", max_spend="float"),
    "curves": _schema(spend="float"),
    "frontier": _schema(spend="float", objective="float", bound="float"),
}
"""What a budget in money adds: columns after all others, and one whole table."""

LOCK_COLUMNS = {"plan": _schema(locked="bool")}
"""What locks add, after those."""


@cache
def schemas_for(is_priced: bool, has_locks: bool = False) -> dict[str, pa.Schema]:
    """The tables of a run whose budget is money or a count, with locks or without."""
    parts = [SCHEMAS, MONEY_COLUMNS if is_priced else {}, LOCK_COLUMNS if has_locks else {}]
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: pa.schema([f for part in parts for f in part.get(name, ())]) for name in names}


def published_columns(name: str, table: pa.Table) -> pa.Schema:
    """The columns that are published of some rows: those of money or locks if they have any."""

    def has_any(added: dict[str, pa.Schema]) -> bool:
        return any(field.name in table.schema.names for field in added.get(name, ()))

    return schemas_for(has_any(MONEY_COLUMNS), has_any(LOCK_COLUMNS))[name]


def with_published_types(name: str, table: pa.Table) -> pa.Table:
    """One of the output tables with its published types: text as strings, not dictionaries."""
    schema = published_columns(name, table)
    return table.select(schema.names).cast(schema)
