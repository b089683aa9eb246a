"""Replaying each site's rows of `plan`: its links exist, and each stage is a cheapest basis.

Stage `t` is the site after its first `t` rows. The rows are undone from `basis`, which gives a
basis for every stage with a finite cost. After a promise, and after every row of a plan with money,
that basis must be a minimum one. After any other row of a count, it must cost what the true curve
does, which no choice of so many upgrades can beat.
"""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.proof.arrays import ABSENT, NO_BOUND, Floats, Ints, Mask, Records, plus, rising_order
from mmup_core.proof.curves import best_exchanges, best_next, open_costs
from mmup_core.proof.matroids import Matroid, add, cheapest_basis, fits, size_of, undo
from mmup_core.proof.names import Names, cost_at, first_named, index_names, replaced_bundle
from mmup_core.proof.operation import FIXED, UNUSABLE
from mmup_core.proof.sites import NAME, PROMISED, Batch, Sites, site_of
from mmup_core.proof.tolerances import TOLERANCE, UNITS

PLAN_ROW = np.dtype(
    [
        *NAME,
        *[(f"replaces_{name}", kind) for name, kind in NAME],
        *[("default_cost", "f8"), ("upgraded_cost", "f8"), ("price", "f8"), ("link", "i8")],
        *[("reading", "i8"), ("twins", "i8")],
    ]
)
"""What a row of `plan` states, and the `link` that it is found to upgrade.

Where `twins` is not 0 at first, any twin that fits the row may be meant, and it becomes how many
do. The site's `reading` then picks one: it is a number with a digit for each such row.
"""
BASIS_ROW = np.dtype(
    [*NAME, ("cost", "f8"), ("upgraded", "f8"), ("link", "i4"), ("is_unclear", "?")]
)
"""What a row of `basis` states, and its `link`, which is unclear if upgraded twins both fit."""
FACTS = np.dtype(
    [(name, "i8") for name in ("nodes", "rank", "needed", "last_saver", "fault", "row")]
    + [("floor", "f8")]
)
"""What is true of a site: the upgrades `needed` for its promises and a finite cost, the last step
of its curve that saves anything, and its least cost. Or else a fault, and its row."""
STAGE = np.dtype([("cost", "f8"), ("saving", "f8")])
"""A site's true cost at a stage, and what the step to it saves. Either may be infinite."""

_STAY = np.dtype([("link", "i8"), ("cost", "f8"), ("enters", "i8"), ("leaves", "i8")], align=True)
"""A link at some cost, which the basis has from the stage that it `enters` until it `leaves`."""

REASONS = [""]
"""What may be wrong with a site's links. A kernel gives a *fault* as its place here, or 0."""


def _fault(reason: str) -> int:
    REASONS.append(reason)
    return len(REASONS) - 1


_UPGRADES, _REPLACES = "plan upgrades {link} at rank {rank}", "plan replaces {old} at rank {rank}"
_UNKNOWN = _fault(_UPGRADES + ", but the input has no such link")
NOT_AS_IN_INPUT = _fault(_UPGRADES + " {mismatch}")
_NOT_USABLE = ", but it is out of service for good, or another row of its asset is locked"
_UNUSABLE = _fault(_UPGRADES + _NOT_USABLE)
_ASSET_TWICE = _fault(_UPGRADES + ", but it has already upgraded another row of that asset")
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
_BASIS_UNUSABLE = _fault("basis has {link}" + _NOT_USABLE)
_BASIS_SIZE = _fault("basis has {kept} links, but should have {needed}")
_BASIS_DEPENDENT = _fault("the links in basis are not independent: in a graph, a cycle")
_BASIS_DEARER = _fault("basis is not a cheapest one")
_NEVER_A_BASIS = _fault("the links that plan replaces never formed a basis with the rest")
LACKS_FIXED = _fault("basis lacks {link}, which is in service and fixed")
"""This fault's row is one of the input."""


def plan_rows(sites: Sites) -> Records:
    """The `PLAN_ROW`s of some sites, whose links are yet to be found."""
    rows = sites.named("plan", PLAN_ROW)
    for name in "default_cost", "upgraded_cost", *["price"] * sites.has_prices:
        rows[name] = sites.rows["plan"].floats(name)
    return rows


def upgrades_of(sites: Sites, site: int) -> Records:
    """The `PLAN_ROW`s of one site that has passed, with their links."""
    offsets, (start, end) = sites.rows["plan"].offsets, sites.batch.offsets[site : site + 2]
    rows = plan_rows(sites)[offsets[site] : offsets[site + 1]]
    _find_upgrades(index_names(sites.written[start:end]), rows)
    return rows


@kernel
def replay_sites(
    batch: Batch,
    written: Records,
    is_wanted: Mask,
    has_sources: Mask,
    plan: tuple[Records, Ints],
    basis: tuple[Records, Ints],
    is_count: bool,
    facts: Records,
    stages: Records,
) -> None:
    """Fill in each site's `FACTS` and `STAGE`s, given the rows of two tables and their offsets.

    Site `i` has its stages from `batch.offsets[i] + 2 * i` on: those of its plan and of the best
    step more, and with a count all of its curve.
    """
    last_seen_in = np.full(len(batch.parents), ABSENT, np.int32)
    for site in range(len(is_wanted)):
        matroid, found = site_of(batch, site), facts[site]
        links = written[batch.offsets[site] : batch.offsets[site + 1]]
        for link in links[: 0 if matroid.plain else len(links)]:
            for node in link["source"], link["target"]:
                found["nodes"] += last_seen_in[node] != site
                last_seen_in[node] = site
        if is_wanted[site]:
            found["fault"], found["row"] = _replay(
                matroid,
                index_names(links),
                plan[0][plan[1][site] : plan[1][site + 1]],
                basis[0][basis[1][site] : basis[1][site + 1]],
                is_count,
                has_sources[site],
                found,
                stages[batch.offsets[site] + 2 * site :],
            )
            undo(matroid, 0)


@kernel
def _replay(
    matroid: Matroid,
    names: Names,
    plan: Records,
    basis: Records,
    is_count: bool,
    has_sources: bool,
    facts: Records,
    stages: Records,
) -> tuple[int, int]:
    """Fill in one site's facts and stages. Returns a fault and its row.

    The promises are kept by stage `forced`: with sources, builds may come among them. Stage `first`
    is the first with a finite cost. Up to stage `followed`, the true costs are those of the plan's
    own upgrades. With a count, they are those of the best ones from there to `last`.
    """
    links, count, promises = matroid.links, len(plan), 0
    for i in range(len(links)):
        promises += links[i][PROMISED]
    fault, row = _find_upgrades(names, plan)
    if fault:
        return fault, row
    today, at_best = open_costs(links, NO_BOUND)
    builds, old, new = best_exchanges(matroid, today, at_best, len(links) if is_count else 0)
    forced, others = promises + builds * has_sources, 0
    for row in range(min(forced, count)):
        others += not links[plan[row]["link"]][PROMISED]
        if others > forced - promises:
            return _NOT_PROMISED, row
    facts["rank"], facts["needed"] = len(new), promises + builds
    first = _first_finite_stage(matroid, plan, len(new)) if promises + builds else 0
    if first > promises + builds:
        return STILL_INFINITE, min(promises + builds, count) - 1
    held = np.full(len(links), math.nan)
    fault, row = _find_basis(names, basis, held)
    if fault:
        return fault, row
    if len(basis) != len(new):
        return _BASIS_SIZE, 0
    followed = max(first, forced if is_count else count)
    fault, row, stays, replaced = _undo_plan(names, plan, held, len(new), first, forced)
    if fault:
        return fault, row

    # Find the costs of a true first basis. With a count, the curve has them after the builds.
    true_costs = np.empty(len(new))
    for i in range(len(new)):
        true_costs[i] = at_best[new[i]] if i < builds else today[old[i]]
    if is_count and builds and first < forced:
        own_costs = _basis_costs(matroid, plan[:forced])
        for i, place in enumerate(rising_order(true_costs)):
            if own_costs[i] != true_costs[place]:
                return _BASIS_DEARER, 0
    if not is_count or first < forced:
        true_costs = _basis_costs(matroid, plan[:first])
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
def _find_upgrades(names: Names, plan: Records) -> tuple[int, int]:
    """Find each row's link. Returns a fault and its row."""
    reading, fitting = plan[0]["reading"] if len(plan) else 0, np.empty(len(names.links), np.int32)
    for i, row in enumerate(plan):
        twin = row["link"] = first_named(names, row)
        if twin == ABSENT:
            return _UNKNOWN, i
        default = math.inf if math.isnan(row["default_cost"]) else row["default_cost"]
        fault, count = _UNUSABLE if names.links[twin]["state"] == UNUSABLE else NOT_AS_IN_INPUT, 0
        while twin != ABSENT and (row["twins"] or not count):
            link = names.links[twin]
            if (
                names.steps[twin] == NO_BOUND
                and (link["default"], link["upgraded"]) == (default, row["upgraded_cost"])
                and abs(row["price"] * UNITS - link["price"]) <= 3 / 4 * TOLERANCE * link["price"]
            ):
                fitting[count], fault = twin, _ASSET_TWICE
                count += names.upgraded_row[link["asset"]] == ABSENT
            twin = names.next_twin[twin]
        if not count:
            return fault, i
        found, reading, row["twins"] = fitting[reading % count], reading // count, count
        row["link"], names.steps[found] = found, i + 1
        names.upgraded_row[names.links[found]["asset"]] = found
    return 0, 0


@inline
def _find_basis(names: Names, basis: Records, held: Floats) -> tuple[int, int]:
    """Find each row's link, and note the cost at which its bundle is `held`.

    Returns a fault and its row.
    """
    for i, kept in enumerate(basis):
        twin, kept["link"] = first_named(names, kept), ABSENT
        if twin == ABSENT:
            return BASIS_UNKNOWN, i
        fault = _BASIS_UNUSABLE if names.links[twin]["state"] == UNUSABLE else _BASIS_UNTRUE
        while twin != ABSENT and (kept["link"] == ABSENT or kept["upgraded"]):
            link = names.links[twin]
            made = names.upgraded_row[link["asset"]]
            is_as_it_was = made == ABSENT
            true = (0.0, link["default"]) if is_as_it_was else (1.0, link["upgraded"])
            if (is_as_it_was or made == twin) and (kept["upgraded"], kept["cost"]) == true:
                fault = _BASIS_DEPENDENT
                if kept["link"] != ABSENT:
                    kept["is_unclear"] = True
                elif math.isnan(held[names.bundle[twin]]):
                    kept["link"], held[names.bundle[twin]] = twin, kept["cost"]
            twin = names.next_twin[twin]
        if kept["link"] == ABSENT:
            return fault, i
    for number, link in enumerate(names.links):
        if link["state"] == FIXED and math.isnan(held[names.bundle[number]]):
            return LACKS_FIXED, number
    return 0, 0


@kernel
def _basis_costs(matroid: Matroid, plan: Records) -> Floats:
    """The costs in a minimum basis after some rows of `plan`, from the least."""
    costs = np.empty(len(matroid.links))  # A copy of the field would be another type to compile.
    for i in range(len(costs)):
        costs[i] = matroid.links[i]["default"]
    for row in plan:
        costs[row["link"]] = row["upgraded_cost"]
    return np.array([member["cost"] for member in cheapest_basis(matroid, costs)])


@inline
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
    names: Names, plan: Records, held: Floats, rank: int, first: int, forced: int
) -> tuple[int, int, Records, Floats]:
    """Undo the rows back to stage `first`, from the costs at which bundles are `held` at the end.

    Returns:
        A fault and its row; a `_STAY` for each row after that stage, and then for each link of
        its basis; and for each step the cost that it replaces, or its own if it saves nothing.
    """
    links, held_until = names.links, np.full(len(held), NO_BOUND)
    stays, replaced = np.empty(len(plan) - first + rank, _STAY), np.empty(len(plan) + 1)
    for step in range(len(plan), 0, -1):
        row, fault = plan[step - 1], 0
        link, cost = row["link"], row["upgraded_cost"]
        leaves = bundle = names.bundle[link]
        before = cost_at(names, bundle, step - 1, ABSENT)
        is_swap = max(row["replaces_edge_id"], row["replaces_source"], row["replaces_target"]) >= 0
        if is_swap:
            leaves = replaced_bundle(names, row)
            before = cost_at(names, leaves, step - 1, links[link]["asset"])
            if leaves == ABSENT:
                fault = _REPLACES_UNKNOWN
            elif leaves == bundle and before == math.inf:
                fault = _REPLACES_ITSELF
            elif step <= first or (before == cost and step > forced):
                fault = _REPLACES_NOTHING
            elif held[bundle] != cost:
                fault = _NOT_IN_BASIS
            elif leaves != bundle and not math.isnan(held[leaves]):
                fault = _REPLACED_STAYS
        is_change = step > first and held[bundle] == cost and (is_swap or before > cost)
        is_unnamed_twin = not is_swap and before < links[link]["default"]
        if not fault and is_change and (is_unnamed_twin or not cost <= before < math.inf):
            fault = _WRONG_SAVING
        if fault:
            return fault, step - 1, stays, replaced
        replaced[step] = before if is_change else cost
        if step > first:
            until = held_until[bundle] if is_change else step
            _put(stays[step - first - 1], link, cost, step, until)
        if is_change:
            held[bundle] = math.nan
            held[leaves], held_until[leaves] = before, step

    place = len(plan) - first
    for bundle in range(len(links)):
        if not math.isnan(held[bundle]):
            if held[bundle] != cost_at(names, bundle, first, ABSENT):
                return _BASIS_DEARER, 0, stays, replaced
            _put(stays[place], bundle, held[bundle], first, held_until[bundle])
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
