"""The data files that a file, a folder or a glob names."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.folders import DirEntry, Tree, tree_of
from mmup_pipeline.files.part_logs import PartLogs
from mmup_pipeline.files.paths import hive_folders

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
        self._logs = PartLogs()
        self._seen: set[tuple[str, tuple[str, ...], _Globs]] = set()

    def files(self, given: str) -> list[DirEntry] | None:
        """The data files that `given` names, or None if it names something that never has any."""
        tree = tree_of(given)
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
            self._logs.check(tree, file.path)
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
        own = _OUTPUT if set(_OUTPUT) & set(names) and self._is_output(tree, entry) else ()
        folder, real = entry.path, entry.real
        if storage.is_local(folder):  # In a store, a folder's name may be empty, as in `a//b`.
            folder, real = folder.rstrip("/"), real.rstrip("/")
        for name in names:
            if name in own or not (rest := _after(globs, name)):
                continue
            path = f"{folder}/{name}"
            if _NEVER_DATA.fullmatch(name) and (name[0] == "_" or not tree.names(path)):
                continue
            if child := tree.entry(path, f"{real}/{name}"):
                yield from self._walk(tree, child, rest)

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
        kind = "a Delta"
    elif tree.has(f"{folder}/.hoodie"):
        kind = "a Hudi"
    elif any(map(_ICEBERG.search, tree.names(f"{folder}/metadata"))):
        kind = "an Iceberg"
    else:
        return
    raise InputError(
        f"{folder}: it is {kind} table, whose files include deleted rows; "
        "export its current rows to a folder of plain Parquet, and plan that"
    )
