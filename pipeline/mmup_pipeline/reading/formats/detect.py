"""Opening a file of any format. Its content, and not its name, says which format that is.

Libraries that tell file types, such as puremagic and filetype, know neither Parquet, GraphML nor
GeoJSON, and take a CSV file whose first column is `BMU` for a picture. So each format has a test.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import takewhile

import pyarrow as pa

from mmup_pipeline.files import storage
from mmup_pipeline.files.bundles import is_of_topic
from mmup_pipeline.files.listing import CHANGED, InputFile, Portion
from mmup_pipeline.reading.blocks import DAMAGE, EmptyFileError, UnreadableError
from mmup_pipeline.reading.clutter import is_named_as_sidecar
from mmup_pipeline.reading.formats import geojson, geopackage, graphml, parquet, workbook
from mmup_pipeline.reading.formats.delimited import DelimitedSource
from mmup_pipeline.reading.formats.delimited_parts import read_text_portion
from mmup_pipeline.reading.formats.parquet import ParquetSource
from mmup_pipeline.reading.formats.source import Cells, Headers, OpenFile, Source
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.options import ReadOptions

SMALL_OBJECT_BYTES = 32 << 20
"""An object of a store that is smaller than this is fetched whole, in one request."""
_SMALL_FILE_BYTES = 1 << 20
_FILES_AHEAD = 31
_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"


class CellReader:
    """Reads the `wanted` columns of one file after another."""

    def __init__(self, wanted: WantedColumns, options: ReadOptions) -> None:
        self._wanted, self._options = wanted, options
        self._last: ParquetSource | None = None
        self._read_ahead: dict[Portion, Cells | None] = {}

    def read(self, portion: Portion, following: Sequence[Portion] = ()) -> Iterator[Cells]:
        """Those of the columns that a file has, for the rows of one portion of it.

        Args:
            portion: What to read.
            following: What will be read next. Small Parquet files among it may be read ahead.

        Raises:
            UnreadableError: The file is damaged or unclear, or is no longer as it was listed.
        """
        if (last := self._last) and last.is_plain and portion not in self._read_ahead:
            small = list(takewhile(_is_small, [portion, *following[:_FILES_AHEAD]]))
            self._read_ahead = dict.fromkeys(small) | _read_alike(last, small)
        if cells := self._read_ahead.pop(portion, None):
            yield cells
            return
        with opened(portion.file, self._wanted, self._options) as file:
            self._last = None
            for source in (sources := _sources_unless_text(file)):
                self._last = source if isinstance(source, ParquetSource) else None
                if self._last and portion.row_groups:
                    self._last.row_groups = portion.row_groups
                yield from source.read(portion.part, portion.parts)
            if not sources:
                yield from read_text_portion(file, portion)


def _is_small(portion: Portion) -> bool:
    listed = portion.file
    is_at_hand = bool(listed.message) or storage.is_local(listed.location)
    is_whole = portion.parts == 1 and not portion.row_groups
    return is_whole and listed.size < _SMALL_FILE_BYTES and is_at_hand


def _read_alike(last: ParquetSource, portions: list[Portion]) -> dict[Portion, Cells]:
    """The Parquet files that are like the last. The others are left to the full reading."""

    def content(listed: InputFile) -> bytes:
        if listed.message:
            return bytes(listed.message.value or b"")
        with storage.open_file(listed.location) as file:
            return bytes(file.read(listed.size))

    with suppress(KeyError, *DAMAGE):
        blocks = last.blocks_of_alike([content(portion.file) for portion in portions])
        return {
            portion: last.cells(block, last.style)._replace(path=portion.file.path)
            for portion, block in zip(portions, blocks, strict=True)
            if block and not portion.file.has_changed()
        }
    return {}


def first_source(file: OpenFile) -> Source:
    """A file's table, or the first of its sheets or layers that are meant."""
    return next(iter(_sources_unless_text(file)), None) or DelimitedSource(file)


def section_headers(file: OpenFile) -> Headers:
    """The columns of each sheet or layer. A file of any other format has none."""
    if file.begins_with(workbook.MAGIC):
        return workbook.sheet_headers(file)
    return geopackage.layer_headers(file) if geopackage.is_geopackage(file) else {}


def _sources_unless_text(file: OpenFile) -> Sequence[Source]:
    """A file's tables, or none if it can only be delimited text."""
    if not file.content.size():
        raise EmptyFileError("it is empty: it has 0 bytes")
    if file.begins_with(parquet.MAGIC):
        return [ParquetSource(file)]
    if is_of_topic(file.path):
        return []
    if file.path.lower().endswith((".parquet", ".pq")):
        raise UnreadableError("it is named as Parquet, but does not begin as Parquet does")
    if file.begins_with(workbook.MAGIC):
        return workbook.sheet_sources(file)
    if file.begins_with(_OLD_OFFICE_MAGIC):
        raise UnreadableError(
            "it is an old Excel workbook (.xls), or one with a password; "
            "save it as .xlsx, with no password"
        )
    if geopackage.is_geopackage(file):
        return geopackage.layer_sources(file)
    if graphml.is_graphml(file):
        return [graphml.GraphmlSource(file)]
    # JSON that is named as a file about the data is passed over, whatever is in it.
    if geojson.is_geojson(file) and (
        file.wanted.is_side_file or not is_named_as_sidecar(file.path)
    ):
        return [geojson.GeojsonSource(file)]
    return []


@contextmanager
def opened(listed: InputFile, wanted: WantedColumns, options: ReadOptions) -> Iterator[OpenFile]:
    """A file that is open while the context lasts.

    Raises:
        UnreadableError: Reading it fails, or it is no longer as it was listed. A change is reported
            in place of any other fault, which it may have caused.
    """
    failure = None
    try:
        with ExitStack() as resources:
            content = _content(listed, resources)
            yield OpenFile(listed.path, content, wanted, options, resources, bool(listed.copy))
    except MemoryError:  # Arrow's is among its other errors.
        raise
    except (UnreadableError, *DAMAGE) as error:
        failure = error
    try:
        failure = UnreadableError(CHANGED) if listed.has_changed() else failure
    except OSError as error:
        failure = failure or error
    if isinstance(failure, UnreadableError):
        raise failure
    if failure:
        raise UnreadableError(f"it cannot be read: {str(failure).strip()}")


def _content(listed: InputFile, resources: ExitStack) -> pa.NativeFile:
    """The file, or a copy of it that is quicker to read."""
    if listed.message:
        return pa.BufferReader(listed.message.value)
    is_local = storage.is_local(listed.location)
    file = resources.enter_context(storage.open_file(listed.location, listed.size))
    if file.size() < (_SMALL_FILE_BYTES if is_local else SMALL_OBJECT_BYTES):
        return pa.BufferReader(file.read_buffer())
    if not is_local and file.read_at(len(parquet.MAGIC), 0) != parquet.MAGIC:
        # Text is read several times over. With no room for a copy, it is fetched each time.
        with suppress(OSError):
            return resources.enter_context(storage.temporary_copy(file))
    return file
