"""`summary.json`: its keys and their types, and the versions of the format of a run."""

import json
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from types import UnionType
from typing import Any, NotRequired, TypedDict, get_args, get_origin, get_type_hints, is_typeddict

import pyarrow as pa

from mmup_core.problem.settings import OPTIONS
from mmup_pipeline.files.listing import FileRecord
from mmup_pipeline.reading.description import SIDE_FILES, FileLists

FORMAT_VERSIONS = range(1, max(setting.format_version for setting in OPTIONS) + 1)
"""The versions that can be read. One that has been released is never taken out.

A run has the oldest that can state its problem: see `Problem.format_version`.
"""
FILE_LISTS = ("inputs", *(f"{name}_files" for name in SIDE_FILES))
"""The keys that list the files which a run read."""
COPY_KEY = b"mmup.summary"
"""The key under which the Parquet metadata of the table `summary` has `copied_keys`, as JSON."""

_type_hints = cache(get_type_hints)


class TableFile(TypedDict):
    """One file of a table, as it was written. Its path is the one within the run."""

    path: str
    size: int
    rows: int
    checksum: str


class Summary(FileLists):
    """All of `summary.json`. A figure that is not finite is None.

    A key that is not required was added after the first release. Those from `spend_limit` to
    `optimal` are there only with a budget in money, and `budget` is then None. Those after
    `verified` are there only with their options.
    """

    format_version: int
    run_id: str
    created_at: str
    mmup_version: NotRequired[str]
    duration_seconds: NotRequired[float]
    budget: int | None
    upgrades: int
    required_upgrades: int
    agents: int
    edges: int
    disconnected_agents: int
    skipped_agents: int
    rejected_rows: int
    objective_before: float | None
    objective_after: float | None
    total_cost_before: float | None
    total_cost_after: float | None
    worst_cost_before: float | None
    worst_cost_after: float | None
    worst_agent_before: str | None
    worst_agent_after: str | None
    spend_limit: NotRequired[float | None]
    spend: NotRequired[float]
    objective_bound: NotRequired[float | None]
    optimal: NotRequired[bool]
    verified: NotRequired[bool]
    unused_links: NotRequired[int]
    unused_cost: NotRequired[float | None]
    objective_today: NotRequired[float | None]
    total_cost_today: NotRequired[float | None]
    payback: NotRequired[float]
    net_bound: NotRequired[float | None]
    target: NotRequired[float]
    spend_bound: NotRequired[float]
    table_version: NotRequired[int]
    table_fingerprint: NotRequired[str]
    query: NotRequired[str]
    topic_offsets: NotRequired[list[int]]
    warnings: NotRequired[list[str]]
    notes: NotRequired[list[str]]
    settings: dict[str, Any]
    files: NotRequired[list[TableFile]]


_COLUMN_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
SUMMARY_SCHEMA = pa.schema(
    (key, column_type)
    for key, kind in _type_hints(Summary).items()
    for scalar, column_type in _COLUMN_TYPES.items()
    if kind in (scalar, scalar | None)
)
"""The table `summary`: each key that holds a single value. One that a run lacks is null there."""


class Outcome(TypedDict):
    """What the command that started a run has to say of it."""

    summary: Summary
    top: list[dict[str, Any]]
    """The first few rows of `plan` after the required ones."""
    less: list[dict[str, Any]]
    """With a budget in money, the rows of `frontier` for a half and nine tenths of it."""
    worst_sites: list[str]
    """With the objective `max`, the site that is worst by it and its cost, before and after."""
    regions: list[dict[str, Any]]
    """The first few rows of that table."""
    switching_steps: int
    """How many rows that table has."""
    proved_to_be: NotRequired[str]
    """If the run was verified, how good it is proved to be."""


def summary_bytes(summary: Summary) -> bytes:
    """The text of `summary.json`."""
    return (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()


def recorded_files(summary: Mapping[str, Any]) -> list[FileRecord]:
    """The files of links and the side files that a summary lists."""
    return [record for name in FILE_LISTS for record in summary.get(name, ())]


def copied_keys(summary: Mapping[str, Any]) -> dict[str, Any]:
    """All of a summary but its lists of files, which are checked against the files themselves."""
    return {key: value for key, value in summary.items() if key not in (*FILE_LISTS, "files")}


@cache
def mmup_version() -> str:
    """The installed version. A worker that has only the source does not know it."""
    try:
        return metadata.version("mmup")
    except metadata.PackageNotFoundError:
        return "unknown"


def as_object(value: object) -> dict[str, Any]:
    """Parsed JSON if it is an object, and otherwise an empty one."""
    return value if isinstance(value, dict) else {}


def invalid_key(record: object, shape: Any) -> str | None:
    """The first key of a `TypedDict` that parsed JSON lacks, or has with another type.

    >>> invalid_key({"path": "a.csv", "size": "large"}, FileRecord)
    'size'
    """
    given = as_object(record)
    for key, kind in _type_hints(shape).items():
        if not (has_type(given[key], kind) if key in given else key in shape.__optional_keys__):
            return key
    return None


def has_type(value: Any, kind: Any) -> bool:
    """Whether parsed JSON is of a type. Any number will do for a float."""
    origin, arguments = get_origin(kind), get_args(kind)
    if is_typeddict(kind):
        return invalid_key(value, kind) is None
    if origin is UnionType:
        return any(has_type(value, choice) for choice in arguments)
    if origin in (list, dict):
        return isinstance(value, origin) and all(
            has_type(item, arguments[-1]) for item in (value.values() if origin is dict else value)
        )
    return kind is Any or isinstance(value, int | float if kind is float else kind)
