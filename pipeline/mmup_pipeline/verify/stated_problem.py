"""The problem that a run says it solved: its settings, and the files that it read."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import pyarrow as pa

from mmup_core.certificate.agent_claims import StatedTerms
from mmup_core.certificate.priced.search_claims import MAX_FRONTIER_ROWS
from mmup_core.errors import SHOWN, InputError, itemize
from mmup_core.fast_proof.priced.whole_plan import FastSpendProof
from mmup_core.fast_proof.whole_plan import FastPlanProof
from mmup_core.problem.terms import Terms
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import FileRecord, InputFile, list_files
from mmup_pipeline.reading.agents_file import WithAgents, load_agents
from mmup_pipeline.reading.description import InputDescription, ReadingRecord
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.transform import ReadInput
from mmup_pipeline.runs.proving import InputsChangedError
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import Settings, has_type, invalid_key

_ZONE_STEP, _WIDEST_ZONE = timedelta(minutes=15), timedelta(hours=14)
_LISTS = ("inputs", "agents_files")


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
    has_moved: bool = False
    """Whether the inputs may have other names than `rejected` gives them."""

    def new_tally(self) -> FastPlanProof | FastSpendProof:
        """The proof for this kind of budget, with no agent in it yet."""
        if self.options.is_priced:
            return FastSpendProof(self.figures, self.objective, self.frontier)
        return FastPlanProof(self.figures, self.objective)


class StatedProblem:
    """A run's statement of its problem. This is taken as given: all else is checked against it.

    Raises:
        InputError: The summary does not state one.
    """

    def __init__(self, run: PublishedRun) -> None:
        self.run, summary = run, run.claimed
        if summary.get("inputs") == [] and invalid_key(summary.get("settings"), ReadingRecord):
            raise InputError(f"{run.path} names no input files, so it cannot be verified")
        try:
            _check_form(summary, run.is_priced)
        except InputError as error:
            path = storage.join(run.path, "summary.json")
            raise InputError(f"{path} is damaged: {error}") from None
        self._settings = settings = summary["settings"]
        self._is_of_first_release = "empty" not in settings  # Every later one records this.
        self._inputs, self.agents_files = ([file["path"] for file in summary[n]] for n in _LISTS)
        if settings.get("listed_agents") and not self.agents_files:
            raise InputError(
                f"{run.path} was planned with agents' values from no file on record, so it cannot "
                "be verified; give the agents file to ReadEdges, which records it"
            )
        self.run_settings = RunSettings(
            {name: value for name, value in summary.items() if name not in (*_LISTS, "settings")},
            settings["objective"],
            StatedTerms(
                weight=1.0, **{n: settings.get(n) for n in StatedTerms._fields if n != "weight"}
            ),
            settings["skip_bad_agents"],
            replace(
                ReadOptions.among(settings),
                is_priced=run.is_priced,
                uses_current_rules=not self._is_of_first_release,
            ),
            # One row too many is enough to refute it.
            run.read("frontier").slice(0, MAX_FRONTIER_ROWS + 1).to_pylist()
            if run.is_priced
            else [],
        )

    @property
    def output(self) -> str:
        """The output folder that holds the run, or the run itself if it has been taken out."""
        parent = self.run.path.rpartition("/")[0]
        return parent.removesuffix("/runs") if parent.endswith("/runs") else self.run.path

    def read_edges(self) -> ReadInput | None:
        """The inventory, read as the run read it. None if that was no file at all."""
        if not self._inputs:
            return None
        options, files = self.run_settings.options, self.agents_files
        inputs, agents = self._settings["inputs"], files[0] if files else None
        if len(files) > 1:  # What named them is not recorded, so they must be left out by hand.
            inputs = self._inputs
            agents = pa.concat_tables(load_agents(path, options) for path in files)
        return ReadInput(
            WithAgents(agents, partial(InputDescription.of, inputs, options, agents, self.output))
        )

    def touched_files(self) -> dict[str, str]:
        """The inputs whose time is not the run's, though their size is, and their times now.

        A copy or a touch does that, and so does an edit.

        Raises:
            InputError: Inputs have gone, changed in size, or been added.
        """
        then = {file["path"]: file for name in _LISTS for file in self.run.claimed[name]}
        now = {file.path: file.record() for file in self._list()}
        changes = [f"{path} has gone" for path in then if path not in now]
        for path, file in now.items():
            if path not in then:
                changes.append(f"{path} has been added")
            elif file["size"] != then[path]["size"]:
                sizes = f"from {then[path]['size']:,} to {file['size']:,} bytes"
                changes.append(f"{path} has changed, {sizes}")
        if changes:
            raise inputs_changed(changes)
        times = {path: file["modified"] for path, file in now.items()}
        return {path: time for path, time in times.items() if not self._is_as(then[path], time)}

    def _is_as(self, recorded: FileRecord, time: str) -> bool:
        """The first release shifted an object's time by the zone of the machine that listed it."""
        if not self._is_of_first_release or storage.is_local(recorded["path"]):
            return time == recorded["modified"]
        with suppress(ValueError, TypeError):
            shift = abs(datetime.fromisoformat(time) - datetime.fromisoformat(recorded["modified"]))
            return shift <= _WIDEST_ZONE and not shift % _ZONE_STEP
        return False

    def _list(self) -> list[InputFile]:
        """The files that the run would read now."""
        settings = self._settings
        agents = [
            f for path in self.agents_files if storage.exists(path) for f in list_files([path])
        ]
        try:
            agent_from = self.run_settings.options.agent_from
            return agents + list_files(
                settings["inputs"], self.output, agent_from=agent_from, besides=agents
            )
        except InputError as error:
            if not self._inputs:  # A watcher's folder may be empty.
                return agents
            gone = [f"{path} has gone" for path in self._inputs if not storage.exists(path)]
            raise inputs_changed(gone or [str(error)]) from None


def inputs_changed(changes: Sequence[str], *more: str) -> InputError:
    """The error for a run whose inputs are no longer to be had."""
    title = "the inputs have changed since the run, so it cannot be verified"
    listed = itemize(list(changes[:SHOWN]), len(changes), title)
    return InputsChangedError("\n  ".join([listed, *more]))


def _check_form(summary: Mapping[str, Any], is_priced: bool) -> None:
    """Only the statement of the problem is checked here. A false figure is refuted later."""
    settings: Any = summary.get("settings")
    if key := invalid_key(settings, Settings) or invalid_key(settings, ReadingRecord):
        raise InputError(f"the setting {key} is missing, or of the wrong type")
    for name in _LISTS:
        if not has_type(summary.get(name), list[FileRecord]):
            raise InputError(f"{name} should list files, each with its path, size and time")
    # Only for its refusal of settings that no plan could have had.
    names = "objective", "penalty", "min_upgrades", "max_upgrades"
    terms = {name: settings[name] for name in names}
    if is_priced:
        terms["spend"] = summary.get("spend_limit", "missing")
        terms |= {name: settings.get(name, "missing") for name in ("max_spend", "effort")}
    Terms(summary.get("budget", "missing"), **terms)
