"""What the agents file and the locks file share: finding them, and reading their cells."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Generic, TypeAlias, TypeVar

import pyarrow as pa

from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import InputFile, Portion, list_files
from mmup_pipeline.reading.bad_rows import remarked, row_faults
from mmup_pipeline.reading.blocks import UnreadableError
from mmup_pipeline.reading.formats.detect import CellReader, Cells, section_headers
from mmup_pipeline.reading.formats.source import has_links
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.hive import with_folders
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import columns_for

SideFile: TypeAlias = storage.Location | Sequence[storage.Location] | pa.Table | None
"""A file, a glob or several, or a table with the same columns."""

T = TypeVar("T")


def paths_of(given: SideFile) -> list[str]:
    """Some locations as absolute paths. A table has none."""
    if given is None or isinstance(given, pa.Table):
        return []
    return list(map(storage.absolute, [given] if isinstance(given, str | os.PathLike) else given))


def files_of(given: SideFile) -> tuple[InputFile, ...]:
    """The files that are there now, in the order given. One that is given twice comes last."""
    files = [file for path in paths_of(given) for file in list_files([path])]
    return tuple(reversed(dict.fromkeys(reversed(files))))


def read_side_file(
    files: Sequence[InputFile],
    wanted: WantedColumns,
    options: ReadOptions,
    check: Callable[[Cells], pa.Table],
) -> Iterator[pa.Table]:
    """What `check` makes of each block of the files, and rows for faults and remarks."""
    for file in files:
        try:
            for cells in CellReader(wanted, options).read(Portion(file)):
                rows = check(cells._replace(block=with_folders(cells.block, file.path, wanted)))
                if cells.block.unparsed:
                    yield row_faults(file.path, cells.block.unparsed)
                yield from remarked(file.path, cells.block.remarks, cells.style)
                yield rows
        except UnreadableError as error:
            yield row_faults(file.path, [(error.row, error.reason)])


class Deferred(Generic[T]):
    """A `value` for which files are read: at once, or if one is in a bucket, on first use.

    A transform may be made before its pipeline, whose options say how to reach the bucket.
    """

    def __init__(self, make: Callable[[], T], *files: SideFile) -> None:
        self._make = make
        if all(storage.is_local(path) for given in files for path in paths_of(given)):
            self.value = make()

    @cached_property
    def value(self) -> T:
        """What `make` returns."""
        return self._make()


# Telling whether a workbook or a GeoPackage of agents or locks holds links too.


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
