"""The code in the manual's pages runs, from top to bottom, and gives what they say."""

import re
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from kinds import column, costs_of
from mmup_core import upgrade_curve
from oracles import Site, is_within_capacity
from strategies import site_rows


def test_python(follow):
    follow("python.md")


def test_beam(follow, mmup):
    follow("beam.md")
    assert mmup("verify", "out/mine").returncode == 0


def test_money(follow):
    follow("money.md")


def test_recipes(follow):
    follow("recipes.md")


def test_locks(follow):
    follow("locks.md")


def test_matroids_and_the_new_kind(follow):
    capped = follow("matroids.md")["Capped"]

    @given(site_rows(max_edges=7, kinds=["partition"]), st.integers(0, 4))
    def agrees_with_enumeration(rows, total):
        by_id = {row["edge_id"]: row for row in rows}
        site = Site(
            rows, lambda ids: len(ids) <= total and is_within_capacity([by_id[e] for e in ids])
        )
        matroid = capped(column(rows, "group"), column(rows, "capacity"), total)
        assert upgrade_curve(matroid, *costs_of(rows)).costs.tolist() == site.curve

    agrees_with_enumeration()


def test_every_link_between_pages_and_to_the_code_leads_somewhere():
    root = Path(__file__).parents[1]
    links = [
        (page, target)
        for page in [*root.glob("*.md"), *root.glob("docs/**/*.md")]
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    ]
    assert len(links) > 50
    assert [link for link in links if not (link[0].parent / link[1]).exists()] == []
