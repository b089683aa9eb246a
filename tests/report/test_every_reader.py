"""The page for a reader with a plain keyboard, no mouse, a small screen or other colours."""

import io
from itertools import combinations

import numpy as np
import pytest
import shapely
from PIL import Image

from drivers import read_run
from mmup_core.wording import money

COUNT, MONEY = "--budget 40", "--spend 50000000 --agents minimums.csv"
FOCUS = """() => {
  const focused = document.activeElement;
  const { left, top, right } = focused.getBoundingClientRect();
  const onTop = document.elementFromPoint((left + right) / 2, top + 3);
  const isSeen = focused !== document.body && focused.contains(onTop);
  const isOutlined = getComputedStyle(focused).outlineStyle !== "none";
  return [focused.id || focused.textContent, isSeen && isOutlined];
}"""
TEXT_PIXELS = """all => all.map(text => {
  const { a, b } = text.getScreenCTM();
  return parseFloat(getComputedStyle(text).fontSize) * Math.hypot(a, b);
})"""
LINE_ENDS = """all => all.map(({ x1, y1, x2, y2 }) =>
  [[x1, y1], [x2, y2]].map(end => end.map(at => at.baseVal.value)))"""


def test_a_search_ignores_accents_and_says_when_nothing_matches(town_run, visit):
    view = visit(town_run(COUNT))
    # "Azur" has "zur" in it too, and comes first.
    for typed, name in [("zur", "Zürich"), ("zurich", "Zürich"), ("ORLEANS", "Orléans")]:
        view.pick(typed)
        assert view.text("#site-name") == view.page.input_value("#map-site") == name
        view.page.fill("#search", typed)
        assert name in {row[1] for row in view.rows("upgrades")}
    view.page.fill("#site-search", "")
    view.page.locator("#site-search").press_sequentially("metx")
    assert view.text("#no-site") == "No site matches “metx”."
    assert (view.text("#site-name"), view.shows("#tree")) == ("", False)
    view.slide(3)
    view.pick("met")
    assert (view.text("#site-name"), view.shows("#tree"), view.text("#no-site")) == (
        "Metz",
        True,
        "",
    )


def focus(view):
    """The id or the text of what has the focus, which must be outlined and in sight."""
    view.settle()
    name, is_seen = view.page.evaluate(FOCUS)
    assert is_seen, name
    return name


def test_the_focus_follows_each_action(town_run, visit):
    view = visit(town_run(COUNT))
    press = view.page.keyboard.press
    for control, heading in [
        ("#upgrades tr:nth-child(9) .site .link", "One site: "),
        ("#upgrades tr:nth-child(9) .to-map", "Where the upgrades are"),
    ]:
        view.page.press(control, "Enter")
        assert focus(view).startswith(heading)
        press("Tab")
        assert focus(view) == "back"
        press("Enter")
        assert focus(view) == view.text(control)
    at_once = "button => { button.focus(); button.click(); }"  # Both within one frame.
    view.page.eval_on_selector("#upgrades tr:nth-child(2) .site .link", at_once)
    assert focus(view).startswith("One site: ")
    view.page.press("#verdict a", "Enter")
    assert focus(view) == "How sure is it?"

    # These buttons have nothing more to do once they are pressed.
    for label in ("Last", "First"):
        view.page.press(f"#upgrades button:text('{label}')", "Enter")
        assert focus(view) == label
    view.page.press("#budget", "Home")
    press("Tab")
    press("Enter")
    assert (focus(view), view.figure("count")) == ("reset", 40)


@pytest.mark.parametrize("width", [1280, 360])
def test_the_focus_never_hides_under_the_slider(town_run, visit, width):
    view = visit(town_run(COUNT), width)
    view.page.focus("#print")
    seen = []
    while "map-fit" not in seen:
        view.page.keyboard.press("Shift+Tab")
        seen.append(focus(view))
    assert len(seen) > 30


def contrast(view, selector):
    """The contrast ratio of WCAG between the page and what stands out most in a part of it."""

    def luminance(picture):
        parts = np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")) / 255
        linear = np.where(parts <= 0.04045, parts / 12.92, ((parts + 0.055) / 1.055) ** 2.4)
        return linear @ [0.2126, 0.7152, 0.0722] + 0.05

    paper = luminance(view.page.screenshot(clip={"x": 0, "y": 0, "width": 2, "height": 2})).mean()
    part = luminance(view.page.locator(selector).first.screenshot())
    return paper, max(part.max() / paper, paper / part.min())


@pytest.mark.parametrize(
    ("scheme", "forced"), [("dark", "none"), ("dark", "active"), ("light", "active")]
)
def test_the_page_reads_in_other_colours(town_run, visit, scheme, forced):
    view = visit(town_run(COUNT))
    view.page.emulate_media(color_scheme=scheme, forced_colors=forced)
    view.settle()
    before = "#profile-chart .legend .traces:first-child"
    for part in "#meaning", ".bar div", f"{before} .legendtext", f"{before} .legendpoints", "#tree":
        paper, ratio = contrast(view, part)
        assert (paper < 0.1, ratio >= 4.5) == (scheme == "dark", True), part
    view.page.add_style_tag(content="#map-canvas { outline: 0 }")
    assert contrast(view, "#map-canvas")[1] > 10

    # Paper is white, whatever the screen is.
    view.page.evaluate("dispatchEvent(new Event('beforeprint'))")
    fill = "text => getComputedStyle(text).fill"
    assert view.page.eval_on_selector(f"{before} .legendtext", fill) == "rgb(86, 97, 112)"


@pytest.mark.parametrize("options", [COUNT, MONEY])
def test_a_phone_has_legible_labels_that_cover_no_data(town_run, visit, options):
    view = visit(town_run(options), 360)
    assert view.page.evaluate("document.documentElement.scrollWidth") == 360
    assert min(view.page.eval_on_selector_all("#tree text, .chart text", TEXT_PIXELS)) > 11.5

    names = [shapely.box(*box).buffer(-1) for box in view.boxes("#tree text")]
    ends = view.page.eval_on_selector_all("#tree line", LINE_ENDS)
    lines = shapely.linestrings(np.add(ends, view.boxes("#tree svg")[0][:2]))
    assert len(names) == 9
    assert not any(name.intersects(lines).any() for name in names)
    assert not any(a.intersects(b) for a, b in combinations(names, 2))

    for chart in view.charts():
        area = shapely.box(*view.boxes(f"#{chart} .nsewdrag")[0])
        texts = [shapely.box(*box).buffer(-1) for box in view.boxes(f"#{chart} text")]
        assert area.bounds[2] - area.bounds[0] > 200
        assert not any(a.intersects(b) for a, b in combinations([area, *texts], 2)), chart


def test_an_amount_is_shown_and_may_be_typed_with_its_commas(town_run, visit):
    view = visit(output := town_run(MONEY), 360)
    assert view.page.input_value("#budget-box") == money(read_run(output).summary["spend"])
    for typed in "30,000,000", "30000000", "30 000 000":
        view.page.press("#budget", "End")
        assert (view.type_budget(typed), view.page.input_value("#budget-box")) == ("", "30,000,000")
    assert view.type_budget("1,5").startswith("Type a number")
    assert view.page.input_value("#budget-box") == "30,000,000"
