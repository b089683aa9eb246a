import csv
import os
import re
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
# Without these, Chromium itself calls home at every start.
OFFLINE = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


@pytest.fixture
def plan(mmup, tmp_path):
    """Plan some rows, or a file, and return the output folder."""

    def run(edges, budget, *options, agents=None, output="out", kind="--budget"):
        if isinstance(edges, list | pa.Table):
            table = pa.Table.from_pylist(edges) if isinstance(edges, list) else edges
            pq.write_table(table, edges := tmp_path / "edges.parquet")
        if agents:
            pq.write_table(pa.table(agents), tmp_path / "agents.parquet")
            options = (*options, "--agents", tmp_path / "agents.parquet")
        done = mmup("plan", edges, kind, budget, "--output", tmp_path / output, *options)
        assert done.returncode == 0, done.stderr
        return tmp_path / output

    return run


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


class Report:
    """A report in the browser, as its reader sees it."""

    def __init__(self, page, stderr):
        self.page, self.stderr = page, stderr

    def text(self, selector):
        return self.page.inner_text(selector)

    def shows(self, selector):
        return self.page.is_visible(selector)

    def rows(self, table):
        cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        return self.page.eval_on_selector_all(f"#{table} tbody tr", cells)

    def figure(self, name):
        return float(self.text(f"#{name} .value").replace(",", ""))

    def slide(self, budget):
        self.page.fill("#budget", str(budget))

    def expect(self, selector, text):
        """Wait until an element has this text."""
        from playwright.sync_api import expect

        expect(self.page.locator(selector)).to_have_text(text, timeout=30_000)

    def type_budget(self, amount):
        """Type a budget, and return what the page says of it."""
        self.page.fill("#budget-box", str(amount))
        self.page.press("#budget-box", "Enter")
        return self.text("#why-not")

    def download(self):
        """The name and the rows of the file that the button gives."""
        with self.page.expect_download() as started:
            self.page.click("#download")
        with open(started.value.path(), encoding="utf-8-sig", newline="") as file:
            return started.value.suggested_filename, list(csv.DictReader(file))

    def print(self):
        self.page.emulate_media(media="print")
        self.page.evaluate("dispatchEvent(new Event('beforeprint'))")

    def charts(self):
        return [chart.get_attribute("id") for chart in self.page.locator(".chart:visible").all()]

    def pick(self, site):
        self.page.fill("#site-search", site)

    def points(self, chart):
        """Each trace of a chart, as pairs."""
        pairs = "chart => chart.data.map(({x, y}) => x.map((_, i) => [x[i], y[i]]))"
        return self.page.eval_on_selector(f"#{chart}-chart", pairs)

    def tree(self):
        """The name of each link that is drawn, and whether it is marked."""
        links = "all => all.map(link => [link.textContent, link.classList.contains('upgraded')])"
        return sorted(map(tuple, self.page.eval_on_selector_all("#tree line, #tree li", links)))


@pytest.fixture
def report(browser, mmup):
    """Write a run's page and open it. It may log no error, ask for nothing, and show no NaN."""
    screen = {"width": 1280, "height": 800}
    context = browser.new_context(viewport=screen, offline=True, has_touch=True)
    context.set_default_timeout(120_000)
    complaints = []

    def open_report(output, *options, width=screen["width"]):
        done = mmup("report", output, *options)
        assert done.returncode == 0, done.stderr
        url, page = (output / "report.html").as_uri(), context.new_page()
        page.set_viewport_size(screen | {"width": width})
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("request", lambda request: request.url == url or complaints.append(request.url))
        page.goto(url)
        while not complaints and page.get_attribute("main", "aria-busy") == "true":
            page.wait_for_timeout(50)
        assert not complaints
        return Report(page, done.stderr)

    yield open_report
    texts = [page.inner_text("main") for page in context.pages]
    context.close()
    assert not complaints
    assert not re.findall(r".*\b(?:NaN|undefined|null|None|Infinity)\b.*", "\n".join(texts))
