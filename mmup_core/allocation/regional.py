"""The limits of regions on a count, as tighter bounds for their sites.

Merge a region's steps alone. In any optimal plan the region takes a prefix of them, which is no
shorter than its minimum and no longer than its maximum. So each site's share of the first of those
prefixes is a new minimum for it, and its share of the second a new maximum. With those bounds the
plan is an ordinary one, and so is each of its prefixes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.allocation.candidates import ORDER, Candidates, RegionalBounds, Steps, step_table
from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Bools, Ints, offsets_of, owners, ranges
from mmup_core.curves.table import Curves
from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.problem.settings import COUNT
from mmup_core.problem.statement import Problem
from mmup_core.wording import counted, quoted


@dataclass(frozen=True)
class RegionSteps:
    """The best steps of each region, among some sites.

    Attributes:
        steps: The columns of `ORDER`, and the `region`, for as many steps as its limits look at.
        required: For each region, how many upgrades its sites get in any case.
        possible: How many they can get at most.
    """

    steps: pa.Table
    required: Ints
    possible: Ints


class RegionLimits:
    """The stages of the round that concludes with `RegionalBounds`."""

    def __init__(self, problem: Problem, regions: pa.Table) -> None:
        self._problem, self._names = problem, regions["region"]
        self._fewest = regions["min_upgrades"].fill_null(0).to_numpy()
        self._most = regions["max_upgrades"].fill_null(COUNT.most).to_numpy()
        self._is_capped = self._most < problem.limit
        self._kept = np.where(self._is_capped, self._most, np.minimum(self._fewest, problem.limit))

    def offer(self, _: object, curves: Curves) -> RegionSteps:
        """One batch's steps. Those that do not help count too where a minimum may need them."""
        candidates = Candidates(curves, self._problem)
        region, required = candidates.agent_terms.region, candidates.required
        steps = candidates.steps(np.append(self._kept, 0)[region])
        helpful = np.bincount(steps.agent, minlength=len(region))
        possible = np.maximum(np.minimum(candidates.most, curves.count("upgradable")), required)
        short = np.maximum(np.minimum(self._fewest, self._kept) - self._totals(region, helpful), 0)
        counts = np.minimum(possible - required - helpful, np.append(short, 0)[region])
        agent, step = owners(counts), ranges(required + helpful + 1, counts)
        fillers = Steps(np.full(len(step), np.inf), -curves.saving(agent, step), agent, step)
        steps = Steps._make(map(np.append, steps, fillers))
        near = self._may_be_first(region[steps.agent], steps.key, self._kept)
        table = step_table(steps, near, curves.names).append_column(
            "region", [region[steps.agent[near]]]
        )
        promised = curves.promises.counts
        return RegionSteps(
            table, *(self._totals(region, n + promised) for n in (required, possible))
        )

    def merge(self, offers: Sequence[RegionSteps]) -> RegionSteps:
        """The best steps of each region, among the sites of some offers."""
        return RegionSteps(
            self._first(pa.concat_tables(offer.steps for offer in offers), self._kept),
            np.sum([offer.required for offer in offers], axis=0),
            np.sum([offer.possible for offer in offers], axis=0),
        )

    def accumulate(self, offers: list[RegionSteps], offer: RegionSteps) -> list[RegionSteps]:
        """Merge when the later offers outgrow the first, so that no step is merged often."""
        offers.append(offer)
        is_full = sum(len(part.steps) + 1 for part in offers[1:]) > len(offers[0].steps)
        return [self.merge(offers)] if is_full else offers

    def bounds(self, offer: RegionSteps) -> RegionalBounds:
        """The sites' shares, from the merged steps of all of them.

        Raises:
            InputError: A region's limits cannot hold, whatever the budget.
        """
        lines = [
            f"region {quoted(self._names[i].as_py())}: max_upgrades is {self._most[i]}, but its "
            f"sites' locks, new builds and min_upgrades need {offer.required[i]}"
            for i in np.flatnonzero(offer.required > self._most)
        ] + [
            f"region {quoted(self._names[i].as_py())}: min_upgrades is {self._fewest[i]}, but its "
            f"sites can take at most {counted(offer.possible[i], 'upgrade')}"
            for i in np.flatnonzero(offer.possible < self._fewest)
        ]
        if lines:
            raise InputError(itemize(lines[:SHOWN], len(lines)))
        lacking = np.maximum(self._fewest - offer.required, 0)
        allowed = self._first(
            offer.steps, np.where(self._is_capped, self._most - offer.required, lacking)
        )
        is_forced = (
            _places_in_runs(allowed["region"].to_numpy()) < lacking[allowed["region"].to_numpy()]
        )
        shares = pa.table({"agent": allowed["agent"], "fewest": is_forced.astype(np.int64)})
        shares = shares.group_by("agent").aggregate([("fewest", "sum"), ([], "count_all")])
        shares = shares.rename_columns({"fewest_sum": "fewest", "count_all": "most"})
        return RegionalBounds(shares.sort_by("agent"), self._is_capped, int(lacking.sum()))

    def _totals(self, region: Ints, counts: Ints) -> Ints:
        """The sum of the sites' counts in each region."""
        return np.bincount(region + 1, counts, len(self._names) + 1)[1:].astype(np.int64)

    def _may_be_first(self, region: Ints, key: np.ndarray, counts: Ints) -> Bools:
        """Which steps may be among the first so many of their region, going by `key` alone."""
        sizes = np.bincount(region, minlength=len(counts))
        starts, cuts = offsets_of(sizes), np.where(counts > 0, np.inf, np.nan)
        by_region = key[np.argsort(region.astype(np.min_scalar_type(len(counts))), kind="stable")]
        for i in np.flatnonzero((counts > 0) & (counts < sizes)).tolist():
            keys = by_region[starts[i] : starts[i + 1]]
            cuts[i] = np.partition(keys, counts[i] - 1)[counts[i] - 1]
        return np.asarray(key <= cuts[region])

    def _first(self, steps: pa.Table, counts: Ints) -> pa.Table:
        """The first so many steps of each region, region after region and in order."""
        steps = steps.filter(
            self._may_be_first(steps["region"].to_numpy(), floats(steps["key"]), counts)
        )
        steps = steps.take(pc.sort_indices(steps, [(n, "ascending") for n in ("region", *ORDER)]))
        region = steps["region"].to_numpy()
        return steps.filter(_places_in_runs(region) < counts[region])


def _places_in_runs(values: Ints) -> Ints:
    """For sorted values, how many equal ones come before each."""
    return np.arange(len(values)) - np.searchsorted(values, values)
