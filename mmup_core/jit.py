"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function over flat arrays. Kernels assume what their callers have checked."""
    return cast(F, numba.njit(function, nogil=True, cache=True, error_model="numpy"))


def inline(function: F) -> F:
    """Compile a small function that only kernels call."""
    return cast(F, numba.extending.register_jitable(forceinline=True, _nrt=False)(function))
