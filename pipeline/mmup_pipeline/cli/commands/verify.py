"""`mmup verify`."""

import time
from argparse import Namespace
from collections.abc import Mapping
from typing import Any

from mmup_core.certificate.claims import TOLERANCE
from mmup_core.wording import counted, printable
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.beam_options import new_pipeline
from mmup_pipeline.runtime.launch import run_to_end
from mmup_pipeline.verify import job
from mmup_pipeline.verify.scratch import verification_folder
from mmup_pipeline.verify.stated_problem import StatedProblem, inputs_changed


def run(options: Namespace) -> int:
    """Check a run, and print what was proved or what is false."""
    start = time.monotonic()
    pipeline = new_pipeline(options.beam, options.workers)  # It gives file systems their options.
    problem = StatedProblem(PublishedRun.open(options.folder))
    touched = problem.touched_files()
    with verification_folder(options.beam, problem.output) as scratch:
        job.build(pipeline, problem, scratch)
        run_to_end(pipeline, job.progress_folder(scratch))
        if (since := problem.touched_files()) != touched:
            paths = sorted({path for path, _ in since.items() ^ touched.items()})
            raise inputs_changed([f"{path} was modified during this check" for path in paths])
        refutations = list(map(printable, job.refutations(scratch)))

    if touched:  # An edit that keeps the size cannot be told from a copy.
        changes = [f"{path} has been modified, though its size is the same" for path in touched]
        verdict = f"does not hold: {refutations[0]}" if refutations else "is still optimal"
        raise inputs_changed(changes, f"As they are now, the run {verdict}")
    title, *details = ["Refuted:", *refutations] if refutations else _proved(problem.run.claimed)
    console.say(title, *(f"  {line}" for line in details))
    console.note(f"Checked {problem.run.path} in {time.monotonic() - start:.1f} s")
    return 1 if refutations else 0


def _proved(summary: Mapping[str, Any]) -> list[str]:
    settings, budget = summary["settings"], summary["budget"]
    upgrades, least = int(summary["upgrades"]), int(summary["required_upgrades"])
    terms = f"[{settings['objective']}, {settings['penalty']}]"
    lines = [
        (
            f"Proved optimal: {counted(upgrades, 'upgrade')} for "
            f"{counted(int(summary['agents']), 'site')} with "
            f"{counted(int(summary['edges']), 'link')}"
        ),
        "Feasible   every upgrade is in the input, and every bound and the budget are kept",
        "True       every cost, saving and basis, and the summary, follow from the input",
        f"Optimal    no plan within the budget of {budget:,} is better  {terms}",
    ]
    if least < upgrades:
        lines.append(
            f"Prefixes   the first b rows are optimal for budget b, from {least:,} to {upgrades:,}"
        )
    if summary["rejected_rows"]:
        lines.append(
            f"Left out   {counted(int(summary['skipped_agents']), 'site')}, for "
            f"{counted(int(summary['rejected_rows']), 'row')} confirmed as bad"
        )
    return [
        *lines,
        f"Tolerance  rounding only: {float(TOLERANCE):.1g} of each cost or saving itself",
    ]
