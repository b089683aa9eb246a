"""Sharing a budget in money among the sites.

**The problem.** Site i chooses a set of upgrades xᵢ, within its bounds on their number and its own
cap on their price. That gives it a spend sᵢ(xᵢ), and a cost cᵢ(xᵢ), which is that of its cheapest
basis. Each site has a convex, non-decreasing penalty Fᵢ. A region r, whose sites spend Sᵣ, has a
reserve Rᵣ and a cap Mᵣ, and the other sites are one more region with neither. For a budget B:

    minimise    Σ Fᵢ(cᵢ(xᵢ)) + μ·Σ sᵢ(xᵢ)   or   max Fᵢ(cᵢ(xᵢ))
    subject to  Σ max(Sᵣ, Rᵣ) ≤ B   and   Sᵣ ≤ Mᵣ.

The *cost of money* μ is 1 / N for a payback of N, and otherwise 0. A target asks for the least B at
which the minimum reaches it.

This is a *multiple-choice knapsack*: each site is a group, from which one plan is taken. But a site
has exponentially many plans, so the search lists only those that could be in a better solution.

**The relaxation.** Replace each site's plans by its frontier, the lower convex hull of its cost
against its spend. Buying the steps of all frontiers greedily then solves the problem. The first
step that does not fit is the *break step*, and the steps before it give each site its *break plan*.
For a sum, what the break step gains for a unit of money is the *Lagrange multiplier* λ. A frontier
ends where its steps gain no more than μ. A region whose cap stops it sooner, or whose reserve lasts
longer, has a break step and a multiplier of its own. With a target, the break step is the one that
reaches it.

**The dual bound.** A plan's *reduced cost* is its change in `F + λ·spend` from its site's break
plan. For any solution with no regions, if U is the money that the break plans leave,

    change in the objective = Σ reduced costs − (λ − μ)·(U − money left unspent).

No term of the sum is below its site's least reduced cost, and the money left is never negative.
That gives the dual bound. It also shows that a solution within some *slack* of the bound has every
site within that slack of its own least reduced cost. Each region adds a term like the last. The
bound falls by λ for each unit added to B, so it also bounds the budget that a target needs.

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
- `requirements`, `funds`, `target`: what they must spend, what that leaves, and what to reach
- `steps`: the greedy merge of the steps, which is bounded in size and associative
- `relaxation`, `target_relaxation`: the break steps, the multipliers and the first gap
- `relaxed_sites`, `shortlist`: each site's least reduced cost, and the sites that are in doubt
- `search`: the best plan for those, within the work and the memory that `limits` allows
- `dual_bound`, `decision`: what is proved, and what each site is to do
- `build_order`: from a site's upgrades to the order in which to make them
"""
