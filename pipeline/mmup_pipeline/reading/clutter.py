"""What exports hold beside their links: sidecar files, ruled lines, footers and totals.

Each rule here takes only what cannot be a link. Anything in doubt is left to be refused.
"""

import math
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, combine_chunks, floats
from mmup_core.columnar.ragged import Bools
from mmup_pipeline.reading.blocks import Block
from mmup_pipeline.reading.cells.convert import convert, is_null, is_text
from mmup_pipeline.reading.cells.numbers import Style

_SIDECAR = re.compile(
    r".*\.(prj|qpj|csvt|cpg|qmd|qml|qix|sld|vrt|(aux|shp|csv)\.xml|sha1|sha512|done|ok|lock|ctl|fmt)"
    r"|schema\.ini|(md5|sha\d+)sums?(\.txt)?|checksums?(\.txt)?"
    r"|(.*[-_.])?manifest([-_.].*)?|(.*[-_.])?(meta(data)?|schema|datapackage)\.(json|xml)",
    re.IGNORECASE | re.DOTALL,
)
# The numbered parts of Spark, Hadoop, Hive, Redshift, Snowflake and DuckDB, but not as Parquet.
_PART = re.compile(
    r"((.*[-_.])?part([-_.][mr])?[-_.]?\d[^.]*|\d{6}_\d+|data(_\d+)+)(\.c\d+)?"
    r"(\.(csv|tsv|txt))?(\.(gz|zst))?",
    re.IGNORECASE | re.DOTALL,
)
_RULE = r"[-=_+|*:─═┼\s]"
_RULED_LINE = re.compile(rf"{_RULE}*[-=_─═]{{3}}{_RULE}*")
_FOOTER = re.compile(
    r"\(\d[\d,. ]* [^\W\d][^,;|\t]*\)|\d[\d,. ]* (rows?|records?|row\(s\)|record\(s\))\b.*"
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
_NUMBERS = ("default_cost", "upgraded_cost", "capacity")


def is_sidecar(path: str) -> bool:
    """Whether a file that cannot be read as links has the name of one that describes others."""
    return bool(_SIDECAR.fullmatch(path.rpartition("/")[2]))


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
    found = _decorations(table) | _totals(table, style)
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


def _totals(table: pa.Table, style: Style) -> dict[int, str]:
    """By place, the rows that name no link, and are called a total or add up the others."""
    texts = [name for name in table.schema.names if name not in _NUMBERS]
    ends = [name for name in texts if name in ("source", "target")] or ["edge_id"]
    if not set(ends) <= set(texts):
        return {}
    blanks = [
        _is_blank(table[name])
        for name in ends
        if table[name].null_count or table[name].type == TEXT
    ]
    if not blanks or not len(places := np.flatnonzero(np.any(blanks, axis=0))):
        return {}
    is_labelled, is_unnamed = np.zeros(len(places), np.bool_), np.ones(len(places), np.bool_)
    is_bare = is_unnamed.copy()
    ordinary = table.take(np.delete(np.arange(len(table)), places))
    for name in texts:
        cells = table[name].take(places)
        is_label, is_blank = _is_label(cells, ordinary, name, ends), _is_blank(cells)
        is_labelled |= is_label
        is_bare &= is_blank
        is_unnamed &= is_label | is_blank | (name == "agent")
    totals = places[is_labelled & is_unnamed].tolist()
    if places[-1] == len(table) - 1 and is_bare[-1] and len(ordinary) > 1:
        costs = floats(convert(table["default_cost"], pa.float64(), style).values)
        others = np.nansum(np.delete(costs, places))
        if others < np.inf and math.isclose(costs[-1], others):
            totals.append(len(table) - 1)
    return dict.fromkeys(totals, "a totals row")


def _is_label(cells: pa.ChunkedArray, ordinary: pa.Table, name: str, ends: list[str]) -> Bools:
    """Which cells say "Total", where no site or node of the `ordinary` rows is called that."""
    if not is_text(cells.type):
        return np.zeros(len(cells), np.bool_)
    cells = combine_chunks(cells.cast(TEXT))
    is_label = pc.match_substring_regex(cells, _TOTAL).fill_null(False)
    for other in ends if name in ends else [name]:
        if is_label.true_count and is_text(ordinary[other].type):
            is_label = pc.and_not(is_label, pc.is_in(cells, ordinary[other].cast(TEXT)))
    return np.asarray(is_label)


def _is_blank(cells: pa.ChunkedArray) -> Bools:
    if cells.type != TEXT:
        return is_null(cells)
    return np.asarray(pc.equal(cells, "").fill_null(True))
