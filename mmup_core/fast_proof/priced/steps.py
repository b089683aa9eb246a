"""What each of some upgrades saves after those before it, and what one more would save."""

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.forests import join, put, separate
from mmup_core.fast_proof.records import OFFER, Indices, Numbers, Rows
from mmup_core.fast_proof.sums import two_sum

_NEVER = 2**31 - 1


@kernel
def follow_upgrades(
    links: Rows, today: Rows, upgrades: Indices, parents: Indices
) -> tuple[bool, Rows, Numbers]:
    """Whether no upgrade is wasted, the last minimum forest, and each saving as two floats.

    `today` is the first forest. Forests are in order of cost. Each upgrade joins one, after its
    equals, and Kruskal's algorithm drops one edge. If that is ever an upgrade, it is wasted.
    """
    rank = len(today)
    forest, savings = np.zeros(rank + 1, OFFER), np.zeros((len(upgrades), 2))
    for i in range(rank):
        put(forest[i], today[i], today[i]["cost"])
    for step in range(len(upgrades)):
        link, place = links[upgrades[step]], rank
        while place and forest[place - 1]["cost"] > link["upgraded_cost"]:
            forest[place] = forest[place - 1]
            place -= 1
        put(forest[place], link, link["upgraded_cost"])
        forest[place]["is_upgrade"] = True
        separate(parents, forest, 0, rank + 1)
        place = 0
        while place <= rank and join(parents, forest[place]):
            place += 1
        if place > rank or forest[place]["is_upgrade"]:
            return False, forest[:rank], savings
        savings[step, 0], savings[step, 1] = two_sum(forest[place]["cost"], -link["upgraded_cost"])
        for i in range(place, rank):
            forest[i] = forest[i + 1]
    return True, forest[:rank], savings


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
