"""Proving a staged run before it is published. The verifier itself is passed in."""

import json
import shutil
import uuid
from collections.abc import Callable
from typing import NamedTuple

from mmup_core.errors import itemize
from mmup_pipeline.files import storage
from mmup_pipeline.runs.publishing import Manifest
from mmup_pipeline.runs.staging import Run
from mmup_pipeline.runs.summary import Outcome
from mmup_pipeline.runs.writer import SUMMARY_TABLE, StagedFile, write_summary
from mmup_pipeline.runtime.job_errors import RunRefutedError

REFUTED = ".refuted"
"""Where refuted runs are kept. It is hidden, so that neither a dashboard nor a plan reads them."""


class Judgement(NamedTuple):
    """What is false of a run, or if nothing is, how good it is proved: `optimal`, or a gap."""

    refutations: list[str]
    proved: str


Prover = Callable[[str], Judgement]
"""Checks the run in a folder against its inputs."""


def prove_staged(
    run: Run, files: Manifest, outcome: Outcome, prover: Prover
) -> tuple[Manifest, Outcome]:
    """Some staged files and their outcome, with a summary that says that they are verified.

    Raises:
        RunRefutedError: They were refuted, and are kept aside.
        InputsChangedError: The inputs have changed meanwhile.
    """
    draft = run.in_staging(f"draft-{uuid.uuid4().hex}")
    try:
        _lay_out(files, draft)
        refutations, proved = prover(draft)
    finally:
        if storage.is_local(draft):  # Publishing takes a file with two names to be flushed already.
            shutil.rmtree(draft, ignore_errors=True)
    if refutations:
        kept = storage.join(run.output, REFUTED, run.id)
        _lay_out(files, kept)
        storage.write_bytes(
            storage.join(kept, "refutations.json"), json.dumps(refutations, indent=2).encode()
        )
        lines = [*refutations, f"It is kept in {kept}"]
        raise RunRefutedError(
            itemize(lines, len(lines), "the run is refuted, and was not published")
        )
    summary = outcome["summary"] | {"verified": True}
    tables = [
        StagedFile(files[f["path"]], f) for f in summary["files"] if f["path"] != SUMMARY_TABLE
    ]
    new, outcome = write_summary(
        run, tables, outcome | {"summary": summary, "proved_to_be": proved}
    )
    return {**files, **new}, outcome


def _lay_out(files: Manifest, folder: str) -> None:
    storage.map_requests(
        lambda name: storage.duplicate(files[name], storage.join(folder, name)), files
    )
