"""How kernels are compiled: on first use, without the GIL, and cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from mmup_core.columnar.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function over flat arrays. Kernels assume what their callers have checked."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    dispatcher._cache = KernelCache(function)  # The attribute that `cache=True` would set.
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small function that only kernels call."""
    return cast(F, numba.extending.register_jitable(forceinline=True, _nrt=False)(function))


def is_compiling() -> bool:
    """Whether a kernel was not in the cache, and is not ready yet."""
    return bool(KernelCache.missing)
