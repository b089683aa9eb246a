"""What exports hold beside their links: sidecar files, ruled lines, footers and totals.

Each rule needs a positive sign of what a file or a row is. Anything in doubt is left to be refused.
"""

import math
import re
from functools import cached_property, lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmup_core.columnar.arrow import TEXT, floats
from mmup_core.columnar.ragged import Bools, Floats
from mmup_pipeline.reading import blocks
from mmup_pipeline.reading.blocks import NOTED, PASSED_OVER, Block, Finding
from mmup_pipeline.reading.cells import convert, is_null, is_text, matches
from mmup_pipeline.reading.headers import key
from mmup_pipeline.reading.numbers import Style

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


def unread_file(path: str, error: blocks.UnreadableError) -> Finding:
    """The fault of a file that cannot be read, or a note if it was never meant to hold links."""
    name = path.rpartition("/")[2]
    if isinstance(error, blocks.EmptyFileError) and _PART.fullmatch(name):
        return Finding(PASSED_OVER, "an empty part file")
    if isinstance(error, blocks.NoTableError) and _is_sidecar(name, error):
        return Finding(PASSED_OVER, "a file about the data")
    return Finding(blocks.UNPARSED, error.reason, error.row)


def _is_sidecar(name: str, error: blocks.NoTableError) -> bool:
    """Whether a file that has no column of links is, by its name, one that describes others.

    Any table may be called a manifest, so one must also be about files, or too narrow for links.
    """
    if _MANIFEST.fullmatch(name) and not isinstance(error, blocks.MissingHeaderError):
        return len(error.found) < _LINK_COLUMNS or any(map(_ABOUT_FILES.search, error.found))
    return bool(_SIDECAR.fullmatch(name))


def is_named_as_sidecar(path: str) -> bool:
    """Whether a file's name is that of one that describes others, such as `manifest.json`."""
    name = path.rpartition("/")[2]
    return bool(_MANIFEST.fullmatch(name) or _SIDECAR.fullmatch(name))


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
    if not len(table) or _is_links_of_one_site(table) or "default_cost" not in table.schema.names:
        return block
    if pa.string_view() in table.schema.types or pa.binary_view() in table.schema.types:
        return block  # Arrow cannot filter these, and no spreadsheet writes them.
    found = _rules_and_footers(table) | dict.fromkeys(totals_rows(table, style), "a totals row")
    if not found:
        return block
    keep = np.ones(len(table), np.bool_)
    keep[list(found)] = False
    notes = [Finding(PASSED_OVER, what, block.rows[place].as_py()) for place, what in found.items()]
    return block.keeping(keep).with_findings(notes)


def _rules_and_footers(table: pa.Table) -> dict[int, str]:
    """By place, the ruled lines and footers. Only a row whose cost has no digit can be one."""
    if not all(kind == TEXT for kind in table.schema.types):
        return {}
    has_no_digit = pc.invert(pc.match_substring_regex(table["default_cost"], r"\d|(?i:inf)"))
    places = np.flatnonzero(np.asarray(has_no_digit.fill_null(False)))
    rows = zip(*table.take(places).to_pydict().values(), strict=True)
    kinds = (clutter_in([cell or "" for cell in cells]) for cells in rows)
    return {place: what for place, what in zip(places.tolist(), kinds, strict=True) if what}


@lru_cache(maxsize=256)
def unread_columns(found: tuple[str, ...], are_locks_read: bool) -> list[Finding]:
    """Notes of the columns of a file of links that say a row should not be planned as it is."""
    deleted = [(_DELETED_ROWS, name) for name in found if _DELETED.fullmatch(key(name))]
    locks = [(_UNREAD_LOCKS, name) for name in found if key(name) == "lock" and not are_locks_read]
    return [Finding(NOTED, reason, name=name) for reason, name in deleted + locks]


# Telling a spreadsheet's row of totals from a link, even from a damaged one.


_TOTAL = (
    r"(?i)^((.* )?(sub-?)?(totals?|totale|totaal|totalt|summe|gesamt(summe|ergebnis)?|итого)"
    r"|totals? .*|sum|somme|suma|合计|合計|總計|总计)\s*:?$"
)
_IN_EVERY_TOTAL = re.compile("tota|sum|somme|gesamt|итого|计|計", re.IGNORECASE)
"""Arrow compiles `_TOTAL` for each call, which takes longer than reading a small file."""
_NUMBERS = ("default_cost", "upgraded_cost", "price", "capacity")


def _is_links_of_one_site(cells: pa.Table) -> bool:
    """Whether all rows plainly have both ends and one site, so that none is a total."""
    try:
        agent, source, target = map(cells.column, ("agent", "source", "target"))
    except KeyError:
        return False
    if agent.null_count or source.null_count or target.null_count or agent.num_chunks > 1:
        return False
    is_coded = all(isinstance(column.type, pa.DictionaryType) for column in (agent, source, target))
    return is_coded and len(names := agent.chunk(0).dictionary) == 1 and bool(names[0].as_py())


def totals_rows(cells: pa.Table, style: Style) -> list[int]:
    """The places of the totals among some rows of a file."""
    rows = _BlockOfCells(cells, style)
    if not set(rows.ends) <= set(rows.texts):
        return []
    totals = []
    if len(places := np.flatnonzero(rows.lacks_an_end)):
        labelled = np.any([_is_label(cells[name].take(places)) for name in rows.texts], axis=0)
        totals = list(filter(rows.is_labelled_total, places[labelled].tolist()))
    return [*totals, len(cells) - 1] if rows.ends_in_a_sum() else totals


class _BlockOfCells:
    def __init__(self, cells: pa.Table, style: Style) -> None:
        self._cells, self._style = cells, style
        self.texts = [name for name in cells.schema.names if name not in _NUMBERS]
        self.ends = [name for name in self.texts if name in ("source", "target")] or ["edge_id"]

    @cached_property
    def lacks_an_end(self) -> Bools:
        return np.asarray(np.logical_or.reduce([_is_blank(self._cells[end]) for end in self.ends]))

    def is_labelled_total(self, place: int) -> bool:
        """For a row that says "Total" and lacks an end. In a real site, it must also add up."""
        row = self._cells.slice(place, 1)
        if not all(names_nothing(row[end])[0] for end in self.ends):
            return False
        if "agent" not in self.texts:
            return self._adds_up(place, ~self.lacks_an_end)
        if (links := self._links_of_its_site(place)).any():
            return self._adds_up(place, links)
        return bool(names_nothing(row["agent"])[0])

    def ends_in_a_sum(self) -> bool:
        """Whether the last row adds up all others, and is of no site or of one that is not real."""
        last = len(self._cells) - 1
        row = self._cells.slice(last)
        is_nameless = all(_is_blank(row[name])[0] for name in self.texts)
        if is_nameless or (
            self._last_site_may_be_a_total() and not self._links_of_its_site(last)[:last].any()
        ):
            return self._adds_up(last, ~self.lacks_an_end & (np.arange(last + 1) < last))
        return False

    def _last_site_may_be_a_total(self) -> bool:
        """It says so, or it begins with the first sites' names, as pandas adds up text."""
        if "agent" not in self.texts or not is_text((agents := self._cells["agent"]).type):
            return False
        last = str(agents[-1])
        is_joined = len(agents) > 2 and last.startswith(f"{agents[0]}{agents[1]}")
        return is_joined or bool(_IN_EVERY_TOTAL.search(last) and _is_label(agents[-1:])[0])

    def _links_of_its_site(self, place: int) -> Bools:
        is_own = pc.equal(self._agents, self._agents[place]).fill_null(False)
        links: Bools = np.asarray(is_own) & ~self.lacks_an_end
        return links

    def _adds_up(self, place: int, rows: Bools) -> bool:
        total = np.nansum(self._costs[rows])
        return bool(
            rows.sum() > 1 and 0 < total < np.inf and math.isclose(self._costs[place], total)
        )

    @cached_property
    def _agents(self) -> pa.Array:
        return convert(self._cells["agent"], TEXT).values

    @cached_property
    def _costs(self) -> Floats:
        return floats(convert(self._cells["default_cost"], pa.float64(), self._style).values)


def names_nothing(cells: pa.Array | pa.ChunkedArray) -> Bools:
    """Which cells are empty, or say "Total"."""
    return _is_blank(cells) | _is_label(cells)


def _is_label(cells: pa.ChunkedArray) -> Bools:
    if not is_text(cells.type):
        return np.zeros(len(cells), np.bool_)
    return matches(pc.utf8_trim_whitespace(cells.cast(TEXT)), _TOTAL)


def _is_blank(cells: pa.ChunkedArray) -> Bools:
    if cells.type != TEXT:
        return is_null(cells)
    return np.asarray(pc.equal(cells, "").fill_null(True))
