"""The proof of a plan, which shares no code with the solver.

bases    plain minimum bases, for each kind of matroid
site     one agent's true curve, from those bases, in whole numbers
links    the links that a run names: that they exist, and attain that curve
agent    every claim about one agent
values   `F`, with a bound on what floats may have made of it
steps    when one upgrade is worth more than another
tally    every claim about the whole plan
"""
