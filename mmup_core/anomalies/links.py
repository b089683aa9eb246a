"""Telling links that were given twice from honest parallel links.

One pair of parallel links says nothing. The sign of a bad export is that most of a site repeats in
one way: in another file, in the other direction, or row for row. The first two classes here hold a
batch's rows as integer codes, which the checks of names use too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.anomalies.table import anomaly_rows
from mmup_core.columnar.arrow import dense_ranks, floats
from mmup_core.columnar.ragged import Bools, Ints, count_within, owners
from mmup_core.columnar.sorting import repeated_within
from mmup_core.problem.agent_rows import FILE, AgentRows, text_column
from mmup_core.problem.operation import ASSET, IN_SERVICE, STATE, first_of_assets


@dataclass(frozen=True)
class RowsWithFiles:
    """Any agents' rows, with the file that each came from, if that is known."""

    batch: AgentRows

    @cached_property
    def sizes(self) -> Ints:
        """How many rows each agent has."""
        return np.diff(self.batch.offsets)

    @cached_property
    def agent(self) -> Ints:
        """Each row's agent."""
        return owners(self.sizes)

    @cached_property
    def _files(self) -> tuple[Ints, pa.Array]:
        ranks, paths = dense_ranks(text_column(self.batch.rows, FILE))
        return ranks + 1, pa.concat_arrays([pa.nulls(1, paths.type), paths])

    @property
    def file(self) -> Ints:
        """Each row's place in `paths`."""
        return self._files[0]

    @property
    def paths(self) -> pa.Array:
        """A null, for rows from no file, and then the files in order."""
        return self._files[1]

    def first_files(self, agents: Ints) -> pa.Array:
        """The first by name of each of these agents' files."""
        if not len(agents):
            return pa.nulls(0)
        starts = np.minimum(self.batch.offsets[:-1], len(self.file) - 1)
        return self.paths.take(np.minimum.reduceat(self.file, starts)[agents])


@dataclass(frozen=True)
class CodedLinks(RowsWithFiles):
    """Graphs' rows, whose two ends are places in one array of distinct `nodes`."""

    source: Ints
    target: Ints
    nodes: pa.Array

    @classmethod
    def of(cls, batch: AgentRows) -> "CodedLinks":
        """The links of some graphs."""
        return cls(batch, *batch.coded_ends())

    def examples(self, rows: Ints) -> dict[str, pa.Array]:
        """The ends and the file of some links, as the example of an anomaly."""
        return {
            "name": self.nodes.take(self.source[rows]),
            "other_name": self.nodes.take(self.target[rows]),
            "file": self.paths.take(self.file[rows]),
        }


# Shares of a site's linked pairs of nodes.
_TWO_WAY_SHARE = 1 / 3  # In a city centre, most streets may be one-way.
_NEARLY_ALL = 0.8  # Two snapshots of a site differ by some links.
_FEW = 3  # Fewer repeats than this may be chance.
_SAME_COST = 1e-6  # A length that is measured from either end may differ by this share.


def repeated_links(links: CodedLinks) -> Iterator[pa.Table]:
    """The anomalies `duplicates`, `both-directions` and `alternatives`."""
    target, columns = links.target, links.batch.rows.schema.names
    if ASSET in columns:  # An asset's later rows are passed over, as loops are.
        is_first = first_of_assets(links.batch) == np.arange(len(target))
        target = np.where(is_first, target, links.source)
    parallel = np.flatnonzero(has_parallel(links.source, target, links.batch.offsets))
    if not len(parallel):
        return
    repeats = _Repeats(links, parallel)
    two_way = _in_both_directions(repeats)
    twice = _from_another_file(repeats) | _identical(repeats)
    twice |= _of_two_dates(repeats) & (repeats.per_site(two_way) == 0)
    kinds = {"duplicates": twice, "both-directions": two_way}
    if STATE in columns and ASSET not in columns:
        is_on = links.batch.rows[STATE].to_numpy() & IN_SERVICE > 0
        are_choices = repeats.same_default & ~repeats.same_costs
        kinds["alternatives"] = are_choices & is_on[repeats.earlier] & is_on[repeats.later]
    for kind, found in kinds.items():
        other_file = links.paths.take(links.file[repeats.later[found]])
        example = links.examples(repeats.earlier[found]) | {"other_file": other_file}
        yield anomaly_rows(kind, links.batch.agents.take(repeats.site[found]), **example)


class _Repeats:
    """Each link whose nodes an earlier link joins too, compared with that one.

    "Earlier" is in an order that the links' own values decide, and not their place in the input.
    """

    def __init__(self, links: CodedLinks, parallel: Ints) -> None:
        rows = links.batch.rows.take(parallel)
        default = floats(rows["default_cost"])
        upgraded = np.nan_to_num(floats(rows["upgraded_cost"]), nan=-1)
        has_id = np.asarray(pc.or_(*(text_column(rows, n).is_valid() for n in ("edge_id", ASSET))))
        agent, file = links.agent[parallel], links.file[parallel]
        source, target = links.source[parallel], links.target[parallel]
        low, high = np.minimum(source, target), np.maximum(source, target)
        is_backwards = np.asarray(pc.greater(links.nodes.take(source), links.nodes.take(target)))
        order = np.lexsort((has_id, is_backwards, file, upgraded, default, high, low, agent))
        is_pair = np.all([np.diff(column[order]) == 0 for column in (agent, low, high)], axis=0)
        a, b = order[:-1][is_pair], order[1:][is_pair]

        self.links, self.earlier, self.later, self.site = links, parallel[a], parallel[b], agent[b]
        self.same_default: Bools = np.isclose(default[a], default[b], _SAME_COST, 0)
        same_upgraded = np.isclose(upgraded[a], upgraded[b], _SAME_COST, 0)
        self.same_costs: Bools = self.same_default & same_upgraded
        self.lacks_ids: Bools = ~(has_id[a] & has_id[b])  # Two ids say that there are two links.
        self.in_two_files: Bools = file[a] != file[b]
        self.is_mirrored: Bools = (source[a] != source[b]) & ~self.in_two_files
        # The second link between two nodes, and not a third or a fourth.
        self.is_second: Bools = ~np.append(False, is_pair[:-1])[is_pair]
        loops = count_within(links.source == links.target, links.batch.offsets)
        repeats = self.per_site(np.ones(len(a), np.bool_))
        # For each repeat, how many pairs of nodes its site links.
        self.pairs: Ints = (links.sizes - loops)[self.site] - repeats

    def per_site(self, chosen: Bools) -> Ints:
        """For each repeat, how many of its site's are chosen."""
        return np.bincount(self.site[chosen], minlength=len(self.links.sizes))[self.site]

    def are_nearly_all(self, chosen: Bools) -> Bools:
        """The chosen repeats, in those sites where nearly every pair of nodes has one."""
        count = self.per_site(chosen & self.is_second)
        is_enough: Bools = count >= np.maximum(_NEARLY_ALL * self.pairs, _FEW)
        return chosen & is_enough


def _in_both_directions(repeats: _Repeats) -> Bools:
    at_one_cost: Bools = repeats.is_mirrored & repeats.same_default
    at_one_cost &= repeats.per_site(at_one_cost) >= np.maximum(repeats.pairs * _TWO_WAY_SHARE, 2)
    at_any_cost = repeats.are_nearly_all(repeats.is_mirrored & repeats.lacks_ids)
    return at_one_cost | at_any_cost


def _from_another_file(repeats: _Repeats) -> Bools:
    copied = repeats.in_two_files & (repeats.lacks_ids | repeats.same_costs)
    count = repeats.per_site(copied)
    is_most = (2 * count > repeats.pairs) & ((count > 1) | repeats.same_costs)
    return copied & (is_most | _is_in_a_file_of_copies(repeats, copied & repeats.same_costs))


def _identical(repeats: _Repeats) -> Bools:
    same = repeats.same_costs & repeats.lacks_ids & ~repeats.in_two_files & ~repeats.is_mirrored
    return same & (repeats.per_site(same) > np.maximum(repeats.pairs / 2, 1))


def _of_two_dates(repeats: _Repeats) -> Bools:
    """If no default cost differs, the rows are rather a choice of upgrades for each link."""
    return repeats.are_nearly_all(repeats.lacks_ids) & (repeats.per_site(~repeats.same_default) > 0)


def _is_in_a_file_of_copies(repeats: _Repeats, is_copy: Bools) -> Bools:
    """Whether a repeat's file has several links of that site, and every one is a copy."""
    links = repeats.links
    if is_copy.sum() < _FEW:
        return np.zeros(len(is_copy), np.bool_)
    groups = links.agent * len(links.paths) + links.file
    _, group, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    copies = np.bincount(group[repeats.later[is_copy]], minlength=len(sizes))
    loops = np.bincount(group[links.source == links.target], minlength=len(sizes))
    is_all_copies: Bools = ((copies + loops == sizes) & (copies >= _FEW))[group[repeats.later]]
    return is_all_copies


def has_parallel(source: Ints, target: Ints, offsets: Ints) -> Bools:
    """Which links share their two ends with another of their agent. Loops do not count."""
    high = np.maximum(source, target)
    pairs = np.minimum(source, target) * (np.int64(high.max(initial=0)) + 1)
    pairs += high
    is_parallel: Bools = repeated_within(offsets, pairs) & (source != target)
    return is_parallel
