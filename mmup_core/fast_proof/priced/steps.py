"""What each of some upgrades saves after those before it, and what one more would save."""

import math

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.forests import join, put, rising_order, separate
from mmup_core.fast_proof.records import OFFER, Indices, Mask, Numbers, Rows
from mmup_core.fast_proof.sums import two_sum

_NEVER = 2**31 - 1
_ABOVE = 1 + 2.0**-50
"""A sum of two floats, times this, is above their true sum."""


@kernel
def follow_upgrades(
    links: Rows, today: Rows, upgrades: Indices, builds: int, required: int, parents: Indices
) -> tuple[bool, Rows, Numbers]:
    """Whether each upgrade lowers the cost, the last minimum forest, and each saving as two floats.

    `today` is the first forest. Forests are in order of cost. Each upgrade joins one, after its
    equals, and Kruskal's algorithm drops one edge, or after a build none. The edge may be an
    upgrade only if it is the one just made, and that is among the `required`.
    """
    size = len(today)
    forest, savings = np.zeros(size + builds + 1, OFFER), np.zeros((len(upgrades), 2))
    for i in range(size):
        put(forest[i], today[i], today[i]["cost"])
    for step in range(len(upgrades)):
        link, place = links[upgrades[step]], size
        while place and forest[place - 1]["cost"] > link["upgraded_cost"]:
            forest[place] = forest[place - 1]
            place -= 1
        put(forest[place], link, link["upgraded_cost"])
        forest[place]["is_upgrade"] = True
        separate(parents, forest, 0, size + 1)
        dropped = 0
        while dropped <= size and join(parents, forest[dropped]):
            dropped += 1
        if (dropped > size) != (step < builds):
            return False, forest[:size], savings
        if step < builds:
            size += 1
            continue
        if forest[dropped]["is_upgrade"] and not (dropped == place and step < required):
            return False, forest[:size], savings
        saving = two_sum(forest[dropped]["cost"], -link["upgraded_cost"])
        savings[step, 0], savings[step, 1] = saving
        for i in range(dropped, size):
            forest[i] = forest[i + 1]
    return True, forest[:size], savings


@kernel
def each_saves_more(
    links: Rows, upgrades: Indices, required: int, rise: float, parents: Indices
) -> bool:
    """Whether the cost would surely rise by more than `rise` without any one optional upgrade.

    That is so if all stay in the minimum forest, though each costs a little over that much more.
    """
    costs = links["default_cost"].copy()
    for step in range(len(upgrades)):
        link = links[upgrades[step]]
        cost = link["upgraded_cost"] if step < required else (link["upgraded_cost"] + rise) * _ABOVE
        if step >= required and not cost < link["default_cost"]:
            return False
        costs[upgrades[step]] = cost
    in_forest = forest_of(links, costs, parents)
    return bool(in_forest[upgrades[required:]].all())


@kernel
def forest_of(links: Rows, weights: Numbers, parents: Indices) -> Mask:
    """The minimum forest of the links with a finite weight. Ties go to the earlier link."""
    in_forest = np.zeros(len(links), np.bool_)
    separate(parents, links, 0, len(links))
    for e in rising_order(weights):
        in_forest[e] = weights[e] < math.inf and join(parents, links[e])
    return in_forest


@kernel
def single_savings(links: Rows, forest: Rows, trees: Indices) -> Numbers:
    """For each link, as two floats: what its upgrade alone would save on a spanning forest.

    That is the dearest edge on the path between its ends, less its upgraded cost, or else 0.
    `trees` has room for three numbers for each node: its parent, its size, and the edge that gave
    it that parent. Paths are not shortened, so those edges rise towards the root.
    """
    parents, sizes, joined_by = trees[0], trees[1], trees[2]
    for e in range(len(links)):
        for node in links[e]["source"], links[e]["target"]:
            parents[node], sizes[node], joined_by[node] = node, 1, _NEVER
    for i in range(len(forest)):
        small, large = _top(parents, forest[i]["source"]), _top(parents, forest[i]["target"])
        if sizes[small] > sizes[large]:
            small, large = large, small
        parents[small], joined_by[small] = large, i
        sizes[large] += sizes[small]
    savings = np.zeros((len(links), 2))
    for e in range(len(links)):
        one, other, upgraded = links[e]["source"], links[e]["target"], links[e]["upgraded_cost"]
        dearest = 0.0
        while upgraded >= 0 and one != other:
            if joined_by[one] > joined_by[other]:
                one, other = other, one
            dearest, one = forest[joined_by[one]]["cost"], parents[one]
        if dearest > upgraded:
            savings[e, 0], savings[e, 1] = two_sum(dearest, -upgraded)
    return savings


@inline
def _top(parents: Indices, node: int) -> int:
    while parents[node] != node:
        node = parents[node]
    return node
