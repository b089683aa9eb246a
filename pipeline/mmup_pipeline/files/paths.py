"""What a file's path says about its rows."""

import re
import unicodedata
from typing import Literal

_ENDINGS = re.compile(
    r"(?<=.)((\.(snappy|gz|gzip|zstd|lz4|brotli))?\.(parquet|parq|pq)|\.(csv|tsv|tab|txt|dat|graphml))?"
    r"(\.(gz|gzip|zst))?\Z",
    re.IGNORECASE | re.DOTALL,
)
_SECTIONED_ENDINGS = re.compile(
    r"(?<=.)\.(xlsx|xlsm|gpkg|(geo)?json(\.(gz|gzip|zst))?)\Z", re.IGNORECASE | re.DOTALL
)
AgentFrom = Literal["filename", "folder"] | None
"""The part of a file's path that names the agent of its rows, if any does."""


def stem(path: str, has_sections: bool = True) -> str:
    """A file's name without the endings of its format. Other dots are part of the name.

    Endings such as `.xlsx` are part of it too, in a file that is known to have no sheets or layers.

    >>> stem("/in/st.louis.csv.gz"), stem("/in/10.0.0.1"), stem("/in/oslo.snappy.parquet")
    ('st.louis', '10.0.0.1', 'oslo')
    """
    name = path.rpartition("/")[2]
    endings = _SECTIONED_ENDINGS if has_sections and is_named_as_sectioned(name) else _ENDINGS
    return unicodedata.normalize("NFC", endings.sub("", name, count=1))


def crs_files(path: str) -> list[str]:
    """The paths at which a file beside this one may name its coordinate system."""
    return [f"{path.rpartition('/')[0]}/{stem(path)}{ending}" for ending in (".prj", ".PRJ")]


def is_named_as_sectioned(path: str) -> bool:
    """Whether a file is named as a workbook, a GeoPackage or GeoJSON."""
    return bool(_SECTIONED_ENDINGS.search(path))


def agent_of(path: str, part: AgentFrom, has_sections: bool = True) -> tuple[str, str]:
    """The agent that a file's path names, and the file or folder whose name that is."""
    if part == "filename":
        return stem(path, has_sections), path
    folder = path.rpartition("/")[0]
    return unicodedata.normalize("NFC", folder.rpartition("/")[2]), folder


def hive_folders(path: str) -> list[str]:
    """The folders of a path that are named `column=value`, the innermost first."""
    return [name for name in path.split("/")[-2::-1] if "=" in name] if "=" in path else []
