"""The code in the manual's pages runs, from top to bottom, and gives what they say."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import read_run
from kinds import column, costs_of
from mmup_core import upgrade_curve
from mmup_core.matroids import KINDS
from oracles import Site, is_within_capacity
from strategies import site_rows

ROOT = Path(__file__).parent.parent
_BLOCK = re.compile(r"^```(\w+)(?: (\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture
def follow(mmup, tmp_path, monkeypatch):
    """Do as a page says, in a folder that has `data`. Returns the page's variables."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(ROOT / "data")
    kinds = dict(KINDS)

    def run(page):
        variables, runner = {"__name__": page}, doctest.DocTestRunner()
        for language, name, text in _BLOCK.findall((ROOT / "docs" / page).read_text()):
            if language == "csv":
                Path(name).write_text(text)
            elif language == "python":
                exec(text, variables)
            elif language == "pycon":
                test, report = (
                    doctest.DocTestParser().get_doctest(text, variables, page, page, 0),
                    [],
                )
                assert not runner.run(test, out=report.append, clear_globs=False).failed, report
                variables |= test.globs
            for command in re.findall(r"^mmup (.*)", text.replace("\\\n", ""), re.MULTILINE):
                result = mmup(*shlex.split(command))
                assert result.returncode == 0, result.stderr
        assert runner.tries
        return variables

    yield run
    KINDS.clear()
    KINDS.update(kinds)


def test_python(follow):
    follow("python.md")


def test_beam(follow, mmup):
    follow("beam.md")
    assert mmup("verify", "out/mine").returncode == 0


def test_recipes(follow):
    follow("recipes.md")
    whole, first = read_run("out/all"), read_run("out/phase1")
    assert read_run("out/phase2").summary["total_cost_before"] == first.summary["total_cost_after"]
    assert read_run("out/phase2").summary["total_cost_after"] == whole.summary["total_cost_after"]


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
