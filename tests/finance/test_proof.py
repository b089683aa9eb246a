"""The proof of regions, a target and a payback: true runs are proved, and forged ones refuted."""

import json
import random
from collections import Counter
from decimal import Decimal

import pyarrow.parquet as pq
import pytest

from forgery import files_of
from judged_runs import SEEDS, Case, edited, site_of
from mmup_core import InputError
from mmup_pipeline.verify.changes import ChangeProver
from networks import OPTIONS, random_network, random_options


def random_limits(rng, is_count):
    least = rng.choice([0, 0, 2, 4, 6] if is_count else [0, 0, 5, 15])
    most = rng.choice([None, least + rng.randint(1, 6 if is_count else 20)])
    names = ("min_upgrades", "max_upgrades") if is_count else ("reserved_spend", "max_spend")
    return dict(zip(names, (least, most), strict=True))


def random_case(folder, rng, question):
    """A problem of five sites that can be planned, and its run."""
    while True:
        options, has_sources, has_locks = random_options(rng), *rng.choices([0, 0, 1], k=2)
        sites = [random_network(rng, name, options, has_sources, has_locks) for name in "vwxyz"]
        terms = {name: rng.choice(values) for name, values in question.items()}
        if "payback" not in terms:
            terms["objective"] = rng.choice(["sum", "max"])
            terms["penalty"] = rng.choice(["linear", "power:2", "over:5"])
        agents = [{"agent": name, "weight": rng.choice([1, 1, 2, 0.3])} for name in "vwxyz"]
        agents[0] |= {"min_upgrades": rng.choice([0, 1, 2]), "max_upgrades": rng.choice([None, 3])}
        agents[0]["region"], agents[1]["region"] = "north", "south"
        for site in sites[1:]:  # The agents file prevails over the links.
            site.rows[-1]["region"] = rng.choice(["north", "south", "east", None])
        names = rng.sample(["north", "south"], rng.choice([0, 1, 2, 2]))
        regions = [{"region": name} | random_limits(rng, "budget" in terms) for name in names]
        case = Case(folder, sites, agents, regions, **terms)
        try:
            return case, case.plan()
        except InputError:
            continue


TARGETS = [5, 10, 20, 30.5, 80, "0%", "10%", "33.3%", "50%"]
QUESTIONS = {
    "count": {"budget": range(4, 20)},
    "least count": {"budget": ["least"], "target": TARGETS},
    "money": {"spend": range(10, 60)},
    "least money": {"spend": ["least"], "target": TARGETS},
    "payback": {"spend": [None, 30, 45], "payback": [0.5, 1, 3]},
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_true_run_is_proved(tmp_path, seed, question):
    case, run = random_case(tmp_path, random.Random(seed), QUESTIONS[question])
    assert case.verdict(run, parts=1 + seed % 3)[:2] == ("optimal", [])


def test_a_least_spend_with_more_digits_than_a_float_is_proved(tmp_path):
    rng, rounded_down = random.Random(0), 0
    for _ in range(12):
        prices = [round(rng.uniform(4e11, 9e11), 4) for _ in range(9)]
        links = "\n".join(f"e{i} n{i} n{i + 1} 2 1 price={price}" for i, price in enumerate(prices))
        case = Case(tmp_path, [site_of("x", links)], spend="least", target=10)
        run, units = case.plan(), sum(round(Decimal(str(p)) * 10_000) for p in sorted(prices)[:8])
        rounded_down += round(Decimal(run["summary"]["spend_limit"]) * 10_000) < units
        assert case.verdict(run).refutations == []
        lower = run["summary"]["spend_limit"] - 0.01
        assert "but the limit is" in case.refutation(edited(run, "summary", spend_limit=lower))
    assert rounded_down


@pytest.mark.parametrize("terms", [{"spend": 9e12}, {"payback": 1e13}])
def test_spends_that_round_to_one_float_are_proved(tmp_path, terms):
    links = """
        trunk a b - 9 price=4e12
        one   b c 9 1 price=0.0001
        two   c d 5 1 price=0.0001
        dear  d e 3 1 price=1e12
    """
    case = Case(tmp_path, [site_of("x", links)], **terms)
    run = case.plan()
    assert [row["spend"] for row in run["curves"]] == [4e12, 4e12, 4e12, 5e12]
    assert case.verdict(run).refutations == []
    for row in run["curves"]:
        assert "curves" in case.refutation(run | {"curves": [*run["curves"], row]})
        assert "curves" in case.refutation(edited(run, "curves", row, cost=row["cost"] - 1))


def standings(run, objective):
    """After each prefix from the last required row: the objective, or each site's, worst first."""
    sites = {row["agent"]: row for row in run["agents"]}
    costs, found = {name: row["cost_before"] for name, row in sites.items()}, []
    for row in [None, *run["plan"]]:
        costs |= {row["agent"]: row["agent_cost_after"]} if row else {}
        values = sorted((cost or 0) * sites[name]["weight"] for name, cost in costs.items())
        found.append(sum(values) if objective == "sum" else values[::-1])
    return found[run["summary"]["required_upgrades"] :]


@pytest.mark.parametrize("objective", ["sum", "max"])
@pytest.mark.parametrize("count", [15, pytest.param(100, marks=pytest.mark.slow)])
def test_a_plan_for_other_limits_passes_only_if_it_is_as_good(tmp_path, objective, count):
    """Each is consistent in every figure. The planner's own plan is checked by enumeration."""
    rng, passed = random.Random(objective), Counter()
    while passed.total() < count:
        sites = [random_network(rng, name, {}, False, False) for name in "wxyz"]
        for row in (row for site in sites for row in site.rows):
            row["default_cost"] = min(row["default_cost"], 9)
            row["region"] = "north" if row["agent"] < "y" else "south"
        regions = [{"region": name} | random_limits(rng, True) for name in ("north", "south")]
        nearby = [regions[0] | {"max_upgrades": rng.randint(1, 6)}, regions[1]]
        held_back = [{"agent": rng.choice("wxyz"), "max_upgrades": rng.randint(0, 3)}]
        terms = {"budget": rng.randint(4, 12), "objective": objective}
        case = Case(tmp_path, sites, (), regions, **terms)
        other = rng.choice([((), nearby), (held_back, regions)])
        try:
            true, forged = case.plan(), Case(tmp_path / "other", sites, *other, **terms).plan()
        except InputError:
            continue
        forged = edited(forged, "agents", max_upgrades=None)
        forged = edited(forged, "regions", {"region": "north"}, **regions[0])
        is_as_good = standings(forged, objective) == standings(true, objective)
        is_as_good &= forged["regions"][0]["upgrades"] <= (regions[0]["max_upgrades"] or 99)
        assert (case.verdict(forged, parts=2).status == "optimal") == is_as_good
        passed[is_as_good] += 1
    assert min(passed[True], passed[False]) > count // 10


def three_sites(folder, *regions, **terms):
    """North's steps save 9, 8 and 1, and south's 5 and 2. The third site is in no region."""
    sites = [
        site_of("n", "n1 a b 10 1 region=north \n n2 b c 10 2 price=2 \n n3 c d 10 9"),
        site_of("s", "s1 a b 10 5 region=south price=3 \n s2 b c 10 8"),
        site_of("z", "z1 a b 10 7 price=2"),
    ]
    return Case(folder, sites, (), regions, **terms)


@pytest.mark.parametrize(
    ("terms", "limit", "refutation"),
    [
        ({"budget": 3}, {"max_upgrades": 1}, "'north' has 2 upgrades, above its max_upgrades of 1"),
        ({"budget": 3}, {"min_upgrades": 3}, "'north' has 2 upgrades, below its min_upgrades of 3"),
        ({"budget": 3}, {"min_upgrades": 1}, "plan has 0 as required, but should have 1"),
        ({"spend": 6}, {"max_spend": 2.5}, "has 2 upgrades for 3, above its max_spend of 2.5"),
        ({"spend": 6}, {"reserved_spend": 4}, "the plan takes 7 with the money that regions"),
    ],
)
def test_a_plan_that_ignores_a_limit_is_refuted(tmp_path, terms, limit, refutation):
    north = {"region": "north"}
    forged = three_sites(tmp_path, north | dict.fromkeys(limit), **terms).plan()
    forged = edited(forged, "regions", north, **limit)
    assert refutation in three_sites(tmp_path, north | limit, **terms).refutation(forged)


@pytest.mark.parametrize("objective", ["sum", "max"])
@pytest.mark.parametrize(
    ("limit", "second", "refutation"),
    [
        ({"max_upgrades": 1}, "20 15", "the allocation is not optimal"),
        ({"min_upgrades": 1}, "20 15", "a region's minimum is not met in the best way"),
        ({"min_upgrades": 1}, "90 90", "a region's minimum is not met in the best way"),
    ],
)
def test_a_regions_second_best_step_is_refuted(tmp_path, objective, limit, second, refutation):
    costs = {"best": "30 21 region=north", "second": f"{second} region=north", "other": "10 9"}
    sites = [site_of(name, f"e a b {link}") for name, link in costs.items()]
    regions, terms = [{"region": "north"} | limit], {"budget": 2, "objective": objective}
    forged = Case(tmp_path, sites, [{"agent": "best", "max_upgrades": 0}], regions, **terms).plan()
    case = Case(tmp_path, sites, (), regions, **terms)
    said = case.refutation(edited(forged, "agents", max_upgrades=None))
    assert said.startswith(f"{refutation}: give up step 1 of agent 'second'")


def test_an_optional_upgrade_may_not_pass_for_required(tmp_path):
    north = {"region": "north", "min_upgrades": 1}
    forged = three_sites(tmp_path, north | {"min_upgrades": 3}, budget=3).plan()
    forged = edited(forged, "regions", {"region": "north"}, min_upgrades=1)
    refutation = three_sites(tmp_path, north, budget=3).refutation(forged)
    assert "plan has 3 as required, but should have 1" in refutation


@pytest.mark.parametrize("terms", [{"budget": 3}, {"spend": 6}])
def test_every_cell_about_a_region_is_checked(tmp_path, terms):
    limit = "max_upgrades" if "budget" in terms else "max_spend"
    case = three_sites(tmp_path, {"region": "north", limit: 5}, **terms)
    run = case.plan()
    assert case.verdict(run).status == "optimal"
    for row in run["regions"]:
        for name in row.keys() - {"region"}:
            forged = edited(run, "regions", row, **{name: (row[name] or 0) + 1})
            assert f"region {row['region']!r}: {name} in regions is" in case.refutation(forged)
    assert "has 0 rows" in case.refutation(run | {"regions": run["regions"][1:]})
    assert "has 2 rows" in case.refutation(run | {"regions": run["regions"] * 2})
    invented = [*run["regions"], run["regions"][0] | {"region": "west"}]
    assert "no site is in that region" in case.refutation(run | {"regions": invented})
    for table in "plan", "agents":
        assert f"region in {table}" in case.refutation(edited(run, table, region="south"))


@pytest.mark.parametrize("target", [38, "35%"])
def test_only_the_least_budget_passes_for_a_target(tmp_path, target):
    """The objective goes from 60 to 51, 43, 38 and 35."""
    forged = {k: three_sites(tmp_path, budget=k).plan() for k in (2, 3, 4)}
    forged = {k: edited(run, "summary", target=38 + (target != 38)) for k, run in forged.items()}
    case = three_sites(tmp_path, budget="least", target=target)
    assert case.verdict(forged[3]).status == "optimal"
    assert "objective is 43, which misses the target" in case.refutation(forged[2])
    assert "the budget is 4, but 3 is enough" in case.refutation(forged[4])
    assert "the budget is 4, but 3 is enough" in case.refutation(
        edited(forged[3], "summary", budget=4)
    )
    assert "target in the summary is 43" in case.refutation(edited(forged[2], "summary", target=43))


def test_a_share_is_taken_of_the_objective_today(tmp_path):
    site = site_of("x", "p a b 10 1 switch \n q a b 10 9 switch \n r b c 20 15", **OPTIONS)
    case = Case(tmp_path, [site], budget="least", target="50%")
    run = case.plan()
    assert (run["summary"]["target"], case.verdict(run).status) == (20, "optimal")
    assert "but should be 20" in case.refutation(edited(run, "summary", target=15))


def test_money_that_misses_its_target_is_refuted(tmp_path):
    forged = three_sites(tmp_path, spend="least", target=43).plan()
    case = three_sites(tmp_path, spend="least", target=42.9999)
    assert "misses the target" in case.refutation(edited(forged, "summary", target=42.9999))


@pytest.mark.parametrize(("table", "false"), [("plan", 0.1), ("plan", None), ("summary", 2)])
def test_a_false_payback_is_refuted(tmp_path, table, false):
    case = three_sites(tmp_path, payback=0.55)
    assert "payback in " in case.refutation(edited(case.plan(), table, payback=false))


@pytest.mark.parametrize(
    ("terms", "line"),
    [
        ({"budget": "least", "target": 43}, "the plan reaches 43, and no smaller budget does"),
        ({"spend": "least", "target": 43}, "Optimal    no budget below 3 reaches the target"),
        ({"payback": 0.55}, "Optimal    no plan has a lower objective + spend / 0.55"),
        ({"payback": 2, "spend": 4}, "no plan within 4 has a lower objective + spend / 2"),
    ],
)
def test_the_command_says_what_it_proved_and_finds_moved_regions(tmp_path, mmup, terms, line):
    limit, output = "max_upgrades" if "budget" in terms else "max_spend", tmp_path / "out"
    case = three_sites(tmp_path, {"region": "north", limit: 3}, **terms)
    assert mmup("plan", *case.command(output)).returncode == 0
    moved = (tmp_path / "regions.csv").rename(tmp_path / "moved.csv")
    said = mmup("verify", output, "--regions", moved).stdout
    assert said.startswith("Proved optimal")
    assert line in said
    assert "Regions    every limit is kept" in said


def test_a_watchers_proof_follows_changes_of_regions_sources_and_states(tmp_path, mmup):
    prover, output = ChangeProver(1), tmp_path / "out"

    def planned(most, sources, state):
        links = f"p a b 9 1 switch region=north \n q b c 8 1 switch \n r a c 7 2 switch {state}"
        sites = [site_of(name, links, sources, **OPTIONS) for name in "xy"]
        sites.append(site_of("z", "p a b 10 8 region=south", "a", **OPTIONS))
        regions = [{"region": "north", "max_upgrades": most}]
        case = Case(tmp_path, sites, (), regions, budget="least", target=30)
        assert mmup("plan", *case.command(output)).returncode == 0
        return prover(str(output))

    for change in (4, "a", ""), (2, "a", ""), (2, "a", "off"), (2, "ab", "off"):
        assert planned(*change) == ([], "optimal")

    run = output / "latest"
    for path in (run / "switching").iterdir():
        pq.write_table(pq.read_table(path)[:0], path)
    summary = json.loads((run / "summary.json").read_text()) | {"files": files_of(run)}
    (run / "summary.json").write_text(json.dumps(summary))
    assert "switching should" in prover(str(output)).refutations[0]
