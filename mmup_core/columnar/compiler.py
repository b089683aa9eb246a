"""Compiling a kernel, with all that it calls, in one pass of LLVM.

numba optimises every function and makes machine code for it. It then links that function into each
caller, and does both again for the whole. A function five calls deep is thus compiled six times,
though only the outermost copy ever runs. Here only the outermost is compiled, which takes over
half off the wait on a new install.

That reaches deep into numba, where a change could give wrong machine code and no error. So any
release but the tested one compiles in its own, slower way.
"""

import gc
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.compiler import Compiler

_PlainLibrary: Any = getattr(getattr(numba.core, "codegen", None), "JITCodeLibrary", object)
TESTED_NUMBA = (0, 68)
"""The release of numba whose internals this was written for, and passes the tests with."""


class OnePassCompiler(Compiler):
    """numba's compiler, with `_Library` for a kernel and for all that it calls.

    numba holds its compiler lock meanwhile, so no other thread sees what is replaced.
    """

    def compile_extra(self, function: Any) -> Any:
        context = self.state.targetctx
        codegen = context.codegen()
        with ExitStack() as undo:
            if numba.version_info.short == TESTED_NUMBA:
                _replace(undo, codegen, "_library_class", _Library)
                # Each function, even `min`, would get an entry for callers in C.
                _replace(undo, type(context), "create_cfunc_wrapper", lambda *_: None)
            if gc.isenabled():  # Collecting would take a tenth of the time.
                gc.disable()
                undo.callback(gc.enable)
            return _call_with_room(super().compile_extra, function)


def _call_with_room(function: Callable[[Any], Any], argument: Any) -> Any:
    """Call a function from a frame so large that those below it share its block of memory.

    CPython keeps frames in blocks of 16 kB, and frees a block as soon as it is empty. numba's deep
    calls cross the end of a block again and again, with two system calls each time.
    """
    return function(argument)


_call_with_room.__code__ = _call_with_room.__code__.replace(co_stacksize=1 << 16)


def _replace(undo: ExitStack, owner: object, name: str, value: object) -> None:
    undo.callback(setattr, owner, name, getattr(owner, name, None))
    setattr(owner, name, value)


class _Library(_PlainLibrary):
    """The code of one function. Unless it calls Python or is called by it, it is only linked."""

    meets_python = False

    def add_ir_module(self, module: Any) -> None:
        self.meets_python |= any(function.name.startswith("Py") for function in module.functions)
        super().add_ir_module(module)

    @property
    def codegen(self) -> Any:
        """What numba calls `set_env` on, to tell machine code where its Python objects are."""
        return super().codegen if self.meets_python else self

    def set_env(self, name: str, environment: object) -> None:
        """Code that does not meet Python uses none of its objects."""

    def _optimize_functions(self, module: Any) -> None:
        """A quick tidying, which leaves a fraction of the code to copy into each caller."""
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_final_module(self) -> None:
        if self.meets_python:
            passes, builder = self._codegen._module_pass_manager(opt=2)
            passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self.meets_python:
            super()._finalize_final_module()
        self._finalized = True
