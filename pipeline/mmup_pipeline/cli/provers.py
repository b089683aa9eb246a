"""The verifier, for the commands that take `--verify`. The others need not load it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from mmup_pipeline.runs.proving import Prover


def prover_for(output: str, beam_options: Mapping[str, Any], workers: int | None) -> Prover:
    """Checks runs that are staged in an output folder, on the runner that the options choose."""
    from mmup_pipeline.verify.judge import judge_staged

    return partial(judge_staged, output=output, beam_options=beam_options, workers=workers)
