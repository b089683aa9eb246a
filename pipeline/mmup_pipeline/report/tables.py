"""The tables of a run, cut down to what a page can hold: upgrades, locks, sites and trees.

Each class reads a table in batches. Its `tables` gives what a page needs for so many of its items.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import encode_text, finite, floats
from mmup_core.columnar.ragged import Floats, Ints
from mmup_core.errors import InputError
from mmup_core.output.totals import WorstSite
from mmup_core.penalties.kinds import parse_penalties
from mmup_core.penalties.weighted import WeightedPenalties
from mmup_core.problem.locks import CODES
from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.side_rows import LOCK_ROW, NAMES, load_locks
from mmup_pipeline.runs.reader import PublishedRun, has_intact_copy
from mmup_pipeline.runs.recorded import RecordedInput

MOST_UPGRADES = 100_000
COARSE_STOPS = 1_000
_UNLISTED = ("rank", "objective_after", "spend_after")


def first_rows(run: PublishedRun, table: str, count: int, columns: list[str]) -> pa.Table:
    """The top of a table, read without the rest of it."""
    top = run.schemas[table].empty_table().select(columns)
    for rows in run.batches(table, columns):
        if len(top := pa.concat_tables([top, rows[: count - len(top)]])) == count:
            break
    return top


@dataclass(frozen=True)
class Budgets:
    """The top of a plan, and the slider's stops: one at each upgrade, and a few beyond.

    A stop has the figures of the plan as far as that upgrade. With a count, those are the figures
    of the best plan for that smaller budget. With money they are only those of building in order.

    Attributes:
        upgrades: The first rows of `plan`.
        stops: Each stop's `budget`, which is a rank, and its figures.
        coarse: The ranks that stay stops however few upgrades a page lists.
    """

    upgrades: pa.Table
    stops: pa.Table
    coarse: Ints

    @classmethod
    def read(cls, run: PublishedRun) -> "Budgets":
        """Read `plan`, keeping no more of it than a page can hold."""
        first, last = run.summary["required_upgrades"], run.summary["upgrades"]
        coarse = np.unique(np.linspace(first, last, COARSE_STOPS + 1).round().astype(np.int64))
        stops = np.union1d(np.arange(first, min(last, MOST_UPGRADES) + 1), coarse)
        columns = [name for name in run.schemas["plan"].names if name not in _UNLISTED]
        return cls(first_rows(run, "plan", MOST_UPGRADES, columns), _figures(run, stops), coarse)

    def tables(self, listed: int) -> dict[str, pa.Table]:
        """What a page needs that lists so many upgrades."""
        budget = self.stops["budget"].to_numpy()
        stops = self.stops.filter((budget <= listed) | np.isin(budget, self.coarse))
        return {"upgrades": self.upgrades[:listed].drop_columns("step"), "stops": stops}


def _figures(run: PublishedRun, stops: Ints) -> pa.Table:
    """Each stop's figures. Costs are worked back from the end, since they may begin infinite."""
    summary = run.summary
    # Slot i gathers the rows after stop i - 1, up to stop i. The last slot is the plan's end.
    saved, dearest = np.zeros((2, len(stops) + 1))
    saved[-1], dearest[-1] = np.array([summary["total_cost_after"], summary["worst_cost_after"]])
    begun = np.zeros(len(stops), np.int64)
    # The plan has these figures for each of its rows, in a column that ends in `_after`.
    stated = {"objective": np.full(len(stops), np.nan)}
    if "spend_after" in run.schemas["plan"].names:
        stated["spend"] = np.zeros(len(stops))
    columns = ["rank", "step", "saving", "agent_cost_after", *(f"{name}_after" for name in stated)]
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in run.batches("plan", columns):
            rank, saving = rows["rank"].to_numpy(), floats(rows["saving"])
            slot = np.searchsorted(stops[:-1], rank)
            np.add.at(saved, slot, saving)
            np.maximum.at(dearest, slot, floats(rows["agent_cost_after"]) + saving)
            np.add.at(begun, slot[rows["step"].to_numpy() == 1], 1)
            at_stop = stops[slot] == rank
            for name, values in stated.items():
                values[slot[at_stop]] = floats(rows[f"{name}_after"])[at_stop]
        figures = {
            "objective": stated["objective"],
            "total_cost": np.cumsum(saved[:0:-1])[::-1],
            "worst_cost": np.maximum.accumulate(dearest[:0:-1])[::-1],
        }
    if stops[0] == 0:
        for name, values in figures.items():
            values[0] = run.claimed[f"{name}_before"]
    shown = {name: finite(values) for name, values in (stated | figures).items()}
    return pa.table({"budget": stops, "sites": np.cumsum(begun), **shown})


def read_locks(run: PublishedRun) -> pa.Table:
    """The links that are locked `out` or `done`. Those that are locked `in` are rows of the plan.

    No table of a run has these, so they come from its locks files.

    Raises:
        InputError: Those files are no longer as the run read them, or it had none.
    """
    recorded, records = RecordedInput(run), run.summary.get("locks_files", [])
    for file in records:
        is_damaged = "copy" in file and not has_intact_copy(run.path, file)
        if is_damaged or InputFile.of(file, run.path if "copy" in file else None).has_changed():
            raise InputError(f"{file['path']} has changed or gone since the run")
    if (locks := load_locks(recorded.side_files["locks"] or None, recorded.options)) is None:
        raise InputError("the run records no locks file")
    words = pa.array([None, *CODES]).take(locks[LOCK_ROW])
    rows = distinct_text({name: locks[name] for name in NAMES} | {"lock": words})
    return rows.filter(pc.field("lock").isin(["out", "done"]))


def distinct_text(columns: dict[str, pa.ChunkedArray]) -> pa.Table:
    """Columns of text as a table that a page can pack, with each row once."""
    table = pa.table({name: column.cast(pa.string()) for name, column in columns.items()})
    return table.group_by(list(columns), use_threads=False).aggregate([])


# The sites that a page lists, what it says of them all, and the curves and trees that it draws.


MOST_SITES = 20_000
LARGEST_TREE = 3_000
MOST_DRAWN_LINKS = 150_000
_PROFILE_POINTS = 1_000
CURVE_BITS = 8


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


def worst_sites(rows: pa.Table) -> list[str]:
    """Of some rows of `agents`, the site with the highest weight × penalty before, and after."""
    rows = rows.sort_by("agent")
    penalties = parse_penalties(encode_text(rows["penalty"]))
    terms = WeightedPenalties(floats(rows["weight"]), *penalties)
    costs = _costs(rows, "cost_before"), _costs(rows, "cost_after")
    return [WorstSite.of(rows["agent"], cost, terms).name or "" for cost in costs]


def _tree_size(rows: pa.Table) -> Ints:
    """The links of each site's tree. A basis of another kind has at most the site's elements.

    So does a network whose links in service may make loops.
    """
    if "cost_today" in rows.schema.names:
        return np.asarray(rows["edges"])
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
    """The worst, and then in turn: the costliest, the first upgraded, and those at a bound."""

    def places(values: Floats) -> Ints:
        return np.argsort(np.argsort(-values, kind="stable"))

    traits = _traits(rows)
    bound = traits["at_minimum"] | traits["at_maximum"]
    orders = [
        places(_costs(rows, "cost_after")),
        places(_costs(rows, "cost_before")),
        np.where(pc.is_in(rows["agent"], pa.array(worst_sites(rows))), 0, np.nan),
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
        count = int(np.count_nonzero(np.cumsum(np.minimum(size, LARGEST_TREE)) <= MOST_DRAWN_LINKS))
        sites = sites[:count].combine_chunks()
        small = sites["agent"].filter(size[:count] <= LARGEST_TREE)
        columns = ["agent", "edge_id", "source", "target", "upgraded"]
        links = run.read("basis", columns, small.to_pylist())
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
    axis = "spend" if "spend" in run.schemas["curves"].names else "upgrades"
    columns = ["agent", axis, "cost"]
    parts = [run.schemas["curves"].empty_table().select(columns)]
    for rows in run.batches("curves", columns):
        rows = rows.filter(pc.is_in(rows["agent"], value_set=sites["agent"]))
        site = np.asarray(pc.index_in(rows["agent"], value_set=sites["agent"]), np.int64)
        if axis == "spend":
            place, is_last = _places_in_site(site), np.diff(site, append=-1) != 0
        else:
            place = rows["upgrades"].to_numpy()
            is_last = floats(rows["cost"]) == floats(sites["cost_floor"])[site]
        leading = np.frexp(place)[0] * 2**CURVE_BITS
        parts.append(rows.filter((leading % 1 == 0) | is_last))
    return pa.concat_tables(parts)


def _places_in_site(site: Ints) -> Ints:
    """For each row of a batch, how many rows of the same site come just before it."""
    row = np.arange(len(site))
    return row - np.maximum.accumulate(np.where(np.diff(site, prepend=-1) != 0, row, 0))
