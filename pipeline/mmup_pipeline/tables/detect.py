"""Telling whether the inputs of a command name a table or a database, and which."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.bundles import is_of_topic
from mmup_pipeline.tables.base import TableSource
from mmup_pipeline.tables.delta import DeltaSource
from mmup_pipeline.tables.iceberg import IcebergSource
from mmup_pipeline.tables.kafka import KafkaSource
from mmup_pipeline.tables.postgres import PostgresSource
from mmup_pipeline.tables.sqlite import SqliteSource

_DATABASES = {"postgresql": PostgresSource, "postgres": PostgresSource, "sqlite": SqliteSource}


def names_a_table(given: str) -> bool:
    """Whether an input is the address of a table, a database or a topic. Delta looks like files."""
    return given.startswith(tuple(f"{scheme}://" for scheme in (*_DATABASES, "iceberg", "kafka")))


def table_source(
    inputs: Sequence[str], options: Mapping[str, Any]
) -> TableSource | KafkaSource | None:
    """The table, query or topic that some inputs and a command's options name, or None for files.

    Raises:
        InputError: A table is not the only input, or the options do not fit the input.
    """
    source: TableSource | KafkaSource | None
    source = _named(inputs, options.get("query"), options.get("table_version")) if inputs else None
    if any(map(is_of_topic, inputs)):
        source = KafkaSource(inputs[0], dict(options.get("kafka_options", ())))
    elif options.get("kafka_options"):
        raise InputError("--kafka-option goes with an input such as kafka://HOST:PORT/TOPIC")
    if source and (options.get("agent_from_filename") or options.get("agent_from_folder")):
        raise InputError("a table has no files to name its sites; use --column agent=THEIRS")
    return source


def _named(
    inputs: Sequence[str], query: str | None, table_version: int | None
) -> TableSource | None:
    schemes = [given.partition("://")[0] if "://" in given else None for given in inputs]
    if len(inputs) > 1 and any(map(names_a_table, inputs)):
        raise InputError("a table, a topic or a database must be the only input")
    given, source = inputs[0], None
    if database := _DATABASES.get(schemes[0] or ""):
        if not (query and query.strip()):
            raise InputError("a database needs a query, as in --query 'SELECT * FROM links'")
        source = database(given, query)
    elif query is not None:
        raise InputError(
            "--query goes with an input such as postgresql://HOST/DB or sqlite:///FILE"
        )
    elif schemes[0] == "iceberg":
        return IcebergSource(given, table_version)
    elif len(inputs) == 1 and not is_of_topic(given) and _has_delta_log(storage.absolute(given)):
        return DeltaSource(storage.absolute(given), table_version)
    if table_version is not None:
        raise InputError("--table-version goes with a Delta or an Iceberg table")
    return source


def _has_delta_log(folder: str) -> bool:
    log = storage.join(folder, "_delta_log")
    if storage.is_local(folder):
        return os.path.isdir(log)
    with suppress(OSError):  # Listing the input will say what is wrong.
        return bool(storage.objects(f"{log}/", most=1))
    return False
