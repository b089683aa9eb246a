"""Replaying each site's rows of `plan`: its links exist, and each stage is a cheapest basis.

Stage `t` is the site after its first `t` rows. The rows are undone from `basis`, which gives a
basis for every stage with a finite cost. After a promise, and after every row of a plan with money,
that basis must be a minimum one. After any other row of a count, it must cost what the true curve
does, which no choice of so many upgrades can beat.

Links that share a name are parallel, so a basis has at most one of them. It is enough to follow
which names it has, and at what cost. A name goes by the number of one of its links.
"""

import math
from typing import Any

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.proof.arrays import ABSENT, NO_BOUND, Floats, Ints, Mask, Records, plus, rising_order
from mmup_core.proof.curves import best_exchanges, best_next, open_costs
from mmup_core.proof.matroids import Matroid, add, cheapest_basis, fits, size_of, undo
from mmup_core.proof.sites import NAME, PROMISED, Batch, Sites, site_of
from mmup_core.proof.tolerances import TOLERANCE, UNITS

PLAN_ROW = np.dtype(
    [
        *NAME,
        *[(f"replaces_{name}", kind) for name, kind in NAME],
        *[("default_cost", "f8"), ("upgraded_cost", "f8"), ("price", "f8"), ("link", "i8")],
    ]
)
"""What a row of `plan` states, and the `link` that it is found to upgrade."""
BASIS_ROW = np.dtype([*NAME, ("cost", "f8"), ("upgraded", "f8")])
FACTS = np.dtype(
    [(name, "i8") for name in ("nodes", "rank", "needed", "last_saver", "fault", "row")]
    + [("floor", "f8")]
)
"""What is true of a site: the upgrades `needed` for its promises and a finite cost, the last step
of its curve that saves anything, and its least cost. Or else a fault, and its row."""
STAGE = np.dtype([("cost", "f8"), ("saving", "f8")])
"""A site's true cost at a stage, and what the step to it saves. Either may be infinite."""

_STAY = np.dtype([("link", "i8"), ("cost", "f8"), ("enters", "i8"), ("leaves", "i8")])
"""A link at some cost, which the basis has from the stage that it `enters` until it `leaves`."""
_MIXER = np.int64(0x2545F4914F6CDD1D)  # Any large odd number spreads names over a hash table.

Names = tuple[Ints, Ints, Ints]
"""A hash table of names; for each link, the next of its name; and the step that upgrades it."""


REASONS = [""]
"""What may be wrong with a site's links. A kernel gives a *fault* as its place here, or 0."""


def _fault(reason: str) -> int:
    REASONS.append(reason)
    return len(REASONS) - 1


_UPGRADES, _REPLACES = "plan upgrades {link} at rank {rank}", "plan replaces {old} at rank {rank}"
_UNKNOWN = _fault(_UPGRADES + ", but the input has no such link")
NOT_AS_IN_INPUT = _fault(_UPGRADES + " {mismatch}")
_NOT_PROMISED = _fault("plan has {link} as locked at rank {rank}, but it is not")
STILL_INFINITE = _fault("its cost is still infinite after step {step}, but builds must come first")
_REPLACES_UNKNOWN = _fault(_REPLACES + ", but the input has no such link")
_REPLACES_NOTHING = _fault(_REPLACES + ", but that step replaces nothing")
_REPLACES_ITSELF = _fault(_REPLACES + ", but that is the link that it upgrades")
_REPLACED_STAYS = _fault(_REPLACES + ", but it is still in the basis after that")
_NOT_IN_BASIS = _fault("basis lacks {link}, which the plan upgrades")
_WRONG_SAVING = _fault(_UPGRADES + ", but in place of {old} it does not save what it should")
_NO_BASIS = _fault("the replacements in plan leave no basis at rank {rank}")
_DEARER_BASIS = _fault("the replacements in plan leave no cheapest basis at rank {rank}")
BASIS_UNKNOWN = _fault("basis has {link}, but the input has no such link")
"""From this one on, a fault's row is one of `basis`, and not of `plan`."""
_BASIS_UNTRUE = _fault("basis has {link}, {state}, at {cost}, but the input and the plan do not")
_BASIS_SIZE = _fault("basis has {kept} links, but should have {needed}")
_BASIS_DEPENDENT = _fault("the links in basis are not independent: in a graph, a cycle")
_BASIS_DEARER = _fault("basis is not a cheapest one")
_NEVER_A_BASIS = _fault("the links that plan replaces never formed a basis with the rest")


def plan_rows(sites: Sites) -> Records:
    """The `PLAN_ROW`s of some sites, whose links are yet to be found."""
    rows = sites.named("plan", PLAN_ROW)
    for name in "default_cost", "upgraded_cost", *["price"] * sites.has_prices:
        rows[name] = sites.rows["plan"].floats(name)
    return rows


def upgrades_of(sites: Sites, site: int) -> Records:
    """The `PLAN_ROW`s of one site that has passed, with their links."""
    offsets, links = sites.rows["plan"].offsets, site_of(sites.batch, site).links
    rows = plan_rows(sites)[offsets[site] : offsets[site + 1]]
    _find_upgrades(links, _index_names(links), rows)
    return rows


@kernel
def replay_sites(
    batch: Batch,
    is_wanted: Mask,
    plan: tuple[Records, Ints],
    basis: tuple[Records, Ints],
    is_count: bool,
) -> tuple[Records, Records]:
    """Each site's `FACTS` and its `STAGE`s, given the rows of two tables and their offsets.

    Site `i` has its stages from `batch.offsets[i] + 2 * i` on: those of its plan and of the best
    step more, and with a count all of its curve.
    """
    facts = np.zeros(len(is_wanted), FACTS)
    stages = np.zeros(len(batch.links) + 2 * len(is_wanted), STAGE)
    last_seen_in = np.full(len(batch.parents), ABSENT)
    for site in range(len(is_wanted)):
        matroid, found = site_of(batch, site), facts[site]
        for link in matroid.links[: 0 if matroid.plain else len(matroid.links)]:
            for node in link["source"], link["target"]:
                found["nodes"] += last_seen_in[node] != site
                last_seen_in[node] = site
        if is_wanted[site]:
            found["fault"], found["row"] = _replay(
                matroid,
                plan[0][plan[1][site] : plan[1][site + 1]],
                basis[0][basis[1][site] : basis[1][site + 1]],
                is_count,
                found,
                stages[batch.offsets[site] + 2 * site :],
            )
            undo(matroid, 0)
    return facts, stages


@kernel
def _replay(
    matroid: Matroid, plan: Records, basis: Records, is_count: bool, facts: Records, stages: Records
) -> tuple[int, int]:
    """Fill in one site's facts and stages. Returns a fault and its row.

    Stage `first` is the first with a finite cost. Up to stage `followed`, the true costs are those
    of the plan's own upgrades. With a count, they are those of the best ones from there to `last`.
    """
    links, count, names = matroid.links, len(plan), _index_names(matroid.links)
    fault, row, promises = _find_upgrades(links, names, plan)
    if fault:
        return fault, row
    today, at_best = open_costs(links, NO_BOUND)
    builds, old, new = best_exchanges(matroid, today, at_best, len(links) if is_count else 0)
    facts["rank"], facts["needed"] = len(new), promises + builds
    first = _first_finite_stage(matroid, plan, len(new)) if promises + builds else 0
    if first > promises + builds:
        return STILL_INFINITE, min(promises + builds, count) - 1
    if len(basis) != len(new):
        return _BASIS_SIZE, 0
    followed = max(first, promises if is_count else count)
    fault, row, stays, replaced = _undo_plan(links, names, plan, basis, first, promises)
    if fault:
        return fault, row

    # Find the costs of a true first basis. With a count, the curve has them already.
    true_costs = np.empty(len(new))
    if is_count and first >= promises:
        for i in range(len(new)):
            true_costs[i] = at_best[new[i]] if i < builds else today[old[i]]
    else:
        costs = links["default"].copy()
        for upgrade in plan[:first]:
            costs[upgrade["link"]] = upgrade["upgraded_cost"]
        for i, member in enumerate(cheapest_basis(matroid, costs)):
            true_costs[i] = member["cost"]
    fault, row = _check_stages(matroid, stays, true_costs, first, followed, count)
    if fault:
        return fault, row

    # Add up the costs from the least, so that no sum cancels.
    cost, last = (0.0, 0.0), promises + len(new)
    for link in new:
        cost = plus(cost, at_best[link])
    facts["floor"] = cost[0]
    if is_count:
        while last > promises + builds and (
            today[old[last - promises - 1]] == at_best[new[last - promises - 1]]
        ):
            last -= 1
    else:
        cost, last = (0.0, 0.0), count
        for kept in basis:
            cost = plus(cost, kept["cost"])
    facts["last_saver"] = last
    for step in range(max(last, count + 1), -1, -1):
        leaves = enters = 0.0
        if step <= first:
            leaves = math.inf
        elif step <= followed:
            leaves, enters = replaced[step], plan[step - 1]["upgraded_cost"]
        elif step <= last:
            leaves, enters = today[old[step - promises - 1]], at_best[new[step - promises - 1]]
        stages[step]["cost"], stages[step]["saving"] = cost[0], leaves - enters
        cost = plus(plus(cost, leaves), -enters)
        if followed < step <= count:
            saved = replaced[step] - plan[step - 1]["upgraded_cost"]
            if abs(saved - (leaves - enters)) / TOLERANCE > 3 / 4 * (leaves - enters):
                return _WRONG_SAVING, step - 1
    if not is_count:
        stages[count + 1]["saving"] = best_next(matroid, plan, NO_BOUND)[1]
    return 0, 0


@kernel
def _index_names(links: Records) -> Names:
    size = 4
    while size < 2 * len(links):
        size *= 2
    table, following = np.full(size, ABSENT, np.int32), np.empty(len(links), np.int32)
    for i in range(len(links) - 1, -1, -1):
        slot = _slot(links, table, links[i]["edge_id"], links[i]["source"], links[i]["target"])
        following[i], table[slot] = table[slot], i
    return table, following, np.full(len(links), NO_BOUND)


@inline
def _slot(links: Records, table: Ints, edge_id: int, source: int, target: int) -> Any:
    """Where a name is in the table, or the empty slot for it. Its ends may be in either order."""
    low, high = min(source, target), max(source, target)
    slot = (((low * _MIXER + high) * _MIXER + edge_id) * _MIXER >> 32) & (len(table) - 1)
    while table[slot] != ABSENT:
        link = links[table[slot]]
        ends = link["source"], link["target"]
        if link["edge_id"] == edge_id and min(ends) == low and max(ends) == high:
            break
        slot = (slot + 1) & (len(table) - 1)
    return slot


@inline
def _name_of(links: Records, names: Names, row: Records) -> int:
    name: int = names[0][_slot(links, names[0], row["edge_id"], row["source"], row["target"])]
    return name


@inline
def _cost_at(links: Records, names: Names, name: int, stage: int, but: int) -> float:
    """The least cost at a stage of the links that have a name, `but` one."""
    cost, link = math.inf, name
    while link != ABSENT:
        if link != but:
            is_upgraded = names[2][link] <= stage
            cost = min(cost, links[link]["upgraded"] if is_upgraded else links[link]["default"])
        link = names[1][link]
    return cost


@kernel
def _find_upgrades(links: Records, names: Names, plan: Records) -> tuple[int, int, int]:
    """Find each row's link. Returns a fault and its row, and the number of promises."""
    promises, (_, following, steps) = 0, names
    for link in links:
        promises += link[PROMISED]
    for i, row in enumerate(plan):
        found = row["link"] = _name_of(links, names, row)
        if found == ABSENT:
            return _UNKNOWN, i, promises
        default = math.inf if math.isnan(row["default_cost"]) else row["default_cost"]
        while (
            steps[found] != NO_BOUND
            or (links[found]["default"], links[found]["upgraded"])
            != (default, row["upgraded_cost"])
            or not abs(row["price"] * UNITS - links[found]["price"])
            <= 3 / 4 * TOLERANCE * links[found]["price"]
        ):
            found = following[found]
            if found == ABSENT:
                return NOT_AS_IN_INPUT, i, promises
        row["link"], steps[found] = found, i + 1
        if i < promises and not links[found][PROMISED]:
            return _NOT_PROMISED, i, promises
    return 0, 0, promises


@kernel
def _first_finite_stage(matroid: Matroid, plan: Records, rank: int) -> int:
    """How many rows it takes to make the cost finite. `NO_BOUND` if all are not enough."""
    for link in range(len(matroid.links)):
        if matroid.links[link]["default"] < math.inf:
            add(matroid, link)
    stage = 0
    while size_of(matroid) < rank and stage < len(plan):
        add(matroid, plan[stage]["link"])
        stage += 1
    is_finite = size_of(matroid) == rank
    undo(matroid, 0)
    return stage if is_finite else NO_BOUND


@kernel
def _undo_plan(
    links: Records, names: Names, plan: Records, basis: Records, first: int, promises: int
) -> tuple[int, int, Records, Floats]:
    """Undo the rows back to stage `first`.

    Returns:
        A fault and its row; a `_STAY` for each row after that stage, and then for each link of
        its basis; and for each step the cost that it replaces, or its own if it saves nothing.
    """
    table, following, steps = names
    stays, replaced = np.empty(len(plan) - first + len(basis), _STAY), np.empty(len(plan) + 1)
    held, held_until = np.full(len(links), math.nan), np.full(len(links), NO_BOUND)
    for i, kept in enumerate(basis):
        link = name = _name_of(links, names, kept)
        if name == ABSENT:
            return BASIS_UNKNOWN, i, stays, replaced
        while (kept["upgraded"], kept["cost"]) != (
            (0.0, links[link]["default"])
            if steps[link] == NO_BOUND
            else (1.0, links[link]["upgraded"])
        ):
            link = following[link]
            if link == ABSENT:
                return _BASIS_UNTRUE, i, stays, replaced
        if not math.isnan(held[name]):
            return _BASIS_DEPENDENT, i, stays, replaced
        held[name] = kept["cost"]

    for step in range(len(plan), 0, -1):
        row, fault = plan[step - 1], 0
        name, link, cost = _name_of(links, names, row), row["link"], row["upgraded_cost"]
        other = row["replaces_edge_id"], row["replaces_source"], row["replaces_target"]
        leaves, before = name, _cost_at(links, names, name, step - 1, ABSENT)
        is_swap = max(other) != ABSENT
        if is_swap:
            leaves = table[_slot(links, table, other[0], other[1], other[2])]
            before = _cost_at(links, names, leaves, step - 1, link)
            if leaves == ABSENT:
                fault = _REPLACES_UNKNOWN
            elif leaves == link and following[link] == ABSENT:
                fault = _REPLACES_ITSELF
            elif step <= first or (before == cost and step > promises):
                fault = _REPLACES_NOTHING
            elif held[name] != cost:
                fault = _NOT_IN_BASIS
            elif leaves != name and not math.isnan(held[leaves]):
                fault = _REPLACED_STAYS
        is_change = step > first and held[name] == cost and (is_swap or before > cost)
        is_unnamed_twin = not is_swap and before < links[link]["default"]
        if not fault and is_change and (is_unnamed_twin or not cost <= before < math.inf):
            fault = _WRONG_SAVING
        if fault:
            return fault, step - 1, stays, replaced
        replaced[step] = before if is_change else cost
        if step > first:
            _put(stays[step - first - 1], link, cost, step, held_until[name] if is_change else step)
        if is_change:
            held[name] = math.nan
            held[leaves], held_until[leaves] = before, step

    place = len(plan) - first
    for name in range(len(links)):
        if not math.isnan(held[name]):
            if held[name] != _cost_at(links, names, name, first, ABSENT):
                return _BASIS_DEARER, 0, stays, replaced
            _put(stays[place], name, held[name], first, held_until[name])
            place += 1
    return 0, 0, stays, replaced


@inline
def _put(stay: Records, link: int, cost: float, enters: int, leaves: int) -> None:
    stay["link"], stay["cost"], stay["enters"], stay["leaves"] = link, cost, enters, leaves


@kernel
def _check_stages(
    matroid: Matroid, stays: Records, true_costs: Floats, first: int, followed: int, last: int
) -> tuple[int, int]:
    """Every stage from `first` to `last` must be a basis, and up to `followed` a minimum one.

    All minimum bases have the same costs, which for the first stage are `true_costs`. A link that
    two minimum stages share can stay through those between, so a range of stages is halved again
    and again with those links contracted. Returns a fault and its row.
    """
    by_cost, rising, place = stays.copy(), rising_order(true_costs), 0
    for i, number in enumerate(rising_order(stays["cost"].copy())):
        by_cost[i] = stays[number]
        if by_cost[i]["enters"] == first:
            if by_cost[i]["cost"] != true_costs[rising[place]]:
                return _BASIS_DEARER, 0
            place += 1
    if _stage_fault(matroid, by_cost, last, False):
        return _BASIS_DEPENDENT, 0
    if last > first and _stage_fault(matroid, by_cost, first, False):
        return _NEVER_A_BASIS, 0
    fault = _stage_fault(matroid, by_cost, followed, True) if followed > first else 0
    if fault:
        return fault, followed - 1

    size = size_of(matroid)
    pending = [(by_cost, followed, last, size), (by_cost, first, followed, size)]
    while pending:
        outer, start, end, size = pending.pop()
        if end - start < 2:
            continue
        undo(matroid, size)
        moving, count, middle = np.empty(len(outer), _STAY), 0, (start + end) // 2
        for stay in outer:
            if start < stay["enters"] <= end or start < stay["leaves"] <= end:
                moving[count] = stay
                count += 1
            elif stay["enters"] <= start < stay["leaves"]:
                add(matroid, stay["link"])
        fault = _stage_fault(matroid, moving[:count], middle, end <= followed)
        if fault:
            return fault, middle - 1
        pending.append((moving[:count], middle, end, size_of(matroid)))
        pending.append((moving[:count], start, middle, size_of(matroid)))
    undo(matroid, 0)
    return 0, 0


@inline
def _stage_fault(matroid: Matroid, stays: Records, stage: int, must_be_minimum: bool) -> int:
    """Whether a stage is dependent, or leaves out a link that those no dearer do not span."""
    size, fault, passed = size_of(matroid), 0, 0
    for i, stay in enumerate(stays):
        if stay["enters"] <= stage < stay["leaves"] and not add(matroid, stay["link"]):
            fault = _NO_BASIS
            break
        if must_be_minimum and (i + 1 == len(stays) or stays[i + 1]["cost"] > stay["cost"]):
            for left in stays[passed : i + 1]:
                if left["leaves"] <= stage and fits(matroid, left["link"]):
                    fault = _DEARER_BASIS
            passed = i + 1
    undo(matroid, size)
    return fault
