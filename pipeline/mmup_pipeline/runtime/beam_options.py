"""Beam's own options, and the runner that they choose."""

import argparse
import logging
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from itertools import pairwise
from typing import Any, Self

import apache_beam as beam
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import DirectOptions, PipelineOptions
from apache_beam.portability.api import beam_provision_api_pb2
from apache_beam.runners.portability.fn_api_runner import FnApiRunner, fn_runner

from mmup_core.errors import InputError
from mmup_pipeline.runtime import BEAM_FILE_SYSTEMS
from mmup_pipeline.runtime.tuning import tune_beam
from mmup_pipeline.runtime.workers import LocalPipeline, usable_cores

_LOCAL = ("direct", "switchingdirect", "fnapi")
_MOST_WORKERS_TO_A_CORE = 2  # One can wait for a file. Any more only take memory.
_FLINK_SWITCH = "--finish_bundle_before_checkpointing"  # As in Java, true or false may follow it.


class _FlinkOptions(PipelineOptions):
    """Options of the Flink runner that only its Java side declares, and Python would not know."""

    _NAMES = (
        "checkpoint_timeout_millis",
        "checkpointing_interval",
        "execution_retry_delay",
        "flink_conf_dir",
        "max_bundle_size",
        "max_bundle_time_mills",
        "min_pause_between_checkpoints",
        "number_of_execution_retries",
        "savepoint_path",
        "state_backend",
        "state_backend_storage_path",
    )

    @classmethod
    def _add_argparse_args(cls, parser: argparse.ArgumentParser) -> None:
        """Beam documents this method as the way to declare options."""
        for name in cls._NAMES:
            with suppress(argparse.ArgumentError):  # A later Beam may declare it.
                parser.add_argument(f"--{name}")
        with suppress(argparse.ArgumentError):
            parser.add_argument(_FLINK_SWITCH, nargs="?", const="true")


class _RememberingOptions(PipelineOptions):
    """Beam asks for hundreds of views while it builds a pipeline, and makes a parser for each.

    That would be 6% of a run on the sample, so each view is made once.
    """

    def view_as(self, cls: type) -> Any:
        # A view shares its values with these options, so it never goes stale.
        views = self.__dict__.setdefault("_mmup_views", {})
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]

    def __deepcopy__(self, _: object) -> Self:
        """A pipeline copies its options, in case they are shared. These are made for it alone."""
        return self


def split_options(argv: list[str]) -> tuple[dict[str, Any], list[str]]:
    """The options of Beam's that are given, parsed, and the other words of a command line."""
    parsers: list[argparse.ArgumentParser] = []
    PipelineOptions([]).get_all_options(add_extra_args_fn=parsers.append)  # It passes its parser.
    (parser,) = parsers
    parser.prog, parser.usage = "mmup", argparse.SUPPRESS
    argv = [  # A bare switch must not take the input that follows it for its value.
        f"{word}=true" if word == _FLINK_SWITCH and after.lower() not in ("true", "false") else word
        for word, after in pairwise([*argv, ""])
    ]
    values, rest = parser.parse_known_args(argv)
    # An option may be given at its default, so a parse without defaults tells which were given.
    given, _ = parser.parse_known_args(argv, argparse.Namespace(**dict.fromkeys(vars(values))))
    names = [name for name, value in vars(given).items() if value is not None]
    return {name: getattr(values, name) for name in names}, rest


def use_store_options(options: Mapping[str, Any]) -> None:
    """Give the object stores Beam's options, for a command that builds no pipeline."""
    FileSystems.set_options(PipelineOptions([], **options))


def runs_locally(options: Mapping[str, Any]) -> bool:
    """Whether the options ask for the DirectRunner, as they do by default."""
    return _runner_name(options) in _LOCAL


def new_pipeline(options: Mapping[str, Any], workers: int | None) -> beam.Pipeline:
    """A pipeline on the runner that Beam's options choose.

    A local one has mmup's own workers, unless an option is about the DirectRunner's.
    """
    for logger in "root", "apache_beam.utils.subprocess_server", FnApiRunner.__module__:
        logging.getLogger(logger).addFilter(_is_worth_showing)
    return _local_pipeline(options, workers) if runs_locally(options) else _remote_pipeline(options)


def _remote_pipeline(options: Mapping[str, Any]) -> beam.Pipeline:
    if _runner_name(options) == "dask":
        raise InputError("the Dask runner drops transforms that it does not know; use another")
    for name in BEAM_FILE_SYSTEMS:  # Such a runner may stage its own files in a bucket.
        with suppress(ImportError):
            import_module(name)
    try:
        if _runner_name(options) == "flink":
            from mmup_pipeline.runtime.flink import flink_pipeline  # A local run need not load it.

            return flink_pipeline(options)
        return beam.Pipeline(options=PipelineOptions([], **options))
    except ValueError as error:
        raise InputError(str(error)) from None


def _local_pipeline(options: Mapping[str, Any], workers: int | None) -> beam.Pipeline:
    tune_beam()
    # The DirectRunner would first try to download Prism, so name its batch engine outright.
    local = _RememberingOptions([], **{**options, "runner": None})
    if not any(name.startswith("direct_") for name in options):
        cores = usable_cores()
        return LocalPipeline(local, min(workers or cores, _MOST_WORKERS_TO_A_CORE * cores))
    if "direct_num_workers" not in options:
        local.view_as(DirectOptions).direct_num_workers = workers or usable_cores()
    return beam.Pipeline(_runner_that_passes_on(local), local)


def _runner_that_passes_on(options: PipelineOptions) -> FnApiRunner:
    """By itself, this runner gives a worker in another process no options, not even a store's."""
    from apache_beam.runners.portability.portable_runner import JobServiceHandle  # Slow to load.

    # At its usual level, a worker would print the options, and any secret among them.
    given = {
        "default_sdk_harness_log_level": "WARNING",
        **options.get_all_options(drop_default=True),
    }
    encoded = JobServiceHandle.encode_pipeline_options(given)
    for_workers = beam_provision_api_pb2.ProvisionInfo(pipeline_options=encoded)
    return FnApiRunner(provision_info=fn_runner.ExtendedProvisionInfo(for_workers))


def _runner_name(options: Mapping[str, Any]) -> str:
    return str(options.get("runner", "direct")).rpartition(".")[2].lower().removesuffix("runner")


def _is_worth_showing(record: logging.LogRecord) -> bool:
    """Whether a warning of Beam's is of use to the user.

    Beam warns when it starts its job server, waits for it, and stops it. It also warns against
    workers that are threads, which here are the fastest, since the kernels hold no GIL.
    """
    text = str(record.msg)
    return not text.startswith(("Really ", "Waiting for grpc channel", "If direct_num_workers"))
