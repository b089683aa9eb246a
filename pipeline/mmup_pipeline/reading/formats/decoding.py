"""From a file's bytes to text: compression and encodings.

The encoding follows from a fixed rule, and is never guessed. It is the one that the first bytes
show; or else UTF-8, if all of the file is that; or else Windows-1252, unless the file has bytes
that no Western text has. A detector such as charset-normalizer or chardet would not do. Left free,
they read Århus as érhus. Held to these encodings, they read a UTF-8 file that has one Windows-1252
row, or is cut off, as Windows-1252 throughout, so that Zürich silently becomes a second node.
"""

import codecs
import re
import unicodedata
from collections.abc import Iterator

import pyarrow as pa

from mmup_core.columnar.arrow import TEXT
from mmup_pipeline.reading import limits
from mmup_pipeline.reading.blocks import EXPECTED_FORMATS, NoTableError, UnreadableError

PIECE_BYTES = 4 << 20
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd"}
_BOMS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Formats that mmup does not read. They are known only so that a refusal can name them.
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Excel workbook, inside a compressed file",
    b"ARROW1": "an Arrow file",
    b"Obj\x01": "an Avro file",
    b"PARE": "encrypted Parquet",
    b"PAR1": "Parquet inside a compressed file",
    b"\xff\xff\xff\xff": "an Arrow stream",
    b"SQLite format 3\0": "an SQLite database",
    b"\0\0\x27\x0a": "a shapefile",
    b"%PDF-": "a PDF document",
    b"\x89HDF": "an HDF5 or NetCDF file",
    b"\x93NUMPY": "a NumPy array",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"\xfd7zXZ": "compressed with xz, where only gzip and zstd are read",
    b"BZh91AY": "compressed with bzip2, where only gzip and zstd are read",
    b"7z\xbc\xaf": "a 7-Zip archive",
}
_CONTROLS = re.compile(rb"[\x00-\x08]")
# No Western word looks like a letter in UTF-8, or has four accented letters in a row.
_NOT_WESTERN = re.compile(
    rb"[\xc2-\xc5\xd0\xd1][\x80-\xbf]|[\xe1-\xe8\xef][\x80-\xbf]{2}|[\xb0-\xff]{4}"
    rb"|(\x82[\x9f-\xf1]|\x83[\x40-\x96]){2}"  # Two kana in Shift JIS.
)


def find_encoding(file: pa.NativeFile) -> str:
    """The encoding that a file's first bytes declare; else UTF-8 if all of it is; else 1252."""
    if declared := declared_encoding(file):
        return declared
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for piece in read_bytes(file, PIECE_BYTES):
            _refuse_binary(decoder.decode(piece))
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        _check_western(file)
        return "windows-1252"
    return "utf-8"


def declared_encoding(file: pa.NativeFile) -> str | None:
    """The encoding that a file's first bytes show, if they do."""
    start = first_bytes(file, 64)
    for magic, what in _OTHER_FORMATS.items():
        if start.startswith(magic):
            raise UnreadableError(f"it is {what}; {EXPECTED_FORMATS}")
    for bom, encoding in _BOMS.items():
        if start.startswith(bom):
            return encoding
    even, odd = start[::2], start[1::2]
    for high, low, encoding in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if high.count(0) > len(start) // 4 and not _CONTROLS.search(low):
            return encoding
    return None


def read_text(file: pa.NativeFile, encoding: str) -> Iterator[str]:
    """A file's text from its start, in pieces. No piece ends within a CR LF."""
    decoder = codecs.getincrementaldecoder(encoding)()
    held, lines = "", 1
    try:
        for piece in read_bytes(file, PIECE_BYTES):
            text = held + decoder.decode(piece)
            _refuse_binary(text)
            lines += text.count("\n")
            text, held = (text[:-1], "\r") if text.endswith("\r") else (text, "")
            yield text
        yield held + decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        lines += error.object[: error.start].count(b"\n")
        raise UnreadableError(
            f"line {lines} is not text in {encoding.removesuffix('-sig').upper()}, at byte "
            f"0x{error.object[error.start]:02X}; if the file is whole, save it as UTF-8"
        ) from None


def read_bytes(file: pa.NativeFile, size: int) -> Iterator[bytes]:
    """A file's content from its start, in pieces, and decompressed if it is gzip or zstd."""
    stream = file.get_stream(0, file.size())
    if compression := compression_of(file):
        stream = pa.CompressedInputStream(stream, compression)
    while piece := stream.read(size):
        yield piece


def first_bytes(file: pa.NativeFile, size: int = 1 << 16) -> bytes:
    """The beginning of a file's content, decompressed."""
    return next(read_bytes(file, size), b"")


def limited_bytes(file: pa.NativeFile, what: str, advice: str = "") -> Iterator[bytes]:
    """`read_bytes` for a format, `what`, of which all of a file will be held in memory."""
    size = 0
    for piece in read_bytes(file, PIECE_BYTES):
        if (size := size + len(piece)) > limits.PARSED_BYTES:
            limit = f"{limits.PARSED_BYTES:,} bytes"
            raise UnreadableError(f"it is over the limit for {what}, {limit}{advice}")
        yield piece


def compression_of(file: pa.NativeFile) -> str | None:
    """How a file is compressed, if it is."""
    start = file.read_at(4, 0)
    return next((name for magic, name in _COMPRESSIONS.items() if start.startswith(magic)), None)


def composed(cells: pa.Array) -> pa.Array:
    """An accent that is stored apart from its letter makes no other name.

    In Arrow 25, `utf8_normalize` takes accents apart but does not compose them.
    """
    distinct = cells.dictionary_encode()
    texts = [unicodedata.normalize("NFC", text) for text in distinct.dictionary.to_pylist()]
    return pa.array(texts, TEXT).take(distinct.indices)


def _refuse_binary(text: str) -> None:
    if "\0" in text:
        raise NoTableError(f"it is binary or damaged, with NUL characters; {EXPECTED_FORMATS}")


def _check_western(file: pa.NativeFile) -> None:
    """Any bytes pass for Windows-1252, but names would come out garbled, or spelled in two ways."""
    lines = 1
    for piece in read_bytes(file, PIECE_BYTES):
        _refuse_binary(piece.decode("latin-1"))
        if match := _NOT_WESTERN.search(piece):
            lines += piece.count(b"\n", 0, match.start())
            raise UnreadableError(
                f"line {lines} is not Windows-1252, and not all of the file is UTF-8: it has "
                "another code page, mixes encodings, or is cut off; save it as UTF-8"
            )
        lines += piece.count(b"\n")
