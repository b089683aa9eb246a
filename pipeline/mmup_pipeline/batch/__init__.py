"""The batch job and its transforms. `job` shows how they fit together."""
