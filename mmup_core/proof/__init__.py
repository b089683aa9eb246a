"""The proof of a run, which shares no algorithm with the solver.

`check_sites` checks any whole sites by themselves, and `conclude` judges the plan from what they
found. In the order in which to read them:

tolerances    how near to the truth a figure must be
arrays        sums, a sort and searches
matroids      adding a link to an independent set, and undoing that, for each kind
penalties     `F`, with a bound on what floats may have made of it
operation     assets, links in service and sources, as a plain network
sites         some sites' links, terms and rows
faults        what is false of them
curves        a site's true curve and hull, from minimum bases
names         finding the link that a row names
replay        the links that `plan` and `basis` name, stage by stage
switching     the switches, the unused links and the order of builds
findings      what is kept of the sites for the whole plan
rows          every claim about a site; with money, also `money_rows`
regions       the limits of regions, and their table
verdict       every claim about the whole plan

With a count, `exchange` shows that the plan and its prefixes are optimal. With money:

money_limits  what regions may spend, and what a plan is charged
relaxation    a lower bound and greedy plans at every spend
listing       all of a site's plans that are nearly the lightest
search        multipliers, and each site's least value at those
optimum       a dual bound, and every plan within its gap
money_claims  `optimal`, the bounds and `frontier`, against those
"""
