"""Paths, files and listings, on a disk or an object store. Nothing here knows their formats."""
