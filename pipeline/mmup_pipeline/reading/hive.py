"""The columns that Hive folders, such as `agent=oslo`, give the files below them."""

from urllib.parse import unquote, unquote_plus

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import CODED_TEXT, TEXT, repeated
from mmup_pipeline.files.paths import hive_folders
from mmup_pipeline.reading.blocks import Block, UnreadableError
from mmup_pipeline.reading.cells import convert
from mmup_pipeline.reading.headers import WantedColumns, excerpt, key

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def has_folder_columns(path: str, wanted: WantedColumns) -> bool:
    """Whether the Hive folders above a file hold any of our columns."""
    return bool(wanted.candidates([unquote(name.split("=")[0]) for name in hive_folders(path)]))


def with_folders(block: Block, path: str, wanted: WantedColumns) -> Block:
    """Some rows, with the columns that the Hive folders above their file hold."""
    if not (folders := [name.split("=", 1) for name in hive_folders(path)]):
        return block
    table = block.table
    for name, places in wanted.candidates([unquote(theirs) for theirs, _ in folders]).items():
        escaped = folders[places[0]][1]
        if name not in table.schema.names:
            table = table.append_column(name, repeated(_value(escaped), len(table)))
        elif name == "agent":
            agent = _agreed(block, escaped)
            table = table.set_column(table.schema.names.index(name), name, agent)
    return block._replace(table=table)


def with_every_folder(block: Block, path: str) -> Block:
    """Some whole rows, and as text each Hive value above their file that is no column of it."""
    table = block.table
    taken = set(map(key, table.schema.names))
    values = {}
    for theirs, escaped in (name.split("=", 1) for name in hive_folders(path)):
        if key(name := unquote(theirs)) not in taken:
            taken.add(key(name))
            values[name] = None if escaped == _HIVE_NULL else unquote(escaped)
    for name, value in reversed(values.items()):
        table = table.append_column(name, repeated(value, len(table)).cast(TEXT))
    return block._replace(table=table)


def _value(escaped: str) -> str | None:
    try:
        return None if escaped == _HIVE_NULL else unquote(escaped, errors="strict")
    except UnicodeDecodeError:
        raise UnreadableError(f"its folder's value {escaped!r} is not escaped UTF-8") from None


def _agreed(block: Block, escaped: str) -> pa.Array | pa.ChunkedArray:
    """The agent of rows that name it both in a column and by their folder."""
    column = block.table["agent"]
    inside, bad, _ = convert(column, CODED_TEXT)
    spellings = {escaped, unquote(escaped), unquote_plus(escaped)}
    if pa.types.is_floating(column.type):
        spellings.add(escaped.removesuffix(".0"))
    names = pc.unique(inside).drop_null().to_pylist()
    for name in names:
        if name not in spellings:
            row = block.rows[pc.index(pc.equal(inside, name), True).as_py()].as_py()
            folder = excerpt(unquote(escaped))
            raise UnreadableError(
                f"its agent is {excerpt(name)!r}, but its folder's {folder!r}", row
            )
    if bad.any() or (escaped == "NULL" and not names):  # So DuckDB may name the folder of nulls.
        return column
    return repeated(names[0] if names else _value(escaped), len(column))
