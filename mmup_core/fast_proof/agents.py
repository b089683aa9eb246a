"""Every claim about one graphic agent, as `certificate.agent` checks them, for many at a time."""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.curve import true_curve
from mmup_core.fast_proof.forests import rising_order
from mmup_core.fast_proof.links import links_pass
from mmup_core.fast_proof.records import NULL, OUTCOME, POINT, Indices, Mask, Numbers, Rows
from mmup_core.fast_proof.sums import is_surely_close, rounded

Grouped = tuple[Rows, Indices]
"""A table's rows, agent after agent, and the offset of each agent's first row and of the end."""

Curve = tuple[int, Numbers, Numbers]
"""The number of builds, Δ(t) and the savings, as `true_curve` gives them."""


@kernel
def screen_agents(
    candidates: Mask,
    terms: Rows,
    links: Grouped,
    agents: Grouped,
    plan: Grouped,
    curves: Grouped,
    basis: Grouped,
    node_count: int,
) -> tuple[Rows, Rows]:
    """An `OUTCOME` for each agent, and its `POINT`s. Only `candidates` can pass."""
    outcomes = np.zeros(len(terms), OUTCOME)
    points = np.zeros(len(plan[0]) + 2 * len(terms), POINT)
    parents, last_seen_in = np.empty(node_count, np.int32), np.full(node_count, -1, np.int32)
    for a in range(len(terms)):
        own_links = links[0][links[1][a] : links[1][a + 1]]
        if candidates[a] and agents[1][a + 1] - agents[1][a] == 1 and are_sound(own_links):
            outcomes[a]["passed"] = _agent_passes(
                terms[a],
                own_links,
                count_nodes(own_links, last_seen_in, a),
                agents[0][agents[1][a]],
                plan[0][plan[1][a] : plan[1][a + 1]],
                curves[0][curves[1][a] : curves[1][a + 1]],
                basis[0][basis[1][a] : basis[1][a + 1]],
                parents,
                outcomes[a],
                points[plan[1][a] + 2 * a : plan[1][a + 1] + 2 * a + 2],
            )
    return outcomes, points


@inline
def are_sound(links: Rows) -> bool:
    """What the kernels assume of the input. The reader has refused all else."""
    for e in range(len(links)):
        link = links[e]
        default, upgraded = link["default_cost"], link["upgraded_cost"]
        if link["source"] < 0 or link["target"] < 0 or not default >= 0:
            return False
        if upgraded < 0 or upgraded > default or upgraded == math.inf:
            return False
    return len(links) > 0


@inline
def count_nodes(links: Rows, last_seen_in: Indices, agent: int) -> int:
    """How many nodes an agent has. `last_seen_in` has an earlier agent, or -1, for each node."""
    count = 0
    for e in range(len(links)):
        for node in links[e]["source"], links[e]["target"]:
            count += last_seen_in[node] != agent
            last_seen_in[node] = agent
    return count


@kernel
def _agent_passes(
    terms: Rows,
    links: Rows,
    nodes: int,
    row: Rows,
    unordered_plan: Rows,
    unordered_curves: Rows,
    basis: Rows,
    parents: Indices,
    outcome: Rows,
    points: Rows,
) -> bool:
    """Check an agent, whose `row` is that in `agents`, and fill its `outcome` and `points`."""
    plan, curves = unordered_plan.copy(), unordered_curves.copy()
    if not put_in_order(unordered_plan, unordered_plan["step"], 1, plan, np.zeros(len(plan))):
        return False
    numbers = unordered_curves["upgrades"]
    if not put_in_order(unordered_curves, numbers, 0, curves, np.zeros(len(curves))):
        return False
    by_default = rising_order(links["default_cost"].copy())
    is_found, builds, costs, savings = true_curve(
        links, by_default, curves["saving"].copy(), parents
    )
    curve, rank = (builds, costs, savings), len(savings) - 1
    length = rank  # Of the curve: up to the last upgrade that saves anything.
    while length > builds and savings[length] == 0:
        length -= 1
    count, required = len(plan), max(terms["min_upgrades"], builds)
    most = count + 1 if terms["max_upgrades"] == NULL else terms["max_upgrades"]
    if not (
        is_found
        and required <= count <= min(most, max(required, length))
        and len(curves) == length + 1
        and _curves_pass(curves, curve)
        and plan_passes(plan, curve, required)
        and has_terms(row, terms)
        and agents_row_passes(row, curve, count, len(links), nodes, rank)
        and links_pass(links, by_default, plan, basis, builds, costs, savings, parents)
    ):
        return False

    outcome["builds"], outcome["required"] = builds, required
    outcome["has_next"], outcome["disconnected"] = count < min(most, length), nodes - rank > 1
    for t in range(count + 2):
        point, on_curve = points[t], min(t, length)
        if t >= builds:
            point["high"], point["middle"] = costs[on_curve, 0], costs[on_curve, 1]
            point["low"], point["cost"] = costs[on_curve, 2], curves[on_curve]["cost"]
        if builds < t <= length:
            point["saving"] = curves[t]["saving"]
        if 1 <= t <= count:
            point["rank"] = plan[t - 1]["rank"]
            point["objective_after"] = plan[t - 1]["objective_after"]
    return True


@inline
def put_in_order(rows: Rows, numbers: Indices, first: int, ordered: Rows, seen: Numbers) -> bool:
    """Copy rows to the places of their numbers. False unless those count up from `first`."""
    for i in range(len(rows)):
        place = numbers[i] - first
        if not 0 <= place < len(rows) or seen[place]:
            return False
        ordered[place], seen[place] = rows[i], 1
    return True


@inline
def _is_cost(stated: float, curve: Curve, upgrades: int) -> bool:
    builds, costs, _ = curve
    if upgrades < builds:
        return math.isnan(stated)
    t = min(upgrades, len(costs) - 1)
    return is_surely_close(stated, rounded((costs[t, 0], costs[t, 1], costs[t, 2])))


@inline
def _is_saving(stated: float, curve: Curve, step: int) -> bool:
    builds, _, savings = curve
    if step <= builds:
        return math.isnan(stated)
    return is_surely_close(stated, savings[step] if step < len(savings) else 0.0)


@inline
def _curves_pass(curves: Rows, curve: Curve) -> bool:
    for t in range(len(curves)):
        if not (
            _is_cost(curves[t]["cost"], curve, t) and _is_saving(curves[t]["saving"], curve, t)
        ):
            return False
    return True


@inline
def plan_passes(plan: Rows, curve: Curve, required: int) -> bool:
    """Whether rows of `plan`, in order of step, have rising ranks and true figures."""
    rank = 0
    for step in range(1, len(plan) + 1):
        row = plan[step - 1]
        if not (
            row["rank"] > rank
            and row["required"] == (1 if step <= required else 0)
            and _is_saving(row["saving"], curve, step)
            and _is_cost(row["agent_cost_after"], curve, step)
            and row["objective_after"] != -math.inf
        ):
            return False
        rank = row["rank"]
    return True


@inline
def has_terms(row: Rows, terms: Rows) -> bool:
    """Whether a row of `agents` has the terms that were asked for."""
    return bool(
        row["matroid"] == terms["matroid"]
        and row["penalty"] == terms["penalty"]
        and row["weight"] == terms["weight"]
        and row["min_upgrades"] == terms["min_upgrades"]
        and row["max_upgrades"] == terms["max_upgrades"]
    )


@inline
def agents_row_passes(
    row: Rows, curve: Curve, count: int, edges: int, nodes: int, rank: int
) -> bool:
    """Whether the figures of a row of `agents` are true. The last cost of `curve` is the floor."""
    return bool(
        row["upgrades"] == count
        and row["edges"] == edges
        and row["nodes"] == nodes
        and row["components"] == nodes - rank
        and _is_cost(row["cost_before"], curve, 0)
        and _is_cost(row["cost_after"], curve, count)
        and _is_cost(row["cost_floor"], curve, len(curve[1]))
        and _is_saving(row["last_saving"], curve, count)
        and _is_saving(row["next_saving"], curve, count + 1)
    )
