"""The proof of a plan, which shares no code with the solver.

greedy       plain minimum bases, for each kind of matroid
true_curve   one agent's true curve, from those bases, in whole numbers
links        the links that a run names: that they exist, and attain that curve
agent        every claim about one agent
intervals    `F`, with a bound on what floats may have made of it
exchange     when one upgrade is worth more than another
whole_plan   every claim about the whole plan
"""
