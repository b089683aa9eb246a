"""The problem that a run says it solved. This is taken as given: all else is checked against it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mmup_core.errors import InputError
from mmup_core.proof.findings import Regions, Statement
from mmup_core.proof.money_claims import MAX_FRONTIER_ROWS
from mmup_core.proof.tolerances import NO_CEILING, whole_units
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.description import link_files
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.side_files import files_of, paths_of
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.recorded import RecordedInput
from mmup_pipeline.runs.summary import copied_keys


class RunSettings(NamedTuple):
    """The little that every worker needs to know of a run.

    Attributes:
        statement: Its problem, and its claims about the whole plan.
        options: How its files were read.
        columns: The columns of each of its tables.
        has_moved: Whether the inputs may have other names than `rejected` gives them.
    """

    statement: Statement
    options: ReadOptions
    columns: dict[str, list[str]]
    has_moved: bool


class StatedProblem(RecordedInput):
    """A run's input, with its `run_settings`, and the `effort` to spend on it with money.

    Raises:
        InputError: The summary does not state all of a problem.
    """

    def __init__(self, run: PublishedRun, has_moved: bool = False) -> None:
        super().__init__(run, "verified")
        self.check_complete()
        self.effort = max(self.problem.effort, 1)
        self.run_settings = RunSettings(
            self._statement(),
            self.options,
            {table: schema.names for table, schema in run.schemas.items()},
            has_moved,
        )

    def _statement(self) -> Statement:
        problem, summary, limit = self.problem, copied_keys(self.run.claimed), None
        spend = problem.spend
        if problem.target is not None:  # The least budget must be as valid as one that is given.
            found = {"budget": summary.get("budget"), "spend": summary.get("spend_limit")}
            spend = replace(problem, target=None, **found).spend
        if problem.is_priced:
            limit = NO_CEILING if spend is None else int(whole_units(np.array(spend)))
        regions = None
        if self.settings.get("has_regions"):
            regions = Regions.of(self.description().regions)
        defaults = self.settings | {"weight": 1.0}
        return Statement(
            summary, problem.objective, defaults, limit, problem.payback, problem.target, regions
        )

    def frontier(self) -> pa.Table | None:
        """That table, if the run has one. One row too many is enough to refute it."""
        has_one = "frontier" in self.run.schemas
        return self.run.read("frontier")[: MAX_FRONTIER_ROWS + 1] if has_one else None

    def moved_to(
        self, inputs: Sequence[str], agents: Sequence[str] | None, locks: Sequence[str] | None
    ) -> "StatedProblem":
        """The same, with these files as they are now. One that is not given is where it was.

        Raises:
            InputError: A file is missing, or the run had no such file.
        """
        agents_files = self._side_files("agents", agents, self.side_files["agents"])
        locks_files = self._side_files("locks", locks, self.side_files["locks"])
        paths = paths_of(inputs) or self.settings["inputs"]
        links = link_files(paths, agents_files + locks_files, self.output, self.options)
        found = {"inputs": links, "agents_files": agents_files, "locks_files": locks_files}
        now = {name: [file.record() for file in files] for name, files in found.items()}
        claimed = {**self.run.claimed, **now, "settings": self.settings | {"inputs": paths}}
        return StatedProblem(replace(self.run, claimed=claimed), has_moved=True)

    def _side_files(
        self, name: str, given: Sequence[str] | None, recorded: list[str]
    ) -> tuple[InputFile, ...]:
        if given and not recorded:
            path = self.run.path
            raise InputError(f"{path} was planned with no {name} file, so leave out --{name}")
        if not given and not all(map(storage.exists, recorded)):
            raise InputError(f"{recorded[0]} has gone; say where it is now with --{name}")
        return files_of(given or recorded)
