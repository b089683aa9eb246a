"""Small inventories full of ties, zero costs, parallel links, self-loops, islands and builds."""

import random

from hypothesis import strategies as st

from oracles import INF, Problem, link, sites_of

PENALTIES = (
    "linear",
    "power:2",
    "power:3",
    "exp:2",
    "exp:1.5",
    "over:4",
    "piecewise:0=0,3=0,5=2,7=8",
    "piecewise:4=-1,6=1,8=7",
)
# Byte order, numeric order and dictionary order all differ on these.
NAMES = ("b", "B", "10", "9", "é")
KINDS = ("graphic", "uniform", "partition", "transversal", "linear", "binary")


def shapes(kind, size, pick):
    """Makes the kind's own columns for one row after another, of an agent of rank up to `size`.

    `pick` chooses one of a sequence. Loops and parallel elements are common.
    """
    capacities = {f"g{i}": pick([1, 2, 0, size]) for i in range(max(2, size // 3))}
    capacity = pick([size, size - 1, size // 3])

    def shape():
        if kind == "uniform":
            return {"capacity": capacity}
        if kind == "partition":
            group = pick(list(capacities))
            return {"group": group, "capacity": capacities[group]}
        if kind == "transversal":
            return {"slots": [f"s{pick(range(size))}" for _ in range(pick([2, 1, 3, 0]))]}
        entries = [0] * (size // 2) + [1, -1, 2]
        return {"vector": [pick(entries) for _ in range(size)]}

    return shape


def as_kind(rows, kind, size, pick):
    """One agent's links as elements of any kind, with the same ids and costs."""
    if kind == "graphic":
        return rows
    shape = shapes(kind, size, pick)
    common = ("agent", "edge_id", "default_cost", "upgraded_cost")
    return [{name: row[name] for name in common} | {"matroid": kind} | shape() for row in rows]


@st.composite
def site_rows(draw, agent="a", max_edges=6, builds=True, kinds=("graphic",)):
    size = draw(st.sampled_from([3, 2, 4, 5]))
    node = st.integers(0, size)
    defaults = [3, 5, 2, 4, 6, 1, 0] + [INF] * builds
    rows = []
    for number in range(draw(st.sampled_from(range(max_edges, 0, -1)))):
        default = draw(st.sampled_from(defaults))
        upgraded = draw(st.sampled_from([*range(min(default, 4) + 1), None]))
        rows.append(link(agent, number, draw(node), draw(node), default, upgraded))

    def pick(choices):
        return draw(st.sampled_from(choices))

    return as_kind(rows, pick(kinds), size, pick)


@st.composite
def inventories(draw, max_agents=4, **site):
    names = NAMES[: draw(st.sampled_from(range(max_agents, 0, -1)))]
    return [row for name in names for row in draw(site_rows(name, **site))]


@st.composite
def problems(draw, objective, penalties=PENALTIES, floor=0, kinds=("graphic",)):
    """Problems with weights, bounds and mixed penalties. Some cannot be met.

    `floor` is added to every agent's cost.
    """
    rows = draw(inventories(kinds=kinds))
    if floor:
        names = sorted({row["agent"] for row in rows})
        rows += [link(name, "floor", 0, "far", floor, None) for name in names]
    sites = sites_of(rows)
    agents = [
        {
            "agent": agent,
            "weight": draw(st.sampled_from([None, 1, 2, 3, 0.5, 6, 0])),
            "penalty": draw(st.sampled_from([None, None, *penalties])),
            "min_upgrades": draw(st.sampled_from([None, None, None, 0, 1, 2])),
            "max_upgrades": draw(st.sampled_from([None, None, None, None, 3, 2, 1, 0])),
        }
        for agent in sites
        if draw(st.booleans())
    ]
    return Problem(
        sites,
        budget=draw(st.sampled_from([12, 8, 6, 5, 4, 3, 2, 1, 0])),
        objective=objective,
        penalty=draw(st.sampled_from(penalties)),
        min_upgrades=draw(st.sampled_from([0, 0, 0, 0, 1])),
        max_upgrades=draw(st.sampled_from([None, None, None, 2, 1])),
        agents=agents,
    )


def random_rows(seed, agents, nodes, edges, top=9):
    """A seeded inventory with whole costs up to `top`; a fifth of it cannot be upgraded."""
    rng = random.Random(seed)
    rows = []
    for agent in range(agents):
        for number in range(edges):
            default = rng.randint(0, top)
            upgraded = rng.randint(0, default) if rng.random() < 0.8 else None
            ends = rng.randrange(nodes), rng.randrange(nodes)
            rows.append(link(f"site{agent}", number, *ends, default, upgraded))
    return rows


def random_elements(seed, kind, size, elements, top=9, agent=None):
    """One seeded agent of any kind, named after it, of rank up to `size`."""
    rows = [row | {"agent": agent or kind} for row in random_rows(seed, 1, size + 1, elements, top)]
    return as_kind(rows, kind, size, random.Random(seed).choice)


def rows_with_curve(agent, costs):
    """A path whose curve is `costs`, which must fall by less and less."""
    rows = [link(agent, 0, 0, 1, costs[-1], None)]
    for t in range(1, len(costs)):
        rows.append(link(agent, t, t, t + 1, costs[t - 1] - costs[t], 0))
    return rows
