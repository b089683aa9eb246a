"""A plan that follows an inventory as it changes.

snapshots, or a folder → changes → curves (parallel) → newest curves (state) → allocate → publish
"""
