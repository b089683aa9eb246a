"""Sharing a budget in money among the sites.

**The problem.** Site i chooses a set of upgrades xᵢ, within its bounds on their number and its own
cap on their price. That gives it a spend sᵢ(xᵢ), and a cost cᵢ(xᵢ), which is that of its cheapest
basis. With a convex, non-decreasing penalty Fᵢ for each site, and a budget B:

    minimise  Σ Fᵢ(cᵢ(xᵢ))  or  max Fᵢ(cᵢ(xᵢ))      subject to  Σ sᵢ(xᵢ) ≤ B.

This is a *multiple-choice knapsack*: each site is a group, from which one plan is taken. But a site
has exponentially many plans, so the search lists only those that could be in a better solution.

**The relaxation.** Replace each site's plans by its frontier, the lower convex hull of its cost
against its spend. Buying the steps of all frontiers greedily then solves the problem. The first
step that does not fit is the *break step*, and the steps before it give each site its *break plan*.
For a sum, what the break step gains for a unit of money is the *Lagrange multiplier* λ.

**The dual bound.** A plan's *reduced cost* is its change in `F + λ·spend` from its site's break
plan. For any solution, if U is the money that the break plans leave,

    objective − objective of the break plans = Σ reduced costs − λ·U + λ·(money left unspent).

No term of the sum is below its site's least reduced cost, and the last term is never negative. That
gives the dual bound. It also shows that a solution within some *slack* of the bound has every site
within that slack of its own least reduced cost.

**The search.** So a site whose other plans all exceed the gap keeps its break plan, and most do.
For the others, the plans within a slack are listed by branch and bound, and added up by dynamic
programming. The slack doubles until the gap closes or the effort runs out. For `max`, the same
lists tell the least that each site must spend to get below a level. A list raises a bound only as
far as it is complete, which a `Listing` records. Heuristics, such as sampling and
large-neighbourhood search, only supply plans.

Every figure of the search is a change from the break plans, so a huge cost that no upgrade touches
takes no digits from a saving. Money is counted in whole *units*. A *key* stands for a value of F of
any size, as `penalties.weighted` explains.

The stages, which `allocator` runs in this order:

- `sites`: a batch of sites under their terms, with their frontiers up to their caps
- `steps`: the greedy merge of the steps, which is bounded in size and associative
- `relaxation`: the break step, the multiplier and the first gap
- `relaxed_sites`, `shortlist`: each site's least reduced cost, and the sites that are in doubt
- `search`: the best plan for those, within the work and the memory that `limits` allows
- `dual_bound`, `decision`: what is proved, and what each site is to do
- `build_order`: from a site's upgrades to the order in which to make them
"""
