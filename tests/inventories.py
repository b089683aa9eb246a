"""A small inventory, ways to write it, and what the reading layer makes of some files."""

import math

import pyarrow as pa

from mmup_core.columnar.arrow import concat
from mmup_core.errors import InputError
from mmup_core.problem.agent_rows import AgentRows
from mmup_pipeline.files.listing import share_out
from mmup_pipeline.reading.agent_checks import check_agents
from mmup_pipeline.reading.bad_rows import Faults, split_notes, worded
from mmup_pipeline.reading.blocks import NOTED, PASSED_OVER
from mmup_pipeline.reading.description import InputDescription
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import check_rows

COLUMNS = ["agent", "edge_id", "source", "target", "default_cost", "upgraded_cost"]
HEADER = ",".join(COLUMNS) + "\n"
ROWS = [
    ("007", "1", "NA", "Zürich", 1234.5, 0.35),
    ("007", "2", "Zürich", "St. Gallen", 1200.0, None),
    ("7", "1", "01", "1", math.inf, 2.125),
    ("7", "2", "1", "null", 9.0, 0.0),
]


def table_of(rows, **types):
    """Rows as a table, with some columns cast to other types."""
    table = pa.table(dict(zip(COLUMNS, zip(*rows, strict=True), strict=True)))
    return table.cast(pa.schema({n: types.get(n, table[n].type) for n in COLUMNS}))


def read_tables(*inputs, columns=None, matroid="graphic", agents=None, **options):
    options = ReadOptions(columns or {}, matroid, **options)
    description = InputDescription.of(inputs, options, {"agents": agents})
    reader, files = description.reader(), description.list_files()
    return [table for task in share_out(files) for table in reader.read(task)]


def read_table(*inputs, **options):
    """The rows of some files, checked twice and screened as the job does, without Beam."""
    tables = [check_rows(table, ReadOptions()) for table in read_tables(*inputs, **options)]
    if not tables:
        return pa.table({})
    batch, rejected = check_agents(AgentRows.group(concat(tables)))
    Faults.of(split_notes(rejected)[0]).check()
    return batch.rows


def read(*inputs, names=COLUMNS, **options):
    """The same as tuples, in order of their first two cells."""
    rows = [tuple(map(row.get, names)) for row in read_table(*inputs, **options).to_pylist()]
    return sorted(rows, key=lambda row: str(row[:2]))


def refusal(*inputs, **options):
    """The message with which some files are refused."""
    try:
        rows = read(*inputs, **options)
    except InputError as error:
        return str(error)
    raise AssertionError(f"not refused, but read as {rows}")


def notes(*inputs, **options):
    """The notes on some files, one to a line."""
    _, marked = check_agents(AgentRows.group(concat(read_tables(*inputs, **options))))
    return "\n".join(worded(split_notes(marked)[1], NOTED, PASSED_OVER))


def whole_rows(path, **options):
    """All the columns of the one file at a path, and the numbers of its rows."""
    description = InputDescription.of(path, ReadOptions(**options))
    (file,), reader = description.list_files(), description.reader()
    blocks = list(reader.read_whole(file))
    numbers = [number for block in blocks for number in block.rows.to_pylist()]
    return pa.concat_tables(block.table for block in blocks), numbers


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
