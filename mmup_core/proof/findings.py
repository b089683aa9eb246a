"""What a run says it solved, and what is kept of its sites for the proof of the whole plan."""

import io
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.proof.arrays import ABSENT, NO_BOUND, Floats, Ints, Records, total
from mmup_core.proof.penalties import Penalties
from mmup_core.proof.sites import Rows
from mmup_core.proof.tolerances import TARGET_MARGIN, UNITS, whole_units

SITE = np.dtype(
    [(name, "i8") for name in ("penalty", "links", "region", "region_name")]
    + [("weight", "f8"), ("is_disconnected", "?")]
    + [(f"cost_{when}", "f8") for when in ("today", "before", "after")]
    + [(f"value_{when}", "f8", 2) for when in ("today", "before", "after")]
    + [("unused_links", "f8", 2), ("unused_cost", "f8", 2)]
    + [(f"is_named_{when}", "?") for when in ("before", "after")]
)
"""A site's cost and the bounds of its `F`, and whether the summary names it as the worst.

`region` is its place in the statement's `Regions`, or `ABSENT` if it is in none of those. The
unused links and their cost have a lower and an upper bound.
"""

STEP = np.dtype(
    [(name, "i8") for name in ("site", "step", "rank", "price")]
    + [("required", "?"), ("forced", "?"), ("objective_after", "f8"), ("spend_after", "f8")]
    + [(name, "f8", 2) for name in ("costs", "before", "after", "gain", "worth", "left")]
    + [("tie", "f8", 3)]
)
"""A row of `plan`, or with a count a step that a site could take next, whose rank is `NO_BOUND`.

It has the site's `costs` on each side, and the bounds of `F` `before` and `after` it. With a count,
steps rank by their `worth`, and those with equal keys in `tie` by what is `left` of `F`. A
required step is `forced` if only its region's minimum requires it.
"""

OPEN_TERMS = np.dtype(
    [(name, "i8") for name in ("promised", "fewest", "most", "cap", "spend", "count")]
    + [(name, "f8") for name in ("cheapest_cost", "lowest_cost", "highest_cost", "extra_saving")]
    + [("least_spend", "i8"), ("price_unit", "i8"), ("cost_unit", "f8")]
    + [("is_restricted", "?"), ("are_corners_real", "?")]
)
"""With money, a site once its promises are kept, which take `promised` of the spend.

- `fewest`, `most`, `cap`: its bounds. The cap is at most the run's whole limit.
- `spend`, `count`: its part of the run's plan. One more upgrade within the limit saves
  `extra_saving`.
- `least_spend`, `cheapest_cost`: the spend and the cost of its cheapest feasible plan.
- `lowest_cost`, `highest_cost`: no feasible plan has a cost beyond these.
- `price_unit`, `cost_unit`: every spend and cost is a multiple of these. 0 says nothing of costs.
- `is_restricted`: a corner of its hull breaks a bound on the count.
- `are_corners_real`: each row of `curves` is a corner that keeps its bounds.
"""

POINT = np.dtype([("site", "i8"), ("spend", "f8"), ("cost", "f8"), ("is_feasible", "?")])
"""A point of a *chain*: a site's convex curve of cost against spend, from the least spend."""

WHOLE_PLAN_COLUMNS = ("rank", "objective_after", "spend_after")
"""The columns of `plan` that depend on other sites, and are checked with the whole plan."""

_ARRAYS = {"sites": SITE, "steps": STEP, "terms": OPEN_TERMS, "hulls": POINT, "corners": POINT}


class Regions(NamedTuple):
    """The regions that have limits, which count all upgrades, whether locked in, required or not.

    The sites that are in none of those make up one more region, which has no limits. It is the
    last, so that `ABSENT` finds it. A run without regions has only that one.

    Attributes:
        names: Their names, but for that last one.
        fewest: Each one's `min_upgrades`, or 0.
        most: Its `max_upgrades`, or `NO_BOUND`.
        reserved: Its `reserved_spend` in units, or 0.
        cap: Its `max_spend` in units, or `NO_BOUND`.
        table: The limits as they were given, with nulls, if any were.
    """

    names: pa.Array
    fewest: Ints
    most: Ints
    reserved: Ints
    cap: Ints
    table: pa.Table | None

    @classmethod
    def of(cls, table: pa.Table | None) -> "Regions":
        """The regions in a table that has `region` and all four limits."""
        rows: list[dict[str, Any]] = [*(table.to_pylist() if table else ()), {}]
        fewest, most, reserved, cap = (
            np.array([row.get(name) for row in rows], np.float64)
            for name in ("min_upgrades", "max_upgrades", "reserved_spend", "max_spend")
        )
        names = pa.array([row["region"] for row in rows[:-1]], pa.large_string())
        counts = np.array([np.nan_to_num(fewest), np.nan_to_num(most, nan=NO_BOUND)], np.int64)
        caps = np.where(np.isnan(cap), NO_BOUND, whole_units(cap))
        return cls(names, counts[0], counts[1], whole_units(reserved), caps, table)


class Statement(NamedTuple):
    """The problem that a run states, which is taken as given, and its claims about the whole plan.

    Attributes:
        summary: The plain values of `summary.json`, with a valid budget.
        objective: `sum` or `max`.
        defaults: The terms of a site that has none of its own.
        limit: The budget in units of money, or None if it is a count. With a target, it is the
            least that the run has found. A payback with no ceiling has `NO_CEILING`.
        payback: The N of `objective + spend / N`, if that is what the plan minimises.
        target: The target as it was given, such as 120.0 or "5%", if there is one.
        regions: The limits of regions.
        has_today: Whether the input says which links are in service today.
    """

    summary: Mapping[str, Any]
    objective: str
    defaults: Mapping[str, Any]
    limit: int | None
    payback: float | None = None
    target: float | str | None = None
    regions: Regions = Regions.of(None)
    has_today: bool = False

    @property
    def interest(self) -> float:
        """What a unit of money adds to the figure that the plan minimises: 1 / N with a payback."""
        return 1 / self.payback / UNITS if self.payback else 0.0

    def objective_of(self, values: Floats) -> float:
        """The objective, given each site's `F`."""
        return total(values) if self.objective == "sum" else float(values.max(initial=-math.inf))

    @property
    def target_level(self) -> float:
        """The highest objective that reaches the target, once the summary's value is proved."""
        value = float(self.summary["target"])
        return value + abs(value) * TARGET_MARGIN


@dataclass
class Findings:
    """What checking some sites has found. If any is refuted, nothing else is kept.

    Attributes:
        refutations: What is false of the first few sites that are refuted, by name.
        counts: How many sites are `refuted`, and the summary's counts of what was left out.
        penalties: The texts that `penalty` in `sites` stands for.
        regions: Likewise for `region_name`, with None for no region.
        arrays: Records by name. `sites` and `steps` are always there. With money, so are `terms`,
            the `hulls` that no plan is below, and the `corners` of `curves` that are real plans.
    """

    refutations: dict[str, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    penalties: list[str] = field(default_factory=list)
    regions: list[str | None] = field(default_factory=list)
    arrays: dict[str, Records] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Records:
        return self.arrays.get(name, np.zeros(0, _ARRAYS[name]))

    def valuation(self) -> Penalties:
        """Each site's `F`."""
        return Penalties(self.penalties, self["sites"]["penalty"], self["sites"]["weight"].copy())

    def restate(self, names: pa.Array, plan: Rows, statement: Statement) -> None:
        """Note what a run says of these sites that depends on other sites."""
        is_taken = self["steps"]["rank"] != NO_BOUND
        ranks = plan.column("rank", pa.int64()).fill_null(0).to_numpy()
        self["steps"]["rank"][is_taken] = np.minimum(ranks, NO_BOUND - 1)
        for column in WHOLE_PLAN_COLUMNS[1:]:
            self["steps"][column][is_taken] = plan.floats(column)
        for when in "before", "after":
            name = statement.summary.get(f"worst_agent_{when}")
            text = name.encode(errors="surrogatepass") if isinstance(name, str) else None
            place = names.cast(pa.large_binary()).index(text).as_py() if text else ABSENT
            self["sites"][f"is_named_{when}"] = np.arange(len(names)) == place

    def take(self, places: Ints) -> "Findings":
        """The findings of some of the sites, in this order."""
        numbers, arrays = np.full(len(self["sites"]), ABSENT), {}
        numbers[places] = np.arange(len(places))
        for name, records in self.arrays.items():
            if "site" in records.dtype.names:
                rows = np.flatnonzero((site := numbers[records["site"]]) != ABSENT)
                arrays[name] = records[rows[np.argsort(site[rows], kind="stable")]]
                arrays[name]["site"] = np.sort(site[rows])
            elif len(records):
                arrays[name] = records[places]
        return Findings(penalties=self.penalties, regions=self.regions, arrays=arrays)

    def extend(self, others: Sequence["Findings"]) -> None:
        """Take in other sites, which are numbered on from these."""
        parts, first = {name: [self[name]] for name in _ARRAYS}, len(self["sites"])
        penalties = {text: code for code, text in enumerate(self.penalties)}
        regions = {name: code for code, name in enumerate(self.regions)}
        for other in others:
            self.refutations |= other.refutations
            self.counts += other.counts
            for name, found in parts.items():
                found.append(records := other[name].copy())
                if "site" in records.dtype.names:
                    records["site"] += first
            sites = parts["sites"][-1]
            sites["penalty"] = _recoded(other.penalties, penalties)[sites["penalty"]]
            sites["region_name"] = _recoded(other.regions, regions)[sites["region_name"]]
            first += len(other["sites"])
        self.penalties, self.regions = list(penalties), list(regions)
        self.arrays = {name: np.concatenate(found) for name, found in parts.items()}

    def to_bytes(self) -> bytes:
        """JSON and plain arrays, so that reading them back runs no code."""
        text = json.dumps([self.refutations, self.counts, self.penalties, self.regions])
        file = io.BytesIO()
        np.savez(file, text=np.frombuffer(text.encode(), np.uint8), **self.arrays)
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Findings":
        """The inverse of `to_bytes`."""
        arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
        refutations, counts, penalties, regions = json.loads(arrays.pop("text").tobytes())
        return cls(refutations, Counter(counts), penalties, regions, arrays)


def _recoded(texts: Sequence[Any], codes: dict[Any, int]) -> Ints:
    """The codes of some texts. Those that have none yet are given the next ones."""
    return np.array([codes.setdefault(text, len(codes)) for text in texts], np.int64)
