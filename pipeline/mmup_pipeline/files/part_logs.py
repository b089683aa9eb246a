"""The logs in which an export says which of its parts count.

A failed attempt or an earlier export leaves parts behind, and they look like any other. Planning
them would add links that are not in the inventory, so such a folder is refused.
"""

import re
from collections.abc import Callable, Iterator
from urllib.parse import unquote

from mmup_core.errors import InputError
from mmup_pipeline.files import storage
from mmup_pipeline.files.folders import Tree

_URL = re.compile(r'\w+:/[^"\r\n]+')
_MANIFEST = re.compile(r"(?![._]).*manifest(\.json|\.csv)?", re.IGNORECASE)
_LARGEST_MANIFEST = 32 << 20  # Any table may have that name, and must not be read whole here.
_TRANSACTION = re.compile(r"-tid-(\d+)-")
_REMOVED = re.compile(r'"removed"\s*:\s*\[[^\]]*')

_Log = Callable[[str], str | None]
"""Given a file's path below the log's folder, the name of the log if that leaves the file out."""


class PartLogs:
    """The logs of some folders, each read once."""

    def __init__(self) -> None:
        self._logs: dict[str, list[_Log]] = {}

    def check(self, tree: Tree, path: str) -> None:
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


def _logs_in(tree: Tree, folder: str) -> Iterator[_Log]:
    names = set(tree.names(folder))
    if "_spark_metadata" in names:
        yield _spark_sink(tree, f"{folder}/_spark_metadata")
    if any(name.startswith(("_started_", "_committed_")) for name in names):
        yield _databricks(folder, names)
    entries = (tree.entry(f"{folder}/{name}") for name in names if _MANIFEST.fullmatch(name))
    if manifests := sorted(
        e.path for e in entries if e and not e.is_folder and e.size <= _LARGEST_MANIFEST
    ):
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
    forms = {_form(part) for part in parts}

    def leaves_out(path: str) -> str | None:
        is_stray = path not in parts and _form(path) in forms
        return f"the file {_name(manifests[0])}" if is_stray else None

    return leaves_out


def _urls(path: str) -> list[str]:
    return [unquote(url.strip()) for url in _URL.findall(_text(path).replace("\\/", "/"))]


def _text(path: str) -> str:
    return storage.read_bytes(path).decode(errors="replace")


def _name(path: str) -> str:
    return path.rpartition("/")[2]


def _form(path: str) -> str:
    return re.sub(r"\d+", "0", _name(path))
