"""Opening a published run: its summary and its tables, on any file system."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, cast

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmup_core.errors import InputError
from mmup_core.output.schemas import schemas_for
from mmup_pipeline.files import storage
from mmup_pipeline.files.stores.base import ObjectInfo
from mmup_pipeline.runs.damage import check_run
from mmup_pipeline.runs.summary import FORMAT_VERSIONS, Summary, invalid_key
from mmup_pipeline.runs.table_files import reading

_BATCH_ROWS = 1 << 18
_TABLES = {*schemas_for(is_priced=True), "summary"}


@dataclass(frozen=True)
class PublishedRun:
    """One whole run. Whatever is missing or damaged in it is an `InputError` that names it."""

    path: str
    claimed: Mapping[str, Any]
    """Its `summary.json`, whose keys may be missing or of any type."""
    damage: str | None = None
    """What is damaged, in a run that was opened in spite of that."""

    @classmethod
    def open(cls, location: storage.Location, *, even_if_damaged: bool = False) -> "PublishedRun":
        """The run at a location: the newest of an output folder, its `latest`, or one run.

        The path is that of the run itself, so a newer run does not change what is read. Every file
        of its tables is checked first. Only the proof opens a run `even_if_damaged`, to refute it.
        """
        folder = storage.absolute(location)
        with reading(folder):
            path = _find_run(folder)
        summary = _read_json(storage.join(path, "summary.json"))
        version = summary.get("format_version")
        if type(version) not in (int, float) or version not in FORMAT_VERSIONS:
            raise InputError(
                f"{path} has format_version {json.dumps(version)}, and this mmup reads only "
                f"{' and '.join(map(str, sorted(FORMAT_VERSIONS)))}; use the mmup that wrote it"
            )
        run = cls(path, summary)
        try:
            check_run(run)
        except InputError as error:
            if not even_if_damaged:
                raise
            return cls(path, summary, str(error))
        return run

    @cached_property
    def summary(self) -> Summary:
        """Its summary, with every key of the right type."""
        if key := invalid_key(self.claimed, Summary):
            raise InputError(f"{self.path} is damaged: summary.json has no valid {key}")
        return cast(Summary, self.claimed)

    @property
    def is_priced(self) -> bool:
        """Whether its budget is money."""
        return self.claimed.get("format_version", 1) != 1 and self.claimed.get("budget") is None

    @property
    def has_locks(self) -> bool:
        """Whether it was planned with locks, so that `plan` has the column `locked`."""
        settings = self.claimed.get("settings")
        return isinstance(settings, dict) and settings.get("has_locks") is True

    @property
    def schemas(self) -> dict[str, pa.Schema]:
        """Its tables, and their columns but for `run_id`."""
        return schemas_for(self.is_priced, self.has_locks)

    @cached_property
    def listing(self) -> dict[str, ObjectInfo]:
        """The files that its tables have now, in order of their paths within the run."""
        with reading(self.path):
            if storage.is_local(self.path):
                paths = (path.as_posix() for path in Path(self.path).glob("*/*.parquet"))
                files = [storage.info(path) for path in paths if self._name_of(path)]
            else:
                files = storage.objects(f"{self.path}/")
        return {name: file for file in sorted(files) if (name := self._name_of(file.path))}

    def _name_of(self, path: str) -> str | None:
        """A table's file, by its path within the run. None for litter such as `_SUCCESS`."""
        table, _, name = path.removeprefix(f"{self.path}/").partition("/")
        is_part = name.endswith(".parquet") and name[0] not in "._" and "/" not in name
        return f"{table}/{name}" if is_part and table in _TABLES else None

    def files(self, table: str) -> list[str]:
        """The files of a table, in order of name. There is at least one."""
        paths = [file.path for name, file in self.listing.items() if name.startswith(f"{table}/")]
        if not paths:
            folder = storage.join(self.path, table)
            raise InputError(f"the table {table} is missing: no Parquet file in {folder}")
        return paths

    def batches(self, table: str, columns: Sequence[str]) -> Iterator[pa.Table]:
        """Some columns of a table, a bounded number of rows at a time."""
        for path in self.files(table):
            yield from read_batches(table, path, columns)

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
            for rows in self.batches(table, needed)
        ]
        return pa.concat_tables([_schema(table, needed).empty_table(), *parts]).select(columns)


def check_quickly(path: str) -> None:
    """Raise an `InputError` if a run has damage that shows without reading all of its tables."""
    with reading(path):
        check_run(PublishedRun(path, _read_json(storage.join(path, "summary.json"))), is_quick=True)


def read_batches(table: str, path: str, columns: Sequence[str]) -> Iterator[pa.Table]:
    """One file of a table, a bounded number of rows at a time, with the published types."""
    schema = _schema(table, columns)
    with reading(path), storage.open_file(path) as source:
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
    with reading(path):
        content = json.loads(storage.read_bytes(path))
    if not isinstance(content, dict):
        raise InputError(f"{path} is damaged: expected a JSON object")
    return content
