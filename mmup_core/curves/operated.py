"""The network as it is operated, as a graph whose cheapest forest is that network.

The solver knows only minimum spanning forests, so the links' ends are renamed:

- A site's sources become one node, and so do the two ends of each fixed link.
- Each fixed link then gets a new node of its own for one end, so that every forest holds it. The
  rows of an asset share that node, so that a forest holds just one of them.
- A link that cannot be used becomes a self-loop, which no forest holds.

The links keep their names and their costs. Each of the three columns that say how to rename them,
`ROLE`, `LEAD` and `SUPPLY`, is there only if its option was given.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.exact_sums import accurate_sums
from mmup_core.columnar.jit import inline, kernel
from mmup_core.columnar.ragged import Bools, Floats, Ints
from mmup_core.columnar.sorting import Key
from mmup_core.matroids import Graphic, Matroid
from mmup_core.matroids.forests import ends_of, root, union
from mmup_core.problem.agent_rows import AgentRows
from mmup_core.problem.locks import DONE, IN, LOCK, OUT
from mmup_core.problem.operation import (
    ASSET,
    IN_SERVICE,
    STATE,
    SUPPLY,
    SWITCHABLE,
    first_of_assets,
)

ROLE = "_role"
"""What a plan may do with a link. Of links that cost the same, the one that is first here is used,
which takes the fewest switching steps."""
FIXED, SWITCHED_ON, NEW_BUILD, SWITCHED_OFF, UNUSABLE = range(5)
LEAD = "_lead"
"""The place, within its site, of the row that stands for a row's asset."""
COLUMNS = (ROLE, LEAD, SUPPLY)


def with_roles(batch: AgentRows) -> AgentRows:
    """Checked rows with the columns `ROLE` and `LEAD`, in place of their states and assets.

    A row that is locked `in` or `done` leads its asset, and the asset's other rows no longer exist.
    """
    rows, size = batch.rows, len(batch.rows)
    if STATE not in rows.schema.names and ASSET not in rows.schema.names:
        return batch
    columns = dict(zip(rows.schema.names, rows.columns, strict=True))
    lock = rows[LOCK].to_numpy() if LOCK in columns else np.zeros(size, np.int8)
    is_superseded = np.zeros(size, np.bool_)
    if columns.pop(ASSET, None) is not None:
        lead = first_of_assets(batch)
        if len(made := np.flatnonzero((lock == IN) | (lock == DONE))):
            made_row = np.full(size, -1)
            made_row[lead[made]] = made
            is_superseded = (made_row[lead] >= 0) & (made_row[lead] != np.arange(size))
            lead = np.where(made_row[lead] >= 0, made_row[lead], lead)
            columns[LOCK] = np.where(is_superseded, np.int8(OUT), lock)
            columns["default_cost"] = np.where(is_superseded, np.inf, floats(rows["default_cost"]))
        columns[LEAD] = (lead - _site_starts(batch.offsets)).astype(np.int32)
    if (state := columns.pop(STATE, None)) is not None:
        costs = floats(rows["default_cost"]), floats(rows["upgraded_cost"])
        columns[ROLE] = _roles(state.to_numpy(), *costs, lock == DONE)
        columns[ROLE][is_superseded] = UNUSABLE
    return AgentRows(batch.agents, batch.offsets, pa.table(columns))


def _roles(state: Ints, default: Floats, upgraded: Floats, is_done: Bools) -> Ints:
    """A new build that is done is in service. Nothing is gained by opening a link that costs 0."""
    by_state = np.full(4, UNUSABLE, np.int8)
    by_state[[IN_SERVICE, SWITCHABLE, IN_SERVICE + SWITCHABLE]] = FIXED, SWITCHED_OFF, SWITCHED_ON
    role, is_build = by_state[state], default == np.inf
    role[is_build] = np.where(is_done[is_build], by_state[state[is_build] | IN_SERVICE], NEW_BUILD)
    role[(role == SWITCHED_ON) & ((default == 0) | (is_done & (upgraded == 0)))] = FIXED
    return role


def _site_starts(offsets: Ints) -> Ints:
    return np.repeat(offsets[:-1], np.diff(offsets))


def leads_of(edges: pa.Table, offsets: Ints) -> Ints:
    """For each link of a batch, the link that stands for its asset. Without assets, itself."""
    if LEAD not in edges.schema.names:
        return np.arange(len(edges))
    leads = edges[LEAD].fill_null(-1).to_numpy()  # Null in the sites of a batch that had no assets.
    return np.where(leads < 0, np.arange(len(edges)), leads + _site_starts(offsets))


def role_tie_breaks(edges: pa.Table) -> list[Key]:
    """The tie-break that comes before all others, if the links have roles."""
    return [edges[ROLE].to_numpy().take] if ROLE in edges.schema.names else []


def costs_today(rows: pa.Table, offsets: Ints, default: Floats) -> Floats:
    """What each site's links in service cost, given the links' costs with no promise kept yet."""
    is_counted = rows[ROLE].to_numpy() <= SWITCHED_ON
    if LEAD in rows.schema.names:
        is_counted &= leads_of(rows, offsets) == np.arange(len(rows))
    return accurate_sums(np.where(is_counted, default, 0), offsets)


def as_operated(matroid: Matroid, edges: pa.Table, offsets: Ints) -> tuple[Matroid, Ints | None]:
    """Some sites' graphs with their ends renamed, if they need that.

    Returns the matroid and, if it is a new one, each site's number of nodes in it. That includes
    any which only self-loops touched, so that less the size of a forest, it is the site's pieces.
    """
    names, ends, nodes = edges.schema.names, matroid.graph_ends(), None
    if (ROLE in names or SUPPLY in names) and ends is not None:
        nodes = matroid.node_counts()
    if ends is None or nodes is None:
        return matroid, None
    role, supply = _small_integers(edges, ROLE, SWITCHED_ON), _small_integers(edges, SUPPLY, 0)
    renamed, gained = _rename(ends, offsets, role, leads_of(edges, offsets), supply, nodes.sum())
    return Graphic.of_ends(renamed, offsets), nodes + gained


def _small_integers(edges: pa.Table, name: str, default: int) -> Ints:
    """An optional column, as the writable array that a kernel takes."""
    if name not in edges.schema.names:
        return np.full(len(edges), default, np.int8)
    return np.array(edges[name].fill_null(default), np.int8)


@inline
def _join_sources(parent: Ints, ends: Ints, supply: Ints, links: Sequence[int]) -> tuple[int, int]:
    """Join the sources at one site's links. Returns one of them or -1, and the number of joins."""
    first, joins = -1, 0
    for link in links:
        for side in range(2):
            if supply[link] >> side & 1:
                node = ends_of(ends, link)[side]
                first = node if first < 0 else first
                joins += union(parent, first, node)
    return first, joins


@kernel
def _rename(
    ends: Ints, offsets: Ints, role: Ints, lead: Ints, supply: Ints, nodes: int
) -> tuple[Ints, Ints]:
    """The new ends, and how many nodes each site has gained, which may be negative."""
    parent, renamed = np.arange(nodes), np.empty_like(ends)
    gained = np.empty(len(offsets) - 1, np.int64)
    for site in range(len(gained)):
        links = range(offsets[site], offsets[site + 1])
        gained[site] = -_join_sources(parent, ends, supply, links)[1]
        for link in links:
            if role[link] == FIXED:
                a, b = ends_of(ends, link)
                gained[site] += int(lead[link] == link) - int(union(parent, a, b))
        for link in links:
            a, b = ends_of(ends, link)
            a = root(parent, a)
            b = a if role[link] == UNUSABLE else root(parent, b)
            renamed[link, 0], renamed[link, 1] = a, nodes + lead[link] if role[link] == FIXED else b
    return renamed, gained


def build_depths(links: AgentRows, costs: Floats, builds: Ints) -> tuple[Ints, Bools]:
    """How many of some new builds lie between each of them and the sources, and which close a loop.

    Args:
        links: The links of some sites, with their roles.
        costs: Their costs before any upgrade.
        builds: The builds. One that no source leads to is deeper than all others.
    """
    exists = (costs < np.inf) & (_small_integers(links.rows, ROLE, FIXED) != UNUSABLE)
    ends, supply = links.rows.select(["source", "target"]), _small_integers(links.rows, SUPPLY, 0)
    ends = pa.table({name: ends[name].fill_null("") for name in ends.schema.names})  # No network.
    graph = Graphic.from_batch(AgentRows(links.agents, links.offsets, ends))
    nodes = graph.node_counts().sum()
    return _depths(graph.graph_ends(), links.offsets, exists, supply, builds, nodes)


@kernel
def _depths(
    ends: Ints, offsets: Ints, exists: Bools, supply: Ints, builds: Ints, nodes: int
) -> tuple[Ints, Bools]:
    """A breadth-first search from the sources, over the pieces that the existing links make."""
    parent, depth = np.arange(nodes), np.full(nodes, nodes)
    for link in range(len(exists)):
        if exists[link]:
            a, b = ends_of(ends, link)
            union(parent, a, b)
    queue, queued = np.empty(nodes, np.int64), 0
    for site in range(len(offsets) - 1):
        source = _join_sources(parent, ends, supply, range(offsets[site], offsets[site + 1]))[0]
        if source >= 0:
            queue[queued], queued = root(parent, source), queued + 1
    depth[queue[:queued]] = 0
    # Each piece has a linked list of the builds' ends in it. Build `i` has the ends 2i and 2i + 1.
    piece, next_end = np.empty(2 * len(builds), np.int64), np.empty(2 * len(builds), np.int64)
    first_end = np.full(nodes, -1)
    for end in range(len(piece)):
        piece[end] = root(parent, ends_of(ends, builds[end // 2])[end % 2])
        next_end[end], first_end[piece[end]] = first_end[piece[end]], end
    for turn in range(nodes):
        end = first_end[queue[turn]] if turn < queued else -1
        while end >= 0:
            if depth[piece[end ^ 1]] == nodes:
                depth[piece[end ^ 1]] = depth[piece[end]] + 1
                queue[queued], queued = piece[end ^ 1], queued + 1
            end = next_end[end]
    closes_loop = np.empty(len(builds), np.bool_)
    for i in range(len(builds)):
        closes_loop[i] = not union(parent, piece[2 * i], piece[2 * i + 1])
    return np.minimum(depth[piece[::2]], depth[piece[1::2]]), closes_loop
