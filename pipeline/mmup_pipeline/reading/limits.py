"""The sizes past which input is refused. Each is far above real use."""

NAME_BYTES = 1 << 20
ROW_LENGTH = 16 << 20
"""In characters for a row of CSV, and in bytes for the average row of a Parquet row group."""
COLUMNS = 20_000
LIST_ITEMS = 100_000
AGENT_EDGES = 100_000_000
