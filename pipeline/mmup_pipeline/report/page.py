"""The page: a template, its styles and scripts, Plotly and the run's data; and where it goes."""

import os
import re
from importlib.resources import files
from typing import get_args

import jinja2
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from plotly.offline import get_plotlyjs

from mmup_core.errors import InputError
from mmup_core.output.totals import Measure
from mmup_core.wording import counted
from mmup_pipeline.files import storage
from mmup_pipeline.report.contents import Contents, is_rounded, pack
from mmup_pipeline.report.sentences import in_words
from mmup_pipeline.report.tables import LARGEST_TREE, first_rows
from mmup_pipeline.runs.publishing import RUNS, check_destination, enclosing_run
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import Summary

MOST_BYTES = 9_800_000
"""The room for Plotly and the data. The rest of the page is far less than is left of 10 MB."""
_ASSETS = files("mmup_pipeline.report") / "assets"
_SCRIPTS = (
    "format colours focus model tables charts labels tree download {kind} {map} "
    "state figures upgrades sites site page"
)
"""The files that make up the page's one script, in order: its tools, and then its sections."""
_MAP_SCRIPTS = "map_shapes map_view map_paint map_names map"
_REJECTED_ROWS = 10
_EARLIER_SAMPLE_BYTES = (260_649, 376_186)
"""The sizes of the sample without `price` and without `geometry`, whose costs are today's."""
_FACTS = (
    *("budget", "upgrades", "required_upgrades", "agents", "edges"),
    *(f"{measure}_{when}" for measure in get_args(Measure) for when in ("before", "after")),
)
"""The figures of the summary that the page's scripts use."""


def render(
    run: PublishedRun, wants_map: bool, title: str, unit: str, currency: str
) -> tuple[str, Contents]:
    """A run's page as HTML, and what that holds of the run. An empty text was not given."""
    summary, plotly = run.summary, get_plotlyjs()
    words = in_words(run, unit, currency)
    of_budget = [pack(words.tables)] if words.tables else []
    room = MOST_BYTES - len(plotly.encode()) - sum(map(len, of_budget))
    contents = Contents(run, room, wants_map)
    words.sites = contents.sites
    facts = {key: run.claimed[key] for key in _FACTS} | words.facts()
    facts["is_rounded"] = is_rounded(contents.budgets.upgrades[: contents.listed_upgrades])
    facts["largest_tree"], facts["map"] = LARGEST_TREE, contents.map and contents.map.lines.grid
    scripts = _SCRIPTS.format(kind=words.budget_kind, map=_MAP_SCRIPTS * bool(contents.map))
    html = _template().render(
        summary=summary,
        words=words,
        contents=contents,
        title=title,
        is_sample=_is_sample(summary, contents.sites.rows),
        rejected=first_rows(run, "rejected", _REJECTED_ROWS, run.schemas["rejected"].names),
        facts=facts,
        data=[*contents.texts, *of_budget],
        style=_asset("page.css"),
        scripts=[plotly, "\n".join(_asset(f"{name}.js") for name in scripts.split())],
    )
    return html, contents


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["counted"] = counted
    return environment.from_string(_asset("page.html"))


def _is_sample(summary: Summary, sites: pa.Table) -> bool:
    """Whether the run read the packaged sample or a copy: a file of its size, with its sites."""
    sample = files("mmup_pipeline.sample")
    sizes = len((sample / "edges.parquet").read_bytes()), *_EARLIER_SAMPLE_BYTES
    names = pyarrow.csv.read_csv(pa.BufferReader((sample / "agents.csv").read_bytes()))["agent"]
    has_sites = pc.any(pc.is_in(sites["agent"], value_set=names)).as_py()
    return bool(has_sites) and any(file["size"] in sizes for file in summary["inputs"])


# Where a page is written: never over anything but a web page, and never into a run.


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
