"""The code in the manual's pages runs, from top to bottom, and gives what they say."""

import re
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kinds import column, costs_of
from mmup_core import upgrade_curve
from mmup_pipeline.cli.options import parser
from oracles import Site, is_within_capacity
from strategies import site_rows

ROOT = Path(__file__).parents[1]
PAGES = {page: page.read_text() for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]}


def test_the_readme(follow):
    follow("../README.md")


def test_the_tutorial(follow):
    follow("tutorial.md")
    assert Path("tiny.csv").read_text() == (ROOT / "data/tiny.csv").read_text()
    assert 'id="map-canvas"' in Path("plans/report.html").read_text()
    orders = pd.read_excel("orders.xlsx", "Upgrades", engine="openpyxl")
    assert orders["edge_id"].tolist() == pd.read_parquet("plans/latest/plan")["edge_id"].tolist()


@pytest.mark.parametrize(
    "guide", ["files", "tables", "operated", "money", "finance", "locks", "work-orders", "python"]
)
def test_a_guide(follow, guide):
    follow(f"guides/{guide}.md")


def test_beam(follow, mmup):
    follow("guides/beam.md")
    assert mmup("verify", "out/mine").returncode == 0


def test_matroids_and_the_new_kind(follow):
    capped = follow("guides/matroids.md")["Capped"]

    @given(site_rows(max_edges=7, kinds=["partition"]), st.integers(0, 4))
    def agrees_with_enumeration(rows, total):
        by_id = {row["edge_id"]: row for row in rows}
        site = Site(
            rows, lambda ids: len(ids) <= total and is_within_capacity([by_id[e] for e in ids])
        )
        matroid = capped(column(rows, "group"), column(rows, "capacity"), total)
        assert upgrade_curve(matroid, *costs_of(rows)).costs.tolist() == site.curve

    agrees_with_enumeration()


def leads_somewhere(page, link):
    path, _, anchor = link.partition("#")
    target = (page.parent / path).resolve() if path else page
    headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
    anchors = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
    return target.exists() and anchor in ["", *anchors]


def test_every_link_leads_to_a_file_or_a_heading():
    links = [(page, to) for page in PAGES for to in re.findall(r"\]\((?!http)(.+?)\)", PAGES[page])]
    assert len(links) > 50
    assert [link for link in links if not leads_somewhere(*link)] == []


def test_the_readme_leads_to_every_page():
    names = [page.relative_to(ROOT).as_posix() for page in PAGES if page.name != "README.md"]
    assert [name for name in names if f"]({name})" not in PAGES[ROOT / "README.md"]] == []


def test_a_file_to_save_is_named_in_the_text():
    """A reader cannot see the name after a fence."""
    files = [(text, name) for text in PAGES.values() for name in re.findall(r"```csv (.*)", text)]
    assert files
    assert [name for text, name in files if f"`{name}`" not in text] == []


def test_every_option_is_in_the_manual():
    options = {option for command in parser()[1].values() for option in command.options}
    assert options - set(re.findall(r"--[a-z-]+", " ".join(PAGES.values()))) == {"-h"}
