"""The page. Streamlit runs this script again for each click, and when the runs change.

Streamlit reads most strings as Markdown. So whatever comes from a run, or from a path, is shown
only by `st.text` or `st.dataframe`, which do not.
"""

import sys
from itertools import groupby
from pathlib import Path
from typing import Any

import altair as alt
import pyarrow as pa
import pyarrow.compute as pc
import streamlit as st
from history import UNREADABLE, Run, list_runs, query, table

MOST_ROWS = 10_000
MEASURES = {
    "Total cost": "total_cost_after",
    "Worst cost": "worst_cost_after",
    "Upgrades": "upgrades",
    "Spend": "spend",
}
PLAN = """
    SELECT rank, agent AS site, COLUMNS('^(edge_id|source|target|saving|required|price|payback)$')
    FROM plan ORDER BY rank
"""
WORST_SITES = """
    SELECT agent AS site, cost_after, upgrades, cost_after - cost_floor AS could_still_save
    FROM agents ORDER BY cost_after DESC, agent LIMIT 10
"""
# A link is its id and its ends, in either order.
CHANGED_UPGRADES = """
    WITH old AS (SELECT agent AS site, edge_id, list_sort([source, target]) AS ends FROM earlier),
        new AS (SELECT agent AS site, edge_id, list_sort([source, target]) AS ends FROM later)
    SELECT 'added' AS change, site, edge_id, array_to_string(ends, ' - ') AS link
    FROM (FROM new EXCEPT ALL FROM old)
    UNION ALL
    SELECT 'dropped', site, edge_id, array_to_string(ends, ' - ')
    FROM (FROM old EXCEPT ALL FROM new)
    ORDER BY ALL
"""
# Two sums of the same costs may differ in their last digits.
CHANGED_SITES = """
    SELECT agent AS site, earlier.cost_after AS cost_earlier, later.cost_after AS cost_now,
        earlier.upgrades AS upgrades_earlier, later.upgrades AS upgrades_now
    FROM earlier FULL JOIN later USING (agent)
    WHERE upgrades_earlier IS DISTINCT FROM upgrades_now
        OR abs(cost_now - cost_earlier) > 1e-14 * cost_earlier
    ORDER BY abs(cost_now - cost_earlier) DESC NULLS FIRST, site
"""


def number(value: float | None) -> str:
    """A figure for a reader. In a summary, one that would be infinite is null."""
    if value is None:
        return "infinite"
    return f"{value:,.0f}" if 1e5 <= value < 1e15 else f"{value:,.6g}"


def quality(summary: dict[str, Any]) -> str:
    """What the planner claims. A count is always exact, but a search for money can stop short."""
    if summary["budget"] is not None:
        return "Optimal plan."
    if summary.get("target") is not None:
        measure, value, bound = "budget it needs", summary["spend_limit"], "spend_bound"
    elif (payback := summary.get("payback")) is not None:
        measure, bound = f"objective + spend / {number(payback)}", "net_bound"
        value = summary["objective_after"] + summary["spend"] / payback
    else:
        is_max = summary["settings"]["objective"] == "max"
        measure = "worst site's objective" if is_max else "objective"
        value, bound = summary["objective_after"], "objective_bound"
    if summary["optimal"]:
        return f"Optimal plan, as measured by the {measure}."
    text = "A better plan may exist."
    if value is None or summary[bound] is None:
        return text
    return f"{text} The {measure} may be up to {number(value - summary[bound])} above the least."


def show_table(rows: pa.Table, if_empty: str = "None.") -> None:
    """Show the first rows of a table, without the columns that hold nothing."""
    if not len(rows):
        st.caption(if_empty)
        return
    rows = rows.drop_columns(
        [name for name in rows.column_names if rows[name].null_count == len(rows)]
    )
    columns = {  # This format has separators for thousands, but only three decimals.
        field.name: st.column_config.NumberColumn(format="localized")
        for field in rows.schema
        if pa.types.is_floating(field.type) and pc.max(rows[field.name]).as_py() >= 1000
    }
    st.dataframe(rows[:MOST_ROWS], column_config=columns, hide_index=True, placeholder="")
    if len(rows) > MOST_ROWS:
        st.caption(f"The first {MOST_ROWS:,} of {len(rows):,} rows.")


def show_figures(run: Run) -> None:
    """What was asked, how good the plan is, and its totals."""
    summary = run.summary
    st.text(f"Planned at {summary['created_at']}, with {run.question}")
    (st.success if summary.get("optimal", True) else st.warning)(quality(summary))
    figures = {"Upgrades": summary["upgrades"]}
    if summary["budget"] is None:
        figures["Spend"] = summary["spend"]
    if "total_cost_today" in summary:
        figures["Cost today"] = summary["total_cost_today"]
    before = "Cost after switching" if "total_cost_today" in summary else "Cost before"
    figures[before] = summary["total_cost_before"]
    figures["Cost after upgrades"] = summary["total_cost_after"]
    if summary["objective_after"] not in (None, summary["total_cost_after"]):
        figures["Objective"] = summary["objective_after"]
    if summary.get("target") is not None:
        figures["Target"] = summary["target"]
    with st.container(horizontal=True, gap="medium"):
        for label, value in figures.items():
            st.metric(label, number(value), width="content")
    if summary["skipped_agents"]:
        st.warning(f"Sites that are left out for bad input: {summary['skipped_agents']:,}.")
    for kind in "warning", "note":
        for text in summary.get(f"{kind}s", []):
            st.text(f"{kind.capitalize()}: {text}")


def show_trend(run: Run, runs: list[Run]) -> None:
    """Draw the runs that were asked the same, with a line only while their sites stay the same."""
    st.subheader("Trend")
    alike = [other for other in runs if other.question == run.question]
    labels = [label for label, key in MEASURES.items() if key in run.summary]
    label = st.radio("Measure", labels, horizontal=True, label_visibility="collapsed")
    points = [
        {
            "time": other.summary["created_at"],
            "value": other.summary[MEASURES[label]],
            "quality": quality(other.summary),
            "line": line,
        }
        for line, (_, stretch) in enumerate(groupby(alike, lambda other: other.sites))
        for other in stretch
    ]
    chart = alt.Chart(alt.Data(values=points), height=270).mark_line(point={"size": 70})
    st.altair_chart(
        chart.encode(
            x=alt.X("time:T", title="Time, in UTC", scale=alt.Scale(type="utc", padding=10)),
            y=alt.Y("value:Q", title=label, scale=alt.Scale(zero=False, padding=10)),
            color=alt.Color("line:N", legend=None),
            tooltip=["time:N", alt.Tooltip("value:Q", format=","), "quality:N"],
        )
    )
    st.caption(
        f"Runs with this budget and these settings: {len(alike):,} of {len(runs):,}. "
        "A new line starts where the sites, their nodes or their limits change."
    )


def show_changes(earlier: Run, run: Run) -> None:
    """The upgrades that came and went, and the sites that moved."""
    st.text(f"Since {earlier.folder.name}, with {earlier.question}")
    if (earlier.question, earlier.sites) != (run.question, run.sites):
        st.warning("That run had other settings or other sites, so its totals are not comparable.")
    plans, sites = (
        {"earlier": table(earlier.folder, name), "later": table(run.folder, name)}
        for name in ("plan", "agents")
    )
    show_table(query(CHANGED_UPGRADES, **plans), "No upgrade came or went.")
    show_table(query(CHANGED_SITES, **sites), "No site moved.")


def show_run(run: Run, runs: list[Run]) -> None:
    """Every section about one run."""
    show_figures(run)
    left, right = st.columns(2)
    with left:
        show_trend(run, runs)
    with right:
        st.subheader("Worst sites")
        show_table(query(WORST_SITES, agents=table(run.folder, "agents")))
    st.subheader("Plan")
    show_table(query(PLAN, plan=table(run.folder, "plan")), "The plan has no upgrades.")
    if "in_service" in run.summary["settings"]:
        st.subheader("Switching")
        show_table(table(run.folder, "switching").to_table(), "No link is to be switched.")
    if run.summary["settings"].get("has_regions"):
        st.subheader("Regions")
        show_table(table(run.folder, "regions").to_table(), "No site is in a region.")
    if place := runs.index(run):
        st.subheader("What changed")
        show_changes(runs[place - 1], run)


@st.fragment(run_every="3s")
def follow(output: Path, shown: tuple[list[Run], list[str]]) -> None:
    """Draw the page again once a run has come or gone."""
    if list_runs(output) != shown:
        st.rerun()


def main(output: Path) -> None:
    """The whole page."""
    st.set_page_config(page_title="Upgrade plans", layout="wide")
    st.title("Upgrade plans")
    runs, unreadable = listed = list_runs(output)
    follow(output, listed)
    if unreadable:
        st.warning("These runs are left out, since they are damaged or of a later format:")
        st.text("\n".join(unreadable))
    if not runs:
        st.text(f"There is no run in {output} yet. The first will appear here.")
        return
    by_name = {run.folder.name: run for run in reversed(runs)}
    name = st.selectbox(
        "Run", by_name, index=None, placeholder=f"Latest: {runs[-1].folder.name}", key="run"
    )
    try:
        show_run(by_name.get(name, runs[-1]), runs)
    except UNREADABLE as error:
        st.error("A run has just been deleted, or is damaged.")
        st.text(str(error))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
