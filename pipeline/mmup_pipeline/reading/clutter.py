"""What exports hold beside their links: sidecar files, ruled lines, footers and totals.

Each rule needs a positive sign of what a file or a row is. Anything in doubt is left to be refused.
"""

import math
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, floats
from mmup_core.columnar.ragged import Bools
from mmup_pipeline.reading.blocks import Block, MissingHeaderError, NoTableError
from mmup_pipeline.reading.cells.convert import convert, is_null, is_text
from mmup_pipeline.reading.cells.numbers import Style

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
_TOTAL = (
    r"(?i)^((.* )?(sub-?)?(totals?|totale|totaal|totalt|summe|gesamt(summe|ergebnis)?|итого)"
    r"|totals? .*|sum|somme|suma|合计|合計|總計|总计)\s*:?$"
)
_LINK_COLUMNS = 3  # Two ends and a cost.
_NUMBERS = ("default_cost", "upgraded_cost", "capacity")


def is_sidecar(path: str, error: NoTableError) -> bool:
    """Whether a file that has no column of links is, by its name, one that describes others.

    Any table may be called a manifest, so one must also be about files, or too narrow for links.
    """
    name = path.rpartition("/")[2]
    if _MANIFEST.fullmatch(name) and not isinstance(error, MissingHeaderError):
        return len(error.found) < _LINK_COLUMNS or any(map(_ABOUT_FILES.search, error.found))
    return bool(_SIDECAR.fullmatch(name))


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
    if not len(table) or "default_cost" not in table.schema.names:
        return block
    if pa.string_view() in table.schema.types or pa.binary_view() in table.schema.types:
        return block  # Arrow cannot filter these, and no spreadsheet writes them.
    found = _decorations(table) | dict.fromkeys(_totals(table, style), "a totals row")
    if not found:
        return block
    keep = np.ones(len(table), np.bool_)
    keep[list(found)] = False
    notes = [(block.rows[place].as_py(), what) for place, what in found.items()]
    return block._replace(
        table=table.filter(keep),
        rows=block.rows.filter(keep),
        passed_over=sorted([*block.passed_over, *notes]),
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


def _totals(table: pa.Table, style: Style) -> list[int]:
    """The places of the rows that are called a total and name no link, or add up the rest."""
    texts = [name for name in table.schema.names if name not in _NUMBERS]
    ends = [name for name in texts if name in ("source", "target")] or ["edge_id"]
    if not set(ends) <= set(texts):
        return []
    blanks = [_is_blank(table[n]) for n in ends if table[n].null_count or table[n].type == TEXT]
    has_blank_end = np.any(blanks, axis=0) if blanks else np.zeros(len(table), np.bool_)
    places, last = np.flatnonzero(has_blank_end), len(table) - 1
    totals = []
    if len(places):
        labelled = np.any([_is_label(table[name].take(places)) for name in texts], axis=0)
        totals = [
            place
            for place in places[labelled].tolist()
            if _is_total(table, place, ends, has_blank_end, style)
        ]
    names = [table[name][last].as_py() for name in texts]
    agents = table["agent"] if "agent" in texts and is_text(table["agent"].type) else None
    # pandas adds up a column of text by joining it.
    is_joined = agents and last > 1 and str(agents[last]).startswith(f"{agents[0]}{agents[1]}")
    is_named_so = agents and _is_label(agents[last:])[0]
    if last > 1 and (is_joined or is_named_so or not any(names)):
        is_other = ~has_blank_end & (np.arange(len(table)) < last)
        if agents:  # A site that has other rows is a site.
            is_other &= not pc.any(pc.equal(agents[:last].cast(TEXT), str(agents[last]))).as_py()
        totals += [last] if _adds_up(table, last, is_other, style) else []
    return totals


def _is_total(
    table: pa.Table, place: int, ends: list[str], is_no_link: Bools, style: Style
) -> bool:
    """Whether a row that has a label and lacks an end is a total, and not a damaged link."""
    row = table.slice(place, 1)
    if any(not (_is_blank(row[name])[0] or _is_label(row[name])[0]) for name in ends):
        return False
    if "agent" not in table.schema.names:
        return _adds_up(table, place, ~is_no_link, style)
    if _is_blank(row["agent"])[0]:
        return True
    agents = table["agent"].cast(TEXT)
    is_own = np.asarray(pc.equal(agents, agents[place]).fill_null(False)) & ~is_no_link
    return (
        _adds_up(table, place, is_own, style) if is_own.any() else bool(_is_label(row["agent"])[0])
    )


def _adds_up(table: pa.Table, place: int, rows: Bools, style: Style) -> bool:
    """Whether a row's default cost is the sum of those of several `rows`."""
    costs = floats(convert(table["default_cost"], pa.float64(), style).values)
    total = np.nansum(costs[rows])
    return bool(rows.sum() > 1 and 0 < total < np.inf and math.isclose(costs[place], total))


def _is_label(cells: pa.ChunkedArray) -> Bools:
    if not is_text(cells.type):
        return np.zeros(len(cells), np.bool_)
    return np.asarray(pc.match_substring_regex(cells.cast(TEXT), _TOTAL).fill_null(False))


def _is_blank(cells: pa.ChunkedArray) -> Bools:
    if cells.type != TEXT:
        return is_null(cells)
    return np.asarray(pc.equal(cells, "").fill_null(True))
