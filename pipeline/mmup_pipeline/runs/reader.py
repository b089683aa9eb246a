"""Opening a published run: its summary and its tables, on any file system."""

import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmup_core.errors import InputError
from mmup_core.output.schemas import schemas_for
from mmup_pipeline.files import storage
from mmup_pipeline.runs.summary import FORMAT_VERSIONS, Summary, invalid_key

_BATCH_ROWS = 1 << 18


@dataclass(frozen=True)
class PublishedRun:
    """One whole run. Whatever is missing or damaged in it is an `InputError` that names it."""

    path: str
    claimed: Mapping[str, Any]
    """Its `summary.json`, of which only the version has been checked."""

    @classmethod
    def open(cls, location: storage.Location) -> "PublishedRun":
        """The run at a location: the newest of an output folder, its `latest`, or one run.

        The path is that of the run itself, so a newer run does not change what is read.
        """
        folder = storage.absolute(location)
        with _reading(folder):
            path = _find_run(folder)
        summary = _read_json(storage.join(path, "summary.json"))
        version = summary.get("format_version")
        if type(version) not in (int, float) or version not in FORMAT_VERSIONS:
            raise InputError(
                f"{path} has format_version {json.dumps(version)}, and this mmup reads only "
                f"{' and '.join(map(str, sorted(FORMAT_VERSIONS)))}; use the mmup that wrote it"
            )
        return cls(path, summary)

    @cached_property
    def summary(self) -> Summary:
        """Its summary, with every key of the right type."""
        if key := invalid_key(self.claimed, Summary):
            raise InputError(f"{self.path} is damaged: summary.json has no valid {key}")
        return cast(Summary, self.claimed)

    @property
    def is_priced(self) -> bool:
        """Whether its budget is money."""
        return self.claimed["format_version"] != 1 and self.claimed.get("budget") is None

    @property
    def has_locks(self) -> bool:
        """Whether it was planned with locks, so that `plan` has the column `locked`."""
        settings = self.claimed.get("settings")
        return isinstance(settings, dict) and settings.get("has_locks") is True

    @property
    def schemas(self) -> dict[str, pa.Schema]:
        """Its tables, and their columns but for `run_id`."""
        return schemas_for(self.is_priced, self.has_locks)

    def files(self, table: str) -> list[str]:
        """The files of a table, in order of name. There is at least one."""
        folder = storage.join(self.path, table)
        with _reading(folder):
            if storage.is_local(folder):
                names = os.listdir(folder) if os.path.isdir(folder) else []
            else:
                names = [name for name in storage.files_below(folder) if "/" not in name]
        names = [name for name in names if name.endswith(".parquet") and name[0] not in "._"]
        if not names:
            raise InputError(f"the table {table} is missing: no Parquet file in {folder}")
        return [storage.join(folder, name) for name in sorted(names)]

    def read(
        self,
        table: str,
        columns: Sequence[str] | None = None,
        agents: Collection[str] | None = None,
    ) -> pa.Table:
        """A table with its published types, in the order of its files, or some agents' rows."""
        columns = list(columns or self.schemas[table].names)
        wanted = None if agents is None else pa.array(list(agents), pa.string())
        needed = columns if wanted is None or "agent" in columns else [*columns, "agent"]
        parts = [
            rows if wanted is None else rows.filter(pc.is_in(rows["agent"], value_set=wanted))
            for path in self.files(table)
            for rows in read_batches(table, path, needed)
        ]
        return pa.concat_tables([_schema(table, needed).empty_table(), *parts]).select(columns)


def read_batches(table: str, path: str, columns: Sequence[str]) -> Iterator[pa.Table]:
    """One file of a table, a bounded number of rows at a time, with the published types."""
    schema = _schema(table, columns)
    with _reading(path), storage.open_file(path) as source:
        file = pq.ParquetFile(source)
        for name in schema.names:
            if file.schema_arrow.names.count(name) != 1:
                raise InputError(f"{path} is damaged: it should have one column {name}")
        for batch in file.iter_batches(_BATCH_ROWS, columns=schema.names):
            rows = pa.Table.from_batches([batch]).select(schema.names).cast(schema)
            rows.validate(full=True)
            yield rows


def _schema(table: str, columns: Sequence[str]) -> pa.Schema:
    """The columns' types. The only column beyond the schemas is `run_id`."""
    known = schemas_for(is_priced=True, has_locks=True)[table].append(
        pa.field("run_id", pa.string())
    )
    return pa.schema([known.field(name) for name in columns])


def _find_run(folder: str) -> str:
    if storage.exists(storage.join(folder, "summary.json")):
        return storage.real_path(folder)
    # Where there are no symlinks, DIR/latest is only a way of saying DIR.
    for output in (folder, folder.removesuffix("/latest")):
        pointer = storage.join(output, "latest.json")
        if storage.exists(pointer):
            run_id = _read_json(pointer).get("run_id")
            if not isinstance(run_id, str) or run_id in ("", ".", "..") or "/" in run_id:
                raise InputError(f"{pointer} is damaged: it names no run")
            return storage.join(output, "runs", run_id)
    raise InputError(
        f"no run in {folder}: expected the output folder of mmup plan, which has latest.json, "
        "or one run, which has summary.json"
    )


def _read_json(path: str) -> dict[str, Any]:
    with _reading(path):
        content = json.loads(storage.read_bytes(path))
    if not isinstance(content, dict):
        raise InputError(f"{path} is damaged: expected a JSON object")
    return content


@contextmanager
def _reading(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} is missing") from None
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"cannot read {path}: {str(error).strip() or 'damaged'}") from None
