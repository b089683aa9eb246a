"""How kernels are compiled: on first use, without the GIL, and cached on disk.

The cache and one option rest on names that numba does not promise to keep. Where one is gone,
kernels are compiled in the plain way, by each process for itself.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from mmup_core.columnar.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function over flat arrays. Kernels assume what their callers have checked."""
    dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    plain_cache = getattr(dispatcher, "_cache", None)  # The attribute that `cache=True` would set.
    if KernelCache.can_replace(plain_cache):
        dispatcher._cache = KernelCache(function, settings_file=__file__)
    return cast(F, dispatcher)


def inline(function: F) -> F:
    """Compile a small function that only kernels call. It must allocate nothing."""
    options = {"forceinline": True}
    if hasattr(_target_options(), "_nrt"):
        options["_nrt"] = False  # Otherwise each call would count references to its arrays.
    return cast(F, numba.extending.register_jitable(**options)(function))


def _target_options() -> object:
    """The class that has an attribute for each option of the compiler, if it can be found."""
    return getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)


def is_compiling() -> bool:
    """Whether a kernel was not in the cache, and is not ready yet."""
    return bool(KernelCache.missing)
