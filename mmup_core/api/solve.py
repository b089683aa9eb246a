"""`solve`: the job's planner, for agents in memory."""

import logging
import math
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import pyarrow as pa

from mmup_core.anomalies.sites import with_site_spellings
from mmup_core.anomalies.table import summarised, warnings_and_notes
from mmup_core.api.agents import (
    Agent,
    Attributes,
    CheckedAgent,
    curves_of_agents,
    labels,
    read_agent,
    with_locks,
)
from mmup_core.api.graphs import Graph
from mmup_core.api.plan import Plan
from mmup_core.errors import InputError
from mmup_core.matroids.direct_sum import naming_agent
from mmup_core.penalties.kinds import parse_penalty
from mmup_core.problem.coerce import checked_count, is_missing
from mmup_core.problem.money import checked_amount
from mmup_core.problem.terms import PRICED_AGENT_SCHEMA, Terms


def solve(
    agents: "Mapping[Any, Graph | Agent]",
    budget: int | None = None,
    objective: str = "sum",
    penalty: str | Mapping[Any, str] = "linear",
    *,
    weights: float | Mapping[Any, float] = 1,
    min_upgrades: int | Mapping[Any, int] = 0,
    max_upgrades: int | Mapping[Any, int | None] | None = None,
    default_cost: Hashable = "default_cost",
    upgraded_cost: Hashable = "upgraded_cost",
    edge_id: Hashable = "edge_id",
    spend: float | None = None,
    price: Hashable = "price",
    max_spend: float | Mapping[Any, float | None] | None = None,
    effort: float = 1,
    locks: Mapping[Any, Mapping[Any, str]] | None = None,
) -> Plan:
    """The best upgrades for some agents: the plan that `mmup plan` makes of their rows.

    Give either `budget`, a number of upgrades, or `spend`, an amount of money.

    `penalty`, `weights` and the bounds each take one value for all, or a mapping by agent. An agent
    that a mapping leaves out gets the default. No input is changed. A graph that is probably not
    what was meant, such as one with a node named `NULL`, gets a `UserWarning`. A note, which right
    input can also cause, goes to the logger `mmup`.

    >>> import networkx as nx
    >>> ring = nx.Graph()
    >>> ring.add_edge("a", "b", default_cost=7, upgraded_cost=4)
    >>> ring.add_edge("b", "c", default_cost=6)
    >>> ring.add_edge("a", "c", default_cost=9, upgraded_cost=1)
    >>> plan = solve({"paris": ring}, budget=1)
    >>> plan.objective, plan.costs
    (7.0, {'paris': 7.0})
    >>> plan.upgrades
    [Upgrade(agent='paris', edge=('a', 'c'), replaces=('a', 'b'), saving=6.0, required=False)]

    Args:
        agents: Under any hashable keys, undirected NetworkX graphs or multigraphs, or `Agent`s.
        budget: How many upgrades there may be in all.
        objective: `sum` or `max`, of each agent's weight times its penalty.
        penalty: `linear`, `power:Q`, `exp:B`, `over:T` or `piecewise:X=Y,...`.
        weights: What an agent's penalty is multiplied by.
        min_upgrades: The least for an agent.
        max_upgrades: The most for an agent.
        default_cost: The edge attribute with today's cost, which is `inf` for a new build.
        upgraded_cost: The edge attribute with the cost after an upgrade. An edge where it is
            missing, None or NaN cannot be upgraded.
        edge_id: The edge attribute with an optional id, unique within its graph.
        spend: A budget in money. See `Plan.optimal` for whether the plan was proved the best.
        price: With `spend`, the edge attribute with what an upgrade costs to make.
        max_spend: With `spend`, the most for an agent.
        effort: With `spend`, search so many times as long for the proof. It counts work, not time.
        locks: Decisions already taken, as in `{"paris": {("a", "b"): "in"}}`. An edge is named as
            in `Plan.upgrades`, and is `in` the plan, `out` of it, or `done` already.

    Raises:
        InputError: An agent or a setting is bad, or no plan within the budget meets the bounds.
    """
    if not isinstance(agents, Mapping):
        raise InputError(
            f"agents must be a mapping, as in {{'paris': graph}}, not a {type(agents).__name__}"
        )
    if not agents:
        raise InputError("there are no agents")
    names = labels(agents)
    settings = {"penalty": penalty, "min_upgrades": min_upgrades, "max_upgrades": max_upgrades}
    if not isinstance(price, Hashable):
        raise InputError(
            "price names an edge attribute; an Agent takes its own, as Agent(..., price=)"
        )
    if spend is None and max_spend is not None:
        raise InputError("max_spend is for a budget in money: give spend")
    terms = Terms(budget, objective, spend=spend, effort=effort, has_locks=locks is not None)
    terms = _with_settings(terms, names, settings | {"max_spend": max_spend}, weights)
    attributes = Attributes(default_cost, upgraded_cost, edge_id, price, terms.is_priced)
    checked, matroids = {}, {}
    for key, given in agents.items():
        with naming_agent(key):
            own, matroid = read_agent(given, attributes)
        checked[names[key]] = own
        if matroid is not None:
            matroids[names[key]] = matroid
    if locks is not None and not _is_by_agent(locks):
        raise InputError("locks must be a mapping by agent, as in {'paris': {('a', 'b'): 'in'}}")
    for key, own_locks in locks.items() if locks is not None else ():
        if key not in names:
            raise InputError(f"locks are given for {key!r}, which is not one of the agents")
        with naming_agent(key):
            checked[names[key]] = with_locks(checked[names[key]], own_locks)
    _warn_if_unused(upgraded_cost, checked)
    curves, doubts = curves_of_agents(checked, matroids)
    doubts = with_site_spellings(doubts, curves.names)
    found, notes = warnings_and_notes(summarised(doubts))
    for warning in found:
        warnings.warn(str(warning), stacklevel=2)
    for note in notes:
        logging.getLogger("mmup").warning("note: %s", note)
    return Plan(curves, terms, {key: names[key] for key in agents}, checked)


def _with_settings(
    terms: Terms, names: Mapping[Any, str], settings: dict[str, Any], weights: Any
) -> Terms:
    """Terms with the single values as those for all, and the mappings as an agents table."""
    own: dict[str, Any] = {"agent": list(names.values())}
    if not _is_by_agent(weights):
        weights = dict.fromkeys(names, _weight(weights))
    for_all: dict[str, Any] = {}
    for column, given in (settings | {"weight": weights}).items():
        if not _is_by_agent(given):
            for_all[column] = _penalty(given) if column == "penalty" else given
            continue
        values = dict.fromkeys(names)
        for key, value in given.items():
            if key not in names:
                raise InputError(f"{column} is given for {key!r}, which is not one of the agents")
            with naming_agent(key):
                values[key] = _cell(column, value)
        own[column] = list(values.values())
    schema = pa.schema([PRICED_AGENT_SCHEMA.field(column) for column in own])
    return replace(terms, agents=pa.table(own, schema), **for_all)


def _is_by_agent(given: object) -> bool:
    return hasattr(given, "items")  # A pandas Series is no Mapping, but serves as one.


def _cell(column: str, value: object) -> object:
    """One agent's checked value."""
    if is_missing(value):
        return None
    if column == "penalty":
        return _penalty(value)
    if column == "weight":
        return _weight(value)
    if column == "max_spend":
        return checked_amount(column, value)
    return checked_count(column, value, is_recorded=True)


def _penalty(spec: object) -> str:
    if not isinstance(spec, str):
        raise InputError(f"penalty must be a text such as 'power:2', not {spec!r}")
    parse_penalty(spec)
    return spec


def _weight(value: object) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"weight must be a finite number >= 0, not {value!r}")
    return float(value)


def _warn_if_unused(attribute: Hashable, checked: Mapping[str, CheckedAgent]) -> None:
    """An edge may lack its upgraded cost, but if all do, the name is probably wrong."""
    edges = [data for own in checked.values() if own.network for data in own.network.data]
    if edges and not any(attribute in data for data in edges):
        warnings.warn(
            f"no edge has the attribute {attribute!r}, so none can be upgraded; "
            "name yours with upgraded_cost=",
            stacklevel=3,
        )
