"""What each kind of matroid takes from a Python caller, and what a bare oracle is held to."""

import itertools
import math
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from mmup_core import (
    Binary,
    InputError,
    Linear,
    Oracle,
    Partition,
    Transversal,
    Uniform,
    upgrade_curve,
)


def rank(matroid):
    ones = np.ones(len(matroid))
    return upgrade_curve(matroid, ones, ones).costs[0]


@pytest.mark.parametrize(
    ("matroid", "expected"),
    [
        (Uniform(3, 10**30), 3),
        (Uniform(3, 0), 0),
        (Uniform(0, 2), 0),
        (Partition([1, "1", 1], 1), 2),
        (Partition(np.array([7, 7, 8, 8]), {7: 2, 8: 0, 9: 1}), 2),
        (Partition("aab", np.array([1, 1, 5])), 2),
        (Partition([], 1), 0),
        (Transversal([{1}, ("1",), [1, 1], []]), 2),
        (Transversal(np.array([[0, 1], [1, 0], [0, 1]])), 2),
        (Transversal([]), 0),
        (Linear([[Fraction(1, 3), Fraction(1, 2)], [2, 3], [Decimal("0.2"), Decimal("0.3")]]), 1),
        (Linear([[10**40, 1], [10**40 + 1, 1]]), 2),
        (Linear(np.array([[2**64 - 1, 1], [2**64 - 2, 1]], np.uint64)), 2),
        (Linear([[np.int64(2**62), Fraction(1, 4)], [2**64, 1]]), 1),
        (Linear(np.eye(3)), 3),
        (Linear([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), 3),
        (Linear([[], []]), 0),
        (Linear([]), 0),
        (Binary([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), 2),
        (Binary([[2, -4], [-1, 10**30], [3, 0]]), 1),
        (Binary(np.eye(70, dtype=bool)), 70),
        (Binary([[], []]), 0),
        (Binary([]), 0),
    ],
)
def test_ranks(matroid, expected):
    assert rank(matroid) == expected


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (Uniform, (3, -1), "capacity must be"),
        (Uniform, (2.5, 1), "size must be"),
        (Partition, ("ab", {"a": 1}), "group 'b'"),
        (Partition, ("aaa", [1, 2, 1]), "element 1: capacity is 2.*group 'a'"),
        (Partition, ("ab", [1]), "1 capacities for 2"),
        (Partition, ([[1]], 1), "expected names"),
        (Transversal, ([["day"], "night"],), "element 1: expected a list"),
        (Linear, ([[1, 2], [1]],), "element 1: its vector has 1 entries"),
        (Linear, ([[1], [0.1]],), "element 1: expected exact numbers"),
        (Linear, ([1, 2],), "element 0: expected a list"),
        (Binary, ([{0, 3}],), "element 0: expected a list"),
        (Binary, ([[Fraction(1, 2)]],), "element 0: expected whole numbers"),
        (Oracle, (2, None), "must be a function"),
    ],
)
def test_bad_arguments_are_refused(kind, arguments, message):
    with pytest.raises(InputError, match=message):
        kind(*arguments)


@pytest.mark.parametrize(("size", "most"), [(1000, 4), (300, 256), (600, 100)])
def test_an_oracle_is_asked_m_plus_r_log_r_times(size, most):
    asked = []
    oracle = Oracle(size, lambda elements: asked.append(1) or len(elements) <= most)
    default, share = np.random.default_rng(0).random((2, size))
    assert len(upgrade_curve(oracle, default, default * share).costs) > most / 2
    assert len(asked) <= 2 * size + most * (math.ceil(math.log2(most)) + 2)


def within(*sets):
    return lambda elements: any(set(elements) <= own for own in sets)


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (lambda elements: False, "not a matroid: it refuses the empty set"),
        (within({0}, {1, 2, 3}), r"not a matroid: .* \[0\] .* \[1, 2, 3\] .* one size"),
        (within({0, 1}, {2, 3}), r"not a matroid: .* a basis has 2 elements"),
        (lambda elements: None, "returned None"),
    ],
)
def test_an_oracle_that_is_no_matroid_is_told_so(test, message):
    with pytest.raises(InputError, match=message):
        upgrade_curve(Oracle(4, test), [5, 6, 7, 8], [4, 3, 2, 1])


def test_whatever_an_oracle_answers_no_basis_is_one_that_it_refuses():
    rng, evidence = random.Random(0), []
    sets = [frozenset(own) for n in range(5) for own in itertools.combinations(range(8), n)]
    for _ in range(300):
        family = {own for own in sets if rng.random() < 0.8}
        oracle = Oracle(8, lambda elements, family=family: frozenset(elements) in family)
        try:
            curve = upgrade_curve(oracle, rng.sample(range(8, 40), 8), rng.sample(range(8), 8))
        except InputError as error:
            evidence.append(str(error))
        else:
            assert all(frozenset(curve.basis(t).tolist()) in family for t in range(5))
    assert 0 < len(evidence) < 300
    for kind in "accepts a set that holds them all", "a basis, which it is not":
        assert any(kind in text for text in evidence)
