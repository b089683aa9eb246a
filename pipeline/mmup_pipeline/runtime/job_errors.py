"""Why a job failed, in one line. Runners wrap an error in others, and in pages of traceback."""

import re

from mmup_core.errors import InputError

_STEP = re.compile(r" \[while running '.*?'\]")
_RAISED = re.compile(r"^(?:\w+\.)*(\w+(?:Error|Exception)): (.+(?:\n  \S.*)*)", re.MULTILINE)
_ERRNO = re.compile(r"^.*\[Errno \d+\] ")
_LONGEST = 500


class JobError(RuntimeError):
    """The job could not finish, through no fault of the input. The message says why."""


class RunRefutedError(RuntimeError):
    """The verifier has refuted a run, which is therefore not published."""


def refutation(error: BaseException) -> str | None:
    """Why a run was refuted, if that is what the error comes down to."""
    return _message_of(error, RunRefutedError)


def refusal(error: BaseException) -> str | None:
    """What is wrong with the input, if that is what the error comes down to."""
    return _message_of(error, InputError)


def _message_of(error: BaseException, wanted: type[Exception]) -> str | None:
    if isinstance(error, wanted):
        return _STEP.sub("", str(error))
    quoted = [text for kind, text in _RAISED.findall(str(error)) if kind == wanted.__name__]
    return _STEP.sub("", quoted[0]) if quoted else None


def reason(error: BaseException) -> str:
    """The cause of an error, without the place in the code."""
    text = _STEP.sub("", str(getattr(error, "message", None) or error))
    if "Traceback" in text and (raised := _RAISED.findall(text)):  # From a worker elsewhere.
        text = ": ".join(raised[-1])
    elif not isinstance(error, OSError | RuntimeError) and not hasattr(error, "message"):
        text = f"{type(error).__name__}: {text}"
    line = text.strip().partition("\n")[0][:_LONGEST]
    if isinstance(error, MemoryError) or "MemoryError" in line:
        return "out of memory"
    return _ERRNO.sub("", line) or type(error).__name__
