"""Telling whether the inputs of a command name a table or a database, and which."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.tables.base import TableSource
from mmup_pipeline.tables.databases import PostgresSource, SqliteSource
from mmup_pipeline.tables.kafka import KafkaSource
from mmup_pipeline.tables.lakehouses import DeltaSource, IcebergSource

_DATABASES = {"postgresql": PostgresSource, "postgres": PostgresSource, "sqlite": SqliteSource}
AnySource = TableSource | KafkaSource


def names_a_table(given: str, schemes: Iterable[str] = (*_DATABASES, "iceberg", "kafka")) -> bool:
    """Whether an input is the address of a table, a database or a topic. Delta looks like files."""
    return given.startswith(tuple(f"{scheme}://" for scheme in schemes))


def table_source(inputs: Sequence[str], options: Mapping[str, Any]) -> AnySource | None:
    """The table, query or topic that some inputs and a command's options name, or None for files.

    Raises:
        InputError: A table is not the only input, or the options do not fit the input.
    """
    if len(inputs) > 1 and any(map(names_a_table, inputs)):
        raise InputError("a table, a topic or a database must be the only input")
    has_database = any(names_a_table(given, _DATABASES) for given in inputs)
    if options.get("query") is not None and not has_database:
        raise InputError("--query goes with a database: postgresql://HOST/DB or sqlite:///FILE")
    source = _source_at(inputs[0], options) if len(inputs) == 1 else None
    is_versioned = isinstance(source, DeltaSource | IcebergSource)
    if options.get("table_version") is not None and not is_versioned:
        raise InputError("--table-version goes with a Delta or an Iceberg table")
    if options.get("kafka_options") and not isinstance(source, KafkaSource):
        raise InputError("--kafka-option goes with an input such as kafka://HOST:PORT/TOPIC")
    if source and (options.get("agent_from_filename") or options.get("agent_from_folder")):
        raise InputError("a table has no files to name its sites; use --column agent=THEIRS")
    return source


def _source_at(given: str, options: Mapping[str, Any]) -> AnySource | None:
    scheme, version = given.partition("://")[0], options.get("table_version")
    if not names_a_table(given):
        folder = storage.absolute(given)
        return DeltaSource(folder, version) if _has_delta_log(folder) else None
    if scheme == "kafka":
        return KafkaSource(given, dict(options.get("kafka_options", ())))
    if scheme == "iceberg":
        return IcebergSource(given, version)
    if not (options.get("query") or "").strip():
        raise InputError("a database needs a query, as in --query 'SELECT * FROM links'")
    return _DATABASES[scheme](given, options["query"])


def _has_delta_log(folder: str) -> bool:
    log = storage.join(folder, "_delta_log")
    if storage.is_local(folder):
        return os.path.isdir(log)
    with suppress(OSError):  # Listing the input will say what is wrong.
        return bool(storage.objects(f"{log}/", most=1))
    return False
