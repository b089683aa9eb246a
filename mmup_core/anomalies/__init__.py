"""Well-formed rows that probably make the wrong network, and the warnings about them.

A doubt stops nothing: the data may be meant. Rows that are surely wrong are faults instead.
"""
