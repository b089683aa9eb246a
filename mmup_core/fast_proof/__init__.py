"""The proof of a plan, on columns and at the planner's speed.

Every check here says "passed" or "not sure". It passes only what `mmup_core.certificate` would
accept, and leaves the rest to that exact code, which also words every refutation. Like it, this
shares no kernel with the solver.

Each graphic agent, in compiled code:

records     the rows that the kernels read and write
grouping    hashing names to buckets, and rows to agents
columns     Arrow tables as those records
sums        sums of floats with no rounding
forests     a sort, a union-find, and contraction
curve       an agent's true curve
links       the links that `plan` and `basis` name
agents      every claim about an agent

The whole plan:

passed         what is kept of the agents that passed, and their exact figures on demand
totals         their counts, and their total and worst cost
estimates      `F` and its gains in floats, inside the exact code's intervals
outranking     the few steps that might be out of order
objectives     the objective after each row of `plan`
screened_plan  the rows of `plan` as columns
whole_plan     the tally that joins these to the exact proof

A budget in money is in `priced`.
"""
