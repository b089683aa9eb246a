"""Local folders and object stores, behind one way of looking into a folder."""

import os
import re
import stat
from collections import defaultdict
from contextlib import suppress
from typing import NamedTuple, Protocol

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.stores.base import ObjectInfo, has_key
from mmup_pipeline.files.stores.requests import is_flat

_GLANCE = 1000  # How many objects to list of a folder that is not among the input.


class DirEntry(NamedTuple):
    """A file or a folder."""

    path: str
    real: str
    """Its path with every symlink followed."""
    is_folder: bool
    size: int = 0
    modified: float = 0.0


class Tree(Protocol):
    """Some part of a file system."""

    def names(self, folder: str) -> list[str]:
        """What is in a folder."""

    def has(self, path: str) -> bool:
        """Whether there is anything of this name."""

    def entry(self, path: str, real: str | None = None) -> DirEntry | None:
        """What is at a path, if it is still there. `real` is its real path, unless it is a link."""


def tree_of(given: str) -> Tree:
    """The part of its file system that holds all that a file, a folder or a glob can name."""
    return _Local() if storage.is_local(given) else _Remote(given)


class _Local:
    def names(self, folder: str) -> list[str]:
        try:
            return os.listdir(folder)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def has(self, path: str) -> bool:
        return os.path.lexists(path)

    def entry(self, path: str, real: str | None = None) -> DirEntry | None:
        try:
            status = os.lstat(path)
        except FileNotFoundError:
            return None
        if stat.S_ISLNK(status.st_mode):
            status, real = os.stat(path), None
        is_folder = stat.S_ISDIR(status.st_mode)
        if not is_folder and not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: it is a pipe or a device; save its rows in a file")
        real = real or storage.real_path(path)
        return DirEntry(path, real, is_folder, status.st_size, status.st_mtime)


class _Remote:
    """An object store has no folders, so they are made from listings of its keys.

    All that the input can name is listed once. What lies above it is asked about name by name.
    """

    def __init__(self, given: str) -> None:
        self._files: dict[str, DirEntry] = {}
        self._folders: dict[str, set[str]] = defaultdict(set)
        fixed = re.split(r"[*?\[]", given)[0]
        self._listed = given if fixed == given else fixed.rpartition("/")[0]
        with suppress(FileNotFoundError):  # There is no such bucket.
            self._add(storage.objects(f"{self._listed}/"))
        if fixed == given and has_key(given) and (is_flat(given) or not self._files):
            with suppress(OSError if self._files else FileNotFoundError):
                self._add([storage.info(given)])

    def names(self, folder: str) -> list[str]:
        self._look_for(folder)
        return list(self._folders.get(folder, ()))

    def has(self, path: str) -> bool:
        if path not in self._folders and path not in self._files:
            self._look_for(path)
        return path in self._folders or path in self._files

    def entry(self, path: str, real: str | None = None) -> DirEntry | None:
        file = self._files.get(path)
        if path not in self._folders:
            return file
        if file and file.size:
            raise InputError(f"{path}: it is both an object and a folder; rename one of them")
        return DirEntry(path, path, True)

    def _look_for(self, folder: str) -> None:
        if not f"{folder}/".startswith(f"{self._listed}/") and has_key(folder):
            with suppress(OSError):  # A job may be allowed to list nothing but its input.
                self._add(storage.objects(f"{folder}/", most=_GLANCE))

    def _add(self, objects: list[ObjectInfo]) -> None:
        for path, size, modified in objects:
            if not path.endswith("/"):  # Some tools mark a folder with an empty object.
                self._files[path] = DirEntry(path, path, False, size, modified)
                while "/" in path.partition("://")[2]:
                    path, _, name = path.rpartition("/")
                    self._folders[path].add(name)
