"""Telling links that were given twice from honest parallel links.

One pair of parallel links says nothing. What betrays an export is that most of a site repeats in
one way: in another file, in the other direction, or row for row.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.jit import kernel
from mmup_core.columnar.ragged import Bools, Ints, count_within
from mmup_core.doubts.links import CodedLinks
from mmup_core.doubts.table import doubt_rows
from mmup_core.problem.agent_rows import text_column

_TWO_WAY_SHARE = 1 / 3  # Of a site's pairs of nodes. In a city centre, most streets may be one-way.
_FEW = 3  # Fewer repeats than this may be chance, unless they are most of the site.
_FIBONACCI = np.uint64(0x9E3779B97F4A7C15)  # Multiplying by it spreads a key over its high bits.


def repeated_links(links: CodedLinks) -> Iterator[pa.Table]:
    """The doubts `duplicates` and `both-directions`."""
    rows = np.flatnonzero(_has_parallel(links.source, links.target, links.batch.offsets))
    if not len(rows):
        return
    columns = links.batch.rows
    default = floats(columns["default_cost"])[rows]
    upgraded = np.nan_to_num(floats(columns["upgraded_cost"])[rows], nan=-1)
    has_id = np.asarray(text_column(columns, "edge_id").take(rows).is_valid())
    agent, source, target, file = (
        own[rows] for own in (links.agent, links.source, links.target, links.file)
    )
    # Each link is compared with the one before it, in an order that its own values decide.
    low, high = np.minimum(source, target), np.maximum(source, target)
    is_backwards = np.asarray(pc.greater(links.nodes.take(source), links.nodes.take(target)))
    order = np.lexsort((has_id, is_backwards, file, upgraded, default, high, low, agent))
    earlier, later = order[:-1], order[1:]
    is_repeat = np.all([own[earlier] == own[later] for own in (agent, low, high)], axis=0)
    earlier, later = earlier[is_repeat], later[is_repeat]
    site, site_count = agent[later], len(links.sizes)

    def per_site(repeats: Bools) -> Ints:
        return np.bincount(site[repeats], minlength=site_count)[site]

    loops = count_within(links.source == links.target, links.batch.offsets)
    repeats = per_site(np.ones(len(site), np.bool_))
    pairs = (links.sizes - loops)[site] - repeats
    same_default = default[earlier] == default[later]
    same_costs = same_default & (upgraded[earlier] == upgraded[later])
    is_anonymous = ~(has_id[earlier] & has_id[later])  # Two ids say that there are two links.
    in_two_files = file[earlier] != file[later]

    copied = in_two_files & (is_anonymous | same_costs)
    is_whole_file = _fill_their_file(links, rows[later], copied & same_costs)
    copied &= (2 * per_site(copied) > pairs) | is_whole_file
    mirrored = (source[earlier] != source[later]) & ~in_two_files
    identical = same_costs & is_anonymous & ~in_two_files & ~mirrored
    identical &= per_site(identical) > np.maximum(pairs / 2, 1)
    # Where every link is there twice, the costs may differ: they are of two dates or directions.
    is_single = np.bincount(agent, minlength=site_count)[site] < (links.sizes - loops)[site]
    doubled = ~is_single & (pairs >= _FEW) & is_anonymous & (per_site(~same_default) > 0)
    two_way = mirrored & same_default
    two_way &= per_site(two_way) >= np.maximum(pairs * _TWO_WAY_SHARE, 2)
    two_way |= ~is_single & (pairs >= _FEW) & (per_site(mirrored) == repeats)

    duplicated = copied | identical | (doubled & (per_site(two_way) == 0))
    for kind, found in ("duplicates", duplicated), ("both-directions", two_way):
        first, second = rows[earlier[found]], rows[later[found]]
        example = links.examples(first) | {"other_file": links.paths.take(links.file[second])}
        yield doubt_rows(kind, links.batch.agents.take(site[found]), **example)


def _fill_their_file(links: CodedLinks, rows: Ints, is_copy: Bools) -> Bools:
    """For some rows: whether all that their file has of their site are copies, and not a few."""
    if is_copy.sum() < _FEW:
        return np.zeros(len(rows), np.bool_)
    groups = links.agent * len(links.paths) + links.file
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    copies = np.bincount(group[rows[is_copy]], minlength=len(sizes))
    loops = np.bincount(group[links.source == links.target], minlength=len(sizes))
    is_filled: Bools = ((copies + loops == sizes) & (copies >= _FEW))[group[rows]]
    return is_filled


@kernel
def _has_parallel(source: Ints, target: Ints, offsets: Ints) -> Bools:
    """Which links share their two ends with another of their agent, by a hash table of rows."""
    largest = 1
    for agent in range(len(offsets) - 1):
        largest = max(largest, offsets[agent + 1] - offsets[agent])
    table = np.empty(8 * largest, np.int32)
    found = np.empty(len(source), np.bool_)
    for agent in range(len(offsets) - 1):
        start, end = offsets[agent], offsets[agent + 1]
        bits = 2
        while 1 << bits < 4 * (end - start):  # At most a quarter full, so that probes are short.
            bits += 1
        for slot in range(1 << bits):
            table[slot] = -1
        for row in range(start, end):
            found[row] = False
            low, high = min(source[row], target[row]), max(source[row], target[row])
            if low == high:
                continue
            key = np.uint64(low) << np.uint64(32) | np.uint64(high)
            place = np.int64(key * _FIBONACCI >> np.uint64(64 - bits))
            while table[place] >= 0:
                other = start + table[place]
                a, b = source[other], target[other]
                if min(a, b) == low and max(a, b) == high:
                    found[row] = found[other] = True
                    break
                place = (place + 1) & ((1 << bits) - 1)
            table[place] = row - start
    return found
