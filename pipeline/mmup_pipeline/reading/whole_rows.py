"""Reading all the columns of an inventory's file, for an export or a map."""

from collections.abc import Iterator

from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.blocks import Block
from mmup_pipeline.reading.formats.detect import open_source
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.hive import with_every_folder
from mmup_pipeline.reading.options import ReadOptions


def read_whole(file: InputFile, options: ReadOptions, wanted: WantedColumns) -> Iterator[Block]:
    """A file's rows with all its columns, in its own names and types, and then its Hive values.

    An empty cell is null. The rows are numbered as `EdgeReader` numbers them, but are not checked,
    so totals and footers may be among them. A column that the file declares to be geometry is WKB,
    in a field like those of `geometry_field`.

    Args:
        file: The file, as it was listed.
        options: How the inventory is read.
        wanted: `EdgeReader.wanted`, by which the header and the sheet are found.

    Raises:
        UnreadableError: The file is damaged or unclear, or is no longer as it was listed.
    """
    with open_source(file, wanted, options) as source:
        for block in source.whole_blocks() if source.columns else ():
            yield with_every_folder(block, file.path)
