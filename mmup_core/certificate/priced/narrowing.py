"""Dropping the elements that cannot enter or leave a minimum basis, as weights move in a range.

Raise some elements to their worst weights, and lower the rest to their best. If the minimum basis
still has all of those, then it has them at any weights in the ranges, and they can be contracted.
Likewise, elements that all stay out at their best, against the rest at their worst, can be deleted.
"""

from collections.abc import Collection, Mapping, Set
from typing import NamedTuple

from mmup_core.certificate.greedy import GreedyOracle

Weights = Mapping[int, tuple[int, ...]]
"""A weight for each element, and what breaks its ties: no two are equal."""

_ROUNDS = 6
"""How often a set that fails the test is cut down and tried again. More would only prune more."""


class Extreme(NamedTuple):
    """One end of the range: every element's weight there, and the minimum basis."""

    weights: Weights
    basis: Set[int]


class Narrowed(NamedTuple):
    """The elements that are in every minimum basis, and the matroid of those still in doubt."""

    sure: set[int]
    doubtful: set[int]
    matroid: GreedyOracle


def minimum_basis(matroid: GreedyOracle, weights: Weights) -> set[int]:
    """The minimum basis of the elements that have a weight."""
    return set(matroid.greedy(sorted(weights, key=weights.__getitem__)))


def narrowed(matroid: GreedyOracle, best: Extreme, worst: Extreme) -> Narrowed:
    """A smaller problem with the same minimum bases, at any weights from `best` to `worst`."""
    sure = _settled(matroid, best.weights, set(best.basis & worst.basis), worst, best, stay_in=True)
    rest = best.weights.keys() - sure
    matroid = matroid.contract(list(sure), rest) if sure and rest else matroid
    useless = _settled(matroid, rest, rest - best.basis - worst.basis, best, worst, stay_in=False)
    return Narrowed(sure, rest - useless, matroid)


def _settled(
    matroid: GreedyOracle,
    elements: Collection[int],
    candidates: set[int],
    own: Extreme,
    others: Extreme,
    stay_in: bool,
) -> set[int]:
    """Candidates that stay in the basis, or out, at one extreme with all others at the other."""
    # The basis at the others' extreme is that test already, for a weight that does not move.
    steady = {e for e in candidates if own.weights[e] == others.weights[e]}
    for _ in range(_ROUNDS):
        if len(candidates) == len(steady):
            break
        weights = {e: (own if e in candidates else others).weights[e] for e in elements}
        basis = minimum_basis(matroid, weights)
        failed = candidates - basis if stay_in else candidates & basis
        if not failed:
            return candidates
        candidates = candidates - failed
    return steady
