"""The one check of each site's links, whatever they were read from."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies import names
from mmup_core.anomalies.links import CodedLinks, RowsWithFiles, repeated_links
from mmup_core.anomalies.table import NO_ANOMALIES, anomaly_rows
from mmup_core.columnar.arrow import TEXT, combine_chunks, dense_ranks, floats
from mmup_core.columnar.ragged import Bools, Ints, count_within, reduce_within
from mmup_core.curves.table import NAMES, Curves
from mmup_core.problem.agent_rows import FILE, AgentRows, text_column
from mmup_core.problem.locks import DONE, LOCK
from mmup_core.problem.money import is_distorted
from mmup_core.problem.operation import SUPPLY, UNLISTED

_UNUSUAL_NAME = "unusual-site-name"
"""No anomaly yet: a site with such a name may be another site too, under another spelling."""
_FEWEST_CUT_NUMBERS = 3  # One long number in ten ends in 0 by chance.


def find_anomalies(batch: AgentRows) -> pa.Table:
    """The anomalies about a batch of agents whose rows have passed every check."""
    found = [NO_ANOMALIES]
    if len(batch.rows):
        rows = RowsWithFiles(batch)
        found += [*_site_names(rows), *upgrade_anomalies(rows), *_unlisted_states(batch)]
        if graphs := batch.by_kind().get("graphic"):
            links = CodedLinks.of(graphs)
            found += [*_node_names(links), _self_loops(links), *repeated_links(links)]
    return pa.concat_tables(found)


def find_islands(batch: AgentRows, curves: Curves) -> pa.Table:
    """The anomaly `islands`, from a batch and its curves. The piece with the sources is none."""
    components = floats(curves.components())
    agents = np.flatnonzero(components > 1)
    if SUPPLY in batch.rows.schema.names:
        components = components - (
            count_within(batch.rows[SUPPLY].to_numpy() > 0, batch.offsets) > 0
        )
    files = RowsWithFiles(batch).first_files(agents)
    return anomaly_rows(
        "islands", batch.agents.take(agents), components[agents].astype(int), file=files
    )


def with_site_spellings(anomalies: pa.Table, sites: pa.Array) -> pa.Table:
    """The anomalies about all batches, with those about sites that may be one under two names.

    Such sites may be in different batches, so `sites` has the names of all.
    """
    is_unusual = pc.equal(anomalies["kind"], _UNUSUAL_NAME)
    unusual, found = anomalies.filter(is_unusual), [anomalies.filter(pc.invert(is_unusual))]
    plain = names.plain_spellings(sites) if len(unusual) else sites
    classes, is_shared = names.spelling_classes(sites, names.folded(plain))
    pair = _neighbours(
        np.flatnonzero(is_shared),
        classes[is_shared],
        plain.filter(is_shared),
        sites.filter(is_shared),
    )
    for kind, rows in _by_likeness(plain, *pair, "respelled-sites", "alike-sites"):
        name, other_name = both = [sites.take(side[rows]) for side in pair]
        file, other_file = (
            combine_chunks(unusual["file"].take(pc.index_in(side, unusual["agent"])))
            for side in both
        )
        example = {"name": name, "other_name": other_name, "file": file, "other_file": other_file}
        found.append(anomaly_rows(kind, name, **example))
    return pa.concat_tables(found)


def _by_likeness(
    plain: pa.Array, one: Ints, other: Ints, if_respelled: str, if_alike: str
) -> list[tuple[str, Bools]]:
    """The pairs of names that have one plain spelling, and the rest, with each one's kind."""
    is_respelled = np.asarray(pc.equal(plain.take(one), plain.take(other)), np.bool_)
    return [(if_respelled, is_respelled), (if_alike, ~is_respelled)]


def _unlisted_states(batch: AgentRows) -> Iterator[pa.Table]:
    for option, column in UNLISTED.items():
        if column in batch.rows.schema.names:
            ranks, values = dense_ranks(batch.rows[column])
            counts = count_within(ranks >= 0, batch.offsets)
            sites = np.flatnonzero(counts)
            example = values.take(reduce_within(np.maximum, ranks, batch.offsets, -1)[sites])
            yield anomaly_rows(
                f"other-{option}", batch.agents.take(sites), counts[sites], name=example
            )


def _site_names(rows: RowsWithFiles) -> Iterator[pa.Table]:
    sites = rows.batch.agents
    plain = names.plain_spellings(sites)
    for kind, found in (
        ("missing-sites", names.stands_for_missing(plain)),
        ("rounded-sites", names.is_scientific(plain)),
        (_UNUSUAL_NAME, np.asarray(pc.not_equal(plain, sites))),
    ):
        agents = np.flatnonzero(found)
        yield anomaly_rows(kind, sites.take(agents), file=rows.first_files(agents))


def upgrade_anomalies(links: RowsWithFiles) -> Iterator[pa.Table]:
    """Prices that rounding distorts, zeros that may be empty cells, and what is done already."""
    table = links.batch.rows
    upgraded = floats(table["upgraded_cost"])

    def anomalies(kind: str, found: Bools, column: str | None = None) -> pa.Table:
        if not len(rows := np.flatnonzero(found)):
            return NO_ANOMALIES
        edge_id, *ends = (text_column(table, name).take(rows).cast(TEXT) for name in NAMES)
        link = pc.coalesce(edge_id, pc.binary_join_element_wise(*ends, pa.scalar(" - ", TEXT)))
        name = table[column].take(rows) if column else link
        sites = links.batch.agents.take(links.agent[rows])
        return anomaly_rows(kind, sites, name=name, file=links.paths.take(links.file[rows]))

    if "price" in table.schema.names:
        is_rounded = is_distorted(floats(table["price"])) & ~np.isnan(upgraded)
        yield anomalies("rounded-prices", is_rounded, "price")
    if FILE in table.schema.names and (is_zero := upgraded == 0).any():
        has_no_empty = count_within(np.isnan(upgraded), links.batch.offsets) == 0
        is_zero &= has_no_empty[links.agent] & (floats(table["default_cost"]) > 0)
        yield anomalies("zero-costs", is_zero)
    if LOCK in table.schema.names:
        yield anomalies("recorded-as-done", (table[LOCK].to_numpy() == DONE) & np.isnan(upgraded))


def _node_names(links: CodedLinks) -> Iterator[pa.Table]:
    plain = names.plain_spellings(links.nodes)
    is_missing, is_scientific = names.stands_for_missing(plain), names.is_scientific(plain)
    is_long, is_cut = names.long_numbers(plain)
    classes, is_shared = names.spelling_classes(links.nodes, names.folded(plain))
    is_minus_one, is_negative = names.negative_numbers(plain)
    if not (is_minus_one | is_missing | is_scientific | is_cut | is_shared).any():
        return
    agent, node, file = _occurrences(
        links, is_negative | is_missing | is_scientific | is_long | is_shared
    )

    def per_site(nodes: Bools) -> Ints:
        return np.bincount(agent[nodes[node]], minlength=len(links.sizes))[agent]

    def anomalies(kind: str, found: Ints | Bools, **more: pa.Array) -> pa.Table:
        example = {"name": links.nodes.take(node[found]), "file": links.paths.take(file[found])}
        return anomaly_rows(kind, links.batch.agents.take(agent[found]), **example, **more)

    is_lone_minus_one = is_minus_one[node] & (per_site(is_negative) == 1)
    yield anomalies("missing-names", is_missing[node] | is_lone_minus_one)
    all_are_cut = per_site(is_cut) >= np.maximum(per_site(is_long), _FEWEST_CUT_NUMBERS)
    yield anomalies("rounded-ids", is_scientific[node] | (is_cut[node] & all_are_cut))
    shared = np.flatnonzero(is_shared[node])
    groups = agent[shared] * len(classes) + classes[node[shared]]
    one, other = _neighbours(
        shared, groups, *(texts.take(node[shared]) for texts in (plain, links.nodes))
    )
    for kind, rows in _by_likeness(plain, node[one], node[other], "spellings", "alike-nodes"):
        name, other_file = links.nodes.take(node[other[rows]]), links.paths.take(file[other[rows]])
        yield anomalies(kind, one[rows], other_name=name, other_file=other_file)


def _occurrences(links: CodedLinks, nodes: Bools) -> tuple[Ints, Ints, Ints]:
    """Each agent's use of each of some nodes, once: the agent, the node and its first file."""
    rows = [np.flatnonzero(nodes[end]) for end in (links.source, links.target)]
    node = np.concatenate([links.source[rows[0]], links.target[rows[1]]])
    agent, file = links.agent[np.concatenate(rows)], links.file[np.concatenate(rows)]
    uses, use = np.unique(agent * len(nodes) + node, return_inverse=True)
    first_file = np.full(len(uses), len(links.paths), file.dtype)
    np.minimum.at(first_file, use, file)
    return uses // len(nodes), uses % len(nodes), first_file


def _neighbours(items: Ints, groups: Ints, *texts: pa.Array) -> tuple[Ints, Ints]:
    """The pairs of items that are of one group, and next to each other in the order of `texts`."""
    order = np.lexsort((*(dense_ranks(column)[0] for column in texts[::-1]), groups))
    is_pair = groups[order[:-1]] == groups[order[1:]]
    return items[order[:-1][is_pair]], items[order[1:][is_pair]]


def _self_loops(links: CodedLinks) -> pa.Table:
    is_loop = links.source == links.target
    loops = count_within(is_loop, links.batch.offsets)
    is_mostly_loops = (2 * loops > links.sizes) | ((2 * loops == links.sizes) & (loops > 1))
    if not is_mostly_loops.any():
        return NO_ANOMALIES
    rows = np.flatnonzero(is_loop & is_mostly_loops[links.agent])
    sites = links.batch.agents.take(links.agent[rows])
    return anomaly_rows("self-loops", sites, **links.examples(rows))
