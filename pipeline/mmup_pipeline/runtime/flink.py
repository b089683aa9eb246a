"""Beam's Flink runner, with what a scheduled job needs of it."""

import json
import urllib.request
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import apache_beam as beam
import grpc
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.flink_runner import MAGIC_HOST_NAMES, FlinkRunner

_STREAM_DEFAULTS = {
    # By itself, Flink would keep nothing of a stream through a failure.
    "checkpointing_interval": 60_000,
    # Otherwise, what a bundle emits during a checkpoint waits for the next bundle, and a step that
    # has one element in all its life, as the start of a source does, never has another.
    "finish_bundle_before_checkpointing": True,
}
_ENDED = ("FINISHED", "FAILED", "CANCELED")
_ANSWER_SECONDS = 30


def flink_pipeline(options: Mapping[str, Any]) -> beam.Pipeline:
    """A pipeline whose job has a unique name, by which it can be cancelled."""
    defaults = _STREAM_DEFAULTS if options.get("streaming") else {}
    name = f"{options.get('job_name', 'mmup')}-{uuid.uuid4().hex[:8]}"
    master = FlinkRunner.add_http_scheme(options.get("flink_master", "[auto]"))
    runner = FlinkRunner() if master in MAGIC_HOST_NAMES else _ClusterRunner(master, name)
    return beam.Pipeline(runner, PipelineOptions([], **{**defaults, **options, "job_name": name}))


class _ClusterRunner(FlinkRunner):
    """Beam's `cancel` only makes its job server stop waiting. The job itself would run on."""

    def __init__(self, master: str, name: str) -> None:
        super().__init__()
        self._master, self._name = master.rstrip("/"), name

    def run_portable_pipeline(self, pipeline: Any, options: PipelineOptions) -> Any:
        result = super().run_portable_pipeline(pipeline, options)
        stop_submitting = result.cancel

        def cancel() -> None:
            with suppress(grpc.RpcError, RuntimeError):  # Ctrl-C also ends the job server.
                stop_submitting()
            for job in self._ask("GET", "jobs/overview")["jobs"]:
                if job["name"] == self._name and job["state"] not in _ENDED:
                    self._ask("PATCH", f"jobs/{job['jid']}?mode=cancel")

        result.cancel = cancel
        if hasattr(result, "_message_stream"):  # Without it, Ctrl-C only prints a traceback more.
            result._message_stream = _until_cut_off(result._message_stream)
        return result

    def _ask(self, method: str, path: str) -> Any:
        """Call Flink's REST API, and like Flink's own client, through no proxy."""
        request = urllib.request.Request(f"{self._master}/v1/{path}", method=method)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(request, timeout=_ANSWER_SECONDS) as answer:
            return json.load(answer)


def _until_cut_off(messages: Iterator[Any]) -> Iterator[Any]:
    """Beam's thread that reads these would print a traceback. Another reports the loss."""
    with suppress(grpc.RpcError):
        yield from messages
