"""An object as a file that can be read at any position."""

import io
from collections.abc import Iterable

from mmup_pipeline.files.stores.requests import request

_LEAST_BYTES = 1 << 16  # A smaller request takes no less time.


class ObjectReader(io.RawIOBase):
    """It fetches what is asked for and little more. The `spans` are fetched at once, and kept."""

    def __init__(self, path: str, size: int, spans: Iterable[range] = ()) -> None:
        self._path, self._size, self._position = path, size, 0
        self._kept = [self._fetch(span) for span in spans]
        self._last = 0, b""

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = min(self._position, self._size)
        end = self._position = self._size if size < 0 else min(start + size, self._size)
        for first, data in (*self._kept, self._last):
            if start == end or first <= start < end <= first + len(data):
                return data[start - first : end - first]
        self._last = self._fetch(range(start, min(max(end, start + _LEAST_BYTES), self._size)))
        return self._last[1][: end - start]

    def _fetch(self, span: range) -> tuple[int, bytes]:
        if not span:
            return span.start, b""
        return span.start, request(self._path, lambda store: store.read(self._path, span))
