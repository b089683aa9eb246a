"""The proof of a plan, which shares no code with the solver.

For any budget:

claims        comparing a stated figure with a true one
greedy        plain minimum bases, for each kind of matroid
whole_costs   one agent's costs, in whole numbers
links         the links that a run names: that they exist, and attain the true costs
intervals     `F`, with a bound on what floats may have made of it
agent_claims  an agent's bounds, and its figures in `plan` and `agents`
tally         what agents add up to: ranks, objectives and the summary

For a budget of upgrades:

true_curve    one agent's true curve, from minimum bases
agent         every claim about one agent
exchange      when one upgrade is worth more than another
whole_plan    that the plan and its prefixes are optimal

A budget in money is in `priced`.
"""
