"""Running a pipeline to its end, while the main thread stays free for signals and progress."""

import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.runner import PipelineResult, PipelineState

from mmup_pipeline.runtime import console
from mmup_pipeline.runtime.job_errors import JobError
from mmup_pipeline.runtime.progress import Display

_TICK, _CANCEL_WITHIN = 0.2, 10.0


def run_to_end(pipeline: beam.Pipeline, progress: str | None = None) -> PipelineResult:
    """Run a pipeline, and show the tallies in the folder `progress`.

    An interrupt passes through at once, even while a kernel runs, and cancels a job on a cluster.
    """
    start, display = time.monotonic(), Display(progress)
    # The local runner does all its work in `run`. Others only submit the job there.
    submitted = None if isinstance(pipeline.runner, FnApiRunner) else _submit(pipeline)
    job = in_background(lambda: _finish(submitted or pipeline.run()))
    try:
        while not wait([job], _TICK).done:
            display.update(time.monotonic() - start)
    except BaseException:
        if submitted and not job.done():
            _cancel(submitted)
        raise
    finally:
        console.status("")
    return job.result()


def _submit(pipeline: beam.Pipeline) -> PipelineResult:
    handler = signal.getsignal(signal.SIGINT)
    try:
        return pipeline.run()
    finally:
        # Beam's own handler would stop the job server before that could be told to cancel the job.
        if signal.getsignal(signal.SIGINT) is not handler:
            signal.signal(signal.SIGINT, handler)


def _finish(result: PipelineResult) -> PipelineResult:
    state = result.wait_until_finish()
    if state not in (None, PipelineState.DONE):
        raise JobError(f"it ended in the state {state}")
    return result


def _cancel(result: PipelineResult) -> None:
    request = in_background(result.cancel)
    if not wait([request], _CANCEL_WITHIN).done or request.exception():
        console.note("mmup: warning: the runner did not confirm that the job is cancelled")


def in_background(work: Callable[[], Any]) -> Future[Any]:
    """Like an executor's `submit`, but the process can end without waiting for it."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="mmup-job", daemon=True).start()
    return future
