"""What the page's sentences are about: a run's figures, and the terms in which to speak of them."""

from collections import Counter
from dataclasses import dataclass

from mmup_pipeline.report.spending import Spending
from mmup_pipeline.report.units import Units
from mmup_pipeline.runs.summary import Summary


@dataclass(frozen=True)
class Subject:
    """One run, as the sentences need it."""

    summary: Summary
    spending: Spending | None
    counts: Counter[str]
    """As `ListedSites` has them."""
    has_locks: bool
    locked_in: int
    unit: str
    currency: str

    @property
    def objective(self) -> str:
        """What the plan minimises, such as `total weighted cost`."""
        extent = "worst" if self.is_about_worst else "total"
        weighted = " weighted" if self.counts["weighted"] else ""
        return f"{extent}{weighted} {'penalty' if self.counts['penalised'] else 'cost'}"

    @property
    def is_about_worst(self) -> bool:
        """Whether the objective is the worst of several sites. The worst of one is the total."""
        return self.summary["settings"]["objective"] == "max" and self.summary["agents"] != 1

    @property
    def units(self) -> Units:
        """The unit of each kind of figure."""
        is_plain_cost = not (self.counts["weighted"] or self.counts["penalised"])
        return Units(self.unit, self.currency, self.unit if is_plain_cost else "")

    @property
    def among_plans(self) -> str:
        """What must follow any claim that the plan is the best."""
        locks = "the locks of its own sites" if self.summary["skipped_agents"] else "the locks"
        return f" among the plans that respect {locks}" if self.has_locks else ""

    @property
    def within(self) -> str:
        """What limits a plan, besides its budget."""
        return f"within the sites’ bounds{' and the locks' if self.has_locks else ''}"
