"""One file of any format, as blocks of cells."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice, takewhile
from typing import NamedTuple

import pyarrow as pa

from mmup_pipeline.files import storage
from mmup_pipeline.files.listing import CHANGED, InputFile, Portion
from mmup_pipeline.files.paths import stem
from mmup_pipeline.reading.blocks import (
    DAMAGE,
    Block,
    EmptyFileError,
    Section,
    UnreadableError,
    row_numbers,
)
from mmup_pipeline.reading.clutter import is_named_as_sidecar
from mmup_pipeline.reading.formats.delimited import DelimitedSource
from mmup_pipeline.reading.formats.delimited_parts import Survey, shared_survey
from mmup_pipeline.reading.formats.geojson import GeojsonSource, is_geojson
from mmup_pipeline.reading.formats.geopackage import is_geopackage, layer_headers, layer_sources
from mmup_pipeline.reading.formats.graphml import GraphmlSource, is_graphml
from mmup_pipeline.reading.formats.parquet import MAGIC, ParquetSource
from mmup_pipeline.reading.formats.source import Headers, Source
from mmup_pipeline.reading.formats.workbook import sheet_headers, sheet_sources
from mmup_pipeline.reading.formats.workbook_xml import ZIP_MAGIC
from mmup_pipeline.reading.headers import WantedColumns
from mmup_pipeline.reading.hive import has_folder_columns
from mmup_pipeline.reading.numbers import MARKS, PLAIN, Style, find_style
from mmup_pipeline.reading.options import ReadOptions
from mmup_pipeline.reading.row_checks import may_lack_columns

_OLD_OFFICE_MAGIC = b"\xd0\xcf\x11\xe0"
_SMALL_BYTES = 1 << 20
SMALL_OBJECT_BYTES = 32 << 20
_FILES_AHEAD = 31


class Cells(NamedTuple):
    """Some rows of a file, and what is known of the file."""

    path: str
    block: Block
    found: list[str]
    """All the file's columns, under its own names."""
    style: Style
    section: Section | None = None

    def located(self, reason: str) -> str:
        """The reason for a fault of the whole table, with its sheet or its layer."""
        return self.section.located(reason) if self.section else reason


class CellReader:
    """Reads the `wanted` columns of one file after another."""

    def __init__(self, wanted: WantedColumns, options: ReadOptions) -> None:
        self.wanted, self._options = wanted, options
        self._last_parquet: ParquetSource | None = None
        self._read_ahead: dict[Portion, Cells | None] = {}

    def read(self, portion: Portion, following: Sequence[Portion] = ()) -> Iterator[Cells]:
        """Those of the columns that a file has. Some that are `following` may be read with it.

        Raises:
            UnreadableError: The file is damaged or unclear, or is no longer as it was listed.
        """
        listed, wanted, options = portion.file, self.wanted, self._options
        if (last := self._last_parquet) and last.is_plain and portion not in self._read_ahead:
            small = list(takewhile(_is_small, [portion, *following[:_FILES_AHEAD]]))
            self._read_ahead = dict.fromkeys(small) | self._read_alike(last, small)
        if cells := self._read_ahead.pop(portion, None):
            yield cells
            return
        with _guarded(listed) as file, ExitStack() as resources:
            self._last_parquet = None
            sources = _sources_unless_text(file, listed.path, wanted, options, resources)
            for source in sources:
                self._last_parquet = source if isinstance(source, ParquetSource) else None
                yield from _cells(source, portion, options)
            if not sources:
                yield from _text_cells(file, portion, wanted, options)

    def _read_alike(self, last: ParquetSource, portions: list[Portion]) -> dict[Portion, Cells]:
        """The Parquet files that are like the last. The others are left to the full reading."""
        style = self._options.style(last.style)
        try:
            blocks = last.blocks_of_alike([_content(portion.file) for portion in portions])
            return {
                portion: Cells(portion.file.path, block, last.found, style)
                for portion, block in zip(portions, blocks, strict=True)
                if block and not portion.file.has_changed()
            }
        except (KeyError, *DAMAGE):
            return {}


def _is_small(portion: Portion) -> bool:
    listed = portion.file
    return portion.parts == 1 and listed.size < _SMALL_BYTES and storage.is_local(listed.path)


def _content(listed: InputFile) -> bytes:
    with storage.open_file(listed.path) as file:
        return bytes(file.read(listed.size))


@contextmanager
def open_source(listed: InputFile, wanted: WantedColumns, options: ReadOptions) -> Iterator[Source]:
    """A file whose header has been read, or the first of its sheets or layers that are meant.

    Raises:
        UnreadableError: The file is damaged or unclear, or is no longer as it was listed.
    """
    with _guarded(listed) as file, ExitStack() as resources:
        sources = _sources_unless_text(file, listed.path, wanted, options, resources)
        yield sources[0] if sources else DelimitedSource(file, wanted)


@contextmanager
def _guarded(listed: InputFile) -> Iterator[pa.NativeFile]:
    """An open file. Any failure to read it, or a change to it, is an `UnreadableError`."""
    failure = None
    try:
        with _opened(listed) as file:
            yield file
    except UnreadableError as error:
        failure = error
    except MemoryError:
        raise
    except DAMAGE as error:
        failure = _unreadable(error)
    try:
        if listed.has_changed():
            failure = UnreadableError(CHANGED)
    except OSError as error:
        failure = failure or _unreadable(error)
    if failure:
        raise failure


def section_headers(file: pa.NativeFile, wanted: WantedColumns) -> Headers:
    """The columns of each sheet or layer. A file of any other format has none."""
    if _begins(file, ZIP_MAGIC):
        return sheet_headers(file, wanted)
    return layer_headers(file) if is_geopackage(file) else {}


def _unreadable(error: Exception) -> UnreadableError:
    return UnreadableError(f"it cannot be read: {str(error).strip()}")


@contextmanager
def _opened(listed: InputFile) -> Iterator[pa.NativeFile]:
    """The file, or a copy of it that is quicker to read."""
    is_local = storage.is_local(listed.path)
    with ExitStack() as stack:
        file = stack.enter_context(storage.open_file(listed.path, listed.size))
        if file.size() < (_SMALL_BYTES if is_local else SMALL_OBJECT_BYTES):
            file = pa.BufferReader(file.read_buffer())
        elif not is_local and not _begins(file, MAGIC):  # Text is read several times over.
            with suppress(OSError):  # With no room for a copy, it is fetched each time.
                file = stack.enter_context(storage.temporary_copy(file))
        yield file


def _begins(file: pa.NativeFile, magic: bytes) -> bool:
    return bool(file.read_at(len(magic), 0) == magic)


def _sources_unless_text(
    file: pa.NativeFile,
    path: str,
    wanted: WantedColumns,
    options: ReadOptions,
    resources: ExitStack,
) -> Sequence[Source]:
    """A file's tables. Its content says which format it is in."""
    if not file.size():
        raise EmptyFileError("it is empty: it has 0 bytes")
    if _begins(file, MAGIC):
        return [ParquetSource(file, wanted)]
    if path.lower().endswith((".parquet", ".pq")):
        raise UnreadableError("it is named as Parquet, but does not begin as Parquet does")
    if _begins(file, ZIP_MAGIC):
        return sheet_sources(file, wanted, options)
    if _begins(file, _OLD_OFFICE_MAGIC):
        raise UnreadableError(
            "it is an old Excel workbook (.xls), or one with a password; "
            "save it as .xlsx, with no password"
        )
    if is_geopackage(file):
        return layer_sources(file, path, wanted, options, resources)
    if is_graphml(file):
        return [GraphmlSource(file, wanted, stem(path, has_sections=False))]
    # JSON that is named as a file about the data is passed over, whatever is in it.
    if is_geojson(file) and (wanted.is_side_file or not is_named_as_sidecar(path)):
        return [GeojsonSource(file, wanted, options)]
    return []


def _text_cells(
    file: pa.NativeFile, portion: Portion, wanted: WantedColumns, options: ReadOptions
) -> Iterator[Cells]:
    """A part of a text file, if a survey allows that. Otherwise the first part has all of it."""
    listed, part, parts = portion
    # An object would be fetched whole by each worker. A folder's fault ends the file's reading.
    if not storage.is_local(listed.path) or has_folder_columns(listed.path, wanted):
        parts = 1
    if part >= parts:
        return
    decimal = MARKS.get(options.decimal or "")
    survey = Survey(wanted, decimal) if parts == 1 else shared_survey(listed, wanted, decimal)
    if not wanted.is_side_file and (style := survey.style(file)):
        if may_lack_columns(wanted.types, wanted.places(survey.found)):
            parts = 1  # Each part would report that again.
        for block in survey.blocks(file, part, parts) if part < parts else ():
            yield Cells(listed.path, block, survey.found, _style_of(block, style, options))
    elif not part:
        yield from _cells(DelimitedSource(file, wanted), Portion(listed), options)


def _cells(source: Source, portion: Portion, options: ReadOptions) -> Iterator[Cells]:
    path = portion.file.path
    if source.found and not source.columns:  # The caller says what it lacks.
        yield Cells(
            path, Block(pa.table({}), row_numbers(0, 0)), source.found, PLAIN, source.section
        )
        return
    blocks: Iterable[Block] = source.blocks(portion.part, portion.parts)
    style = source.style
    if source.text_numbers:
        survey: Iterable[Block] = _while_readable(source.blocks())
        with suppress(UnreadableError):
            if portion.parts == 1 and len(first := list(islice(source.blocks(), 2))) < 2:
                survey = blocks = first  # A small file is parsed only once.
        given = MARKS.get(options.decimal or "")
        style = find_style(survey, source.text_numbers, given, source.usual_decimal)
    for block in blocks:
        yield Cells(path, block, source.found, _style_of(block, style, options), source.section)


def _style_of(block: Block, style: Style, options: ReadOptions) -> Style:
    return options.style(style._replace(markers=style.markers - block.quoted))


def _while_readable(blocks: Iterator[Block]) -> Iterator[Block]:
    """The reading that follows meets the same fault, and reports those before it too."""
    with suppress(UnreadableError):
        yield from blocks
