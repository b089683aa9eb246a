"""What exports hold beside their links: sidecar files, ruled lines, footers and totals.

Each rule needs a positive sign of what a file or a row is. Anything in doubt is left to be refused.
"""

import re
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT
from mmup_pipeline.reading.blocks import Block, MissingHeaderError, NoTableError, Remark
from mmup_pipeline.reading.cells.numbers import Style
from mmup_pipeline.reading.headers import key
from mmup_pipeline.reading.totals_rows import is_links_of_one_site, totals_rows

_SIDECAR = re.compile(
    r".*\.(prj|qpj|csvt|cpg|qmd|qml|qix|sld|vrt|(aux|shp|csv)\.xml|sha1|sha512)"
    r"|schema\.ini|(md5|sha\d+)sums?(\.txt)?|checksums?(\.txt)?"
    r"|(.*[-_.])?(meta(data)?|schema|datapackage)\.(json|xml)",
    re.IGNORECASE | re.DOTALL,
)
_MANIFEST = re.compile(r"(.*[-_.])?manifest([-_.].*)?|.*\.(done|ok|ctl)", re.IGNORECASE | re.DOTALL)
_ABOUT_FILES = re.compile(r"file|path|url|key", re.IGNORECASE)
# The numbered parts of Spark, Hadoop, Hive, Redshift, Snowflake and DuckDB, but not as Parquet.
_PART = re.compile(
    r"((.*[-_.])?part([-_.][mr])?[-_.]\d[^.]*|\d{6}_\d+|data(_\d+)+)(\.c\d+)?"
    r"(\.(csv|tsv|txt))?(\.(gz|zst))?",
    re.IGNORECASE | re.DOTALL,
)
_RULE = r"[-=_+|*:─═┼\s]"
_RULED_LINE = re.compile(rf"{_RULE}*[-=_─═]{{3}}{_RULE}*")
_FOOTER = re.compile(
    r"\(\d[\d,. ]* [^\W\d][^,;|\t]*\)|\d[\d,. ]* (row|record)(s|\(s\))?"
    r"( (selected|in set|returned|affected|fetched|exported)[^;|\t]*)?\.?"
    r"|(completion time|elapsed|time|total( rows| records)?|rows|row count|records):\s.*"
    r"|(source|notes?):\s.*"
    r"|(generated|exported|printed|created|last updated)(:| on| at| by)\s.*"
    r"|page \d+ of \d+|\W*end of (file|report|data)\W*",
    re.IGNORECASE | re.DOTALL,
)
# As loaders mark them: _FIVETRAN_DELETED, _sdc_deleted_at, __deleted, is_deleted.
_DELETED = re.compile(r".*delete(d(at|on|date|flag|ts)?|flag)|.*markedfordeletion")
_DELETED_ROWS = (
    "a column that marks deleted rows is not read, so those rows are planned too; "
    "leave them out of the export"
)
_UNREAD_LOCKS = "a column of locks among the links counts only if its file is given as --locks too"
_LINK_COLUMNS = 3  # Two ends and a cost.


def is_sidecar(path: str, error: NoTableError) -> bool:
    """Whether a file that has no column of links is, by its name, one that describes others.

    Any table may be called a manifest, so one must also be about files, or too narrow for links.
    """
    name = path.rpartition("/")[2]
    if _MANIFEST.fullmatch(name) and not isinstance(error, MissingHeaderError):
        return len(error.found) < _LINK_COLUMNS or any(map(_ABOUT_FILES.search, error.found))
    return bool(_SIDECAR.fullmatch(name))


def is_named_as_sidecar(path: str) -> bool:
    """Whether a file's name is that of one that describes others, such as `manifest.json`."""
    name = path.rpartition("/")[2]
    return bool(_MANIFEST.fullmatch(name) or _SIDECAR.fullmatch(name))


def is_part_file(path: str) -> bool:
    """Whether a file is named as one part of an export, which may well have no rows."""
    return bool(_PART.fullmatch(path.rpartition("/")[2]))


def clutter_in(cells: list[str]) -> str | None:
    """What a row of text is, if it is a ruled line or a footer.

    >>> clutter_in(["---", "-----"]), clutter_in(["(6 rows)", ""]), clutter_in(["north"])
    ('a ruled line', 'a footer', None)
    """
    filled = [cell.strip() for cell in cells if cell.strip()]
    if _RULED_LINE.fullmatch(" ".join(filled)):
        return "a ruled line"
    # A count such as (1,234 rows) is cut at its comma.
    is_one_cell = len(filled) == 1 or re.fullmatch(r"\(\d+(,\d{3})+ \D+\)", ",".join(filled))
    return "a footer" if is_one_cell and _FOOTER.fullmatch(",".join(filled)) else None


def without_clutter(block: Block, style: Style) -> Block:
    """Some rows of edges, less the ruled lines, footers and totals that fit the header."""
    table = block.table
    if not len(table) or is_links_of_one_site(table) or "default_cost" not in table.schema.names:
        return block
    if pa.string_view() in table.schema.types or pa.binary_view() in table.schema.types:
        return block  # Arrow cannot filter these, and no spreadsheet writes them.
    found = _decorations(table) | dict.fromkeys(totals_rows(table, style), "a totals row")
    if not found:
        return block
    keep = np.ones(len(table), np.bool_)
    keep[list(found)] = False
    notes = [(block.rows[place].as_py(), what) for place, what in found.items()]
    return block._replace(
        table=table.filter(keep),
        rows=block.rows.filter(keep),
        passed_over=[*block.passed_over, *sorted(notes)],
    )


def _decorations(table: pa.Table) -> dict[int, str]:
    """By place, the ruled lines and footers. Only a row whose cost has no digit can be one."""
    if not all(kind == TEXT for kind in table.schema.types):
        return {}
    has_no_digit = pc.invert(pc.match_substring_regex(table["default_cost"], r"\d|(?i:inf)"))
    places = np.flatnonzero(np.asarray(has_no_digit.fill_null(False)))
    rows = zip(*table.take(places).to_pydict().values(), strict=True)
    kinds = (clutter_in([cell or "" for cell in cells]) for cells in rows)
    return {place: what for place, what in zip(places.tolist(), kinds, strict=True) if what}


@lru_cache(maxsize=256)
def unread_columns(found: tuple[str, ...], are_locks_read: bool) -> list[Remark]:
    """Notes of the columns of a file of links that say a row should not be planned as it is."""
    deleted = [Remark(_DELETED_ROWS, name) for name in found if _DELETED.fullmatch(key(name))]
    locks = [Remark(_UNREAD_LOCKS, name) for name in found if key(name) == "lock"]
    return deleted if are_locks_read else deleted + locks
