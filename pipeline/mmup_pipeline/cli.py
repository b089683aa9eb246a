"""The `mmup` command: from a command line to an exit status."""

import logging
import sys
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from mmup_pipeline import console, options


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 if done, 1 if the job failed, and 2 for bad input."""
    logging.basicConfig(format="mmup: %(name)s: %(message)s")
    logging.getLogger().addFilter(_is_not_about_bigquery)
    try:
        call = _parse(list(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:
        return int(stop.code or 0)

    from mmup_core.errors import InputError  # Only now: it loads numba.

    try:
        return int(import_module(f"mmup_pipeline.commands.{call.command}").run(call))
    except InputError as error:
        console.note(f"mmup: error: {error}")
        return 2


def _parse(argv: list[str]) -> Namespace:
    """Our own options, and under `beam` those that are Beam's."""
    parser = options.parser()
    call, rest = parser.parse_known_args(argv)
    beam_options = {}
    if "workers" in call and any(word.startswith("-") for word in rest):
        beam_options, argv = import_module("mmup_pipeline.runner").split_options(argv)
        call, rest = parser.parse_known_args(argv)
    if "inputs" in call and not any(word.startswith("-") for word in rest):
        call.inputs += rest  # Inputs may follow options.
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}; see mmup {call.command} --help")
    call.beam = beam_options
    return call


def _is_not_about_bigquery(record: logging.LogRecord) -> bool:
    """Importing Beam warns of a BigQuery client that is absent, and that nothing here uses."""
    return "apitools" not in str(record.msg)
