"""The fast proof of a budget in money, for graphic agents.

rates       the exact order of weights at a rate, which is a ratio of a cost to a spend
hull        an agent's true hull
steps       what each of its rows of `plan` saves, and what one more upgrade would
problems    its prices, its cheapest plan, and the most that it could spend
agents      every claim about an agent
worth       floats on each side of `F` and of its slope
chains      the parts of hulls that the spend could reach
hulls       what bounds make of the true hulls
evidence    those chains, as exact evidence
whole_plan  the tally that joins these to the exact proof
"""
