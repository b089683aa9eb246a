"""The proof of a plan whose budget is money.

The problem is NP-hard, so this proves what a plan is, and how far from the best it can be.

One agent's rows:

amounts        money, in whole units
narrowing      dropping the elements that cannot enter or leave a minimum basis
build_order    its true cost after each of its rows of `plan`
true_hull      its lower convex hull of cost against spend
corners        its rows of `curves`, against that hull
agent          every claim about it

What other plans could do:

ranked_steps   many agents' steps, best first, which give an objective at each spend
agent_problem  what one agent may spend, and its `F`
relaxation     its steps of a lower bound
real_plans     its steps from one real plan to another
evidence       those steps, for many agents

The whole plan:

search_claims  `optimal`, `objective_bound` and `frontier`, against the evidence
whole_plan     every claim about it
"""
