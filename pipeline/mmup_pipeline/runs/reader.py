"""Opening a published run, on any file system, and telling whether it is still as it was.

A summary lists the files of the run's tables with their checksums, and the table `summary` holds a
copy of the summary, so each vouches for the other. Runs of the first two releases have neither.
Their tables are checked against each other and against the summary's counts and totals.
"""

import hashlib
import json
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any, NotRequired, TypedDict, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Bools, Floats
from mmup_core.errors import InputError
from mmup_core.output.schemas import ALL_SCHEMAS, schemas_for
from mmup_core.problem.settings import is_priced_run, recorded_settings
from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import FileRecord
from mmup_pipeline.files.stores.base import ObjectInfo
from mmup_pipeline.runs.summary import (
    COPY_KEY,
    FORMAT_VERSIONS,
    Summary,
    TableFile,
    as_object,
    copied_keys,
    has_type,
    invalid_key,
)

BATCH_ROWS = 1 << 18
_TABLES = {*ALL_SCHEMAS, "summary"}


class _OtherSettings(TypedDict):
    """The settings that are not declared in `Settings`, less those of `ReadingRecord`."""

    listed_agents: int
    has_locks: NotRequired[bool]
    has_sources: NotRequired[bool]
    has_regions: NotRequired[bool]
    in_service: NotRequired[str]
    switchable: NotRequired[str]
    asset: NotRequired[str]
    skip_bad_agents: bool
    strict: NotRequired[bool]
    accept: NotRequired[list[str]]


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
        run = cls.unchecked(path)
        version = run.claimed.get("format_version")
        if type(version) not in (int, float) or version not in FORMAT_VERSIONS:
            raise InputError(
                f"{path} has format_version {json.dumps(version)}, and this mmup reads only "
                f"{FORMAT_VERSIONS[0]} to {FORMAT_VERSIONS[-1]}; use the mmup that wrote it"
            )
        try:
            _check_run(run)
        except InputError as error:
            if not even_if_damaged:
                raise
            return cls(path, run.claimed, str(error))
        return run

    @classmethod
    def unchecked(cls, path: str) -> "PublishedRun":
        """The run in just this folder, of which nothing is read but its summary."""
        return cls(path, _read_json(storage.join(path, "summary.json")))

    @cached_property
    def summary(self) -> Summary:
        """Its summary, with every key of the right type."""
        if key := invalid_key(self.claimed, Summary) or (self.invalid_setting() and "settings"):
            raise InputError(f"{self.path} is damaged: summary.json has no valid {key}")
        return cast(Summary, self.claimed)

    def invalid_setting(self) -> str | None:
        """The first setting that its summary lacks, or has with another type."""
        given = as_object(self.claimed.get("settings"))
        for setting in recorded_settings(self.is_priced, self.claimed["format_version"]):
            if setting.name not in given or not has_type(given[setting.name], setting.type):
                return setting.name
        return invalid_key(given, _OtherSettings)

    @property
    def is_priced(self) -> bool:
        """Whether its budget is money."""
        return is_priced_run(self.claimed)

    @property
    def has_locks(self) -> bool:
        """Whether it was planned with locks, so that `plan` has the column `locked`."""
        return "locks" in self.features

    @cached_property
    def features(self) -> set[str]:
        """What it was planned with that adds tables or columns, as `schemas_for` names them."""
        settings = as_object(self.claimed.get("settings"))
        found = {name for name in ("locks", "regions") if settings.get(f"has_{name}") is True}
        found |= {name for name in ("in_service", "payback") if settings.get(name) is not None}
        return found | ({"money"} if self.is_priced else set())

    @property
    def schemas(self) -> dict[str, pa.Schema]:
        """Its tables, and their columns but for `run_id`."""
        return schemas_for(*self.features)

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

    def regions(self) -> dict[str, dict[str, Any]]:
        """The rows of its table `regions`, by name. A run without regions has none."""
        rows = self.read("regions").to_pylist() if "regions" in self.features else ()
        return {row["region"]: row for row in rows}

    def switching(self, agents: Collection[str] | None = None) -> pa.Table:
        """Its switching steps, site by site. A run without links in service has none."""
        if "in_service" not in self.features:
            return ALL_SCHEMAS["switching"].empty_table()
        return self.read("switching", agents=agents).sort_by("agent")


def check_quickly(path: str) -> None:
    """Raise an `InputError` if a run has damage that shows without reading all of its tables."""
    with reading(path):
        _check_run(PublishedRun.unchecked(path), is_quick=True)


def read_batches(table: str, path: str, columns: Sequence[str]) -> Iterator[pa.Table]:
    """One file of a table, a bounded number of rows at a time, with the published types."""
    schema = _schema(table, columns)
    with reading(path), storage.open_file(path) as source:
        file = pq.ParquetFile(source)
        for name in schema.names:
            if file.schema_arrow.names.count(name) != 1:
                raise InputError(f"{path} is damaged: it should have one column {name}")
        for batch in file.iter_batches(BATCH_ROWS, columns=schema.names):
            rows = pa.Table.from_batches([batch]).select(schema.names).cast(schema)
            rows.validate(full=True)
            yield rows


def _schema(table: str, columns: Sequence[str]) -> pa.Schema:
    """The columns' types. The only column beyond the schemas is `run_id`."""
    known = ALL_SCHEMAS[table].append(pa.field("run_id", pa.string()))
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


_BLOCK_BYTES = 4 << 20


def checksum(blocks: Iterable[bytes | pa.Buffer]) -> str:
    """The CRC-32 of some bytes, as a summary lists it. Any one flipped bit changes it.

    >>> checksum([b"1234", b"56789"])
    'crc32:cbf43926'
    """
    value = 0
    for block in blocks:
        value = zlib.crc32(block, value)
    return f"crc32:{value:08x}"


def checksum_of(path: str) -> str:
    """The checksum of a file as it is now."""
    with reading(path), storage.open_file(path) as file:
        return checksum(iter(partial(file.read, _BLOCK_BYTES), b""))


def sha256_of(path: str) -> str:
    """A checksum that is strong enough to take two files with the same one for the same."""
    digest = hashlib.sha256()
    with storage.open_file(path) as file:
        for block in iter(partial(file.read, _BLOCK_BYTES), b""):
            digest.update(block)
    return f"sha256:{digest.hexdigest()}"


def has_intact_copy(run: str, record: FileRecord) -> bool:
    """Whether the run in a folder still has its copy of a file, as it was written."""
    with suppress(FileNotFoundError):
        return sha256_of(storage.join(run, record["copy"])) == record.get("checksum")
    return False


def footer_of(path: str) -> pq.FileMetaData:
    """What a Parquet file says of itself, such as its number of rows."""
    with reading(path), storage.open_file(path) as file:
        return pq.read_metadata(file)


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Raise a failure to read a path as an `InputError` that names it."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} is missing") from None
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"cannot read {path}: {str(error).strip() or 'damaged'}") from None


_COUNTED_AS = {"plan": "upgrades", "agents": "agents", "rejected": "rejected_rows"}
_SUMMED_AS = {
    "edges": "edges",
    "cost_before": "total_cost_before",
    "cost_after": "total_cost_after",
    "spend": "spend",
}
"""Columns of `agents`, and the keys of the summary that hold their sums."""
_SUM_TOLERANCE = 1e-9
"""Sums of the same costs, added in another order, differ by less than this share."""


def _check_run(run: PublishedRun, *, is_quick: bool = False) -> None:
    """Raise an `InputError` that names what is damaged, if anything is.

    A quick check reads the tables only if one of their files was modified after the summary, which
    is written last. So it misses a change that keeps both a file's size and its time.
    """
    if is_quick:
        published = storage.info(storage.join(run.path, "summary.json")).modified
        is_quick = all(file.modified <= published for file in run.listing.values())
    if "files" in run.claimed:
        _check_files(run, is_quick)
        if not is_quick:
            _check_counts(run)
        _check_summary(run)
    elif is_quick:
        for table in run.schemas:
            run.files(table)  # It raises if there is none.
        _check_counts(run)
    else:
        _check_no_copies(run)
        _check_counts(run)
        _check_totals(run)


def _check_files(run: PublishedRun, is_quick: bool) -> None:
    """The tables have just the files that the summary lists, and each is as it was written."""
    if not has_type(run.claimed["files"], list[TableFile]):
        raise InputError(f"{run.path} is damaged: summary.json has no valid files")
    listed: dict[str, TableFile] = {file["path"]: file for file in run.claimed["files"]}

    def fault_of(name: str) -> str | None:
        record, file = listed.get(name), run.listing.get(name)
        if record is None:
            return "is not among the files that summary.json lists"
        if file is None:
            return "is missing, though summary.json lists it"
        if file.size != record["size"]:
            return f"has {file.size:,} bytes, not the {record['size']:,} that summary.json lists"
        if is_quick:
            return None
        if checksum_of(file.path) != record["checksum"]:
            return "does not have the checksum that summary.json lists"
        if footer_of(file.path).num_rows != record["rows"]:
            return f"does not have the {record['rows']:,} rows that summary.json lists"
        return None

    names = sorted({*listed, *run.listing})
    faults = map(fault_of, names) if is_quick else storage.map_requests(fault_of, names)
    for name, fault in zip(names, faults, strict=True):
        if fault:
            raise InputError(f"{run.path} is damaged: {name} {fault}")


def _check_summary(run: PublishedRun) -> None:
    metadata = footer_of(run.files("summary")[0]).metadata or {}
    was, now = json.loads(metadata.get(COPY_KEY, "{}")), copied_keys(run.claimed)
    for key in was | now:
        if key not in was or key not in now or was[key] != now[key]:
            raise InputError(
                f"{run.path} is damaged: summary.json has no valid {key}, "
                "as it differs from the copy in the table summary"
            )


def _check_counts(run: PublishedRun) -> None:
    for table, key in _COUNTED_AS.items():
        rows = sum(footer.num_rows for footer in storage.map_requests(footer_of, run.files(table)))
        if isinstance(stated := run.claimed.get(key), int | float) and rows != stated:
            fault = f"{table} has {rows:,} rows, not {stated:,} as summary.json says"
            raise _damaged(run, table, fault)


def _check_no_copies(run: PublishedRun) -> None:
    files = run.listing
    checksums = storage.map_requests(lambda file: checksum_of(file.path), files.values())
    first: dict[tuple[int, str], str] = {}
    for (name, file), checksum in zip(files.items(), checksums, strict=True):
        twin = first.setdefault((file.size, checksum), name)
        if twin != name and footer_of(file.path).num_rows:
            raise InputError(f"{run.path} is damaged: {twin} and {name} are copies of one file")


def _check_totals(run: PublishedRun) -> None:
    """The tables of a run with no checksums agree with each other, whatever the order of rows."""
    summary: dict[str, Any] = dict(run.summary)
    ranks = np.sort(floats(run.read("plan", ["rank"])["rank"]))
    if not np.array_equal(ranks, np.arange(len(ranks)) + 1):
        raise _damaged(run, "plan", "plan does not have each rank once")
    sites = run.read("agents")
    if pc.count_distinct(sites["agent"]).as_py() != len(sites):
        raise _damaged(run, "agents", "agents does not have each site once")
    figures = {f.name: floats(sites[f.name]) for f in sites.schema if f.type != pa.string()}
    for column, key in _SUMMED_AS.items():
        if summary.get(key) is not None and not _is_close(figures[column].sum(), summary[key]):
            raise _damaged(run, "agents", f"agents does not add up to {key} in summary.json")

    def require(table: str, agrees: Bools) -> None:
        if not agrees.all():
            site = sites["agent"][int(agrees.argmin())].as_py()
            raise _damaged(run, table, f"{table} does not agree with agents for the site {site!r}")

    (rows,) = _by_site(run, "plan", sites)
    require("plan", rows == figures["upgrades"])

    rows, cost = _by_site(run, "basis", sites, ("cost", "sum"))
    links = figures["nodes"] - figures["components"]  # NaN unless the site is a network.
    require("basis", (np.isnan(links) | (rows == links)) & _is_close(cost, figures["cost_after"]))

    measures = ("upgrades", "max"), ("cost", "max"), ("cost", "min"), ("saving", "sum")
    rows, last, highest, lowest, saved = _by_site(run, "curves", sites, *measures)
    is_whole = (rows > 0) if run.is_priced else (rows == last + 1)
    ends = _is_close(lowest + saved, highest) & _is_close(figures["cost_floor"] + saved, highest)
    require("curves", is_whole & ends)

    if run.is_priced:
        spends = np.sort(floats(run.read("frontier", ["spend"])["spend"]))
        if summary.get("spend_limit") not in spends[-1:] or not np.diff(spends).all():
            raise _damaged(run, "frontier", "frontier does not rise to spend_limit in summary.json")


def _by_site(
    run: PublishedRun, table: str, sites: pa.Table, *measures: tuple[str, str]
) -> list[Floats]:
    """For each of the sites, its number of rows in a table, and then some sums, minima or maxima.

    The table is read a batch at a time. A measure of no values is 0.
    """
    columns = list(dict.fromkeys(["agent", *(column for column, _ in measures)]))
    batches = chain([run.schemas[table].empty_table()], run.batches(table, columns))
    parts = [rows.group_by("agent").aggregate([([], "count_all"), *measures]) for rows in batches]
    again = [("count_all", "sum"), *((f"{column}_{how}", how) for column, how in measures)]
    totals = pa.concat_tables(parts).group_by("agent").aggregate(again)
    places = pc.index_in(sites["agent"], value_set=totals["agent"].combine_chunks())
    if len(places) - places.null_count < len(totals):
        raise _damaged(run, table, f"{table} has rows of a site that is not in agents")
    return [floats(totals[f"{name}_{how}"].take(places).fill_null(0)) for name, how in again]


def _is_close(found: Floats, stated: Floats) -> Bools:
    return np.isclose(found, stated, rtol=_SUM_TOLERANCE, atol=0)


def _damaged(run: PublishedRun, table: str, fault: str) -> InputError:
    """With no checksums to tell a table's files apart, only a table of one file can name it."""
    first, *others = run.files(table)
    where = storage.join(run.path, table) if others else first
    return InputError(f"{run.path} is damaged: {fault}; see {where}")
