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


_ADDED = {
    "money": {
        "plan": _schema(price="float", spend_after="float"),
        "agents": _schema(spend="float", max_spend="float"),
        "curves": _schema(spend="float"),
        "frontier": _schema(spend="float", objective="float", bound="float"),
    },
    "locks": {"plan": _schema(locked="bool")},
    "in_service": {
        "agents": _schema(cost_today="float"),
        "switching": _schema(
            agent="text", edge_id="text", source="text", target="text", action="text"
        ),
    },
    "regions": {
        "plan": _schema(region="text"),
        "agents": _schema(region="text"),
        "regions": _schema(
            region="text",
            min_upgrades="int",
            max_upgrades="int",
            reserved_spend="float",
            max_spend="float",
            upgrades="int",
            spend="float",
            cost_before="float",
            cost_after="float",
        ),
    },
    "payback": {"plan": _schema(payback="float")},
}
"""The columns and the whole tables that each feature of a problem adds, after those before it."""


@cache
def schemas_for(*features: str) -> dict[str, pa.Schema]:
    """The tables of a run with some of the features, such as `money` and `locks`."""
    parts = [SCHEMAS, *(added for feature, added in _ADDED.items() if feature in features)]
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: pa.schema([f for part in parts for f in part.get(name, ())]) for name in names}


ALL_SCHEMAS = schemas_for(*_ADDED)


def published_columns(name: str, table: pa.Table) -> pa.Schema:
    """Those of the columns of some rows that are published, in their order and their types."""
    return pa.schema([field for field in ALL_SCHEMAS[name] if field.name in table.schema.names])


def with_published_types(name: str, table: pa.Table) -> pa.Table:
    """One of the output tables with its published types: text as strings, not dictionaries."""
    schema = published_columns(name, table)
    return table.select(schema.names).cast(schema)
