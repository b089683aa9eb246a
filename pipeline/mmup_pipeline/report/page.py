"""The page: a template, its styles and scripts, Plotly, and as much data as there is room for."""

from importlib.resources import files
from typing import Any, get_args

import jinja2
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from plotly.offline import get_plotlyjs

from mmup_core.output.totals import Measure
from mmup_core.wording import counted
from mmup_pipeline.report import money_words, words
from mmup_pipeline.report.budgets import Budgets
from mmup_pipeline.report.packing import batches, fit, pack, short
from mmup_pipeline.report.site_tables import LARGEST_TREE, Drawings, ListedSites
from mmup_pipeline.report.spending import Spending
from mmup_pipeline.report.subject import Subject
from mmup_pipeline.runs.reader import PublishedRun
from mmup_pipeline.runs.summary import Summary

MOST_BYTES = 9_800_000
"""The room for Plotly and the data. The rest of the page is far less than is left of 10 MB."""
_ASSETS = files("mmup_pipeline.report") / "assets"
_SCRIPTS = ("format.js", "model.js", "tables.js", "charts.js", "tree.js")
_REJECTED_ROWS = 10
_UNPRICED_SAMPLE_BYTES = 260_649
"""The size of the sample as released without `price`, whose runs are as modelled as today's."""
_FACTS = (
    *("budget", "upgrades", "required_upgrades", "agents", "edges"),
    *(f"{measure}_{when}" for measure in get_args(Measure) for when in ("before", "after")),
)
"""The figures of the summary that the page's scripts use."""


def render(run: PublishedRun, unit: str = "", currency: str = "") -> tuple[str, list[str]]:
    """A run's page, and sentences on what that leaves out."""
    summary, plotly = run.summary, get_plotlyjs()
    spending = Spending.read(run)
    frontier = [pack({"frontier": spending.frontier})] if spending else []
    budgets = Budgets.read(run)
    sites = ListedSites.read(run, budgets.upgrades)

    # Each part may take a share of the room that the earlier ones leave.
    room = MOST_BYTES - len(plotly.encode()) - sum(map(len, frontier))
    listed = fit(sites.tables, len(sites.rows), room // 4)
    room -= len(listed.text)
    upgrades = fit(budgets.tables, len(budgets.upgrades), room * 9 // 10)
    room -= len(upgrades.text)
    drawings = Drawings.read(run, sites.rows[: listed.items])
    drawn = fit(drawings.tables, len(drawings.agents), room)

    subject = Subject(
        summary, spending, sites.counts, run.has_locks, _locked_in(run), unit, currency
    )
    objective = subject.objective
    omissions = words.omissions(
        summary, upgrades.items, listed.items, drawn.items, sites.counts["large"]
    )
    facts = {key: run.claimed[key] for key in _FACTS}
    if spending:
        facts |= {"spend": spending.plan.spend, "spend_limit": spending.limit}
    scripts = *_SCRIPTS, "money.js" if spending else "count.js", "page.js"
    page = _template().render(
        summary=summary,
        headline=words.headline(subject),
        answer=words.opening_sentences(subject),
        is_priced=run.is_priced,
        paragraphs=money_words.paragraphs(subject),
        objective=objective,
        omissions=omissions,
        is_sample=_is_sample(summary, sites.rows),
        rejected=_first_rejected(run),
        facts={**facts, **sites.counts, "objective": objective, "largest_tree": LARGEST_TREE},
        data=[listed.text, upgrades.text, drawn.text, *frontier],
        style=_asset("page.css"),
        scripts=[plotly, "\n".join(map(_asset, scripts))],
    )
    return page, omissions


def _asset(name: str) -> str:
    return (_ASSETS / name).read_text(encoding="utf-8")


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted, "short": short}
    return environment.from_string(_asset("page.html"))


def _is_sample(summary: Summary, sites: pa.Table) -> bool:
    """Whether the run read the packaged sample or a copy: a file of its size, with its sites."""
    sample = files("mmup_pipeline.sample")
    sizes = len((sample / "edges.parquet").read_bytes()), _UNPRICED_SAMPLE_BYTES
    names = pyarrow.csv.read_csv(pa.BufferReader((sample / "agents.csv").read_bytes()))["agent"]
    has_sites = pc.any(pc.is_in(sites["agent"], value_set=names)).as_py()
    return bool(has_sites) and any(file["size"] in sizes for file in summary["inputs"])


def _locked_in(run: PublishedRun) -> int:
    if not run.has_locks:
        return 0
    return sum(pc.sum(rows["locked"]).as_py() or 0 for rows in batches(run, "plan", ["locked"]))


def _first_rejected(run: PublishedRun) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    for batch in batches(run, "rejected", ["file", "row", "agent", "column", "value", "reason"]):
        rows += batch[: _REJECTED_ROWS - len(rows)].to_pylist()
        if len(rows) == _REJECTED_ROWS:
            break
    return rows
