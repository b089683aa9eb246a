"""Coders for the large elements that pass between fused steps.

Such elements are never encoded, unless a runner cuts the stage there. But every runner samples
their size, and for a pickled element that means pickling it, with the GIL held.
"""

import pickle
from typing import Any

import apache_beam as beam
import pyarrow as pa

from mmup_core.batch import Batch


class _SizedCoder(beam.coders.Coder):
    """Pickle, with the size taken from the element's Arrow buffers."""

    def encode(self, value: pa.Table | Batch) -> bytes:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)

    def decode(self, encoded: bytes) -> Any:
        return pickle.loads(encoded)

    def estimate_size(self, value: pa.Table | Batch) -> int:
        size = (value.rows if isinstance(value, Batch) else value).get_total_buffer_size()
        return min(int(size), 1 << 30)  # Beam adds up the estimates in 32 bits.


def register() -> None:
    """Use them for collections whose type hint is an Arrow table or a batch of agents."""
    for kind in (pa.Table, Batch):
        beam.coders.registry.register_coder(kind, _SizedCoder)
