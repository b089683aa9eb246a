"""The fast proof of a budget in money, for graphic agents with no bounds and no required builds.

rates       the exact order of weights at a rate, which is a ratio of a cost to a spend
hull        an agent's true hull
steps       what each of its rows of `plan` saves, and what one more upgrade would
agents      every claim about an agent
hulls       the parts of the hulls that the spend could reach, as exact evidence
whole_plan  the tally that joins these to the exact proof
"""
