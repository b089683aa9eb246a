"""How large values cross from one Beam step to the next, without being pickled over and over."""

import pickle
import zlib
from collections.abc import Callable
from typing import Any

import apache_beam as beam
import pyarrow as pa

from mmup_core.allocation.top_k import TopSteps
from mmup_core.problem.agent_rows import AgentRows

_TABLE_OF: dict[type, Callable[[Any], pa.Table]] = {
    pa.Table: lambda table: table,
    AgentRows: lambda batch: batch.rows,
    TopSteps: lambda shortlist: shortlist.steps,
}


class Pickled:
    """A value of many small objects, pickled once and not by Beam's slow pickler."""

    def __init__(self, value: object) -> None:
        self._data = zlib.compress(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), 1)

    def open(self) -> Any:
        """The value."""
        return pickle.loads(zlib.decompress(self._data))


class _SizedCoder(beam.coders.Coder):
    """Pickle, with the size taken from the element's Arrow buffers.

    Elements that pass between fused steps are never encoded. But every runner samples their size,
    and would otherwise pickle them for that, with the GIL held.
    """

    def encode(self, value: object) -> bytes:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)

    def decode(self, encoded: bytes) -> Any:
        return pickle.loads(encoded)

    def estimate_size(self, value: object) -> int:
        size = _TABLE_OF[type(value)](value).get_total_buffer_size()
        return min(int(size), 1 << 30)  # Beam adds up the estimates in 32 bits.


def register() -> None:
    """Use that coder for collections whose type hint is one of the large kinds of element."""
    for kind in _TABLE_OF:
        beam.coders.registry.register_coder(kind, _SizedCoder)
