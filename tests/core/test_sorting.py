"""The sort of many runs, against NumPy's stable sorts."""

from collections import Counter

import numpy as np
import pytest

from mmup_core.columnar.sorting import ascending_keys, descending_keys, repeated_within, sort_within

# Empty runs, and more keys than are sorted in one part.
SIZES = [0, 1, 2, 24, 25, 0, 26, 1023, 1025, 20_000, 3, 15_000, 0]
OFFSETS = np.cumsum([0, *SIZES])
RUN = np.repeat(np.arange(len(SIZES)), SIZES)
KEYS = {
    "equal": lambda rng, n: np.full(n, 7),
    "few": lambda rng, n: rng.integers(0, 4, n),
    "wide": lambda rng, n: rng.integers(0, 2**63, n),
    "extremes": lambda rng, n: rng.choice([0, 1, 2**63 - 2, 2**63 - 1], n),
    "skewed": lambda rng, n: rng.integers(0, 2**63, n) >> rng.integers(0, 63, n),
    "signed": lambda rng, n: rng.choice([-(2**63), -2, -1, 0, 2**63 - 1], n),
    "close": lambda rng, n: (rng.integers(0, 3, (3, n)) << [[60], [25], [0]]).sum(axis=0),
    "reversed": lambda rng, n: np.arange(n)[::-1],
}


@pytest.mark.parametrize("kind", KEYS)
def test_each_run_is_sorted_stably(kind):
    keys = KEYS[kind](np.random.default_rng(0), len(RUN))
    untouched = keys.copy()
    assert np.array_equal(sort_within(OFFSETS, keys), np.lexsort((keys, RUN)))
    assert np.array_equal(keys, untouched)


@pytest.mark.parametrize("kind", KEYS)
def test_tie_breaks_apply_in_turn(kind):
    rng = np.random.default_rng(1)
    keys, (second, third) = KEYS[kind](rng, len(RUN)), rng.integers(0, 5, (2, len(RUN)))
    order = sort_within(OFFSETS, keys, [second.take, third.take])
    assert np.array_equal(order, np.lexsort((third, second, keys, RUN)))


@pytest.mark.parametrize("kind", KEYS)
def test_keys_repeat_only_within_their_run(kind):
    keys = KEYS[kind](np.random.default_rng(3), len(RUN))
    pairs = list(zip(RUN.tolist(), keys.tolist(), strict=True))
    counts = Counter(pairs)
    assert repeated_within(OFFSETS, keys).tolist() == [counts[pair] > 1 for pair in pairs]


@pytest.mark.parametrize(("key", "sign"), [(ascending_keys, 1), (descending_keys, -1)])
def test_floats_sort_by_value_and_the_two_zeros_are_equal(key, sign):
    choices = [0.0, -0.0, 5e-324, 0.1, 1, np.nextafter(1, 2), 1e290, np.inf]
    values = np.random.default_rng(2).choice(choices, len(RUN))
    assert np.array_equal(sort_within(OFFSETS, key(values)), np.lexsort((sign * values, RUN)))
