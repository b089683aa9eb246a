"""The `mmup` command: from a command line to an exit status."""

import logging
import signal
import sys
import threading
import traceback
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from mmup_pipeline.cli import options
from mmup_pipeline.runtime import console

SIGNALLED = 128
"""Plus the number of a signal: the status of a command that it has ended."""
_NOT_NEEDED = "apitools"  # Importing Beam warns that this is absent.


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 if done, 1 if the job failed, and 2 for bad input."""
    command = load(argv)
    return command if isinstance(command, int) else command()


def load(argv: Sequence[str] | None = None) -> Callable[[], int] | int:
    """A command with its modules imported, ready to run, or the status if there is none to run."""
    logging.basicConfig(handlers=[_OneLine()])
    try:
        call = options.parse(list(sys.argv[1:] if argv is None else argv))
    except SystemExit as stop:
        return int(stop.code or 0)
    if "budget" not in call:  # A command that plans shows these among the notes of its run.
        console.note(*(f"mmup: note: {text}" for text in call.notes))
    run = import_module(f"mmup_pipeline.cli.commands.{call.command}").run
    return lambda: _guarded(run, call)


def _guarded(run: Callable[[Namespace], int], call: Namespace) -> int:
    from mmup_core.errors import lines_of
    from mmup_pipeline.runtime import job_errors  # Only now: it loads numba.

    signals: list[int] = []
    try:
        with _interruptible(signals):
            return run(call)
    except (Exception, KeyboardInterrupt) as error:
        if signals or isinstance(error, KeyboardInterrupt):  # Libraries turn it into other errors.
            number = signals[0] if signals else signal.SIGINT
            console.note(f"mmup: stopped by {signal.Signals(number).name}")
            return SIGNALLED + number
        if sys.flags.dev_mode:
            traceback.print_exc()
        refusal = job_errors.refusal(error)
        failure = job_errors.refutation(error) or f"the job failed: {job_errors.reason(error)}"
        first, *rest = lines_of(refusal or failure)
        console.note(f"mmup: error: {first}", *rest)
        return 2 if refusal else 1


@contextmanager
def _interruptible(received: list[int]) -> Iterator[None]:
    """Have SIGTERM unwind the command as Ctrl-C does. A second signal does not wait for that."""

    def interrupt(number: int, _: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)
        raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, interrupt)
        for number in (signal.SIGINT, signal.SIGTERM)
        if is_main and signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


class _OneLine(logging.Handler):
    """Shows the libraries' warnings without their tracebacks."""

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if sys.flags.dev_mode:
            console.note(*self.format(record).splitlines())
        # An error is raised as well as logged, and is reported once, at the end.
        elif record.levelno < logging.ERROR and _NOT_NEEDED not in text:
            line = text.partition("Traceback")[0].strip().partition("\n")[0]
            console.note(f"mmup: {record.levelname.lower()}: {line}")
