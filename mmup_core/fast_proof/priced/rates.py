"""The exact order of the weights `cost + rate × price`, where the rate is `saving / spend`."""

import numpy as np

from mmup_core.columnar.jit import inline, kernel
from mmup_core.fast_proof.forests import rising_order
from mmup_core.fast_proof.records import Indices, Numbers, Rows
from mmup_core.fast_proof.sums import Sum, two_sum

_SPLITTER = 2.0**27 + 1
_SURELY_APART = 1 + 2.0**-46
"""A weight in floats is off by less than 2⁻⁴⁹ of itself."""


@kernel
def order_at_rate(offers: Rows, saving: Sum, spend: float) -> Indices:
    """The positions of some offers by rising weight. Equal ones keep their order.

    The first float of `saving` must hold all but 2⁻⁵⁰ of it. Floats all but sort the offers, and
    insertion with exact comparisons does the rest.
    """
    weights, terms = np.empty(len(offers)), np.empty(10)
    for i in range(len(offers)):
        weights[i] = offers[i]["cost"] * spend + offers[i]["price"] * saving[0]
    order = rising_order(weights)
    for i in range(1, len(order)):
        moving, place = order[i], i
        while place and weights[order[place - 1]] * _SURELY_APART >= weights[moving]:
            other = order[place - 1]
            excess = _excess(offers[other], offers[moving], saving, spend, terms)
            if excess < 0 or (excess == 0 and other < moving):
                break
            order[place] = other
            place -= 1
        order[place] = moving
    return order


@inline
def _excess(one: Rows, other: Rows, saving: Sum, spend: float, terms: Numbers) -> float:
    """A number with the sign of one weight less another. `terms` is room for ten floats."""
    dearer = one["price"] - other["price"]
    if dearer == 0:
        return float(one["cost"] - other["cost"])
    terms[0], terms[1] = _two_product(one["cost"], spend)
    terms[2], terms[3] = _two_product(-other["cost"], spend)
    for part in range(3):
        terms[4 + 2 * part], terms[5 + 2 * part] = _two_product(saving[part], dearer)
    # Shewchuk's expansion: afterwards the terms rise in size and share no bits, but for zeros.
    for new in range(1, len(terms)):
        for old in range(new):
            terms[new], terms[old] = two_sum(terms[new], terms[old])
    largest = len(terms) - 1
    while largest and terms[largest] == 0:
        largest -= 1
    return float(terms[largest])


@inline
def _two_product(a: float, b: float) -> tuple[float, float]:
    """The rounded product, and exactly what the rounding lost (Dekker), for everyday sizes."""
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    product = a * b
    return product, a_low * b_low - (product - a_high * b_high - a_low * b_high - a_high * b_low)


@inline
def _halves(number: float) -> tuple[float, float]:
    scaled = _SPLITTER * number
    high = scaled - (scaled - number)
    return high, number - high
