"""What the commands print. Results go to standard output, and all else to standard error."""

import json
import os
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from mmup_pipeline.runtime.passwords import without_passwords

_ERASE = "\r\x1b[K"
_has_status = threading.Event()


def say(*lines: str) -> None:
    """Print a result. A reader that has gone, as `head` does, is no failure."""
    status("")
    try:
        _write(sys.stdout, _text_of(lines))
    except BrokenPipeError:
        pass
    except OSError as error:
        raise OSError(f"cannot write to standard output: {error.strerror}") from None


def say_json(value: object, indent: int | None = 2) -> None:
    """Print a result for a program. It is all ASCII, so no terminal or locale can change it."""
    say(*json.dumps(value, indent=indent, allow_nan=False).split("\n"))


def note(*lines: str) -> None:
    """Print progress, a warning or an error, if there is anywhere to."""
    status("")
    with suppress(OSError):
        _write(sys.stderr, _text_of(map(without_passwords, lines)))


def status(line: str) -> None:
    """Replace the terminal's line of progress. Whatever is printed next takes it away."""
    if line or _has_status.is_set():
        (_has_status.set if line else _has_status.clear)()
        with suppress(OSError):
            _write(sys.stderr, _ERASE + _one_line(line)[: _terminal_width() - 1])


def is_terminal() -> bool:
    """Whether standard error can redraw a line."""
    return bool(sys.stderr and sys.stderr.isatty()) and os.environ.get("TERM") != "dumb"


def _terminal_width() -> int:
    return os.get_terminal_size(sys.stderr.fileno()).columns or 80


def _write(stream: TextIO | None, text: str) -> None:
    """Write at once, with escapes for what the stream's encoding lacks."""
    if stream is not None:
        encoding = getattr(stream, "encoding", None) or "utf-8"
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()


def _text_of(lines: Iterable[str]) -> str:
    return "".join(f"{_one_line(line)}\n" for line in lines)


def _one_line(text: str) -> str:
    """Whatever a text holds, such as a path with a line end in it, it starts no other line."""
    if text.isprintable():
        return text
    from mmup_core.wording import printable  # Only now: help and typing errors load no NumPy.

    return printable(text)
