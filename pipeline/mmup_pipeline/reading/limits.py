"""The sizes past which input is refused. Each is far above real use."""

NAME_BYTES = 1 << 20
AVERAGE_NAME_BYTES = 1 << 10
LONG_NAMES_BYTES = 64 << 20
"""How far a column of Parquet may pass that average in all. A file may store a long name once."""
ROW_LENGTH = 16 << 20
"""In characters for a row of CSV, and in bytes for the average row of a Parquet row group."""
COLUMNS = 20_000
HEADER_ROWS = 100
"""The header and any title above it."""
LIST_ITEMS = 100_000
AGENT_EDGES = 100_000_000
WORKBOOK_BYTES = 512 << 20
"""The sheets and their texts, unpacked."""
UNPACKING = 100
"""The most times that a workbook may grow. Real ones grow about tenfold."""
SMALL_WORKBOOK_BYTES = 32 << 20
"""Up to this size, unpacked, it may have grown by any factor."""
SHEET_CELLS = 20_000_000
"""From A1 to the last row and column with a value, empty cells included."""
PARSED_BYTES = 256 << 20
"""GeoJSON or GraphML, uncompressed. It is held in memory whole, at up to ten times this size."""
