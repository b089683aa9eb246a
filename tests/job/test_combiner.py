"""The allocation's CombineFn gives one result however a runner splits, merges and compacts it."""

import pickle
import random

import pytest

from drivers import plan_rows, plan_tables
from mmup_core import InputError
from mmup_core.allocation.count import CountAllocator
from mmup_core.curves.table import compute_curves
from mmup_core.problem.statement import Problem
from mmup_pipeline.batch.job import MergeOffersFn, Offer
from mmup_pipeline.runtime.workers import Shared
from oracles import edge_table, graph_sites
from strategies import random_rows


def merging(terms):
    return MergeOffersFn(Shared(*CountAllocator(terms).rounds(), None))


ROWS = random_rows(4, agents=16, nodes=8, edges=14, top=4)


def offers(terms):
    """One for each agent."""
    tables = [edge_table(list(site.rows.values())) for site in graph_sites(ROWS).values()]
    return [Offer(CountAllocator(terms).offer(None, compute_curves(table))) for table in tables]


def combine(fn, inputs, rng):
    """Combine along a random tree, with empty branches, compaction and a trip over the wire."""

    def accumulate(inputs):
        if len(inputs) < 2 or rng.random() < 0.3:
            accumulator = fn.add_inputs(fn.create_accumulator(), inputs)
        else:
            i, j = sorted(rng.choices(range(len(inputs) + 1), k=2))
            accumulator = fn.merge_accumulators(
                map(accumulate, (inputs[:i], inputs[i:j], inputs[j:]))
            )
        if rng.random() < 0.5:
            accumulator = pickle.loads(pickle.dumps(fn.compact(accumulator)))
        return accumulator

    return fn.extract_output(accumulate(rng.sample(inputs, len(inputs))))


def decided(terms, inputs, rng):
    return CountAllocator(terms).decide(None, combine(merging(terms), inputs, rng).value)


@pytest.mark.parametrize("objective", ["sum", "max"])
@pytest.mark.parametrize(("budget", "minimum"), [(0, 0), (7, 0), (25, 1), (500, 1)])
def test_every_split_gives_the_plan_of_one_batch(objective, budget, minimum):
    terms = {"objective": objective, "min_upgrades": minimum}
    expected = {
        row["agent"]: row["upgrades"] - minimum
        for row in plan_rows(ROWS, budget, **terms).agents.to_pylist()
        if row["upgrades"] > minimum
    }
    inputs, rng = offers(Problem(budget, **terms)), random.Random(budget)
    for _ in range(10):
        optional = decided(Problem(budget), inputs, rng).optional
        assert {row["agent"]: row["count"] for row in optional.to_pylist()} == expected


@pytest.mark.parametrize("terms", [Problem(9, min_upgrades=1), Problem(999, min_upgrades=15)])
def test_every_split_gives_the_same_refusal(terms):
    inputs, rng, messages = offers(terms), random.Random(0), set()
    for _ in range(10):
        with pytest.raises(InputError, match="16") as error:
            decided(terms, inputs, rng)
        messages.add(str(error.value))
    assert len(messages) == 1


def test_the_accumulator_is_bounded_by_the_budget():
    budget = 5
    fn, inputs = merging(Problem(budget)), offers(Problem(budget))
    assert sum(len(part.value.steps) for part in inputs) > 6 * budget
    accumulator = fn.create_accumulator()
    for part in inputs:
        accumulator = fn.add_input(accumulator, part)
        assert sum(len(part.steps) for part in accumulator) <= 2 * budget
    assert [len(part.steps) for part in fn.compact(accumulator)] == [budget]


@pytest.mark.parametrize("top", [3, 1000])
@pytest.mark.parametrize("budget", [0, 1, 40, 300])
def test_many_offers_merged_at_once_keep_the_best_steps(budget, top):
    rows = random_rows(budget, agents=150, nodes=30, edges=45, top=top)
    tables = [edge_table(rows[start : start + 45]) for start in range(0, len(rows), 45)]
    apart = plan_tables(list(map(compute_curves, tables)), Problem(budget))
    assert apart.plan == plan_rows(rows, budget).plan
