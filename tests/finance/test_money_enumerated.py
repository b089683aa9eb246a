"""A payback, a target, regions and assets, with money, against enumeration."""

from collections import Counter
from itertools import cycle

import pytest

from finance_plans import Case, random_case
from mmup_core.errors import InputError
from mmup_core.spending import limits
from oracles import assert_same_plan, link
from priced_forgery import priced

QUESTIONS = [
    (question, objective, has_regions)
    for question in ("spend", "payback", "target")
    for objective in ("sum", "max")
    for has_regions in (False, True)
    if (question, objective) != ("payback", "max")
]


def cases(seeds):
    """Each question in turn. One case in three has assets, and minimums that call for fillers."""
    return [random_case(s, *QUESTIONS[s % len(QUESTIONS)], has_assets=s % 3 == 0) for s in seeds]


def few_and_many(few, many):
    return pytest.mark.parametrize("seeds", [few, pytest.param(many, marks=pytest.mark.slow)])


@few_and_many(range(90), range(1000, 2500))
def test_the_plan_is_the_optimum_and_is_marked_so(seeds):
    answers = Counter(case.check() for case in cases(seeds))
    assert answers["optimal"] > len(seeds) / 2
    assert set(answers) == {"optimal", "refused"}


@few_and_many(range(100, 160), range(3000, 4000))
def test_with_little_work_every_claim_still_holds(seeds):
    efforts = cycle([0, 0.0003, 0, 0.001, 0.003, 0.0001, 0.01])
    assert "gap" in [case.check(effort=next(efforts)) for case in cases(seeds)]


@few_and_many(range(200, 220), range(5000, 5400))
def test_with_little_memory_they_hold_in_any_batches(seeds, monkeypatch):
    monkeypatch.setattr(limits, "SPARE_STEPS", 2)
    monkeypatch.setattr(limits, "SHORTLIST_LINKS", 100)
    monkeypatch.setattr(limits, "FEWEST_SHORTLISTED", 2)
    monkeypatch.setattr(limits, "THOROUGH_STATES", 3)
    monkeypatch.setattr(limits, "QUICK_STATES", 2)
    for case in cases(seeds):
        if case.check() in ("optimal", "gap"):
            whole, split = case.plan(), case.plan(batches=3)
            assert_same_plan(whole, split)
            assert (whole.summary, whole.frontier) == (split.summary, split.frontier)


def paths(regions=None, terms=None, **sites_and_question):
    """Sites that are paths, each in a region of its name. A link is `(saving, price)`, from 10."""
    sites = {name: own for name, own in sites_and_question.items() if isinstance(own, list)}
    question = {name: own for name, own in sites_and_question.items() if name not in sites}
    rows = [
        priced(link(name, i, i, i + 1, 10, 10 - saving), price)
        for name, links in sites.items()
        for i, (saving, price) in enumerate(links)
    ]
    plain = {"weight": 1.0, "penalty": "linear"} | (terms or {})
    limited = {
        name: dict(zip(("reserved_spend", "max_spend"), own, strict=True))
        for name, own in (regions or {}).items()
    }
    return Case(rows, {name: plain | {"region": name} for name in sites}, limited, **question)


def test_what_a_capped_region_cannot_use_goes_to_one_with_a_reserve():
    regions = {"north": (None, 5.0), "south": (5.0, None)}
    case = paths(regions, north=[(9, 3), (8, 3)], south=[(6, 7), (1, 5)], spend=10)
    assert case.check() == "optimal"
    assert case.plan().regions["spend"].to_pylist() == [3, 7]


def test_an_upgrade_that_only_breaks_even_is_not_made():
    tables = paths(north=[(2, 5.9), (2, 6), (2, 6.1)], payback=3).plan()
    assert tables.plan["price"].to_pylist() == [5.9]
    assert tables.summary["net_bound"] == pytest.approx(28 + 5.9 / 3)


def test_the_least_budget_counts_a_reserve_that_is_not_used():
    case = paths(
        {"south": (4.0, None)}, north=[(5, 2)], south=[(1, 9)], spend="least", target="25%"
    )
    summary = case.plan().summary
    assert [summary[name] for name in ("target", "spend", "spend_limit")] == [15, 2, 6]


def test_a_reserve_that_reaches_the_target_still_buys_the_best_plan_within_a_sites_cap():
    links, regions = [(4, 3), (5, 5), (5, 5.0001)], {"north": (50.0, None)}
    case = paths(regions, {"max_spend": 10.5}, north=links, spend="least", target=29)
    assert case.check() == "optimal"
    assert case.plan().summary["objective_after"] == 20


@pytest.mark.parametrize(
    ("regions", "question", "words"),
    [
        (
            {"north": (None, 2.0)},
            {"spend": 9},
            "region 'north': its sites' new builds and min_upgrades need 3, but its max_spend is 2",
        ),
        (
            {"north": (8.0, None)},
            {"spend": 9},
            (
                "the spend is 9, but at least 12 is needed, for the regions' reserved_spend of 8, "
                "and 4 more for new builds and min_upgrades"
            ),
        ),
        (
            {"north": (None, 6.0)},
            {"spend": "least", "target": 17},
            "no budget reaches the target of 17: the best objective that .* allow is 19",
        ),
        (
            {"north": (None, 6.0)},
            {"spend": "least", "target": 18.5, "effort": 0},
            (
                "could not tell whether any budget reaches the target of 18.5: the best plan "
                "that was found has an objective of 19, and none is below 16; raise the effort"
            ),
        ),
    ],
)
def test_a_refusal_gives_the_numbers(regions, question, words):
    case = paths(regions, {"min_upgrades": 1}, north=[(5, 3), (4, 4)], south=[(6, 4)], **question)
    with pytest.raises(InputError, match=words):
        case.plan()
