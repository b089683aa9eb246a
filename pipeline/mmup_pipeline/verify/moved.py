"""Verifying a run somewhere else, where its files have other paths and times."""

from collections.abc import Sequence
from dataclasses import replace

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import list_files
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.verify.stated_problem import StatedProblem


def problem_here(run: PublishedRun, inputs: Sequence[str], agents: str | None) -> StatedProblem:
    """A run's problem, with these files as they are now. One that is not given is where it was.

    Raises:
        InputError: A file is missing, or the run had no agents file.
    """
    recorded = StatedProblem(run)
    if agents and not recorded.agents_files:
        raise InputError(f"{run.path} was planned with no agents file, so leave out --agents")
    if not agents and not all(map(storage.exists, recorded.agents_files)):
        raise InputError(f"{recorded.agents_files[0]} has gone; say where it is now with --agents")
    agents_paths = [storage.absolute(agents)] if agents else recorded.agents_files
    agents_files = list_files(agents_paths) if agents_paths else []
    settings = run.claimed["settings"]
    paths = list(map(storage.absolute, inputs)) or settings["inputs"]
    agent_from = recorded.run_settings.options.agent_from
    files = list_files(paths, recorded.output, agent_from=agent_from, besides=agents_files)
    now = {
        "settings": settings | {"inputs": paths},
        "inputs": [file.record() for file in files],
        "agents_files": [file.record() for file in agents_files],
    }
    problem = StatedProblem(replace(run, claimed={**run.claimed, **now}))
    problem.run_settings = replace(problem.run_settings, has_moved=True)
    return problem
