"""How large values cross from one Beam step to the next, without being pickled over and over."""

import pickle
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.typehints.typehints import AnyTypeConstraint

_LARGEST_ESTIMATE = 1 << 30  # Beam adds up the estimates in 32 bits.
_TABLES_OF: dict[type, Callable[[Any], Iterable[pa.Table]]] = {pa.Table: lambda table: [table]}


class Pickled:
    """A value of many small objects, pickled once and not by Beam's slow pickler."""

    def __init__(self, value: object) -> None:
        self._data = zlib.compress(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), 1)

    def open(self) -> Any:
        """The value."""
        return pickle.loads(zlib.decompress(self._data))


def register(kind: type, tables_of: Callable[[Any], Iterable[pa.Table]]) -> None:
    """Have Beam take the size of one of mmup's own kinds of element from the tables in it.

    Elements that pass between fused steps are never encoded. But every runner samples their size,
    and would otherwise pickle them for that, with the GIL held: 9% of a large job.
    """
    _TABLES_OF[kind] = tables_of
    beam.coders.registry.register_coder(kind, _SizedCoder)


class _SizedCoder(beam.coders.Coder):
    def encode(self, value: object) -> bytes:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)

    def decode(self, encoded: bytes) -> Any:
        return pickle.loads(encoded)

    def estimate_size(self, value: object) -> int:
        if type(value) not in _TABLES_OF:
            return len(self.encode(value))
        size = sum(table.get_total_buffer_size() for table in _TABLES_OF[type(value)](value))
        return min(int(size), _LARGEST_ESTIMATE)


class TableHint(AnyTypeConstraint):
    """The type hint of mmup's own collections of Arrow tables. It agrees with any other hint.

    A coder for `pa.Table` itself would apply to every pipeline in the user's process.
    """


beam.coders.registry.register_coder(TableHint, _SizedCoder)
