"""Parsing a command line in which our options mix with Beam's, and either may be mistyped."""

import argparse
import difflib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from importlib import import_module
from itertools import takewhile
from typing import Any, NoReturn

from mmup_pipeline.cli import options
from mmup_pipeline.runtime import console

# How alike two names must be, as difflib's ratio.
_SURELY, _PERHAPS = 0.8, 0.6
_LOOKALIKES = ("--s3_verify",)
"""The only options of Beam's that are `_SURELY` like one of ours."""


def parse(argv: list[str]) -> argparse.Namespace:
    """Our own options, under `beam` those that are Beam's, and `notes` about the command line.

    Raises:
        SystemExit: After help, the version, or the message for a bad call.
    """
    parser, commands = options.parser()
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    ours = _check_spelling(commands, argv)
    call, rest = parser.parse_known_args(argv)
    given, beam_options = _options_in(argv), {}
    if _options_in(rest):
        beam_options, argv = import_module("mmup_pipeline.runtime.beam_options").split_options(argv)
        call, rest = parser.parse_known_args(argv)
    if unknown := _options_in(rest):
        theirs = _beam_names()
        _refuse("option", unknown[0], _closest(unknown[0], [*ours, *theirs], _PERHAPS), argv)
    if "inputs" in call:
        call.inputs += [word for word in rest if word != "--"]  # Inputs may follow options.
    elif rest:
        _refuse("argument", rest[0], None, argv)
    if getattr(call, "budget", None) is not None and (
        call.max_spend is not None or call.effort != 1
    ):
        parser.error("--max-spend and --effort go with --spend, not with --budget")
    call.beam = beam_options
    call.notes = [*_notes_on_repeats(call, given, commands[call.command]), *_notes_on_amounts(argv)]
    return call


def _notes_on_repeats(
    call: argparse.Namespace, given: list[str], command: options.Command
) -> list[str]:
    """A note for each option that is given again, where the later value replaces the earlier."""
    of_beam = [f"--{name}" for name, value in call.beam.items() if not isinstance(value, list)]
    times = Counter(name for name in given if name in (*command.single_valued, *of_beam))
    times.update(f"--column {name}" for name, _ in getattr(call, "columns", ()))
    return [
        f"{name} is given {count} times, and only its last value is used"
        for name, count in times.items()
        if count > 1
    ]


def _notes_on_amounts(argv: list[str]) -> Iterator[str]:
    """A note for each amount whose point may group thousands, or that rounding changes by 1%."""
    for name, text in re.findall(r" (--(?:max-)?spend)[= ]([\d.eE+-]+)(?!\S)", " ".join(argv)):
        amount = round(float(text), 4)
        if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text):
            yield f"{name} {text} is read as {amount:g}; write thousands without a point"
        elif abs(amount - float(text)) > float(text) / 100:
            yield f"{name} {text} is read as {amount:g}, since money has four decimal places"


def _check_spelling(commands: Mapping[str, options.Command], argv: list[str]) -> list[str]:
    """Refuse obvious typing errors without loading Beam. Returns the command's own options."""
    if not argv or argv[0].startswith("-"):
        return []
    if argv[0] not in commands:
        _refuse("command", argv[0], _closest(argv[0], commands, _PERHAPS), [])
    ours = commands[argv[0]].options
    for word in _options_in(argv):
        if word not in (*ours, *_LOOKALIKES) and (meant := _closest(word, ours, _SURELY)):
            _refuse("option", word, meant, argv)
    return ours


def _options_in(words: list[str]) -> list[str]:
    before_inputs = takewhile(lambda word: word != "--", words)
    return [word.partition("=")[0] for word in before_inputs if word.startswith("-")]


def _beam_names() -> list[str]:
    beam_options = import_module("apache_beam.options.pipeline_options").PipelineOptions([])
    return [f"--{name}" for name in beam_options.get_all_options()]


def _closest(word: str, names: Iterable[str], cutoff: float) -> str | None:
    bare = {name.lstrip("-"): name for name in names}
    matches = difflib.get_close_matches(word.lstrip("-").lower(), bare, 1, cutoff)
    return bare[matches[0]] if matches else None


def _refuse(kind: str, word: str, meant: str | None, argv: list[str]) -> NoReturn:
    guess = f"Did you mean {meant}? " if meant else ""
    usage = " ".join(["mmup", *argv[:1], "--help"])
    console.note(f"mmup: error: unknown {kind} {word}. {guess}See {usage}")
    raise SystemExit(2)


class _Version(argparse.Action):
    """argparse's own action needs the version beforehand, and looking it up is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        console.say(f"mmup {import_module('importlib.metadata').version('mmup')}")
        parser.exit()
