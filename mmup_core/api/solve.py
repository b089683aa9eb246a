"""`solve`: the job's planner, for agents in memory. `budget_spanning_tree` is a special case."""

import logging
import math
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pyarrow as pa

from mmup_core.anomalies.sites import with_site_spellings
from mmup_core.anomalies.table import warnings_and_notes
from mmup_core.api.agents import (
    Agent,
    Attributes,
    CheckedAgent,
    Graph,
    Network,
    curves_of_agents,
    labels,
    name_of,
    read_agent,
    with_locks,
    with_sources,
)
from mmup_core.api.curve import upgrade_curve
from mmup_core.api.links import LinkTable, is_table
from mmup_core.api.plan import Plan
from mmup_core.errors import InputError
from mmup_core.matroids import Graphic
from mmup_core.matroids.base import naming_agent
from mmup_core.problem.checks import MAX_COST
from mmup_core.problem.coerce import is_missing
from mmup_core.problem.money import to_units, units_of
from mmup_core.problem.operation import ASSET, Operation
from mmup_core.problem.regions import LIMITS, REGION_COLUMNS
from mmup_core.problem.settings import SETTINGS, Setting
from mmup_core.problem.statement import Problem, checked_value, column_type

_EXAMPLES = {"locks": "{('a', 'b'): 'in'}", "sources": "['a', 'b']", "region": "'north'"}


def solve(
    agents: "Mapping[Any, Graph | Agent] | pa.Table",
    budget: int | str | None = None,
    objective: str = "sum",
    penalty: str | Mapping[Any, str] = "linear",
    *,
    weights: float | Mapping[Any, float] = 1,
    min_upgrades: int | Mapping[Any, int] = 0,
    max_upgrades: int | Mapping[Any, int | None] | None = None,
    default_cost: Hashable = "default_cost",
    upgraded_cost: Hashable = "upgraded_cost",
    edge_id: Hashable = "edge_id",
    spend: float | str | None = None,
    price: Hashable = "price",
    max_spend: float | Mapping[Any, float | None] | None = None,
    effort: float = 1,
    locks: Mapping[Any, Mapping[Any, str]] | None = None,
    payback: float | None = None,
    target: float | str | None = None,
    region: Mapping[Any, str | None] | None = None,
    regions: Mapping[str, Mapping[str, float | None]] | None = None,
    in_service: str | None = None,
    switchable: str | None = None,
    asset: str | None = None,
    sources: Mapping[Any, Iterable[Hashable]] | None = None,
) -> Plan:
    """The best upgrades for some agents: the plan that `mmup plan` makes of their rows.

    Give either `budget`, a number of upgrades, or `spend`, an amount of money, or a `payback`.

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
            Or else an Arrow, pandas or Polars table of links, with `agent`, `source` and `target`.
            Its columns serve as edge attributes, and an edge is `(source, target, key)`, where the
            key is the link's id, or else its row's position.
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
        payback: Buy only what pays for itself within so long: minimise the objective plus the spend
            divided by this. `spend` is then optional, and is a ceiling.
        target: With a budget or a spend of `"least"`, the objective to reach, or a cut as `"5%"`.
        region: With `regions`, the region of each agent that has one.
        regions: Limits, as in `{"north": {"max_upgrades": 4}}`. With a count they are
            `min_upgrades` and `max_upgrades`, and with money `max_spend` and `reserved_spend`.
        in_service: The edge attribute that says which edges are in service today. It is true or
            false, unless the values that mean yes follow, as in `status=closed`.
        switchable: Likewise, or `all`: the edges that the plan may put into or take out of service.
        asset: The edge attribute in which edges share a value if they are upgrades of one link.
        sources: The nodes that are supplied from outside, as in `{"paris": ["a", "b"]}`.

    Raises:
        InputError: An agent or a setting is bad, or no plan within the budget meets the bounds.
    """
    arguments = dict(locals(), weight=weights)
    if not (isinstance(agents, Mapping) or is_table(agents)):
        raise InputError(
            "agents must be a mapping, as in {'paris': graph}, or a table of links, "
            f"not a {type(agents).__name__}"
        )
    if isinstance(agents, Mapping) and not agents:
        raise InputError("there are no agents")
    if not isinstance(price, Hashable):
        raise InputError(
            "price names an edge attribute; an Agent takes its own, as Agent(..., price=)"
        )
    figures = {"default_cost": default_cost, "upgraded_cost": upgraded_cost}
    figures |= {"price": price} if spend is not None or payback is not None else {}
    attributes = Attributes(figures, edge_id, Operation.among(arguments))
    checked: dict[str, CheckedAgent]
    if is_table(agents):
        checked = LinkTable(agents, attributes, regions is not None)
        problem = _problem_of(arguments, attributes, names := checked.names)
    else:
        by_key = labels(agents)
        problem = _problem_of(arguments, attributes, names := {key: by_key[key] for key in agents})
        checked = _read_agents(agents, names, attributes)
    for name, add in ("locks", with_locks), ("sources", with_sources):
        for key, value in _by_agent(name, arguments[name], names).items():
            with naming_agent(key):
                checked[names[key]] = add(checked[names[key]], value)
    curves, odd = checked.curves() if isinstance(checked, LinkTable) else curves_of_agents(checked)
    anomalies = with_site_spellings(odd, curves.names)
    found, notes = warnings_and_notes(anomalies, problem, len(curves.edges))
    for warning in found:
        warnings.warn(str(warning), stacklevel=2)
    for note in notes:
        logging.getLogger("mmup").warning("note: %s", note)
    # A plan can be pickled, which a caller's own matroid may not allow.
    checked.update({name: replace(agent, matroid=None) for name, agent in checked.items()})
    return Plan(curves, problem, names, checked)


def _read_agents(
    agents: Mapping[Any, Any], names: Mapping[Any, str], attributes: Attributes
) -> dict[str, CheckedAgent]:
    """A caller's graphs and `Agent`s, checked, by name."""
    checked, asset = {}, attributes.operation.asset
    for key, given in agents.items():
        with naming_agent(key):
            checked[names[key]] = read_agent(given, attributes)
    if asset and not any(agent.columns[ASSET].drop_null() for agent in checked.values()):
        raise InputError(f"no edge has the attribute {asset!r}, which asset names")
    _warn_if_unused(attributes.figures["upgraded_cost"], checked)
    return checked


def _problem_of(
    arguments: Mapping[str, Any], attributes: Attributes, names: Mapping[Any, str]
) -> Problem:
    """The problem in the arguments of `solve`. Mappings by agent become its table of agents."""
    for_all, columns = {}, {"agent": pa.array(names.values())}
    is_priced = "price" in attributes.figures
    for name, setting in SETTINGS.items():
        given, is_of_sites = arguments[name], setting.role == "site"
        if is_of_sites and setting.needs_money and not is_priced and given is not None:
            raise InputError(f"{name} is for a budget in money: give spend")
        if not (is_of_sites and _is_by_agent(given)):
            for_all[name] = given
            continue
        values = dict.fromkeys(names)
        for key, value in _by_agent(name, given, names).items():
            with naming_agent(key):
                values[key] = None if is_missing(value) else checked_value(setting, value)
        columns[name] = pa.array(values.values(), column_type(setting))
    if region := _by_agent("region", arguments["region"], names):
        if arguments["regions"] is None:
            raise InputError("region goes with regions, which gives their limits")
        texts = [None if is_missing(region.get(key)) else name_of(region[key]) for key in names]
        columns["region"] = pa.array(texts, REGION_COLUMNS["region"])
    return Problem(
        **for_all,
        agents=pa.table(columns),
        has_locks=arguments["locks"] is not None,
        operation=attributes.operation,
        has_sources=arguments["sources"] is not None,
        regions=None if arguments["regions"] is None else _regions_of(arguments["regions"]),
    )


def _by_agent(name: str, given: Any, names: Mapping[Any, str]) -> dict[Any, Any]:
    """An argument that, if it is given, is a mapping by agent."""
    if given is not None and not _is_by_agent(given):
        raise InputError(f"{name} must be a mapping by agent, as in {{'paris': {_EXAMPLES[name]}}}")
    for key in (values := {} if given is None else dict(given.items())):
        if key not in names:
            verb = "are" if name in ("locks", "sources") else "is"
            raise InputError(f"{name} {verb} given for {key!r}, which is not one of the agents")
    return values


def _regions_of(given: Any) -> pa.Table:
    """A caller's limits by region, as a table."""
    if not (_is_by_agent(given) and all(_is_by_agent(limits) for _, limits in given.items())):
        raise InputError("regions must be a mapping, as in {'north': {'max_upgrades': 4}}")
    rows: list[dict[str, Any]] = []
    for region, limits in given.items():
        rows.append({"region": name_of(region)})
        for name, value in limits.items():
            if name not in LIMITS:
                known = ", ".join(LIMITS)
                raise InputError(f"region {region!r}: there is no limit {name!r}; only {known}")
            setting = Setting(f"region {region!r}: {name}", None, None, "site", LIMITS[name])
            rows[-1][name] = None if is_missing(value) else checked_value(setting, value)
    return pa.Table.from_pylist(rows, pa.schema(REGION_COLUMNS))


def _is_by_agent(given: object) -> bool:
    return hasattr(given, "items")  # A pandas Series is no Mapping, but serves as one.


def _warn_if_unused(attribute: Hashable, checked: Mapping[str, CheckedAgent]) -> None:
    """An edge may lack its upgraded cost, but if all do, the name is probably wrong."""
    edges = [data for agent in checked.values() if agent.network for data in agent.network.data]
    if edges and not any(attribute in data for data in edges):
        warnings.warn(
            f"no edge has the attribute {attribute!r}, so none can be upgraded; "
            "name yours with upgraded_cost=",
            stacklevel=4,
        )


_TOTAL_PRICE = 1e11
"""Weights become prices that add up to about this, so that each unit is still exact in a float."""


def budget_spanning_tree(
    graph: Graph, budget: float, cost: Hashable = "cost", weight: Hashable = "weight"
) -> Graph:
    """The cheapest spanning tree whose weights add up to at most `budget`.

    The tree is a new graph or multigraph, with the attributes copied. Its `graph["optimal"]` says
    whether it was proved the cheapest, as it always is where every weight is 0 or 1. Other weights
    count to about 14 digits of their sum.

    >>> import networkx as nx
    >>> roads = nx.Graph()
    >>> roads.add_edge("park", "ann", cost=1, weight=1)
    >>> roads.add_edge("park", "bob", cost=2, weight=1)
    >>> roads.add_edge("ann", "bob", cost=5, weight=0)
    >>> list(budget_spanning_tree(roads, 1).edges)
    [('park', 'ann'), ('ann', 'bob')]
    >>> budget_spanning_tree(roads, 0)
    Traceback (most recent call last):
    mmup_core.errors.InputError: the budget is 0, but the least that allows a spanning tree is 1

    Args:
        graph: An undirected NetworkX graph or multigraph. One with islands gives a forest.
        budget: The most weight that the tree may have.
        cost: The edge attribute with the cost, which is 0 or more.
        weight: The edge attribute with the weight, which is 0 or more.

    Raises:
        InputError: The graph is directed, an attribute is bad, or the budget is too small.
    """
    network = Network.of(graph)
    costs, weights = network.numbers(cost), network.numbers(weight)
    for values, attribute in ((costs, cost), (weights, weight)):
        if not (is_sound := (values >= 0) & (values <= MAX_COST)).all():
            reason = f"expected a number from 0 to {MAX_COST:g}"
            raise network.error(int(is_sound.argmin()), attribute, reason)
    matroid = Graphic([edge[0] for edge in network.edges], [edge[1] for edge in network.edges])
    if not (isinstance(budget, Real) and not isinstance(budget, bool) and budget >= 0):
        raise InputError(f"budget must be a number >= 0, not {budget!r}")
    # An edge that has a weight is a new build, and no other edge gains from an upgrade.
    default, total = np.where(weights > 0, np.inf, costs), weights.sum()
    lightest = matroid.greedy(np.argsort(weights, kind="stable"))
    scale = 10.0 ** math.floor(math.log10(_TOTAL_PRICE / max(total, 1 / MAX_COST)))
    prices, spend = weights * scale, float(min(budget, 2 * total)) * scale
    if units_of(spend) < to_units(prices[lightest]).sum():
        least = f"{weights[lightest].sum():.15g}"
        raise InputError(
            f"the budget is {budget}, but the least that allows a spanning tree is {least}"
        )
    if np.isin(weights, (0, 1)).all():
        curve = upgrade_curve(matroid, default, costs)
        edges, is_optimal = curve.basis(int(min(budget, total))).tolist(), True
    else:
        plan = solve({"graph": Agent(matroid, default, costs, price=prices)}, spend=spend)
        edges, is_optimal = plan.basis("graph"), plan.optimal
    tree = network.subgraph((edge, {}) for edge in edges)
    tree.graph["optimal"] = is_optimal
    return tree
