"""One agent's steps from one real plan to another. No true bound is above what they reach."""

from collections.abc import Sequence

from mmup_core.certificate.priced.agent_problem import AgentProblem, ValuedPoint
from mmup_core.certificate.priced.ranked_steps import PricedStep, RankedSteps
from mmup_core.certificate.priced.true_hull import TrueCorner


def corner_steps(problem: AgentProblem, corners: Sequence[TrueCorner]) -> RankedSteps:
    """Steps from its cheapest plan along those corners that keep its bounds."""
    plans = [(c.spend, c.cost) for c in corners if problem.allows(c.upgrades, c.spend)]
    if not plans or plans[0][0] > problem.least_spend:
        plans.insert(0, (problem.least_spend, problem.costs.cost_with(problem.cheapest_plan)))
    return plan_steps(problem, plans)


def plan_steps(problem: AgentProblem, plans: Sequence[tuple[int, int]]) -> RankedSteps:
    """Steps along some plans, each of which is a spend and a cost, from the cheapest."""
    path: list[ValuedPoint] = [problem.point(*plans[0])]
    steps: list[PricedStep] = []
    for point in (problem.point(*plan) for plan in plans[1:]):
        if point.value < path[-1].value:
            # Skip earlier plans where needed, so that each step is worth less than the one before.
            while steps and problem.step(path[-1], point).worth >= steps[-1].worth:
                del path[-1], steps[-1]
            steps.append(problem.step(path[-1], point))
            path.append(point)
    return problem.ranked(steps, path[-1])


def extra_step(problem: AgentProblem, upgrades: Sequence[int], unspent: int) -> RankedSteps:
    """The best one upgrade that `unspent` could add to the agent's `upgrades` in the run.

    The money is there only once. So the step is given a price of 1, and a limit of 1.
    """
    costs, spend = problem.costs, problem.costs.spend(upgrades)
    cost, saving = costs.costs[len(upgrades)], 0
    if problem.allows(len(upgrades) + 1, spend):
        saving = costs.best_saving(upgrades, dearest=min(unspent, problem.max_spend - spend))
    return saving_step(problem, cost, saving)


def saving_step(problem: AgentProblem, cost: int, saving: int) -> RankedSteps:
    """That step, given the cost before it and what it saves."""
    start, end = problem.point(0, cost), problem.point(1, cost - saving)
    steps = [problem.step(start, end)] if saving else []
    return RankedSteps(problem.objective, 1, steps, end.value)
