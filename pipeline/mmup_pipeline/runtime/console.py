"""What the commands print. Results go to standard output, and all else to standard error."""

import os
import sys
import threading
from contextlib import suppress
from typing import TextIO

_ERASE = "\r\x1b[K"
_has_status = threading.Event()


def say(text: str) -> None:
    """Print a result. A reader that has gone, as `head` does, is no failure."""
    status("")
    try:
        _write(sys.stdout, _harmless(text) + "\n")
    except BrokenPipeError:
        pass
    except OSError as error:
        raise OSError(f"cannot write to standard output: {error.strerror}") from None


def note(text: str) -> None:
    """Print progress, a warning or an error, if there is anywhere to."""
    status("")
    with suppress(OSError):
        _write(sys.stderr, _harmless(text) + "\n")


def status(line: str) -> None:
    """Replace the terminal's line of progress. Whatever is printed next takes it away."""
    if line or _has_status.is_set():
        (_has_status.set if line else _has_status.clear)()
        with suppress(OSError):
            _write(sys.stderr, _ERASE + name(line)[: _terminal_width() - 1])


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


def _harmless(text: str) -> str:
    return "\n".join(map(name, text.split("\n")))


def name(text: str) -> str:
    """A user's text on one line, with nothing in it that a terminal would obey."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
