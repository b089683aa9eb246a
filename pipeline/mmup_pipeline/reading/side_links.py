"""Telling whether a workbook or a GeoPackage of agents or locks holds links too."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import pyarrow as pa

from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.formats.choice import has_links
from mmup_pipeline.reading.formats.detect import section_headers
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import columns_for


def without_links(side_files: Sequence[InputFile], options: ReadOptions) -> list[InputFile]:
    """The side files that are to be passed over where they lie among the inputs."""
    return [file for file in side_files if not _has_links(file, options)]


def _has_links(file: InputFile, options: ReadOptions) -> bool:
    with suppress(UnreadableError, OSError, pa.ArrowException):  # Reading it will say so.
        return _look_for_links(file, tuple(options.columns.items()), options.sheets)
    return False


@lru_cache(maxsize=64)  # A watcher asks at every scan.
def _look_for_links(
    file: InputFile, renamed: tuple[tuple[str, str], ...], sheets: tuple[str, ...]
) -> bool:
    wanted = WantedColumns(columns_for(["graphic"]), dict(renamed))
    with storage.open_file(file.path, file.size) as opened:
        return has_links(section_headers(opened, wanted), wanted, sheets)
