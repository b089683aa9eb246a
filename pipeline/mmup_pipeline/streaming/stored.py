"""How the stream's own classes are stored: in Beam's state, and between two of its steps.

A runner keeps both in its checkpoints, and a later mmup must restore them. They are pickles, but
a class in one is found by its name alone, and never by the module that it was in. So a class that
is marked `@stored` may move anywhere. Its name and the names of its fields are frozen, and a new
field needs a default. The bulk of the state, the log of curves, is Arrow: see `LogEntry`.
"""

import io
import pickle
from typing import Any, TypeVar

from apache_beam import coders
from apache_beam.typehints.typehints import AnyTypeConstraint

_Class = TypeVar("_Class", bound=type)
_STORED: dict[str, type] = {}


def stored(cls: _Class) -> _Class:
    """Mark a class as one that a checkpoint may hold."""
    _STORED[cls.__name__] = cls
    return cls


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        return _STORED[name] if module.startswith("mmup_") else super().find_class(module, name)


class StateCoder(coders.Coder):
    """For a cell of state that holds a `@stored` class. The releases used `PickleCoder`."""

    def encode(self, value: object) -> bytes:
        return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)

    def decode(self, encoded: bytes) -> Any:
        return _Unpickler(io.BytesIO(encoded)).load()


class ElementCoder(coders.FastPrimitivesCoder):
    """Beam's default coder, which the releases used for elements, with `StateCoder` for classes."""

    def __init__(self) -> None:
        super().__init__(StateCoder())


class StoredHint(AnyTypeConstraint):
    """The type hint that gives a part of an element the `ElementCoder`."""


coders.registry.register_coder(StoredHint, ElementCoder)
