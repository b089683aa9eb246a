"""Tables and databases as the input of a plan. Each is read through its own library.

A `TableSource` gives one committed state as Arrow batches. Those are copied to Parquet files, which
are then planned as any others are, and stay with the run.
"""
