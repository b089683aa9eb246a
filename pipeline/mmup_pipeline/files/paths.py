"""What a file's path says about its rows."""

import re
import unicodedata
from typing import Literal

_ENDINGS = re.compile(
    r"(?<=.)((\.(snappy|gz|gzip|zstd|lz4|brotli))?\.(parquet|parq|pq)|\.(csv|tsv|tab|txt|dat|graphml))?"
    r"(\.(gz|gzip|zst))?\Z",
    re.IGNORECASE | re.DOTALL,
)
AgentFrom = Literal["filename", "folder"] | None
"""The part of a file's path that names the agent of its rows, if any does."""


def stem(path: str) -> str:
    """A file's name without the endings of its format. Other dots are part of the name.

    >>> stem("/in/st.louis.csv.gz"), stem("/in/10.0.0.1"), stem("/in/oslo.snappy.parquet")
    ('st.louis', '10.0.0.1', 'oslo')
    """
    return unicodedata.normalize("NFC", _ENDINGS.sub("", path.rpartition("/")[2], count=1))


def agent_of(path: str, part: AgentFrom) -> tuple[str, str]:
    """The agent that a file's path names, and the file or folder whose name that is."""
    if part == "filename":
        return stem(path), path
    folder = path.rpartition("/")[0]
    return unicodedata.normalize("NFC", folder.rpartition("/")[2]), folder


def hive_folders(path: str) -> list[str]:
    """The folders of a path that are named `column=value`, the innermost first."""
    return [name for name in path.split("/")[-2::-1] if "=" in name] if "=" in path else []
