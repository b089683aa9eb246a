import csv
import os
import re
import shutil
from functools import cache

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import towns
from mmup_pipeline.cli import main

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
NEXT_FRAME = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"
# The map begins each painting by drawing its backdrop.
WATCH_MAP = """{
  const context = CanvasRenderingContext2D.prototype;
  const { drawImage, fillText } = context;
  context.drawImage = function (...all) { window.painted = []; drawImage.apply(this, all); };
  context.fillText = function (text, x, y) {
    painted.push([String(text), x, y]);
    fillText.call(this, text, x, y);
  };
}"""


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


@pytest.fixture(scope="session")
def town_run(tmp_path_factory):
    """Plan the towns with some options, and write the page with its map. Each is made only once."""
    folder = tmp_path_factory.mktemp("towns")
    pq.write_table(towns.links(), folder / "towns.parquet")
    for name, text in towns.SIDE_FILES.items():
        (folder / name).write_text(text, encoding="utf-8")

    @cache
    def run(options):
        output = tmp_path_factory.mktemp("run")
        words = [str(folder / w) if w in towns.SIDE_FILES else w for w in options.split()]
        assert main(["plan", str(folder / "towns.parquet"), *words, "--output", str(output)]) == 0
        assert main(["report", str(output), "--map"]) == 0
        return output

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

    def boxes(self, selector):
        """The left, top, right and bottom, on the screen, of everything that is shown."""
        return self.page.eval_on_selector_all(
            selector,
            "all => all.map(each => each.getBoundingClientRect()).filter(box => box.width)"
            ".map(box => [box.left, box.top, box.right, box.bottom])",
        )

    def settle(self):
        self.page.evaluate(NEXT_FRAME)

    def map_names(self):
        """Each text of the map's latest painting, with its x and y."""
        self.settle()
        return self.page.evaluate("painted")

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
def visit(browser):
    """Open a run's page. It may log no error, ask for nothing, and show no NaN."""
    context = browser.new_context(offline=True, has_touch=True)
    context.set_default_timeout(120_000)
    context.add_init_script(WATCH_MAP)
    complaints = []

    def open_page(output, width=1280, stderr="", **media):
        url, page = (output / "report.html").as_uri(), context.new_page()
        page.set_viewport_size({"width": width, "height": 800 if width > 400 else 640})
        page.emulate_media(**media)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack))
        page.on("request", lambda request: request.url == url or complaints.append(request.url))
        page.goto(url)
        while not complaints and page.get_attribute("main", "aria-busy") == "true":
            page.wait_for_timeout(50)
        assert not complaints
        return Report(page, stderr)

    yield open_page
    texts = [page.inner_text("main") for page in context.pages]
    context.close()
    assert not complaints
    assert not re.findall(r".*\b(?:NaN|undefined|null|None|Infinity)\b.*", "\n".join(texts))


@pytest.fixture
def report(visit, mmup):
    """Write a run's page and open it."""

    def open_report(output, *options, width=1280):
        done = mmup("report", output, *options)
        assert done.returncode == 0, done.stderr
        return visit(output, width, done.stderr)

    return open_report
