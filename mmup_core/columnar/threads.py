"""Sharing one piece of work among threads, such as a huge site or the copying of a run's files."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

HUGE_BATCH_ROWS = 1 << 21
"""Only a huge site makes a batch so large. The other workers then mostly wait for it."""


def map_in_threads(function: Callable[[T], R], items: Sequence[T], threads: int) -> list[R]:
    """The function of each item, in order. Arrow and the kernels hold no GIL."""
    if min(threads, len(items)) < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def threads_for(rows: int) -> int:
    """How many threads share the independent steps of a batch with so many rows."""
    return 2 if rows >= HUGE_BATCH_ROWS else 1
