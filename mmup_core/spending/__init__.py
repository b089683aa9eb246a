"""From all agents' frontiers and a budget in money to the links that are upgraded.

`allocator` shows how the stages fit together, and `docs/internals/method.md` why they are sound.

The search's slack starts at a 64th of the gap, and doubles. A bound on the number of upgrades gets
a rate of its own, and a curved penalty is bounded by a tangent. Where too many plans tie to be
listed, a sample of them and a search around the best often find one that meets the bound. If costs
have at most four decimal places and penalties are linear, a gap below their common divisor is
closed. The search works on changes from the greedy plan, so a huge cost that no upgrade touches
hides no saving from a sum.
"""
