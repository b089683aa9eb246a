"""The output tables. Their types are those that every BI tool reads."""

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

PRICED_SCHEMAS = {
    name: pa.schema([*SCHEMAS.get(name, ()), *MONEY_COLUMNS.get(name, ())])
    for name in SCHEMAS | MONEY_COLUMNS
}


def schemas_for(is_priced: bool) -> dict[str, pa.Schema]:
    """The tables of a run whose budget is money, or else a count."""
    return PRICED_SCHEMAS if is_priced else SCHEMAS


def published_columns(name: str, table: pa.Table) -> pa.Schema:
    """The columns that are published of some rows of a table: those of money if they have any."""
    money = MONEY_COLUMNS[name].names if name in MONEY_COLUMNS else ()
    return schemas_for(any(column in table.schema.names for column in money))[name]


def with_published_types(name: str, table: pa.Table) -> pa.Table:
    """One of the output tables with its published types: text as strings, not dictionaries."""
    schema = published_columns(name, table)
    return table.select(schema.names).cast(schema)
