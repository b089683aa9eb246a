"""Compiled kernels on disk. No state of the cache can fail a run, or change its result.

numba's own cache raises where nothing is writable, loads damaged machine code, and goes stale when
a function in another file changes. Here a kernel is one file that begins with a digest of its
content and of every source that went into it, so that a damaged file and a stale one are alike:
passed over, and replaced.
"""

import hashlib
import inspect
import os
import pickle
import stat
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, ClassVar

import numba
import numpy as np

_DIGEST_BYTES = 32
_VERSIONS = (sys.implementation.cache_tag, numba.__version__, np.__version__)


class KernelCache:
    """The cache of one function. numba calls it under its compiler lock.

    `settings_file` is the module that holds the compiler's options, and so goes into every kernel.
    """

    missing: ClassVar[set["KernelCache"]] = set()
    cache_path = None

    def __init__(self, function: Callable[..., Any], settings_file: str) -> None:
        self._function, self._settings_file = function, settings_file
        self._source = Path(inspect.getfile(function))

    @classmethod
    def can_replace(cls, cache: object) -> bool:
        """Whether this class has every public member of one of numba's own caches."""
        members = [name for name in dir(cache) if not name.startswith("_")]
        return "load_overload" in members and all(hasattr(cls, name) for name in members)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function, or None."""
        with suppress(Exception):  # Also where numba has changed.
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            name = self._name(sig, target_context.codegen())
            for folder in _folders(self._source):
                if payload := self._read(folder / name):
                    # All that loading needs. numba would import its whole compiler here.
                    rtsys.initialize(target_context)
                    return CompileResult._rebuild(target_context, *pickle.loads(payload))
        self.missing.add(self)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep a compiled function, if there is room for it anywhere."""
        self.missing.discard(self)
        with suppress(Exception):
            from numba.core.serialize import dumps

            if cres.library.has_dynamic_globals:  # It holds addresses in this process.
                return
            for folder in filter(_is_writable, _folders(self._source)):
                path, payload = folder / self._name(sig, cres.codegen), dumps(cres._reduce())
                _write(path, self._digest(path, payload) + payload)

    def enable(self) -> None:
        """Part of numba's interface, with nothing to do here."""

    disable = flush = enable

    def _read(self, path: Path) -> bytes | None:
        with suppress(OSError), path.open("rb") as file:
            if _is_trusted(os.fstat(file.fileno()), self._source):
                digest, payload = file.read(_DIGEST_BYTES), file.read()
                return payload if digest == self._digest(path, payload) else None
        return None

    def _name(self, sig: Any, codegen: Any) -> str:
        key = repr((str(sig), codegen.magic_tuple(), _VERSIONS, self._ingredients[0]))
        return f"{self._source.stem}.{self._function.__name__}-{_short_hash(key)}.nbc"

    def _digest(self, path: Path, payload: bytes) -> bytes:
        return hashlib.sha256(path.name.encode() + self._ingredients[1] + payload).digest()

    @cached_property
    def _ingredients(self) -> tuple[list[str], bytes]:
        """The functions and constants that are compiled in, and a digest of their source files."""
        names, files = [], {self._settings_file}
        for value in _reached(self._function, set()):
            if isinstance(value, FunctionType):
                names.append(f"{value.__module__}.{value.__qualname__}")
                files.add(inspect.getfile(value))
            else:
                names.append(repr(value.tolist() if isinstance(value, np.ndarray) else value))
        return names, b"".join(sorted(map(_file_digest, files)))


def _reached(value: Any, seen: set[FunctionType]) -> Iterator[Any]:
    """A function, and the functions and constants that it names, at any depth."""
    value = getattr(value, "py_func", value)
    if isinstance(value, int | float | str | np.generic | np.ndarray):
        yield value
    elif isinstance(value, tuple) or hasattr(value, "_fields"):
        for item in value if isinstance(value, tuple) else value._fields:
            yield from _reached(item, seen)
    elif isinstance(value, FunctionType) and value not in seen and not _is_library(value):
        seen.add(value)
        yield value
        names = list(_names(value.__code__))
        named = [value.__globals__.get(name) for name in names]
        modules = [m for m in named if isinstance(m, ModuleType) and not _is_library(m)]
        named += [vars(module).get(name) for module in modules for name in names]
        named += [cell.cell_contents for cell in value.__closure__ or ()]
        yield from _reached((*named, value.__defaults__), seen)


def _is_library(value: FunctionType | ModuleType) -> bool:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return module.partition(".")[0] in {"numba", "numpy", *sys.stdlib_module_names}


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _short_hash(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def _folders(source: Path) -> Iterator[Path]:
    """The folders to look in: those that can be trusted, as far as the first that is writable."""
    for folder in _candidates(source):
        with suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            if _is_trusted(folder.lstat(), source):
                yield folder
                if _is_writable(folder):
                    return


def _candidates(source: Path) -> Iterator[Path]:
    name = f"mmup-{_short_hash(str(source.parent))}"
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, name)
    yield source.parent / "__pycache__"
    home = os.path.expanduser("~")
    if os.path.isabs(user_cache := os.environ.get("XDG_CACHE_HOME", "")):
        yield Path(user_cache, name)
    elif os.path.isdir(home):
        yield Path(home, ".cache", name)
    yield Path(tempfile.gettempdir(), f"{name}-{_user()}")


def _is_trusted(status: os.stat_result, source: Path) -> bool:
    """A kernel is code: only this user, or one who could change the source, may have written it."""
    if sys.platform == "win32":
        return True
    is_shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) or stat.S_ISLNK(status.st_mode)
    return not is_shared and status.st_uid in (0, _user(), source.stat().st_uid)


def _is_writable(folder: Path) -> bool:
    return os.access(folder, os.W_OK | os.X_OK)


def _user() -> int:
    return os.geteuid() if hasattr(os, "geteuid") else 0


def _write(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o644)) as file:
            file.write(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
