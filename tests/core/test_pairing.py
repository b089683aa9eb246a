"""The pairing of two bases, by halving, swap by swap and by both, against trying each swap."""

import numpy as np
import pytest
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from mmup_core import Graphic, Transversal, Uniform
from mmup_core.matroids import transversal
from mmup_core.matroids.base import DirectSum


def graph(rng, rank):
    """A connected graph, and its own test of independence."""
    tree = np.column_stack([np.arange(1, rank + 1), rng.integers(np.arange(1, rank + 1))])
    ends = np.concatenate([tree, rng.integers(0, rank + 1, (2 * rank, 2))])

    def is_independent(links):
        joined = coo_array((np.ones(len(links)), ends[links].T), (rank + 1, rank + 1))
        return connected_components(joined, directed=False)[0] == rank + 1 - len(links)

    return Graphic(*ends.T), is_independent


def assignment(rng, slots):
    fits = rng.random((2 * slots, slots)) < 2 / slots

    def is_independent(elements):
        return maximum_bipartite_matching(csr_array(fits[elements]), "column").min() >= 0

    return Transversal(map(np.flatnonzero, fits)), is_independent


def quota(_, rank):
    return Uniform(2 * rank, rank), lambda elements: len(elements) <= rank


def replaced_one_by_one(is_independent, red, green):
    """For each green element in turn, the last red one whose place it can take."""
    red, leaving = list(red), []
    for count, entering in enumerate(green, 1):
        for element in [entering] if entering in red else red[::-1]:
            if is_independent([*green[:count], *(other for other in red if other != element)]):
                break
        red.remove(element)
        leaving.append(element)
    return leaving


def check_pairing(rng, parts):
    """Of whole bases, and of the first few green elements of each agent."""
    reds, greens, expected, first = [], [], [], 0
    for matroid, is_independent in parts:
        red, green = (matroid.greedy(rng.permutation(len(matroid))) for _ in range(2))
        reds.append(red + first)
        greens.append(green + first)
        expected.append([own + first for own in replaced_one_by_one(is_independent, red, green)])
        first += len(matroid)
    whole = DirectSum(list(map(str, range(len(parts)))), [matroid for matroid, _ in parts])
    offsets = np.cumsum([0, *map(len, reds)])
    bases = np.concatenate(reds), np.concatenate(greens)
    for counts in np.diff(offsets), rng.integers(np.diff(offsets) + 1):
        paired = np.split(whole.pair_bases(*bases, offsets, counts), offsets[1:-1])
        for i, (own, wanted) in enumerate(zip(paired, expected, strict=True)):
            made = slice(counts[i])
            assert own[made].tolist() == wanted[made]
            assert sorted(own) == sorted(wanted)


@pytest.mark.parametrize("few_swaps", [1, 3, 8, 63])
@pytest.mark.parametrize("seed", range(4))
def test_agents_of_mixed_kinds_and_sizes(seed, few_swaps, monkeypatch):
    monkeypatch.setattr(transversal, "FEW_SWAPS", few_swaps)
    rng = np.random.default_rng(seed)
    sizes = [(assignment, 17), (graph, 17), (quota, 5), (graph, 2), (assignment, 35)]
    check_pairing(rng, [make(rng, size) for make, size in sizes])


@pytest.mark.parametrize("rank", [62, 63, 64, 127, 150])
def test_a_graph_whose_links_just_fill_a_word_or_do_not(rank):
    rng = np.random.default_rng(rank)
    check_pairing(rng, [graph(rng, rank)])
