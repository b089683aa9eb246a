"""Anomalies: well-formed rows that probably make the wrong network, and the warnings about them.

An anomaly stops nothing, since the data may be meant. Rows that are surely wrong are faults.
"""
