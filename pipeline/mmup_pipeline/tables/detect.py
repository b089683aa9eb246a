"""Telling whether the inputs of a command name a table or a database, and which."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.tables.base import TableSource
from mmup_pipeline.tables.delta import DeltaSource
from mmup_pipeline.tables.iceberg import IcebergSource
from mmup_pipeline.tables.postgres import PostgresSource
from mmup_pipeline.tables.sqlite import SqliteSource

_DATABASES = {"postgresql": PostgresSource, "postgres": PostgresSource, "sqlite": SqliteSource}


def names_a_table(given: str) -> bool:
    """Whether an input is the address of a table or a database. A Delta table looks like files."""
    return given.startswith(tuple(f"{scheme}://" for scheme in (*_DATABASES, "iceberg")))


def table_source(inputs: Sequence[str], options: Mapping[str, Any]) -> TableSource | None:
    """The table or the query that some inputs and a command's options name, or None for files.

    Raises:
        InputError: A table is not the only input, or the options do not fit the input.
    """
    source = _named(inputs, options.get("query"), options.get("table_version")) if inputs else None
    if source and (options.get("agent_from_filename") or options.get("agent_from_folder")):
        raise InputError("a table has no files to name its sites; use --column agent=THEIRS")
    return source


def _named(
    inputs: Sequence[str], query: str | None, table_version: int | None
) -> TableSource | None:
    schemes = [given.partition("://")[0] if "://" in given else None for given in inputs]
    if len(inputs) > 1 and not {*_DATABASES, "iceberg"}.isdisjoint(schemes):
        raise InputError("a table or a database must be the only input; a query can join several")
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
    elif len(inputs) == 1 and _has_delta_log(folder := storage.absolute(given)):
        return DeltaSource(folder, table_version)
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
