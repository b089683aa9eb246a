"""Telling whether a run is still as it was published.

A summary lists the files of the run's tables with their checksums, and the table `summary` holds a
copy of the summary, so each vouches for the other. Runs of the first two releases have neither.
Their tables are checked against each other and against the summary's counts and totals.
"""

import json
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import floats
from mmup_core.columnar.ragged import Bools, Floats
from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.runs.summary import COPY_KEY, TableFile, copied_keys, has_type
from mmup_pipeline.runs.table_files import checksum_of, footer_of

if TYPE_CHECKING:
    from mmup_pipeline.runs.reader import PublishedRun

_COUNTED_AS = {"plan": "upgrades", "agents": "agents", "rejected": "rejected_rows"}
_SUMMED_AS = {
    "edges": "edges",
    "cost_before": "total_cost_before",
    "cost_after": "total_cost_after",
    "spend": "spend",
}
"""Columns of `agents`, and the keys of the summary that hold their sums."""
_ROUNDING = 1e-9
"""Sums of the same costs, added in another order, differ by less than this share."""


def check_run(run: "PublishedRun", *, is_quick: bool = False) -> None:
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


def _check_files(run: "PublishedRun", is_quick: bool) -> None:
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


def _check_summary(run: "PublishedRun") -> None:
    metadata = footer_of(run.files("summary")[0]).metadata or {}
    was, now = json.loads(metadata.get(COPY_KEY, "{}")), copied_keys(run.claimed)
    for key in was | now:
        if key not in was or key not in now or was[key] != now[key]:
            raise InputError(
                f"{run.path} is damaged: summary.json has no valid {key}, "
                "as it differs from the copy in the table summary"
            )


def _check_counts(run: "PublishedRun") -> None:
    for table, key in _COUNTED_AS.items():
        rows = sum(footer.num_rows for footer in storage.map_requests(footer_of, run.files(table)))
        if isinstance(stated := run.claimed.get(key), int) and rows != stated:
            fault = f"{table} has {rows:,} rows, not {stated:,} as summary.json says"
            raise _damaged(run, table, fault)


def _check_no_copies(run: "PublishedRun") -> None:
    files = run.listing
    checksums = storage.map_requests(lambda file: checksum_of(file.path), files.values())
    first: dict[tuple[int, str], str] = {}
    for (name, file), checksum in zip(files.items(), checksums, strict=True):
        twin = first.setdefault((file.size, checksum), name)
        if twin != name and footer_of(file.path).num_rows:
            raise InputError(f"{run.path} is damaged: {twin} and {name} are copies of one file")


def _check_totals(run: "PublishedRun") -> None:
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
    run: "PublishedRun", table: str, sites: pa.Table, *measures: tuple[str, str]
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
    return np.isclose(found, stated, rtol=_ROUNDING, atol=0)


def _damaged(run: "PublishedRun", table: str, fault: str) -> InputError:
    """With no checksums to tell a table's files apart, only a table of one file can name it."""
    first, *others = run.files(table)
    where = storage.join(run.path, table) if others else first
    return InputError(f"{run.path} is damaged: {fault}; see {where}")
