"""Finding the data files that a file, a folder or a glob names, on a disk or an object store.

A `Tree` looks into folders of either kind. `Search` walks one, passes over what is never data, and
refuses what would be planned wrongly: a table format's files, and parts that an export disowns.
"""

import os
import re
import stat
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import NamedTuple, Protocol
from urllib.parse import unquote

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.paths import hive_folders
from mmup_pipeline.files.stores.base import ObjectInfo, has_key, is_flat

_SAMPLED_OBJECTS = 1000  # How many objects to list of a folder that is not among the input.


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
                self._add(storage.objects(f"{folder}/", most=_SAMPLED_OBJECTS))

    def _add(self, objects: list[ObjectInfo]) -> None:
        for path, size, modified in objects:
            if not path.endswith("/"):  # Some tools mark a folder with an empty object.
                self._files[path] = DirEntry(path, path, False, size, modified)
                while "/" in path.partition("://")[2]:
                    path, _, name = path.rpartition("/")
                    self._folders[path].add(name)


# The logs in which an export says which of its parts count.
#
# A failed attempt or an earlier export leaves parts behind, and they look like any other. Planning
# them would add links that are not in the inventory, so such a folder is refused.


_URL = re.compile(r'\w+:/[^"\r\n]+')
_MANIFEST = re.compile(r"(?![._]).*manifest(\.json|\.csv)?", re.IGNORECASE)
_LARGEST_MANIFEST = 32 << 20  # Any table may have that name, and must not be read whole here.
_TRANSACTION = re.compile(r"-tid-(\d+)-")
_REMOVED = re.compile(r'"removed"\s*:\s*\[[^\]]*')

_Log = Callable[[str], str | None]
"""Given a file's path below the log's folder, the name of the log if that leaves the file out."""


def _logs_in(tree: Tree, folder: str) -> Iterator[_Log]:
    names = set(tree.names(folder))
    if "_spark_metadata" in names:
        yield _spark_sink(tree, f"{folder}/_spark_metadata")
    if any(name.startswith(("_started_", "_committed_")) for name in names):
        yield _databricks(folder, names)
    entries = (tree.entry(f"{folder}/{name}") for name in names if _MANIFEST.fullmatch(name))
    small = (e.path for e in entries if e and not e.is_folder and e.size <= _LARGEST_MANIFEST)
    if manifests := sorted(small):
        yield _manifests(tree, folder, manifests)


def _spark_sink(tree: Tree, log: str) -> _Log:
    """Spark's streaming sink logs each batch, and now and then all so far in a `.compact` file."""
    names = [name for name in tree.names(log) if re.fullmatch(r"\d+(\.compact)?", name)]
    names.sort(key=lambda name: int(name.partition(".")[0]))
    first = max((i for i, name in enumerate(names) if name.endswith(".compact")), default=0)
    parts = {_name(url) for name in names[first:] for url in _urls(f"{log}/{name}")}

    def leaves_out(path: str) -> str | None:
        is_stray = _name(path).startswith("part-") and _name(path) not in parts
        return "the log _spark_metadata" if is_stray else None

    return leaves_out


def _databricks(folder: str, names: set[str]) -> _Log:
    """A part is named for its transaction, whose `_committed_` file lists what comes and goes."""
    commits = {name: _text(f"{folder}/{name}") for name in names if name.startswith("_committed_")}
    removed = {
        part
        for text in commits.values()
        for listed in _REMOVED.findall(text)
        for part in listed.split('"')
    }
    named = {name: set(text.split('"')) for name, text in commits.items()}

    def leaves_out(path: str) -> str | None:
        if "/" in path or not (found := _TRANSACTION.search(path)):
            return None
        commit = named.get(f"_committed_{found[1]}")
        is_stray = f"_started_{found[1]}" in names if commit is None else path not in commit
        return "the log in the _committed_ files" if is_stray or path in removed else None

    return leaves_out


def _manifests(tree: Tree, folder: str, manifests: list[str]) -> _Log:
    """A manifest lists the addresses of its parts. Only a file that is named like one can stray.

    Raises:
        InputError: Some of the parts are in the folder, and others are not.
    """
    urls = [url for path in manifests for url in _urls(path)]
    parts = {re.sub(r"^.*?/(?=([^/]*=[^/]*/)*[^/]*$)", "", url) for url in urls}
    missing = sorted(part for part in parts if not tree.has(f"{folder}/{part}"))
    if 0 < len(missing) < len(parts):
        raise InputError(
            f"{manifests[0]}: it lists the part {missing[0]}, which is missing; "
            "add that, or delete the manifest if it is out of date"
        )
    forms = {_without_numbers(part) for part in parts}

    def leaves_out(path: str) -> str | None:
        is_stray = path not in parts and _without_numbers(path) in forms
        return f"the file {_name(manifests[0])}" if is_stray else None

    return leaves_out


def _urls(path: str) -> list[str]:
    return [unquote(url.strip()) for url in _URL.findall(_text(path).replace("\\/", "/"))]


def _text(path: str) -> str:
    return storage.read_bytes(path).decode(errors="replace")


def _name(path: str) -> str:
    return path.rpartition("/")[2]


def _without_numbers(path: str) -> str:
    return re.sub(r"\d+", "0", _name(path))


# The data files that a file, a folder or a glob names.


# These are passed over even where they are named, since a shell's `*` names them.
_NEVER_DATA = re.compile(
    r"_SUCCESS|_temporary|_(common_)?metadata|_(started|committed)_\d+|.*_\$folder\$"
    r"|(readme|license|notice)(\.txt)?|thumbs\.db|desktop\.ini|~\$.*|.*:Zone\.Identifier"
    r"|.*\.gpkg-(shm|wal|journal)|.*\.(csv|txt)\.metadata"
    r"|.*\.(crc|md|rst|html?|pdf|png|jpe?g|svg|docx?|log|py|ipynb|sql|ya?ml|toml|md5|sha256)",
    re.IGNORECASE | re.DOTALL,
)
_HIDDEN = re.compile(r"[._].*|.*(~|\.(tmp|part|partial|crdownload|bak|_COPYING_))", re.DOTALL)
_GLOB_SIGN = re.compile(r"[*?\[]")
# A store is asked for only the first names in that folder, which may all be those of manifests.
_ICEBERG = re.compile(r"\.metadata\.json|^snap-.*\.avro$|-m\d+\.avro$")
_OUTPUT = ("runs", "latest", "latest.json")

_Globs = frozenset[tuple[str, ...]]
"""The ways in which the rest of a path may match, each a pattern to a name. `()` takes all."""


class Search:
    """One look at the inputs. It passes over the runs in `output`, and in any folder like it."""

    def __init__(self, output: str | None) -> None:
        self._output = output and storage.real_path(output)
        self._checked: set[str] = set()
        self._logs: dict[str, list[_Log]] = {}
        self._seen: set[tuple[str, tuple[str, ...], _Globs]] = set()

    def files(self, given: str) -> list[DirEntry] | None:
        """The data files that `given` names, or None if it names something that never has any."""
        tree: Tree = _Local() if storage.is_local(given) else _Remote(given)
        root, glob = given, list[str]()
        while not tree.has(root):  # A real name is never a pattern, whatever is in it.
            if not _GLOB_SIGN.search(root):
                return []
            root, _, name = root.rpartition("/")
            glob.insert(0, name)
            if not root:
                root = "/" if given.startswith("/") else ""
                break
        if not root or not (entry := tree.entry(root)):
            return []
        folder, _, name = root.rpartition("/")
        if not glob and name in _OUTPUT and self._is_output(tree, tree.entry(folder)):
            return None
        if not glob and _NEVER_DATA.fullmatch(name) and (not entry.is_folder or name[0] == "_"):
            return None
        while folder and folder not in self._checked:
            self._checked.add(folder)
            _refuse_table_format(tree, folder)
            folder = folder.rpartition("/")[0]
        self._seen.clear()
        files = list(self._walk(tree, entry, frozenset([tuple(glob)])))
        for file in files:
            self._check_logs(tree, file.path)
        return files

    def _walk(self, tree: Tree, entry: DirEntry, globs: _Globs) -> Iterator[DirEntry]:
        if not entry.is_folder:
            if () in globs or ("**",) in globs:
                yield entry
            return
        # A symlink may lead back to a folder, but under another Hive value it holds other rows.
        visit = entry.real, tuple(sorted(set(hive_folders(entry.path + "/")))), globs
        if visit in self._seen:
            return
        self._seen.add(visit)
        names = sorted(tree.names(entry.path))
        if not {"_delta_log", ".hoodie", "metadata"}.isdisjoint(names):
            _refuse_table_format(tree, entry.path)
        of_output = _OUTPUT if set(_OUTPUT) & set(names) and self._is_output(tree, entry) else ()
        folder, real = entry.path, entry.real
        if storage.is_local(folder):  # In a store, a folder's name may be empty, as in `a//b`.
            folder, real = folder.rstrip("/"), real.rstrip("/")
        for name in names:
            if name in of_output or not (rest := _after(globs, name)):
                continue
            path = f"{folder}/{name}"
            if _NEVER_DATA.fullmatch(name) and (name[0] == "_" or not tree.names(path)):
                continue
            if child := tree.entry(path, f"{real}/{name}"):
                yield from self._walk(tree, child, rest)

    def _check_logs(self, tree: Tree, path: str) -> None:
        """Raise an `InputError` if a file's folder, or one above its Hive folders, disowns it."""
        folder = path
        while folder == path or "=" in folder.rpartition("/")[2]:
            folder = folder.rpartition("/")[0]
            if folder not in self._logs:
                self._logs[folder] = list(_logs_in(tree, folder))
            for log in self._logs[folder]:
                if name := log(path[len(folder) + 1 :]):
                    raise InputError(
                        f"{path}: {name} does not count this part, so it is left from a failed, "
                        "unfinished or earlier export; delete it, or wait for the export to end"
                    )

    def _is_output(self, tree: Tree, folder: DirEntry | None) -> bool:
        return folder is not None and (
            folder.real == self._output
            or all(tree.has(f"{folder.path}/{name}") for name in ("runs", "latest.json"))
        )


def _after(globs: _Globs, name: str) -> _Globs:
    """What is left to match below `name`. A hidden name matches only a pattern that starts so."""
    is_hidden = _HIDDEN.fullmatch(name) and ("=" not in name or name[0] == ".")
    rest: set[tuple[str, ...]] = set()
    for glob in globs:
        if not is_hidden and glob[:1] in ((), ("**",)):
            rest.add(glob)
        while glob[:1] == ("**",):
            glob = glob[1:]
        may_match = glob and (not is_hidden or glob[0][:1] == name[0])
        if may_match and (name == glob[0] or fnmatchcase(name, glob[0])):
            rest.add(glob[1:])
    return frozenset(rest)


def _refuse_table_format(tree: Tree, folder: str) -> None:
    if tree.has(f"{folder}/_delta_log"):
        kind, advice = "a Delta", "give mmup plan or watch its folder, as the only input"
    elif tree.has(f"{folder}/.hoodie"):
        kind, advice = "a Hudi", "export its current rows to plain Parquet, and plan that"
    elif any(map(_ICEBERG.search, tree.names(f"{folder}/metadata"))):
        kind, advice = "an Iceberg", "name it as iceberg://CATALOG/NAMESPACE.TABLE"
    else:
        return
    raise InputError(f"{folder}: it is {kind} table, whose files include deleted rows; {advice}")
