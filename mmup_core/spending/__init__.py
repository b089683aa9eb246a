"""From all agents' frontiers and a budget in money to the links that are upgraded.

`allocator` shows how the stages fit together, and `docs/method.md` says why they are sound.
"""
