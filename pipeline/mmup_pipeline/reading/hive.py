"""The columns that Hive folders, such as `agent=oslo`, give the files below them."""

from urllib.parse import unquote, unquote_plus

import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import CODED_TEXT, TEXT, repeated
from mmup_pipeline.files.paths import hive_folders
from mmup_pipeline.reading.blocks import Block, UnreadableError
from mmup_pipeline.reading.cells import convert, with_column
from mmup_pipeline.reading.headers import WantedColumns, excerpt, key

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def has_folder_columns(path: str, wanted: WantedColumns) -> bool:
    """Whether the Hive folders above a file hold any of our columns."""
    return bool(_our_folders(path, wanted))


def with_folders(block: Block, path: str, wanted: WantedColumns) -> Block:
    """Some rows, with the columns that the Hive folders above their file hold."""
    table = block.table
    for name, escaped in _our_folders(path, wanted).items():
        if name not in table.schema.names:
            table = table.append_column(name, repeated(_value(escaped), len(table)))
        elif name == "agent":
            table = with_column(table, name, _agent_of_both(block, escaped))
    return block._replace(table=table)


def with_every_folder(block: Block, path: str) -> Block:
    """Some whole rows, and as text each Hive value above their file that is no column of it."""
    table, innermost = block.table, {key(f[0]): f for f in reversed(_folders(path))}
    for name, escaped in innermost.values():
        if key(name) not in map(key, block.table.schema.names):
            value = None if escaped == _HIVE_NULL else unquote(escaped)
            table = table.append_column(name, repeated(value, len(table)).cast(TEXT))
    return block._replace(table=table)


def _folders(path: str) -> list[tuple[str, str]]:
    """The column and the escaped value of each Hive folder above a file, the innermost first."""
    return [(unquote(name.split("=")[0]), name.split("=", 1)[1]) for name in hive_folders(path)]


def _our_folders(path: str, wanted: WantedColumns) -> dict[str, str]:
    folders = _folders(path)
    found = wanted.candidates([name for name, _ in folders]) if folders else {}
    return {ours: folders[places[0]][1] for ours, places in found.items()}


def _value(escaped: str) -> str | None:
    try:
        return None if escaped == _HIVE_NULL else unquote(escaped, errors="strict")
    except UnicodeDecodeError:
        raise UnreadableError(f"its folder's value {escaped!r} is not escaped UTF-8") from None


def _agent_of_both(block: Block, escaped: str) -> pa.Array | pa.ChunkedArray:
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
            given, folder = excerpt(name), excerpt(unquote(escaped))
            raise UnreadableError(f"its agent is {given!r}, but its folder says {folder!r}", row)
    if bad.any() or (escaped == "NULL" and not names):  # So DuckDB may name the folder of nulls.
        return column
    return repeated(names[0] if names else _value(escaped), len(column))
