"""Each setting is declared once, and every entry point takes it as it is declared."""

import inspect
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pytest

from drivers import plan_tables
from mmup_core import InputError, solve
from mmup_core.curves.table import compute_curves
from mmup_core.problem.settings import NUMBER, OPTIONS, SETTINGS, Setting
from mmup_core.problem.statement import Problem
from mmup_pipeline import AllocateUpgrades, UpdatePlan
from mmup_pipeline.cli.options import parse
from oracles import edge_table
from strategies import random_rows


@pytest.mark.parametrize("entry", [solve, AllocateUpgrades, UpdatePlan])
def test_each_entry_point_has_and_describes_every_option(entry):
    parameters = inspect.signature(entry).parameters
    for setting in OPTIONS:
        assert parameters[setting.name].default == setting.default
        assert f"\n    {setting.name}: " in inspect.getdoc(entry)


@pytest.mark.parametrize("command", ["plan", "watch"])
def test_a_command_line_states_the_problem(command):
    options = "--spend 9.5 --objective max --penalty exp:2 --min-upgrades 1 --max-upgrades 3"
    call = parse([command, "in", "--output=out", "--max-spend=4", "--effort=2", *options.split()])
    expected = Problem(None, "max", "exp:2", 1, 3, spend=9.5, max_spend=4, effort=2)
    assert Problem.from_keywords(vars(call)).keywords() == expected.keywords()


@pytest.mark.parametrize(
    ("problem", "version"),
    [
        (Problem(3, "max", "power:2", 1, 2), 1),
        (Problem(3, has_locks=True), 2),
        (Problem(spend=0, max_spend=1.5, effort=0), 2),
    ],
)
def test_a_summary_gives_the_problem_back(problem, version):
    figures = {"budget": problem.budget, "spend_limit": problem.spend}
    summary = figures | {"format_version": problem.format_version, "settings": problem.to_summary()}
    again = Problem.from_summary(summary)
    assert (again.keywords(), again.has_locks) == (problem.keywords(), problem.has_locks)
    assert summary["format_version"] == version


@pytest.mark.parametrize("given", [{"max_spend": 1}, {"effort": 2}])
def test_a_count_refuses_the_settings_of_money(given):
    with pytest.raises(InputError, match="are for a budget in money"):
        AllocateUpgrades(1, **given)


@dataclass(frozen=True, eq=False)
class WithShare(Problem):
    share: float | None = None


@pytest.mark.parametrize("budget", [{"budget": 30}, {"spend": 60}])
@pytest.mark.parametrize(
    ("bound", "tighter", "expected"),
    [("max_upgrades", 3, [2, 3, 1]), ("min_upgrades", 2, [2, 5, 2])],
)
def test_a_declared_limit_plans_as_the_bound_that_it_implies(
    monkeypatch, budget, bound, tighter, expected
):
    implies = bound, lambda share, links, nodes: share * links // 1
    share = Setting("share", float | None, None, "site", NUMBER, format_version=3, implies=implies)
    rows = edge_table(random_rows(3, agents=3, nodes=8, edges=10))
    curves = [compute_curves(rows.append_column("price", [1.0 + np.arange(30) % 3]))]
    names = ["site0", "site1", "site2"]
    bounds = pa.table({"agent": names, bound: expected})
    want = plan_tables(curves, Problem(**budget, agents=bounds))

    monkeypatch.setitem(SETTINGS, "share", share)
    shares = pa.table({"agent": names, "share": [None, 0.5, 0.1]})
    problem = WithShare(**budget, share=0.25, agents=shares, **{bound: tighter})
    got = plan_tables(curves, problem)
    assert (got.plan, got.agents, problem.format_version) == (want.plan, want.agents, 3)
    assert WithShare(**budget, share=0.25).has_bound(bound)
    assert not WithShare(**budget).has_bound(bound)
