"""The sites that a page lists, what it says of them all, and the curves and trees that it draws."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import finite, floats
from mmup_core.columnar.ragged import Floats, Ints
from mmup_pipeline.runs.reader import PublishedRun

MOST_SITES = 20_000
LARGEST_TREE = 3_000
_MOST_LINKS = 150_000
_PROFILE_POINTS = 1_000
_CURVE_BITS = 8


@dataclass(frozen=True)
class ListedSites:
    """The sites of most interest, in that order, and figures over every site."""

    rows: pa.Table
    profile: pa.Table
    """The costs `before` and `after`, each in falling order, at evenly spaced places."""
    counts: Counter[str]
    """How many sites are `at_minimum`, `at_maximum`, `weighted`, `penalised`, `large`,
    `not_network`, and `limited` in their spend."""

    @classmethod
    def read(cls, run: PublishedRun, upgrades: pa.Table) -> "ListedSites":
        """Read `agents`, keeping two numbers of each, and the rows that a page can hold."""
        kept, counts = run.schemas["agents"].empty_table(), Counter[str]()
        before, after = [np.empty(0)], [np.empty(0)]
        upgraded = pc.unique(upgrades["agent"])
        for rows in run.batches("agents", kept.schema.names):
            before.append(_costs(rows, "cost_before"))
            after.append(_costs(rows, "cost_after"))
            counts.update({name: int(has.sum()) for name, has in _traits(rows).items()})
            kept = pa.concat_tables([kept, rows])
            if len(kept) > 4 * MOST_SITES:
                kept = _by_interest(kept, upgraded)
        return cls(_by_interest(kept, upgraded), _profile(before, after), counts)

    def tables(self, listed: int) -> dict[str, pa.Table]:
        """What a page needs that lists so many sites."""
        return {"sites": self.rows[:listed], "profile": self.profile}


def _costs(rows: pa.Table, column: str) -> Floats:
    return floats(rows[column].fill_null(np.inf))


def _tree_size(rows: pa.Table) -> Ints:
    """The links of each site's tree. A basis of another kind has at most the site's elements."""
    return np.asarray(pc.subtract(rows["nodes"], rows["components"]).fill_null(rows["edges"]))


def _traits(rows: pa.Table) -> dict[str, np.ndarray]:
    upgrades = rows["upgrades"].to_numpy()
    traits = {
        "at_minimum": (upgrades > 0) & (upgrades == rows["min_upgrades"].to_numpy()),
        "at_maximum": upgrades == rows["max_upgrades"].fill_null(-1).to_numpy(),
        "weighted": floats(rows["weight"]) != 1,
        "penalised": pc.not_equal(rows["penalty"], "linear").to_numpy(),
        "not_network": np.asarray(rows["nodes"].is_null()),
        "large": _tree_size(rows) > LARGEST_TREE,
    }
    if "max_spend" in rows.schema.names:
        traits["limited"] = np.isfinite(floats(rows["max_spend"]))
    return traits


def _by_interest(rows: pa.Table, upgraded: pa.Array) -> pa.Table:
    """In turn: the costliest after, and before, the first upgraded, and those at a bound."""

    def places(values: Floats) -> Ints:
        return np.argsort(np.argsort(-values, kind="stable"))

    traits = _traits(rows)
    bound = traits["at_minimum"] | traits["at_maximum"]
    orders = [
        places(_costs(rows, "cost_after")),
        places(_costs(rows, "cost_before")),
        floats(pc.index_in(rows["agent"], value_set=upgraded)),
        np.where(bound, places(np.where(bound, _costs(rows, "next_saving"), -1)), np.nan),
    ]
    return rows.take(np.argsort(np.fmin.reduce(orders), kind="stable")[:MOST_SITES])


def _profile(before: list[Floats], after: list[Floats]) -> pa.Table:
    count = sum(map(len, after))
    points = np.arange(_PROFILE_POINTS + 1 if count else 0)
    place = np.unique(points * (count - 1) // _PROFILE_POINTS)
    costs = [finite(np.sort(np.concatenate(parts))[::-1][place]) for parts in (before, after)]
    return pa.table([place, *costs], ["place", "before", "after"])


@dataclass(frozen=True)
class Drawings:
    """The curves and the final trees of the first few listed sites."""

    agents: pa.Array
    curves: pa.Table
    links: pa.Table

    @classmethod
    def read(cls, run: PublishedRun, sites: pa.Table) -> "Drawings":
        """Read as much of `curves` and `basis` as a page could hold."""
        size = _tree_size(sites)
        count = int(np.count_nonzero(np.cumsum(np.minimum(size, LARGEST_TREE)) <= _MOST_LINKS))
        sites = sites[:count].combine_chunks()
        small = sites["agent"].filter(size[:count] <= LARGEST_TREE)
        links = run.read(
            "basis", ["agent", "edge_id", "source", "target", "upgraded"], small.to_pylist()
        )
        return cls(sites["agent"], _curves(run, sites), links)

    def tables(self, drawn: int) -> dict[str, pa.Table]:
        """What a page needs that draws so many sites."""
        tables = {"curves": self.curves, "links": self.links}
        return {
            name: rows.filter(pc.is_in(rows["agent"], value_set=self.agents[:drawn]))
            for name, rows in tables.items()
        }


def _curves(run: PublishedRun, sites: pa.Table) -> pa.Table:
    """The sites' curves, which thin out as they flatten: a row's place keeps its leading bits only.

    The last row of each is always kept.
    """
    columns = ["agent", "spend" if run.is_priced else "upgrades", "cost"]
    parts = [run.schemas["curves"].empty_table().select(columns)]
    for rows in run.batches("curves", columns):
        rows = rows.filter(pc.is_in(rows["agent"], value_set=sites["agent"]))
        site = np.asarray(pc.index_in(rows["agent"], value_set=sites["agent"]), np.int64)
        if run.is_priced:
            place, is_last = _places_in_site(site), np.diff(site, append=-1) != 0
        else:
            place = rows["upgrades"].to_numpy()
            is_last = floats(rows["cost"]) == floats(sites["cost_floor"])[site]
        leading = np.frexp(place)[0] * 2**_CURVE_BITS
        parts.append(rows.filter((leading % 1 == 0) | is_last))
    return pa.concat_tables(parts)


def _places_in_site(site: Ints) -> Ints:
    """For each row of a batch, how many rows of the same site come just before it."""
    row = np.arange(len(site))
    return row - np.maximum.accumulate(np.where(np.diff(site, prepend=-1) != 0, row, 0))
