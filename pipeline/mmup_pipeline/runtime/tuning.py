"""Three costs of Beam's local runner for which it has no option, and how mmup's commands cut them.

Each is a wrapper around a name of Beam's that is not public. Where a later Beam lacks the name,
nothing is wrapped: a job is then slower or larger, and its result is the same. The transforms
never call this, so Beam stays as it is in a user's own program.
"""

from collections.abc import Callable
from functools import cache, partial
from inspect import ismethod, signature
from types import ModuleType
from typing import Any

from apache_beam.runners.portability.fn_api_runner import fn_runner
from apache_beam.runners.worker import statesampler
from apache_beam.transforms import userstate

Function = Callable[..., Any]

_SAMPLE_EVERY_MS = 10


@cache
def tune_beam() -> None:
    """Put the wrappers in place, once for the process."""
    _wrap(userstate, "get_dofn_specs", _inspecting_once)
    _wrap(statesampler, "StateSampler", _sampling_often)
    _wrap(fn_runner, "consolidate_monitoring_infos", _adding_up_eagerly)


def _wrap(module: ModuleType, name: str, wrapper: Callable[[Function], Function]) -> None:
    if hasattr(module, name):
        setattr(module, name, wrapper(getattr(module, name)))


def _inspecting_once(specs_of: Function) -> Function:
    """Beam looks for state and timers in the signature of a DoFn's every method, eight times over.

    That is 40% of a small job. The answer depends only on the methods, which are those of the
    class and any that the instance holds.
    """
    known: dict[object, Any] = {}

    def remembered(dofn: object) -> Any:
        held = (value.__func__ for value in vars(dofn).values() if ismethod(value))
        if (methods := (type(dofn), *held)) not in known:
            known[methods] = specs_of(dofn)
        return known[methods]

    return remembered


def _sampling_often(sampler: Function) -> Function:
    """A stage cannot end until Beam's timer of its steps wakes, which takes up to 0.2 s."""
    if "sampling_period_ms" not in signature(sampler).parameters:
        return sampler
    return partial(sampler, sampling_period_ms=_SAMPLE_EVERY_MS)


def _adding_up_eagerly(add_up: Function) -> Function:
    """The runner adds each bundle's metrics to a lazy chain, which it reads when the job ends.

    A stream never ends, so it would leak 50 kB for each poll.
    """
    return lambda metrics: list(add_up(metrics))
