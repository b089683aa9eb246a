"""CSV, as Excel opens it rightly: UTF-8 with a byte order mark, and no cell that is a formula."""

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, repeated
from mmup_pipeline.export.cells import as_text, plain_column
from mmup_pipeline.export.columns import unused_name
from mmup_pipeline.export.orders import WorkOrders
from mmup_pipeline.export.statement import has_gap, quality
from mmup_pipeline.reading.guarded_text import guard_formulas

_BATCH_ROWS = 1 << 16
# In some countries a spreadsheet splits at semicolons, which could bare a formula within a cell.
_NEEDS_QUOTES = r'[",;\t\r\n]|^ | $'


def write(orders: WorkOrders, file: pa.NativeFile) -> None:
    """Write a header and the rows. A plan's gap has no other place to go than a last column."""
    table, summary = orders.table, orders.run.summary
    if has_gap(summary):
        name = unused_name("plan_gap", table.schema.names)
        table = table.append_column(name, repeated(quality(summary), len(table)))
    header = _cells(pa.array(table.schema.names, TEXT)).to_pylist()
    file.write(f"{','.join(header)}\r\n".encode("utf-8-sig"))
    for start in range(0, len(table), _BATCH_ROWS):
        rows = table.slice(start, _BATCH_ROWS)
        columns = map(_cells, map(plain_column, rows.schema, rows.columns))
        lines = pc.binary_join_element_wise(*columns, pa.scalar(",", TEXT))
        file.write("".join(f"{line}\r\n" for line in lines.to_pylist()).encode())


def _cells(column: pa.Array) -> pa.Array:
    text = as_text(column).fill_null("")
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return pc.replace_substring(text, "-inf", "'-inf")  # No other number is a formula.
    text = guard_formulas(text)
    quote = pa.scalar('"', TEXT)
    escaped = pc.replace_substring(text, '"', '""')
    quoted = pc.binary_join_element_wise(quote, escaped, quote, pa.scalar("", TEXT))
    return pc.if_else(pc.match_substring_regex(text, _NEEDS_QUOTES), quoted, text)
