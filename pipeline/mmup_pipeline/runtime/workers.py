"""The workers of a local job: threads that each take the next element as they come free.

The local runner's own workers each get a fixed share of a stage, and each builds every step anew,
which holds the GIL for a tenth of a second. So a local job has one of those, which only passes
elements on, and its heavy steps run in threads. On any other runner they are plain `ParDo`s.
"""

import math
import os
import queue
import sys
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Generic, NamedTuple, SupportsIndex, TypeVar

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pvalue import TaggedOutput
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.runner import PipelineResult
from apache_beam.transforms.window import GlobalWindows

T = TypeVar("T")
Work = Callable[..., Iterable[Any]]

_LOOK_EVERY = 0.5
_IN_THIS_PROCESS: "weakref.WeakValueDictionary[int, Shared[Any]]" = weakref.WeakValueDictionary()


def usable_cores(root: Path = Path("/")) -> int:
    """How many cores this process may run on, or fewer where a container limits its CPU time.

    Args:
        root: The folder that holds Linux's `proc` and `sys`.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *map(math.ceil, _cpu_quotas(root))])


def _cpu_quotas(root: Path) -> Iterator[float]:
    """The limit, in cores, of this process's control group and of each group above that one."""
    lines = []
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if controllers and "cpu" not in controllers.split(","):
            continue
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        path = Path(group.lstrip("/"))
        for folder in path, *path.parents:  # A container has its own group for the root.
            with suppress(OSError, ValueError):  # With no limit, the file is missing or says `max`.
                files = (root / "sys/fs/cgroup" / controllers / folder / name for name in names)
                time, period = map(int, " ".join(file.read_text() for file in files).split())
                if time > 0:
                    yield time / period


class _Threads:
    """A thread for each element in hand, of which at most `count` work at one time."""

    def __init__(self, count: int) -> None:
        self.count, self.turn = count, threading.Semaphore(count)
        self.pool = ThreadPoolExecutor(sys.maxsize, "mmup-worker")
        self.have_stopped = False


class LocalPipeline(beam.Pipeline):
    """A bounded pipeline that runs once, in this process, with so many workers."""

    def __init__(self, options: PipelineOptions, workers: int) -> None:
        super().__init__(FnApiRunner(), options)
        self.threads = _Threads(workers)

    def apply(self, transform: Any, pvalueish: Any = None, label: str | None = None) -> Any:
        """Leave out a `Reshuffle`, which shares elements out among Beam's workers: there is one."""
        if isinstance(transform, beam.Reshuffle):
            return pvalueish
        return super().apply(transform, pvalueish, label)

    def run(self, test_runner_api: bool | str = "AUTO") -> PipelineResult:
        """Run to the end. After a failure, the other workers give up at their next output."""
        try:
            return super().run(test_runner_api)
        finally:
            self.threads.have_stopped = True
            self.threads.pool.shutdown(wait=False)


class Shared(Generic[T]):
    """A `value` for a step. In a `LocalPipeline` the step gets that very object, and no copy.

    Beam pickles and compresses a step several times, which for a large table takes seconds.
    """

    def __init__(self, value: T, pipeline: beam.Pipeline) -> None:
        self.value, self._is_local = value, isinstance(pipeline, LocalPipeline)

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if not self._is_local:
            return super().__reduce_ex__(protocol)
        _IN_THIS_PROCESS[id(self)] = self
        return _shared, (id(self),)


def _shared(identity: int) -> Shared[Any]:
    return _IN_THIS_PROCESS[identity]


def in_workers(pipeline: beam.Pipeline, work: Work, *side_inputs: object) -> beam.ParDo:
    """A step like `beam.FlatMap`, in the global window, that a local job runs in its threads.

    Args:
        pipeline: The pipeline that the step is for.
        work: Gives the outputs of one element. It must be safe for threads to share.
        side_inputs: Beam's side inputs, whose values `work` gets after the element.
    """
    shared = Shared(work, pipeline)
    if isinstance(pipeline, LocalPipeline) and pipeline.threads.count > 1:
        return beam.ParDo(_ThreadedFn(shared, Shared(pipeline.threads, pipeline)), *side_inputs)
    return beam.ParDo(_WorkFn(shared), *side_inputs)


class _WorkFn(beam.DoFn):
    def __init__(self, work: Shared[Work]) -> None:
        self.work = work

    def process(self, element: Any, *side_inputs: Any) -> Any:
        yield from self.work.value(element, *side_inputs)


class _End(NamedTuple):
    """Follows the outputs of an element, with the error that cut them short, if any."""

    failure: BaseException | None = None


class _ThreadedFn(_WorkFn):
    """An output waits until the next step takes it, so few are in memory at one time."""

    def __init__(self, work: Shared[Work], threads: Shared[_Threads]) -> None:
        super().__init__(work)
        self._threads = threads

    def start_bundle(self) -> None:
        self._outputs: queue.Queue[Any] = queue.Queue(maxsize=1)
        self._begun = 0

    def process(self, element: Any, *side_inputs: Any) -> Any:
        self._threads.value.pool.submit(self._do, element, side_inputs)
        self._begun += 1
        yield from self._collect(leaving=self._threads.value.count - 1)

    def finish_bundle(self) -> Iterator[Any]:
        for output in self._collect(leaving=0):
            if isinstance(output, TaggedOutput):
                yield TaggedOutput(output.tag, GlobalWindows.windowed_value(output.value))
            else:
                yield GlobalWindows.windowed_value(output)

    def _collect(self, leaving: int) -> Iterator[Any]:
        while self._begun > leaving:
            if not isinstance(output := self._outputs.get(), _End):
                yield output
            elif output.failure:
                raise output.failure
            else:
                self._begun -= 1

    def _do(self, element: Any, side_inputs: tuple[Any, ...]) -> None:
        threads, outputs = self._threads.value, super().process(element, *side_inputs)
        while not threads.have_stopped:
            try:
                with threads.turn:
                    output = next(outputs, _End())
            except BaseException as failure:
                output = _End(failure)
            self._hand_over(output)
            if isinstance(output, _End):
                return
            del output

    def _hand_over(self, output: object) -> None:
        while not self._threads.value.have_stopped:
            with suppress(queue.Full):
                self._outputs.put(output, timeout=_LOOK_EVERY)
                return
