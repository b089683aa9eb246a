"""The one check of each site's links, whatever they were read from."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, dense_ranks, floats
from mmup_core.columnar.ragged import Bools, Ints, count_within
from mmup_core.curves.table import NAMES, Curves
from mmup_core.doubts import names
from mmup_core.doubts.links import CodedLinks, RowsWithFiles
from mmup_core.doubts.repeats import repeated_links
from mmup_core.doubts.table import NO_DOUBTS, doubt_rows
from mmup_core.problem.agent_rows import AgentRows, text_column
from mmup_core.problem.locks import DONE, LOCK
from mmup_core.problem.money import is_distorted

_UNUSUAL_NAME = "unusual-site-name"
"""No doubt yet: a site with such a name may be another site too, under another spelling."""
_FEWEST_CUT_NUMBERS = 3  # One long number in ten ends in 0 by chance.


def find_doubts(batch: AgentRows) -> pa.Table:
    """The doubts about a batch of agents whose rows have passed every check."""
    found = [NO_DOUBTS]
    if len(batch.rows):
        rows = RowsWithFiles(batch)
        found += [*_site_names(rows), *doubtful_upgrades(rows)]
        if graphs := batch.by_kind().get("graphic"):
            links = CodedLinks.of(graphs)
            found += [*_node_names(links), _self_loops(links), *repeated_links(links)]
    return pa.concat_tables(found)


def find_islands(batch: AgentRows, curves: Curves) -> pa.Table:
    """The doubt `islands`, from a batch and its curves."""
    components = floats(curves.components())
    agents = np.flatnonzero(components > 1)
    files = RowsWithFiles(batch).first_files(agents)
    return doubt_rows(
        "islands", batch.agents.take(agents), components[agents].astype(int), file=files
    )


def with_site_spellings(doubts: pa.Table, all_sites: Callable[[], pa.Array]) -> pa.Table:
    """The doubts about all batches, with those about sites that are one under two spellings.

    Such sites may be in different batches. Their names are asked for only if any is unusual.
    """
    is_unusual = pc.equal(doubts["kind"], _UNUSUAL_NAME)
    if not len(unusual := doubts.filter(is_unusual)):
        return doubts
    sites = all_sites()
    classes, is_shared = names.spelling_classes(sites, names.plain_spellings(sites))
    pairs = _neighbours(np.flatnonzero(is_shared), classes[is_shared], sites.filter(is_shared))
    name, other_name = (sites.take(own) for own in pairs)
    file, other_file = (
        combine_chunks(unusual["file"].take(pc.index_in(own, unusual["agent"])))
        for own in (name, other_name)
    )
    example = {"name": name, "other_name": other_name, "file": file, "other_file": other_file}
    found = doubt_rows("respelled-sites", name, **example)
    return pa.concat_tables([doubts.filter(pc.invert(is_unusual)), found])


def _site_names(rows: RowsWithFiles) -> Iterator[pa.Table]:
    sites = rows.batch.agents
    plain = names.plain_spellings(sites)
    for kind, found in (
        ("missing-sites", names.stands_for_missing(plain)),
        ("rounded-sites", names.is_scientific(plain)),
        (_UNUSUAL_NAME, np.asarray(pc.not_equal(plain, sites))),
    ):
        agents = np.flatnonzero(found)
        yield doubt_rows(kind, sites.take(agents), file=rows.first_files(agents))


def doubtful_upgrades(links: RowsWithFiles) -> Iterator[pa.Table]:
    """The prices that rounding distorts, and the links that are done and have no upgraded cost."""
    table = links.batch.rows

    def doubts(kind: str, rows: Ints, name: pa.ChunkedArray) -> pa.Table:
        sites, files = (
            links.batch.agents.take(links.agent[rows]),
            links.paths.take(links.file[rows]),
        )
        return doubt_rows(kind, sites, name=name, file=files)

    if "price" in table.schema.names:
        rows = np.flatnonzero(is_distorted(floats(table["price"])))
        if len(rows := rows[~np.isnan(floats(table["upgraded_cost"].take(rows)))]):
            yield doubts("rounded-prices", rows, table["price"].take(rows))
    if LOCK in table.schema.names:
        is_done = table[LOCK].to_numpy() == DONE
        if len(rows := np.flatnonzero(is_done & np.isnan(floats(table["upgraded_cost"])))):
            edge_id, *ends = (text_column(table, name).take(rows).cast(TEXT) for name in NAMES)
            joined = pc.binary_join_element_wise(*ends, pa.scalar(" - ", TEXT))
            yield doubts("recorded-as-done", rows, pc.coalesce(edge_id, joined))


def _node_names(links: CodedLinks) -> Iterator[pa.Table]:
    plain = names.plain_spellings(links.nodes)
    is_missing, is_scientific = names.stands_for_missing(plain), names.is_scientific(plain)
    is_long, is_cut = names.long_numbers(plain)
    classes, is_shared = names.spelling_classes(links.nodes, plain)
    is_minus_one, is_negative = names.negative_numbers(plain)
    if not (is_minus_one | is_missing | is_scientific | is_cut | is_shared).any():
        return
    agent, node, file = _occurrences(
        links, is_negative | is_missing | is_scientific | is_long | is_shared
    )

    def per_site(nodes: Bools) -> Ints:
        return np.bincount(agent[nodes[node]], minlength=len(links.sizes))[agent]

    def doubts(kind: str, found: Ints | Bools, **more: pa.Array) -> pa.Table:
        example = {"name": links.nodes.take(node[found]), "file": links.paths.take(file[found])}
        return doubt_rows(kind, links.batch.agents.take(agent[found]), **example, **more)

    is_lone_minus_one = is_minus_one[node] & (per_site(is_negative) == 1)
    yield doubts("missing-names", is_missing[node] | is_lone_minus_one)
    all_are_cut = per_site(is_cut) >= np.maximum(per_site(is_long), _FEWEST_CUT_NUMBERS)
    yield doubts("rounded-ids", is_scientific[node] | (is_cut[node] & all_are_cut))
    shared = np.flatnonzero(is_shared[node])
    groups = agent[shared] * len(classes) + classes[node[shared]]
    one, other = _neighbours(shared, groups, links.nodes.take(node[shared]))
    other_name, other_file = links.nodes.take(node[other]), links.paths.take(file[other])
    yield doubts("spellings", one, other_name=other_name, other_file=other_file)


def _occurrences(links: CodedLinks, nodes: Bools) -> tuple[Ints, Ints, Ints]:
    """Each agent's use of each of some nodes, once: the agent, the node and its first file."""
    rows = [np.flatnonzero(nodes[end]) for end in (links.source, links.target)]
    node = np.concatenate([links.source[rows[0]], links.target[rows[1]]])
    agent, file = links.agent[np.concatenate(rows)], links.file[np.concatenate(rows)]
    uses, use = np.unique(agent * len(nodes) + node, return_inverse=True)
    first_file = np.full(len(uses), len(links.paths), file.dtype)
    np.minimum.at(first_file, use, file)
    return uses // len(nodes), uses % len(nodes), first_file


def _neighbours(items: Ints, groups: Ints, texts: pa.Array) -> tuple[Ints, Ints]:
    """The pairs of items that are of one group, and next to each other in the order of `texts`."""
    order = np.lexsort((dense_ranks(texts)[0], groups))
    is_pair = groups[order[:-1]] == groups[order[1:]]
    return items[order[:-1][is_pair]], items[order[1:][is_pair]]


def _self_loops(links: CodedLinks) -> pa.Table:
    is_loop = links.source == links.target
    loops = count_within(is_loop, links.batch.offsets)
    is_mostly_loops = (2 * loops > links.sizes) | ((2 * loops == links.sizes) & (loops > 1))
    if not is_mostly_loops.any():
        return NO_DOUBTS
    rows = np.flatnonzero(is_loop & is_mostly_loops[links.agent])
    sites = links.batch.agents.take(links.agent[rows])
    return doubt_rows("self-loops", sites, **links.examples(rows))
