"""The batch job and its transforms.

read and check → group by agent → curves (parallel) → allocate (a combine a round) → write → publish
"""
