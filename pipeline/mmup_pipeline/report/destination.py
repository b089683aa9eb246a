"""Where a page is written: never over anything but a web page, and never into a run."""

import os
import re

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.runs.protection import check_destination, enclosing_run
from mmup_pipeline.runs.publishing.base import RUNS
from mmup_pipeline.runs.reader import PublishedRun

_OTHER_FORMAT = re.compile(
    r"\.(xls[xmb]?|ods|csv|tsv|parquet|pq|json|geojson|gpkg|graphml|pdf|docx?|pptx?|png|svg|zip|gz)\Z",
    re.IGNORECASE,
)
_PAGE_START = re.compile(rb"\s*(<!doctype html|<html|\Z)", re.IGNORECASE)


def default_path(given: str, run: PublishedRun) -> str:
    """`report.html` in the output folder that was `given`, or beside the runs if one run was."""
    folder = given.rstrip("/") or "/"
    if folder.rpartition("/")[2] == "latest" and f"/{RUNS}/" in run.path:
        return storage.join(folder.rpartition("/")[0] or ".", "report.html")
    if storage.absolute(folder) != run.path and not enclosing_run(storage.absolute(folder)):
        return storage.join(folder, "report.html")
    parent, _, name = run.path.rpartition("/")
    return storage.join(parent.removesuffix(f"/{RUNS}") or "/", f"report-{name}.html")


def check_path(path: str, run: PublishedRun) -> None:
    """Raise an `InputError` unless a page may be written at this path."""
    target = storage.absolute(path)
    if os.path.isdir(target) or path.endswith("/"):
        raise InputError(f"{target} is a folder; --output names the page itself, such as plan.html")
    check_destination(target, run)
    if ending := _OTHER_FORMAT.search(target):
        raise InputError(f"{target}: the report is a web page; name it .html, not {ending[0]}")
    if storage.exists(target):
        with storage.open_file(target) as file:
            if not _PAGE_START.match(file.read(100)):
                raise InputError(
                    f"{target} is there already, and is no web page; it is left as it is"
                )
