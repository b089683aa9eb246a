"""Parquet and CSV files as Arrow tables, with the columns under our names."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from mmup_pipeline import storage
from mmup_pipeline.reading.listing import Portion

BATCH_ROWS = 1 << 20
_REPEATING = ("agent", "source", "target", "group")


class Cells(NamedTuple):
    """Consecutive rows of a file, in the file's own types."""

    table: pa.Table
    first_row: int
    found: list[str]
    """All the file's columns, under its own names."""


def read_cells(
    portion: Portion, wanted: Collection[str], renamed: Mapping[str, str]
) -> Iterator[Cells]:
    """Those of the `wanted` columns that a file has. `renamed` maps our names to the file's."""
    theirs = {name: renamed.get(name, name) for name in wanted}
    with storage.open_file(portion.file.path) as file:
        is_parquet = file.read(4) == b"PAR1"
        file.seek(0)
        if is_parquet:
            yield from _parquet(file, portion, theirs)
        elif portion.part == 0:
            yield _csv(file, portion.file.path, theirs)


def _parquet(file: pa.NativeFile, portion: Portion, theirs: dict[str, str]) -> Iterator[Cells]:
    metadata = pq.read_metadata(file)
    found = metadata.schema.to_arrow_schema().names
    theirs = {ours: name for ours, name in theirs.items() if name in found}
    repeating = [theirs[name] for name in _REPEATING if name in theirs]
    reader = pq.ParquetFile(file, metadata=metadata, read_dictionary=repeating)
    count = metadata.num_row_groups
    groups = range(
        portion.part * count // portion.parts, (portion.part + 1) * count // portion.parts
    )
    row = 1 + sum(metadata.row_group(group).num_rows for group in range(groups.start))
    columns = list(set(theirs.values()))
    for batch in reader.iter_batches(BATCH_ROWS, groups, columns, use_threads=False):
        yield Cells(pa.table({ours: batch[name] for ours, name in theirs.items()}), row, found)
        row += len(batch)


def _csv(file: pa.NativeFile, path: str, theirs: dict[str, str]) -> Cells:
    table = pyarrow.csv.read_csv(
        file,
        parse_options=pyarrow.csv.ParseOptions(delimiter="\t" if path.endswith(".tsv") else ","),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(theirs.values(), pa.string()),
            null_values=[""],
            strings_can_be_null=True,
        ),
    )
    found = table.schema.names
    return Cells(pa.table({ours: table[n] for ours, n in theirs.items() if n in found}), 2, found)
