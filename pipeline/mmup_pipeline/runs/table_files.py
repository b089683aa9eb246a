"""Single files of a run: their checksums and footers, and the error if one cannot be read."""

import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq

from mmup_core.errors import InputError
from mmup_pipeline.files import storage

_BLOCK_BYTES = 4 << 20


def checksum(blocks: Iterable[bytes | pa.Buffer]) -> str:
    """The CRC-32 of some bytes, as a summary lists it. Any one flipped bit changes it.

    >>> checksum([b"1234", b"56789"])
    'crc32:cbf43926'
    """
    value = 0
    for block in blocks:
        value = zlib.crc32(block, value)
    return f"crc32:{value:08x}"


def checksum_of(path: str) -> str:
    """The checksum of a file as it is now."""
    with reading(path), storage.open_file(path) as file:
        return checksum(iter(partial(file.read, _BLOCK_BYTES), b""))


def footer_of(path: str) -> pq.FileMetaData:
    """What a Parquet file says of itself, such as its number of rows."""
    with reading(path), storage.open_file(path) as file:
        return pq.read_metadata(file)


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Raise a failure to read a path as an `InputError` that names it."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{path} is missing") from None
    except (OSError, ValueError, pa.ArrowException) as error:
        raise InputError(f"cannot read {path}: {str(error).strip() or 'damaged'}") from None
