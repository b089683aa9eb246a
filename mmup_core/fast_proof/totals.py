"""Taking the agents that passed into a tally: their counts, and their total and worst cost."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.certificate.intervals import INFINITE
from mmup_core.certificate.tally import ProofTally, TrueTotals
from mmup_core.fast_proof.columns import CodedTables
from mmup_core.fast_proof.estimates import NEAR, power_of
from mmup_core.fast_proof.passed import PASSED, PassedAgents, Prover
from mmup_core.fast_proof.records import Indices, Mask, Numbers, Rows


def as_passed(
    coded: CodedTables, outcomes: Rows, counts: Indices, points: Rows, provers: Sequence[Prover]
) -> PassedAgents:
    """All the agents of a batch. The figures of those that did not pass mean nothing."""
    agents = np.zeros(len(outcomes), PASSED)
    for name in "builds", "required", "has_next":
        agents[name] = outcomes[name]
    agents["count"], agents["weight"] = counts, coded.terms["weight"]
    penalties = coded.terms["penalty"].copy()
    powers = np.full(len(coded.words), np.nan)
    for code in np.unique(penalties).tolist():
        powers[code] = power_of(coded.words[code].as_py())
    agents["power"] = powers[penalties]
    texts = {"agent": coded.names, "penalty": coded.words.take(penalties)}
    return PassedAgents(pa.table(texts), agents, points, provers)


def count_in(
    tally: ProofTally, every: PassedAgents, is_passed: Mask, edges: Indices, apart: Mask
) -> None:
    """Add the counts and costs of those that passed, given each agent's number of `edges`.

    `apart` marks the agents that are disconnected.
    """
    if not is_passed.any():
        return
    passed = every.select(is_passed)
    tally.counts.update(
        agents=len(passed.agents),
        fast_agents=len(passed.agents),
        edges=int(edges[is_passed].sum()),
        disconnected_agents=int(apart[is_passed].sum()),
        upgrades=int(passed.agents["count"].sum()),
        required_upgrades=int(passed.agents["required"].sum()),
    )
    for when, standing in tally.standings.items():
        standing.merge(_cost_totals(passed, when, tally.summary.get(f"worst_agent_{when}")))


def slow_agents(tally: ProofTally) -> dict[str, int]:
    """As a finding, how many agents the exact code checked."""
    return {"slow_agents": tally.counts["agents"] - tally.counts["fast_agents"]}


def _cost_totals(passed: PassedAgents, when: str, worst_agent: object) -> TrueTotals:
    """The costs `before` or `after` the plan. `F` is left out, unless it is infinite.

    `worst_agent` is whatever the summary has for that.
    """
    points = passed.first_points if when == "before" else passed.final_points
    is_infinite = points - passed.first_points < passed.agents["builds"]
    named: list[Fraction | None] = []
    if isinstance(worst_agent, str):
        # As bytes, since JSON can hold a text that UTF-8 cannot.
        name = worst_agent.encode(errors="surrogatepass")
        for agent in np.flatnonzero(pc.equal(passed.texts["agent"].cast("large_binary"), name)):
            named.append(None if is_infinite[agent] else passed.true_cost(points[agent]))
    if is_infinite.any():
        return TrueTotals(INFINITE, INFINITE, None, None, named)
    parts = np.column_stack([passed.points[part][points] for part in ("high", "middle", "low")])
    near_worst = parts[parts[:, 0] >= parts[:, 0].max() * (1 - NEAR)]
    worst = max(map(_exact_sum, np.unique(near_worst, axis=0)))
    return TrueTotals(total_cost=_exact_sum(parts), worst_cost=worst, named=named)


def _exact_sum(numbers: Numbers) -> Fraction:
    """`fsum` rounds only once, so taking its result away again and again ends at exactly 0."""
    terms, total = numbers[numbers != 0].tolist(), Fraction(0)
    while part := math.fsum(terms):
        total += Fraction(part)
        terms.append(-part)
    return total
