"""Verifying a run somewhere else, where its files have other paths and times."""

from collections.abc import Sequence
from dataclasses import replace

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile, list_files
from mmup_pipeline.reading.side_files import files_of, paths_of, without_links
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.verify.stated_problem import StatedProblem


def problem_here(
    run: PublishedRun,
    inputs: Sequence[str],
    agents: Sequence[str] | None,
    locks: Sequence[str] | None,
) -> StatedProblem:
    """A run's problem, with these files as they are now. One that is not given is where it was.

    Raises:
        InputError: A file is missing, or the run had no such file.
    """
    recorded = StatedProblem(run)
    agents_files = _side_files(run, "agents", agents, recorded.agents_files)
    locks_files = _side_files(run, "locks", locks, recorded.locks_files)
    paths = paths_of(inputs) or recorded.settings["inputs"]
    agent_from = recorded.options.agent_from
    besides = without_links(agents_files + locks_files, recorded.options)
    files = list_files(paths, recorded.output, agent_from=agent_from, besides=besides)
    now = {
        "settings": recorded.settings | {"inputs": paths},
        "inputs": [file.record() for file in files],
        "agents_files": [file.record() for file in agents_files],
        "locks_files": [file.record() for file in locks_files],
    }
    problem = StatedProblem(replace(run, claimed={**run.claimed, **now}))
    problem.run_settings = replace(problem.run_settings, has_moved=True)
    return problem


def _side_files(
    run: PublishedRun, name: str, given: Sequence[str] | None, recorded: list[str]
) -> tuple[InputFile, ...]:
    if given and not recorded:
        raise InputError(f"{run.path} was planned with no {name} file, so leave out --{name}")
    if not given and not all(map(storage.exists, recorded)):
        raise InputError(f"{recorded[0]} has gone; say where it is now with --{name}")
    return files_of(given or recorded)
