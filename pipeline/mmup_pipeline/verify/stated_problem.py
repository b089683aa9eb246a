"""The problem that a run says it solved. This is taken as given: all else is checked against it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mmup_core.certificate.agent_claims import StatedTerms
from mmup_core.certificate.priced.search_claims import MAX_FRONTIER_ROWS
from mmup_core.fast_proof.priced.whole_plan import FastSpendProof
from mmup_core.fast_proof.whole_plan import FastPlanProof
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.recorded import RecordedInput
from mmup_pipeline.runs.summary import FILE_LISTS


@dataclass(frozen=True)
class RunSettings:
    """The little that every worker needs to know of a run."""

    figures: Mapping[str, Any]
    objective: str
    defaults: StatedTerms
    skip_bad_agents: bool
    options: ReadOptions
    frontier: Sequence[Mapping[str, Any]]
    """With a budget in money, the rows of that table, which belong to no agent."""
    has_locks: bool
    has_moved: bool = False
    """Whether the inputs may have other names than `rejected` gives them."""

    def new_tally(self) -> FastPlanProof | FastSpendProof:
        """The proof for this kind of budget, with no agent in it yet."""
        if self.options.is_priced:
            return FastSpendProof(self.figures, self.objective, self.frontier)
        return FastPlanProof(self.figures, self.objective)


class StatedProblem(RecordedInput):
    """A run's input, with its `run_settings`.

    Raises:
        InputError: The summary does not state all of a problem.
    """

    def __init__(self, run: PublishedRun) -> None:
        super().__init__(run, "verified")
        self.check_complete()
        settings, not_figures = self.settings, (*FILE_LISTS, "settings", "files")
        self.run_settings = RunSettings(
            {name: value for name, value in run.claimed.items() if name not in not_figures},
            settings["objective"],
            StatedTerms(
                weight=1.0, **{n: settings.get(n) for n in StatedTerms._fields if n != "weight"}
            ),
            settings["skip_bad_agents"],
            self.options,
            # One row too many is enough to refute it.
            run.read("frontier").slice(0, MAX_FRONTIER_ROWS + 1).to_pylist()
            if run.is_priced
            else [],
            run.has_locks,
        )
