"""The map, judged by the pixels that it paints and by what it says of a link that is pointed at."""

import math
import sys
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

import towns
from drivers import read_run
from mmup_pipeline.reading.formats.geometry import LONGITUDE_LATITUDE
from mmup_pipeline.report import link_map, page
from mmup_pipeline.report.link_map import MapLines

COLOUR_BOX = """(canvas, [colour, box]) => {
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const { data, width } = copy.getImageData(0, 0, canvas.width, canvas.height);
  const [xs, ys, scale] = [[], [], canvas.clientWidth / width];
  for (let i = 0; i < data.length; i += 4) {
    if (colour.some((part, n) => data[i + n] !== part)) continue;
    const [x, y] = [scale * ((i / 4) % width), scale * Math.floor(i / 4 / width)];
    if (box && (x < box[0] || y < box[1] || x > box[2] || y > box[3])) continue;
    xs.push(x);
    ys.push(y);
  }
  return xs.length ? [Math.min(...xs), Math.min(...ys), Math.max(...xs), Math.max(...ys)] : null;
}"""


def link(agent, ends, default_cost, upgraded_cost, geometry):
    source, target = ends
    return {name: value for name, value in locals().items() if name != "ends"}


# The sides of a square. The best upgrade is its north side, and the next its east side.
SQUARE = [
    link("a", "PQ", 5.0, None, "LINESTRING (0 0, 100 0)"),
    link("a", "QR", 5.0, 3.0, "LINESTRING (100 0, 100 100)"),
    link("b", "RS", 9.0, 1.0, "LINESTRING (100 100, 0 100)"),
    link("b", "SP", 5.0, None, "LINESTRING (0 100, 0 0)"),
]


ACCENT, HALO = (0x0B, 0x5C, 0xAD), (0xFF, 0xD8, 0x4D)


def marked(view, colour=ACCENT, within=None):
    """The left, top, width and height of what has a colour, by default that of upgrades."""
    view.settle()
    box = view.page.eval_on_selector("#map-canvas", COLOUR_BOX, [list(colour), within])
    return box and np.array([box[0], box[1], box[2] - box[0], box[3] - box[1]])


def near(*pixels):
    return pytest.approx(np.ravel(pixels), abs=6)


def centre(view):
    canvas = view.page.locator("#map-canvas")
    canvas.evaluate("canvas => canvas.scrollIntoView({block: 'center'})")
    box = canvas.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def tip_at(view, x, y):
    view.page.hover("#map-canvas", position={"x": x, "y": y})
    return view.text("#map-tip").split("\n")


def test_upgrades_are_marked_where_they_lie_as_far_as_the_slider(plan, report):
    view = report(plan(SQUARE, 2), "--map", "--unit", "ms")
    assert (view.stderr, view.text("#map-note")) == (
        "",
        "The map shows 4 links, with 2 upgrades marked.",
    )
    left, top, side, height = marked(view)
    assert height == pytest.approx(side, abs=6)
    assert tip_at(view, left + side / 2, top) == ["R – S", "b", "Upgrade 1, saves 8 ms"]
    assert tip_at(view, left + side, top + side / 2) == ["Q – R", "a", "Upgrade 2, saves 2 ms"]
    assert tip_at(view, left, top + side / 2) == ["S – P", "b", "Not marked as an upgrade"]
    view.slide(1)
    assert marked(view) == near(left, top, side, 0)
    view.slide(0)
    assert marked(view) is None
    view.slide(2)
    view.page.select_option("#map-site", "a")
    assert view.text("#site-name") == "a"
    assert view.text("#map-note") == "The map shows 2 links of a, with 1 upgrade marked."
    assert marked(view) == near(left + side, top, 0, side)


def test_it_zooms_and_moves_by_keys_mouse_and_fingers(plan, report):
    rows = [
        link("a", "PQ", 5.0, None, "LINESTRING (-100 -100, 100 100)"),
        link("a", "QR", 5.0, 1.0, "LINESTRING (-10 -10, 10 10)"),
    ]
    view = report(plan(rows, 1), "--map")
    browser, (x, y), start = view.page, centre(view), marked(view)

    def assert_changed(zoom, right=0):
        left, top, width, height = marked(view)
        assert [width, height] == near(zoom * start[2:])
        assert [left + width / 2 - right, top + height / 2] == near(start[:2] + start[2:] / 2)
        browser.click("#map-fit")
        assert marked(view) == near(start)

    browser.press("#map-canvas", "+")
    assert_changed(1.6)
    browser.press("#map-canvas", "ArrowLeft")
    assert_changed(1, right=60)
    browser.click("#map-in")
    assert_changed(1.6)
    browser.mouse.click(x, y)
    browser.mouse.wheel(0, -100)
    assert_changed(1.6)
    browser.mouse.move(x, y)
    browser.mouse.down()
    browser.mouse.move(x + 80, y)
    browser.mouse.up()
    assert_changed(1, right=80)
    screen = browser.context.new_cdp_session(browser)
    for kind, apart in (("touchStart", 40), ("touchMove", 80), ("touchEnd", 0)):
        fingers = [{"id": i, "x": x + apart * (2 * i - 1), "y": y} for i in range(2) if apart]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert_changed(2)


def test_longitude_and_latitude_keep_their_shape(plan, report):
    line = shapely.linestrings([(10, 59.9), (10.4, 60.1)])
    table = pa.Table.from_pylist([link("a", "PQ", 5.0, 1.0, shapely.to_wkb(line))])
    geo = f'{{"columns": {{"geometry": {{"encoding": "WKB", "crs": "{LONGITUDE_LATITUDE}"}}}}}}'
    view = report(plan(table.replace_schema_metadata({"geo": geo}), 1), "--map")
    *_, width, height = marked(view)
    assert width / height == pytest.approx(2 * math.cos(math.radians(60)), abs=0.03)


@pytest.mark.parametrize("kind", ["--budget", "--spend"])
def test_of_parallel_links_without_ids_the_upgraded_one_is_marked(plan, report, kind):
    figures = [(9.0, 8.0, 1.0), (9.0, 1.0, 5.0), (9.0, 1.0, 1.0), (9.0, 1.0, 1.0)]
    rows = [
        link("a", "PQ", old, new, f"LINESTRING (0 {i}, 1 {i})") | {"price": price}
        for i, (old, new, price) in enumerate(figures)
    ]
    view = report(plan(rows, 1, kind=kind), "--map")
    _, top, apart, height = marked(view)
    middle = view.page.locator("#map-canvas").bounding_box()["height"] / 2
    assert height < 6
    assert 1.5 + (middle - top) / apart == pytest.approx(1 if kind == "--budget" else 2, abs=0.1)


def test_what_is_not_on_the_map_is_said(plan, report, monkeypatch):
    monkeypatch.setattr(link_map, "MOST_MAPPED_LINKS", 3)
    rows = [link("big", (f"n{i}", "hub"), 5.0, None, f"POINT ({i} {i % 2})") for i in range(6)]
    rows[4]["upgraded_cost"] = 1.0
    rows[5] |= {"upgraded_cost": 2.0, "geometry": None}
    view = report(plan([*rows, link("other", "PQ", 5.0, 4.0, "POINT (9 9)")], 3), "--map")
    assert view.text("#map-note") == (
        "The map shows 3 of the 7 links, with 1 upgrade marked. "
        "Of the 3 upgrades so far, 2 are not marked anywhere on the map."
    )
    assert "no geometry for at least 1 link" in view.text("#map-limits")
    for text in (view.text("#map-limits"), view.text("#omissions"), view.stderr):
        assert "The map has 3 of 7 links" in text


def test_the_map_gives_way_to_the_limit_on_size(plan, mmup, monkeypatch):
    routes = shapely.to_wkt(shapely.linestrings(np.random.default_rng(0).random((400, 100, 2))))
    rows = [link("a", (f"n{i}", "hub"), 5.0, 1.0, route) for i, route in enumerate(routes)]
    monkeypatch.setattr(page, "MOST_BYTES", most := len(page.get_plotlyjs().encode()) + 50_000)
    output = plan(rows, 5)
    assert " of 400 links" in mmup("report", output, "--map").stderr
    assert (output / "report.html").stat().st_size < most + 100_000


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("no geometry", "the input has no geometry"),
        ("changed", "edges.parquet has changed"),
        ("gone", "edges.parquet has gone"),
        ("no shapely", "pip install '.[report]'"),
    ],
)
def test_a_page_that_can_have_no_map_says_why(plan, mmup, tmp_path, monkeypatch, fault, reason):
    table = pa.Table.from_pylist(SQUARE)
    output = plan(table.drop_columns("geometry") if fault == "no geometry" else table, 2)
    if fault == "changed":
        pq.write_table(table[:1], tmp_path / "edges.parquet")
    elif fault == "gone":
        (tmp_path / "edges.parquet").unlink()
    elif fault == "no shapely":
        monkeypatch.setitem(sys.modules, "shapely", None)
    done = mmup("report", output, "--map")
    assert (done.returncode, "the page has no map" in done.stderr) == (0, True)
    assert reason in done.stderr
    assert "\\n" not in done.stderr
    html = (output / "report.html").read_text(encoding="utf-8")
    assert reason.replace("'", "&#39;") in html.partition("This page has no map")[2]
    assert 'id="map-canvas"' not in html
    assert mmup("report", output).stderr == ""


def points_of(lines):
    """Each link's lines as lists of points."""
    origin, step = lines.grid["origin"], lines.grid["step"]
    return [
        [(origin + step * np.reshape(line, (-1, 2))).round(3).tolist() for line in own]
        for own in lines.lines.to_pylist()
    ]


def test_every_kind_of_geometry_becomes_lines():
    texts = [
        "MULTILINESTRING Z ((0 0 7, 1 1 7), EMPTY, (2 2 7, 3 3 7))",
        "GEOMETRYCOLLECTION (POINT (5 5), MULTIPOLYGON (((0 0, 4 0, 0 4, 0 0))))",
        "POINT (-1 2.5)",
    ]
    assert points_of(MapLines.of(shapely.from_wkt(texts), False)) == [
        [[[0, 0], [1, 1]], [[2, 2], [3, 3]]],
        [[[5, 5]], [[0, 0], [4, 0], [0, 4], [0, 0]]],
        [[[-1, 2.5]]],
    ]


def test_a_route_of_too_many_points_keeps_its_ends_and_its_corner(monkeypatch):
    monkeypatch.setattr(link_map, "MOST_POINTS", 10)
    x = np.linspace(-50, 50, 101)
    route = shapely.linestrings([np.column_stack([x, abs(x) + 0.01 * (x % 2)])])
    lines = MapLines.of(route, False)
    assert lines.is_simplified
    assert points_of(lines) == [[[[-50, 50], [0, 0], [50, 50]]]]


def test_switching_steps_and_sources_are_marked_for_the_whole_plan(plan, report, tmp_path):
    rows = [
        link("a", "PQ", 5.0, None, "LINESTRING (0 0, 100 0)") | {"on": False},
        link("a", "QR", 5.0, 3.0, "LINESTRING (100 0, 100 100)") | {"on": True},
        link("a", "RS", 6.0, 1.0, "LINESTRING (100 100, 0 100)") | {"on": True},
        link("a", "SP", 9.0, None, "LINESTRING (0 100, 0 0)") | {"on": True},
    ]
    (sources := tmp_path / "sources.csv").write_text("agent,node\na,P\n")
    output = plan(rows, 2, "--in-service=on", "--switchable=all", "--sources", sources)
    view = report(output, "--map")
    left, top, side, _ = marked(view)
    assert tip_at(view, left, top + side / 2) == ["S – P", "a", "Switching step: disconnect"]
    assert tip_at(view, left + side / 2, top + side) == ["P – Q", "a", "Switching step: connect"]
    assert view.rows("steps") == [["Connect", "P – Q"], ["Disconnect", "S – P"]]
    switched, corner = marked(view, (0xB4, 0x50, 0x0A)), np.array([left, top + side])
    source = marked(view, (0x1B, 0x24, 0x30), [*(corner - 8), *(corner + 8)])
    assert min(source[2:]) > 8
    assert [switched[0] + 7, switched[1] + switched[3] - 7] == near(left, top + side)
    assert [source[0] + 5, source[1] + source[3] - 5] == near(left, top + side)
    view.slide(0)
    assert marked(view, (0xB4, 0x50, 0x0A)) is None
    assert "marked only for the whole plan" in view.text("#map-note")
    assert view.text("h1") == "With switching alone, the total cost is 16"
    view.slide(2)
    view.page.click("#steps tr:last-child .to-map")
    assert view.text("#map-tip").split("\n") == ["S – P", "a", "Switching step: disconnect"]


@pytest.mark.parametrize("width", [1280, 360])
def test_towns_that_are_far_apart_have_their_names_and_their_upgrades(town_run, visit, width):
    output = town_run("--budget 40")
    view, plan = visit(output, width), read_run(output).plan
    view.slide(14)
    counts = Counter(plan["agent"].to_pylist()[:14])
    texts = [each for each in view.map_names() if "°" not in each[0]]
    names = {text: (x, y) for text, x, y in texts if not text.isdigit()}
    assert set(names) == set(towns.PLACES) > set(counts)
    badges = {}
    for text, *point in (each for each in texts if each[0].isdigit()):
        badges[min(names, key=lambda name: math.dist(names[name], point))] = int(text), point
    assert {name: count for name, (count, _) in badges.items()} == counts

    x, y = badges["Zürich"][1]
    view.page.click("#map-canvas", position={"x": x, "y": y})
    assert view.page.input_value("#map-site") == view.text("#site-name") == "Zürich"
    assert {text for text, *_ in view.map_names() if "°" not in text} == set(towns.NODES)
    assert min(marked(view)[2:]) > 100


@pytest.mark.parametrize("place", ["#first li:nth-child(2)", "#upgrades tr:nth-child(2)"])
def test_a_click_on_an_upgrade_marks_it_on_the_map_and_zooms_to_it(town_run, visit, place):
    output = town_run("--budget 40")
    view, row = visit(output), read_run(output).plan.to_pylist()[1]
    assert marked(view, HALO) is None
    view.page.click(f"{place} .to-map")
    name = f"{row['source']} – {row['target']} [{row['edge_id']}]"
    wanted = [name, row["agent"], f"Upgrade 2, saves {row['saving']:g}"]
    assert view.text("#map-tip").split("\n") == wanted
    [(left, top, right, bottom)], halo = view.boxes("#map-canvas"), marked(view, HALO)
    assert view.boxes("#control")[0][3] < top < bottom <= 800
    middle = halo[:2] + halo[2:] / 2
    assert middle == near((right - left) / 2, (bottom - top) / 2)
    assert max(halo[2:]) > (bottom - top) / 3
    view.slide(39)
    assert tip_at(view, *middle) == wanted


def test_locks_are_listed_and_marked(town_run, visit):
    view = visit(town_run("--budget 12 --locks locks.csv"))
    assert view.rows("locked") == [
        ["Metz", "L1", "Locked out"],
        ["Metz", "Market – Depot", "Done already"],
        ["Nice", "L7", "Locked out"],
    ]
    for row, wanted in [
        (1, ["Depot – Mill [L1]", "Metz", "Locked out"]),
        (2, ["Depot – Market [L2]", "Metz", "Done already"]),
    ]:
        view.page.click(f"#locked tr:nth-child({row}) .to-map")
        assert view.text("#map-tip").split("\n") == wanted
    assert view.page.locator("#tree line.done").all_text_contents() == ["Depot – Market [L2]"]
    # A lock's ring lies about a third of the way along its link.
    left, top, width, height = marked(view, HALO)
    inside = [left + width / 4, top, left + width * 3 / 4, top + height]
    assert marked(view, (0x1B, 0x24, 0x30), inside) is not None
