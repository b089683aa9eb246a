"""How kernels are compiled: on first use, without the GIL, and cached on disk.

The cache and some options rest on names that numba does not promise to keep. Where one is gone,
kernels are compiled in the plain way, by each process for itself.

A new install waits for the compiler. Each NumPy function that a kernel calls is compiled too, once
for each type, and costs as much as several lines. So a kernel that every run needs mostly lets its
caller allocate, which also gives large arrays the huge pages that NumPy asks for.
"""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

import numba

from mmup_core.columnar.compiler import OnePassCompiler
from mmup_core.columnar.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function over flat arrays. Kernels assume what their callers have checked."""
    return cast(F, _Compiled(function, is_inline=False))


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it. It must allocate nothing."""
    return cast(F, _Compiled(function, is_inline=True))


class _Compiled:
    """A function in two forms: one that Python calls, and one that becomes part of other kernels.

    Only the first needs code to convert its arguments, and machine code of its own.
    """

    def __init__(self, function: Callable[..., Any], is_inline: bool) -> None:
        update_wrapper(self, function)
        self.py_func, self._is_inline = function, is_inline
        self.for_python = function if is_inline else _cached_kernel(function)

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.for_python(*args, **keywords)

    @cached_property
    def for_kernels(self) -> Any:
        options = {"forceinline": self._is_inline, "no_cpython_wrapper": True}
        if hasattr(_target_options(), "_nrt"):
            # Otherwise each inlined call would count references to its arrays.
            options["_nrt"] = not self._is_inline
        dispatcher = _njit(self.py_func, **options)
        template_for: Any = getattr(dispatcher, "get_call_template", None)
        dispatcher.get_call_template = lambda types, keywords: template_for(
            tuple(map(_widest, types)), keywords
        )
        return dispatcher


numba.extending.typeof_impl.register(_Compiled, lambda value, _: numba.typeof(value.for_kernels))


def _widest(kind: Any) -> Any:
    """An argument's type, such that a constant or a narrow integer needs no code of its own."""
    kind = numba.types.unliteral(kind)
    return numba.int64 if kind == numba.int32 else kind


def _njit(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(function, error_model="numpy", no_cfunc_wrapper=True, **options)


def _cached_kernel(function: Callable[..., Any]) -> Any:
    dispatcher = _njit(function, nogil=True, pipeline_class=OnePassCompiler)
    plain_cache = getattr(dispatcher, "_cache", None)  # The attribute that `cache=True` would set.
    if KernelCache.can_replace(plain_cache):
        dispatcher._cache = KernelCache(function, settings_file=__file__)
    return dispatcher


def _target_options() -> object:
    """The class that has an attribute for each option of the compiler, if it can be found."""
    return getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)


def is_compiling() -> bool:
    """Whether a kernel was not in the cache, and is not ready yet."""
    return bool(KernelCache.missing)
