"""examples/dashboard, started as a user starts it, and read in Chromium."""

import http.client
import json
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect

from processes import wait_for
from releases import RELEASES, released

ROOT = Path(__file__).parents[2]
TINY = ROOT / "data" / "tiny.csv"
SAMPLE = ROOT / "data" / "sample" / "edges.parquet"
# It is Markdown, SQL, a glob and a partition of Hive.
OUTPUT = "agent=**x**/it's [a]*"
NAMES = ["![a](x.png) **b** :red[c] $d$", "<img src=x.png onerror=alert(1)>'); --"]
# The server may connect to nothing, and look up no name. Each attempt is stopped, and logged.
OFFLINE = """
import runpy, sys
def refuse(event, args):
    if event == "socket.connect" or event == "socket.getaddrinfo" and args[0] != "127.0.0.1":
        print("Refused:", event, args, flush=True)
        raise OSError(event)
sys.addaudithook(refuse)
runpy.run_path(sys.argv.pop(1), run_name="__main__")
"""


class Dashboard:
    """The page, as its reader sees it. Each method waits until what it is told is there."""

    def __init__(self, page, port):
        self.page, self.port, self.main = page, port, page.get_by_test_id("stMain")

    def says(self, *texts):
        for text in texts:
            expect(self.main).to_contain_text(text, timeout=60_000)

    def has_figures(self, *texts):
        pairs = [re.compile(rf"^{label}\s*{value}$") for label, value in texts]
        expect(self.page.get_by_test_id("stMetric")).to_have_text(pairs, timeout=60_000)

    def has_rows(self, column, *rows):
        """The table that has this column has these rows. A canvas draws it, with a copy as text."""
        header = self.page.locator("th", has_text=re.compile(f"^{column}$"))
        cells = self.page.locator("table", has=header).locator("td")
        expect(cells).to_have_text([str(cell) for row in rows for cell in row], timeout=60_000)

    def has_trend(self, *lines):
        """The chart has these lines, each as its values."""
        points = self.page.locator(".mark-symbol path")
        expect(points).to_have_count(sum(map(len, lines)), timeout=60_000)
        labels = [point.get_attribute("aria-label") for point in points.all()]
        drawn = [int(re.search(r"Total cost: (\d+)", label)[1]) for label in labels]
        assert drawn == [value for line in lines for value in line]
        paths = [line.get_attribute("d") for line in self.page.locator(".mark-line path").all()]
        assert [path.count("L") + 1 for path in paths] == list(map(len, lines))

    def choose(self, run):
        self.page.get_by_role("combobox").click()
        self.page.get_by_role("option", name=run.name).click()


@pytest.fixture
def dashboard(browser, tmp_path):
    """The dashboard of a folder that is not there yet. It may fail nowhere, and call nobody."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url, log, complaints = f"http://127.0.0.1:{port}", tmp_path / "server.log", []
    command = [sys.executable, "-uc", OFFLINE, ROOT / "examples" / "dashboard", OUTPUT]
    with log.open("w") as file:
        server = subprocess.Popen(
            [*command, f"--server.port={port}"], cwd=tmp_path, stdout=file, stderr=file
        )
    try:
        wait_for(lambda: f"URL: {url}" in log.read_text(), server)
        with browser.new_context(viewport={"width": 1280, "height": 2400}) as context:
            context.route(
                lambda asked: not asked.startswith(f"{url}/") or asked.endswith("x.png"),
                lambda route: (complaints.append(route.request.url), route.abort()),
            )
            context.set_default_timeout(120_000)
            page = context.new_page()
            page.on("pageerror", lambda error: complaints.append(error.stack))
            page.goto(url)
            yield Dashboard(page, port)
    finally:
        server.terminate()
        server.wait()
    assert not complaints
    assert not re.search("Refused|Traceback", log.read_text()), log.read_text()


def test_it_follows_runs_of_every_format_as_they_come_and_go(dashboard, plan, tmp_path):
    output = tmp_path / OUTPUT
    dashboard.says(f"There is no run in {output} yet")
    for commit in RELEASES:
        released(commit).mmup("plan", TINY, "--budget", 2, "--output", output).check_returncode()
    (locks := tmp_path / "locks.csv").write_text("agent,edge_id,lock\nnorth,AB,out\n")
    locked = released(RELEASES[1]).mmup(
        "plan", TINY, "--budget", 2, "--locks", locks, "--output", output
    )
    locked.check_returncode()
    dashboard.has_figures(("Upgrades", 2), ("Cost before", 24), ("Cost after upgrades", 19))
    dashboard.has_rows(
        "change", ("added", "south", "XY", "X - Y"), ("dropped", "north", "AB", "A - B")
    )
    dashboard.has_rows("cost_now", ("north", 10, 13, 1, 0), ("south", 8, 6, 1, 2))
    dashboard.says("Optimal plan.", "not comparable")
    dashboard.has_trend([19])

    plan(TINY, "least", "--target", "30%", output=OUTPUT)
    dashboard.has_figures(
        ("Upgrades", 3),
        ("Cost before", 24),
        ("Cost after upgrades", 16),
        ("Target", 16.8),
    )
    runs = sorted(output.glob("runs/*"))
    summaries = [json.loads((run / "summary.json").read_text()) for run in runs]
    assert [summary["format_version"] for summary in summaries] == [1, 1, 2, 3]

    # Another cost is the same problem. Another site is not, and nor is another budget.
    for old, new in ("A,B,7,4", "A,B,7,3"), ("north", "west"):
        (tmp_path / "edited.csv").write_text(TINY.read_text().replace(old, new))
        plan(tmp_path / "edited.csv", 2, output=OUTPUT)
    dashboard.says("4 of 6", "not comparable")
    dashboard.has_trend([18, 18, 17], [18])
    dashboard.has_rows("could_still_save", ("west", 10, 1, 1), ("south", 8, 1, 2))

    dashboard.choose(runs[1])
    dashboard.says("No upgrade came or went.", "No site moved.")
    expect(dashboard.main).not_to_contain_text("not comparable")
    plan(TINY, 0, "--keep-runs", 1, output=OUTPUT)
    dashboard.says("The plan has no upgrades.", "1 of 1")

    later = Path(shutil.copytree(output / "latest", output / "runs" / "later"))
    summary = json.loads((later / "summary.json").read_text())
    (later / "summary.json").write_text(json.dumps(summary | {"format_version": 4}))
    shutil.copytree(output / "latest", output / "runs" / NAMES[0], ignore=lambda *_: ["plan"])
    dashboard.says("These runs are left out", NAMES[0], "later", "1 of 1")
    shutil.rmtree(output)
    dashboard.says("There is no run")


@pytest.mark.parametrize(
    ("question", "gap"),
    [
        (["2e8"], lambda run: run["objective_after"] - run["objective_bound"]),
        (["least", "--target", "5%"], lambda run: run["spend_limit"] - run["spend_bound"]),
        (
            ["2e8", "--payback", 5000],
            lambda run: run["objective_after"] + run["spend"] / 5000 - run["net_bound"],
        ),
    ],
    ids=["money", "target", "payback"],
)
def test_a_search_that_stopped_short_is_not_called_optimal(dashboard, plan, question, gap):
    output = plan(SAMPLE, *question, "--effort", 0, kind="--spend", output=OUTPUT)
    summary = json.loads((output / "latest" / "summary.json").read_text())
    assert not summary["optimal"]
    dashboard.says("A better plan may exist.", "Worst sites")
    text = dashboard.main.inner_text()
    assert "optimal" not in text.lower()
    shown = re.search(r"up to (\S+) above", text)[1]
    assert float(shown.replace(",", "")) == pytest.approx(gap(summary), rel=1e-5)


def test_an_operated_network_with_regions_and_names_that_look_like_code(dashboard, plan, tmp_path):
    site, name = NAMES
    links = [("a", "b", 10, 2, True), ("b", "c", 9, 8, True), ("c", "a", 4, 3, False)]
    columns = ("source", "target", "default_cost", "upgraded_cost", site)
    rows = [
        dict(zip(columns, link, strict=True))
        | {"agent": site, "region": name, "edge_id": f"{name}{number}", "price": 10}
        for number, link in enumerate(links)
    ]
    (tmp_path / "regions.csv").write_text(f"region,max_spend\n{name},15\n")
    options = "--in-service", site, "--switchable", "all", "--regions", tmp_path / "regions.csv"
    plan(rows, 2, *options, kind="--payback", output=OUTPUT)
    dashboard.says(
        "Optimal plan, as measured by the objective + spend / 2.", f"--in-service {site}"
    )
    dashboard.has_figures(
        ("Upgrades", 1),
        ("Spend", 10),
        ("Cost today", 19),
        ("Cost after switching", 13),
        ("Cost after upgrades", 6),
    )
    dashboard.has_rows("rank", (1, site, f"{name}0", "a", "b", 7, "false", 10, 10 / 7))
    dashboard.has_rows("region", (name, 15, 1, 10, 13, 6))
    dashboard.has_rows(
        "action",
        (site, f"{name}2", "c", "a", "connect"),
        (site, f"{name}1", "b", "c", "disconnect"),
    )


def test_another_site_is_refused_with_no_look_up(dashboard):
    def status(**headers):
        connection = http.client.HTTPConnection("127.0.0.1", dashboard.port, timeout=60)
        connection.request("GET", "/_stcore/stream", headers=handshake | headers)
        try:
            return connection.getresponse().status
        finally:
            connection.close()

    handshake = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
    }
    assert status() == 101
    assert status(Origin="http://other.invalid") == 403
    assert status(Host="other.invalid") == 403
