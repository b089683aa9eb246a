"""The ranked upgrades, and the figures of the plan as far as each of them.

With a count, those are the figures of the best plan for each smaller budget. With money they are
only those of building in order.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mmup_core.columnar.arrow import finite, floats
from mmup_core.columnar.ragged import Ints
from mmup_pipeline.runs.reader import PublishedRun

MOST_UPGRADES = 100_000
_COARSE_STOPS = 1_000
_UNLISTED = ("rank", "objective_after", "spend_after")


@dataclass(frozen=True)
class Budgets:
    """The top of a plan, and the slider's stops: one at each upgrade, and a few beyond."""

    upgrades: pa.Table
    stops: pa.Table
    coarse: Ints

    @classmethod
    def read(cls, run: PublishedRun) -> "Budgets":
        """Read `plan`, keeping no more of it than a page can hold."""
        first, last = run.summary["required_upgrades"], run.summary["upgrades"]
        coarse = np.unique(np.linspace(first, last, _COARSE_STOPS + 1).round().astype(np.int64))
        stops = np.union1d(np.arange(first, min(last, MOST_UPGRADES) + 1), coarse)
        columns = [name for name in run.schemas["plan"].names if name not in _UNLISTED]
        top = run.schemas["plan"].empty_table().select(columns)
        for rows in run.batches("plan", columns):
            top = pa.concat_tables([top, rows[: MOST_UPGRADES - len(top)]])
            if len(top) == MOST_UPGRADES:
                break
        return cls(top, _figures(run, stops), coarse)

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
    if run.is_priced:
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
