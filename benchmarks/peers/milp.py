"""One site's least cost for one budget, as a single-commodity flow MILP on HiGHS."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, csr_array, eye_array

Array = NDArray[np.generic]


class Result(NamedTuple):
    """The cost of the best tree found, if any, and the bound that was proved."""

    best: float | None
    bound: float
    is_optimal: bool


def least_cost(
    source: Array,
    target: Array,
    default: Array,
    upgraded: Array,
    budget: float,
    seconds: float,
    price: Array | None = None,
) -> Result:
    """The tree is directed away from node 0, which sends one unit of flow to every other node.

    Each arc has three variables: taken as it is, taken upgraded, and its flow. With a `price` for
    each link, the budget is money.
    """
    nodes = max(source.max(), target.max()) + 1
    tail, head = np.concatenate([source, target]), np.concatenate([target, source])
    arcs = len(tail)
    into, out_of = (
        csr_array((np.ones(arcs), (end, np.arange(arcs))), (nodes, arcs)) for end in (head, tail)
    )
    each = eye_array(arcs)
    both_ways = block_array([[eye_array(arcs // 2)] * 2])
    one_but_root = np.minimum(np.arange(nodes), 1)
    demand = np.where(one_but_root, 1, 1 - nodes)
    prices = np.ones(arcs) if price is None else np.tile(price, 2)
    blocks, low, high = zip(
        ([into, into, None], one_but_root, one_but_root),
        ([None, None, into - out_of], demand, demand),
        ([(1 - nodes) * each, (1 - nodes) * each, each], np.full(arcs, -np.inf), np.zeros(arcs)),
        ([both_ways, both_ways, None], np.zeros(arcs // 2), np.ones(arcs // 2)),
        ([None, csr_array(prices[None, :]), None], [0], [budget]),
        strict=True,
    )
    found = milp(
        np.concatenate([default, default, upgraded, upgraded, np.zeros(arcs)]),
        constraints=LinearConstraint(block_array(blocks), np.hstack(low), np.hstack(high)),
        integrality=np.repeat([1, 1, 0], arcs),
        bounds=Bounds(0, np.repeat([1, 1, nodes - 1], arcs)),
        options={"time_limit": seconds, "mip_rel_gap": 0},
    )
    return Result(found.fun, found.mip_dual_bound or 0.0, found.status == 0)
