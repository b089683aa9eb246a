"""The search among the shortlisted sites, which runs on one worker.

From the top down:

- `least_sum`, `least_worst`: the search for each objective
- `least_budget`: the search for a sum, read the other way for a target
- `regional`: for a sum, each region's plans within its own limits
- `cost_limits`: two searches that finish a plan, for the least spend and for precision
- `one_site`: a site's plans within a slack, and its best plan within its cap
- `branching`: the branch and bound that lists those plans
- `knapsack`: the dynamic programme that adds up independent lists
"""

from mmup_core.curves.table import Curves
from mmup_core.problem.statement import Problem
from mmup_core.spending.decision import Decision
from mmup_core.spending.limits import Work
from mmup_core.spending.relaxation import Relaxation
from mmup_core.spending.relaxed_sites import RelaxedSites
from mmup_core.spending.search.least_budget import BudgetSearch, greedy_budget
from mmup_core.spending.search.least_sum import SumSearch, greedy_sum
from mmup_core.spending.search.least_worst import greedy_worst, least_worst
from mmup_core.spending.shortlist import Shortlist
from mmup_core.spending.target_relaxation import TargetRelaxation


def best_decision(problem: Problem, relaxation: Relaxation, shortlist: Shortlist) -> Decision:
    """The best plan that the effort finds, and what is proved of it."""
    is_sum, has_target = problem.objective == "sum", isinstance(relaxation, TargetRelaxation)
    if shortlist.parts:
        sites = RelaxedSites(Curves.merge(shortlist.parts), problem, relaxation)
        work = Work(problem.effort)
        search = BudgetSearch if has_target else SumSearch
        return search(sites, shortlist, work).decision() if is_sum else least_worst(sites, work)
    if not is_sum:
        return greedy_worst(relaxation)
    if isinstance(relaxation, TargetRelaxation):
        return greedy_budget(relaxation, shortlist)
    return greedy_sum(relaxation, shortlist)
