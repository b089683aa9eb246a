"""The problem that a run says it solved. This is taken as given: all else is checked against it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import pyarrow as pa

from mmup_core.errors import InputError
from mmup_core.proof.findings import Regions, Statement
from mmup_core.proof.money_claims import MAX_FRONTIER_ROWS
from mmup_core.proof.sites import SITE_TERMS
from mmup_core.proof.tolerances import limit_in_units
from mmup_core.wording import quoted
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.agents_file import load_regions
from mmup_pipeline.reading.description import link_files
from mmup_pipeline.reading.options import ReadingRecord, ReadOptions
from mmup_pipeline.reading.side_files import files_of, paths_of
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.recorded import RecordedInput
from mmup_pipeline.runs.summary import copied_keys

_UNDERSTOOD = {
    *SITE_TERMS.keys() - {"weight"},  # Only the agents file gives a weight.
    *("objective", "effort", "payback", "target", "in_service", "switchable", "asset"),
    *("listed_agents", "has_locks", "has_sources", "has_regions"),
    *("skip_bad_agents", "strict", "accept", *ReadingRecord.__annotations__),
}
"""The settings that the proof understands. One that is not named here may change the problem."""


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
    """A run's input, with the `effort` to spend on it with money.

    Raises:
        InputError: The summary does not state all of a problem, or has a setting that the proof
            does not understand.
    """

    def __init__(self, run: PublishedRun, has_moved: bool = False) -> None:
        super().__init__(run, "verified")
        self.check_complete()
        if run.claimed["format_version"] >= 3 and (unknown := self.settings.keys() - _UNDERSTOOD):
            raise InputError(
                f"{run.path} has the setting {quoted(min(unknown))}, which the proof does not "
                "know, so it cannot be verified"
            )
        self.effort = max(self.problem.effort, 1)
        self._has_moved = has_moved

    @cached_property
    def run_settings(self) -> RunSettings:
        """What every worker needs. Any regions file is read for this."""
        columns = {table: schema.names for table, schema in self.run.schemas.items()}
        return RunSettings(self._statement(), self.options, columns, self._has_moved)

    @property
    def site_tables(self) -> list[str]:
        """The run's tables whose rows each belong to a site."""
        return [name for name, schema in self.run.schemas.items() if "agent" in schema.names]

    def whole_tables(self) -> dict[str, pa.Table]:
        """The run's other tables. One row too many in `frontier` is enough to refute it."""
        tables = {n: self.run.read(n) for n in self.run.schemas if n not in self.site_tables}
        if "frontier" in tables:
            tables["frontier"] = tables["frontier"][: MAX_FRONTIER_ROWS + 1]
        return tables

    def moved_to(
        self, inputs: Sequence[str], side: Mapping[str, Sequence[str] | None]
    ) -> "StatedProblem":
        """The same, with the inputs and the `side` files as they are now.

        One that is not given is where it was, or is the run's own copy.

        Raises:
            InputError: A file is missing, or the run had no such file.
        """
        found = {f"{name}_files": self._side_files(name, given) for name, given in side.items()}
        paths, side_files = paths_of(inputs) or self.settings["inputs"], sum(found.values(), ())
        if inputs or not self.copies:
            found["inputs"] = tuple(link_files(paths, side_files, self.output, self.options))
        now = {n: [f.record() for f in fs] for n, fs in found.items() if fs and not fs[0].copy}
        claimed = {**self.run.claimed, **now, "settings": self.settings | {"inputs": paths}}
        return StatedProblem(replace(self.run, claimed=claimed), has_moved=True)

    def _statement(self) -> Statement:
        problem, summary = self.problem, copied_keys(self.run.claimed)
        spend, has_target = summary.get("spend_limit"), problem.target is not None
        if has_target:  # The least budget must be as valid as one that is given.
            replace(problem, target=None, budget=summary.get("budget"), spend=spend)
        regions = load_regions(self.side_files["regions"] or None, self.options)
        return Statement(
            summary,
            problem.objective,
            self.settings | {"weight": 1.0},
            limit_in_units(spend, has_target) if problem.is_priced else None,
            problem.payback,
            problem.target,
            Regions.of(regions),
            has_today="in_service" in self.run.features,
        )

    def _side_files(self, name: str, given: Sequence[str] | None) -> tuple[InputFile, ...]:
        recorded = self.side_files[name]
        if given and not recorded:
            path = self.run.path
            raise InputError(f"{path} was planned with no {name} file, so leave out --{name}")
        paths = [file for file in recorded if isinstance(file, str)]  # The others are copies.
        if not given and not all(map(storage.exists, paths)):
            raise InputError(f"{paths[0]} has gone; say where it is now with --{name}")
        return files_of(given or recorded)
