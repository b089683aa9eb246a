"""Any other file system that Beam knows, such as HDFS."""

import re
from collections.abc import Iterator
from http import HTTPStatus

from apache_beam.io.filesystem import BeamIOError, CompressionTypes
from apache_beam.io.filesystems import FileSystems

from mmup_pipeline.files.stores import base
from mmup_pipeline.files.stores.base import ObjectInfo

_AS_STORED = {"compression_type": CompressionTypes.UNCOMPRESSED}


class BeamStore(base.Store):
    """Beam's errors do not say that a file is missing, so that is asked first."""

    def objects(self, prefix: str) -> Iterator[ObjectInfo]:
        # Beam has no way to quote a glob's signs, so match them loosely, and then exactly.
        (found,) = FileSystems.match([re.sub(r"[*\[\]]", "?", prefix) + "**"])
        for file in found.metadata_list:
            if file.path.startswith(prefix):
                yield ObjectInfo(file.path, file.size_in_bytes, file.last_updated_in_seconds)

    def info(self, path: str) -> ObjectInfo:
        file = FileSystems.get_filesystem(path).metadata(_existing(path))
        return ObjectInfo(path, file.size_in_bytes, file.last_updated_in_seconds)

    def read(self, path: str, span: range | None) -> bytes:
        span = span or range(self.info(path).size)
        with FileSystems.open(path, **_AS_STORED) as file:
            file.seek(span.start)
            return bytes(file.read(len(span)))

    def write(self, path: str, data: bytes, replace: bool) -> None:
        if replace or not FileSystems.exists(path):
            with FileSystems.create(path, **_AS_STORED) as file:
                file.write(data)

    def delete(self, path: str) -> None:
        FileSystems.delete([_existing(path)])

    def status_of(self, error: Exception) -> int | None:
        causes = (error.exception_details or {}).values() if isinstance(error, BeamIOError) else ()
        is_denied = any(isinstance(cause, PermissionError) for cause in causes)
        return HTTPStatus.FORBIDDEN if is_denied else None


def _existing(path: str) -> str:
    if not FileSystems.exists(path):
        raise FileNotFoundError(path)
    return path
